"""Other solvers, written as a user's would be. Further options go to the package as they are.

Each works in variables divided by the scale that M first guesses, unless `scaled` is false, and is
told to go on until its steps are below the same tolerance or the same budget is spent.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from psbench.errors import InputError, unknown
from psbench.harness.relay import Relay
from psbench.harness.scaling import Scaled
from psbench.harness.task import Answer, Task
from psbench.objective.arrays import Floats

Function = Callable[[Floats], Any]

# The harness ends the run; no solver's own cap should come first.
_NO_CAP = 10**9

# First steps, in the scale of the variables, where the problem states none.
_SIMPLEX, _RADIUS = 0.1, 0.3
_ROUGH_DIFFERENCE = 1e-2  # likewise: the step of a finite difference on a rough f
_REBUILT = 1e-14  # of a point's size: one that is this near to an old point is that point
_NOMAD_FEASIBLE = 1e-12  # the sum of the squared violations


def _scipy(
    task: Task, view: Scaled, method: str, options: dict[str, Any], constraints: Sequence[Any] = ()
) -> Answer:
    from scipy.optimize import OptimizeWarning, minimize

    options = {"maxiter": _NO_CAP} | options
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
        result = minimize(
            view.without_unit([(task.fun, slice(None))])[0],
            view.x0,
            method=method,
            bounds=view.bounds,
            constraints=list(constraints),
            options=options,
        )
    return Answer(view.original(result.x), bool(result.success))


def nelder_mead(task: Task, scaled: bool = True, **options: Any) -> Answer:
    view = Scaled(task, scaled)
    steps = view.steps(_SIMPLEX)
    steps = np.where(view.x0 + steps <= view.upper, steps, -steps)
    ours = {
        "initial_simplex": np.vstack([view.x0, view.x0 + np.diag(steps)]),
        "adaptive": len(task.x0) > 1,
        "xatol": task.tol,
        "fatol": np.inf,
        "maxfev": _NO_CAP,
    }
    return _scipy(task, view, "Nelder-Mead", ours | options)


def powell(task: Task, scaled: bool = True, **options: Any) -> Answer:
    # Its xtol is that of each line search, where more accuracy only wastes evaluations.
    view = Scaled(task, scaled)
    ours = {"direc": np.diag(view.steps(_RADIUS)), "ftol": 1e-15, "maxfev": _NO_CAP}
    return _scipy(task, view, "Powell", ours | options)


def cobyqa(task: Task, scaled: bool = True, **options: Any) -> Answer:
    view = Scaled(task, scaled)
    radius = float(np.median(view.steps(_RADIUS)))
    ours = {
        "initial_tr_radius": radius,
        "final_tr_radius": min(task.tol, radius),
        "maxfev": _NO_CAP,
    }
    constraints = view.constraints()
    for each in constraints:
        if hasattr(each, "fun"):
            each.fun = _remembering(each.fun)
    return _scipy(task, view, "COBYQA", ours | options, constraints)


def _remembering(function: Function) -> Function:
    """COBYQA asks again for the constraints at old points, which it rebuilds with rounding."""
    points: list[Floats] = []
    values: list[Floats] = []

    def remembered(y: Floats) -> Floats:
        if points:
            distances = np.abs(np.array(points) - y).max(axis=1)
            if distances.min() <= _REBUILT * max(1, np.abs(y).max()):
                return values[int(distances.argmin())].copy()
        values.append(function(y))
        points.append(np.array(y))
        return values[-1].copy()

    return remembered


def cobyla(task: Task, scaled: bool = True, **options: Any) -> Answer:
    view = Scaled(task, scaled)
    radius = float(np.median(view.steps(_RADIUS)))
    # It keeps room for a history as long as its cap.
    ours = {"rhobeg": radius, "tol": min(task.tol, radius), "maxiter": _just_beyond(task, 10**6)}
    return _scipy(task, view, "COBYLA", ours | options, view.constraints())


def _just_beyond(task: Task, most: int = _NO_CAP) -> int:
    """A cap for a solver that plans by its budget."""
    return int(min(max(task.max_evals, len(task.x0) + 1) + 1, most))


def _differences(task: Task) -> dict[str, Any]:
    return {"eps": _ROUGH_DIFFERENCE} if task.is_rough else {}


def slsqp(task: Task, scaled: bool = True, **options: Any) -> Answer:
    view, ours = Scaled(task, scaled), {"ftol": 1e-12, **_differences(task)}
    # From a NonlinearConstraint, SciPy would first compute a Jacobian that SLSQP never uses.
    constraints = [
        _as_dictionary(each) if hasattr(each, "fun") else each for each in view.constraints()
    ]
    return _scipy(task, view, "SLSQP", ours | options, constraints)


def _as_dictionary(constraint: Any) -> dict[str, Any]:
    if _is_equation(constraint):
        return {"type": "eq", "fun": partial(_excesses, constraint)}
    return {"type": "ineq", "fun": lambda y: -_excesses(constraint, y)}


def _is_equation(constraint: Any) -> bool:
    return bool(np.all(constraint.lb == constraint.ub))


def _excesses(constraint: Any, y: Floats) -> Floats:
    """Zero for an equation that holds, and at most zero for each side of an inequality."""
    lower, upper = constraint.lb, constraint.ub
    values = constraint.A @ y if hasattr(constraint, "A") else constraint.fun(y)
    if _is_equation(constraint):
        return values - lower
    return np.r_[(lower - values)[np.isfinite(lower)], (values - upper)[np.isfinite(upper)]]


def lbfgsb(task: Task, scaled: bool = True, **options: Any) -> Answer:
    ours = {"ftol": 1e-15, "gtol": 0, "maxfun": _NO_CAP, **_differences(task)}
    return _scipy(task, Scaled(task, scaled), "L-BFGS-B", ours | options)


def check_newuoa(options: dict[str, Any]) -> None:
    import nlopt

    known = [name.removeprefix("set_") for name in dir(nlopt.opt) if name.startswith("set_")]
    for name in options.keys() - {"scaled", *known}:
        raise unknown("option of newuoa", name, known)


def newuoa(task: Task, scaled: bool = True, **options: Any) -> Answer:
    """With bounds, or one variable, Powell's BOBYQA takes its place. Option x calls `set_x`."""
    import nlopt

    view, n = Scaled(task, scaled), len(task.x0)
    optimizer = nlopt.opt(nlopt.LN_BOBYQA if task.bounds or n < 2 else nlopt.LN_NEWUOA, n)
    if task.bounds:
        optimizer.set_lower_bounds(view.lower)
        optimizer.set_upper_bounds(view.upper)
    optimizer.set_min_objective(lambda y, _: task.fun(view.original(y)))
    optimizer.set_initial_step(view.steps(_RADIUS))
    optimizer.set_xtol_abs(task.tol)
    for name, value in options.items():
        getattr(optimizer, f"set_{name}")(value)
    try:
        y = optimizer.optimize(view.x0)
    except nlopt.RoundoffLimited:
        return Answer(None, False)
    is_cut_off = optimizer.last_optimize_result() in (nlopt.MAXEVAL_REACHED, nlopt.MAXTIME_REACHED)
    return Answer(view.original(y), not is_cut_off)


def upoqa(task: Task, scaled: bool = True, **options: Any) -> Answer:
    import upoqa as package

    view = Scaled(task, scaled)
    pairs = [pair for pair in task.elements if len(pair[1])]
    ours = {
        "maxiter": _NO_CAP,
        "maxfev": _NO_CAP,
        "radius_init": float(np.median(view.steps(_RADIUS))),
        "radius_final": task.tol,
        "disp": False,
        "seed": task.seed,
        "noise_level": int(task.is_noisy),
    }
    with Relay() as relay:  # UPOQA catches the exceptions of the functions that it calls
        result = package.minimize(
            list(map(relay.wrap, view.without_unit(pairs))),
            view.x0,
            coords=[indices.tolist() for _, indices in pairs],
            # In UPOQA 1.1 a callback that takes `intermediate_result` fails on a list of elements.
            callback=lambda xk: relay.wrap(task.report)(view.original(xk)),
            **(ours | options),
        )
    if result.x is None:
        raise InputError(f"upoqa could not start: {result.message}")
    is_cut_off = "MAXFUN" in result.message or "Maximum iterations" in result.message
    return Answer(view.original(result.x), bool(result.success) and not is_cut_off)


def _oxford(
    package: Any, function: Any, task: Task, scaled: bool, options: dict[str, Any]
) -> Answer:
    """DFO-LS and Py-BOBYQA share an interface. Told of noise, they restart."""
    view = Scaled(task, scaled)
    radius = float(view.steps(_SIMPLEX).min())
    ours: dict[str, Any] = {
        "maxfun": _just_beyond(task),
        "rhobeg": radius,
        "rhoend": min(task.tol, radius / 10),
        "objfun_has_noise": task.is_noisy,
        "do_logging": False,
    }
    if task.bounds:
        ours["bounds"] = np.maximum(view.lower, -1e20), np.minimum(view.upper, 1e20)
    settings = {"slow.max_slow_iters": _NO_CAP} | _dotted(options.get("user_params", {}))
    result = package.solve(
        view.wrap(function), view.x0, **(ours | options | {"user_params": settings})
    )
    if result.x is None:
        raise InputError(f"{package.__name__} refused its settings: {result.msg}")
    return Answer(view.original(result.x), result.flag == result.EXIT_SUCCESS)


def _dotted(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads a key such as model.abs_tol as a table within a table."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        found |= (
            _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return found


def dfols(task: Task, scaled: bool = True, **options: Any) -> Answer:
    import dfols as package

    # Its default of 1e-12 would end a fit in small units at once.
    settings = {"model.abs_tol": 1e-30} | _dotted(options.get("user_params", {}))
    return _oxford(package, task.residuals, task, scaled, options | {"user_params": settings})


def bobyqa(task: Task, scaled: bool = True, **options: Any) -> Answer:
    import pybobyqa

    return _oxford(pybobyqa, task.fun, task, scaled, options)


def cma_es(task: Task, scaled: bool = True, **options: Any) -> Answer:
    """It restarts with twice the population, and claims nothing."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    view, restarts = Scaled(task, scaled), options.pop("restarts", 9)
    handles_noise = options.pop("noise_handler", task.is_noisy)
    ours = {
        "CMA_stds": view.steps(_RADIUS),
        "bounds": [list(view.lower), list(view.upper)] if task.bounds else [None, None],
        "tolx": task.tol,
        "tolfun": 0,
        "tolfunhist": 0,
        "seed": task.seed + 1,  # 0 would mean the clock
        "verbose": -9,
    }
    if len(task.x0) == 1:  # there pycma fails when it caps a deviation by the bounds
        ours["maxstd_boundrange"] = np.inf
    function = view.wrap(lambda x: np.nan_to_num(task.fun(x), nan=np.inf, posinf=np.inf))
    best, _ = cma.fmin2(
        function, view.x0, 1.0, ours | options, restarts=restarts, noise_handler=handles_noise
    )
    return Answer(None if best is None else view.original(best))


def nomad(task: Task, scaled: bool = True, **options: Any) -> Answer:
    """Inequalities go behind its progressive barrier. For equations its help advises Mads-PIP."""
    import PyNomad

    view, relay = Scaled(task, scaled), Relay()
    constraints, function = view.constraints(), view.wrap(task.fun)

    def excesses(y: Floats) -> Floats:
        return np.concatenate([np.zeros(0), *(_excesses(each, y) for each in constraints)])

    def evaluate(point: Any) -> bool:
        y = np.array([point.get_coord(place) for place in range(point.size())])
        if (outputs := relay.attempt(lambda: np.r_[function(y), excesses(y)])) is None:
            return False
        point.setBBO(" ".join(map(repr, outputs.tolist())).encode())
        return bool(np.isfinite(outputs).all())

    def vector(values: Floats) -> str:
        return (
            "( "
            + " ".join(repr(each) if np.isfinite(each) else "-" for each in values.tolist())
            + " )"
        )

    kinds = [
        "EQPB" if _is_equation(each) else "PB"
        for each in constraints
        for _ in _excesses(each, view.x0)
    ]
    for_equations = {"MADSPIP_OPTIMIZATION": "true", "H_MIN": _NOMAD_FEASIBLE}
    ours: dict[str, Any] = {
        "BB_OUTPUT_TYPE": " ".join(["OBJ", *kinds]),
        **(for_equations if "EQPB" in kinds else {}),
        "LOWER_BOUND": vector(view.lower),
        "UPPER_BOUND": vector(view.upper),
        "INITIAL_FRAME_SIZE": vector(view.steps(_RADIUS)),
        "MIN_FRAME_SIZE": f"* {min(task.tol, view.steps(_RADIUS).min())}",
        "MAX_BB_EVAL": _just_beyond(task),
        "SEED": task.seed,
        "DISPLAY_DEGREE": 0,
    } | {name.upper(): value for name, value in options.items()}
    settings = [f"{name} {value}" for name, value in ours.items()]
    # NOMAD starts from its default seed if SEED is the one that it was last given.
    PyNomad.setSeed(2 if ours["SEED"] == 1 else 1)
    with relay, relay.taking_ctrl_c():
        result = PyNomad.optimize(evaluate, view.x0.tolist(), [], [], settings)
    if "Ctrl-C" in result["stop_reason"]:  # it came before the first call
        raise KeyboardInterrupt
    if not result["x_single_best"] or result["h_single_best"] > float(ours.get("H_MIN", 0)):
        return Answer(None, False)
    # Its flag does not count a stop at MIN_FRAME_SIZE as convergence.
    has_converged = result["run_flag"] == 1 or "Min frame size" in result["stop_reason"]
    return Answer(view.original(result["x_single_best"]), has_converged)


def _wide_differences(residuals: Function, settings: dict[str, Any]) -> tuple[Function, Function]:
    """The residuals and their Jacobian. SciPy's `diff_step` is a share of x, so it fails at 0."""
    from scipy.optimize._numdiff import approx_derivative

    latest: dict[bytes, Floats] = {}

    def remembered(y: Floats) -> Floats:
        latest.clear()
        return latest.setdefault(y.tobytes(), residuals(y))

    def jacobian(y: Floats) -> Any:
        return approx_derivative(
            residuals,
            y,
            method="2-point",
            abs_step=_ROUGH_DIFFERENCE * np.maximum(np.abs(y), 1) * np.where(y < 0, -1, 1),
            f0=latest.get(y.tobytes()),
            bounds=settings["bounds"],
            sparsity=settings["jac_sparsity"],
        )

    return remembered, jacobian


def least_squares(task: Task, scaled: bool = True, **options: Any) -> Answer:
    import scipy.optimize

    view = Scaled(task, scaled)
    ours = {
        "jac_sparsity": task.sparsity if len(task.x0) > 2 else None,  # LSMR needs three
        "bounds": (view.lower, view.upper),
        "xtol": max(task.tol**2, 1e-15),
        "ftol": 1e-15,
        "gtol": None,
        "max_nfev": _NO_CAP,
    }
    residuals = view.wrap(task.residuals)
    if task.is_rough and not options.keys() & {"jac", "diff_step"}:
        residuals, ours["jac"] = _wide_differences(residuals, ours | options)
    if (ours | options)["jac_sparsity"] is not None:  # exact steps cost time, but no calls
        ours["tr_options"] = {
            "atol": 1e-14,
            "btol": 1e-14,
            "conlim": 1e14,
            "maxiter": 10 * len(task.x0),
        }
    result = scipy.optimize.least_squares(residuals, view.x0, **(ours | options))
    return Answer(view.original(result.x), bool(result.success))
