"""Other solvers, written as a user's would be. Further options go to the package as they are.

Each works in variables divided by the scale that M first guesses, unless `scaled` is false, and is
told to go on until its steps are below the same tolerance or the same budget is spent.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from psbench.errors import InputError
from psbench.harness.task import Answer, Task
from psbench.objective.arrays import Floats

# The harness ends the run; no solver's own cap should come first.
_NO_CAP = 10**9

# First steps, in the scale of the variables, where the problem states none.
_SIMPLEX, _RADIUS = 0.1, 0.3


class _Scaled:
    def __init__(self, task: Task, scaled: bool) -> None:
        self._task, n = task, len(task.x0)
        self._scale = task.scale if scaled and task.scale is not None else np.ones(n)
        box = task.bounds or [(-np.inf, np.inf)] * n
        self._lower, self._upper = np.transpose(box)
        self.x0, self.lower, self.upper = (
            np.array([task.x0, self._lower, self._upper]) / self._scale
        )
        self.bounds = list(zip(self.lower, self.upper, strict=True)) if task.bounds else None
        self._states_steps = not scaled or bool(np.any(task.initial_step != 1))

    def steps(self, default: float) -> Floats:
        """At most a quarter of the box, so that one of the two signs stays within it."""
        steps = self._task.initial_step / self._scale if self._states_steps else default
        return np.minimum(steps, (self.upper - self.lower) / 4)

    def original(self, y: Any, indices: Any = slice(None)) -> Floats:
        x = np.ravel(y) * self._scale[indices]
        return np.clip(x, self._lower[indices], self._upper[indices]) if self.bounds else x

    def wrap(self, function: Any, indices: Any = slice(None)) -> Callable[[Any], Any]:
        return lambda y: function(self.original(y, indices))


def _scipy(task: Task, view: _Scaled, method: str, options: dict[str, Any]) -> Answer:
    from scipy.optimize import OptimizeWarning, minimize

    options = {"maxiter": _NO_CAP} | options
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
        result = minimize(
            view.wrap(task.fun), view.x0, method=method, bounds=view.bounds, options=options
        )
    return Answer(view.original(result.x), bool(result.success))


def nelder_mead(task: Task, scaled: bool = True, **options: Any) -> Answer:
    view = _Scaled(task, scaled)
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
    view = _Scaled(task, scaled)
    ours = {"direc": np.diag(view.steps(_RADIUS)), "ftol": 1e-15, "maxfev": _NO_CAP}
    return _scipy(task, view, "Powell", ours | options)


def cobyqa(task: Task, scaled: bool = True, **options: Any) -> Answer:
    view = _Scaled(task, scaled)
    radius = float(np.median(view.steps(_RADIUS)))
    ours = {
        "initial_tr_radius": radius,
        "final_tr_radius": min(task.tol, radius),
        "maxfev": _NO_CAP,
    }
    return _scipy(task, view, "COBYQA", ours | options)


def lbfgsb(task: Task, scaled: bool = True, **options: Any) -> Answer:
    ours = {"ftol": 1e-15, "gtol": 0, "maxfun": _NO_CAP}
    return _scipy(task, _Scaled(task, scaled), "L-BFGS-B", ours | options)


def newuoa(task: Task, scaled: bool = True) -> Answer:
    """With bounds, or one variable, Powell's BOBYQA takes its place."""
    import nlopt

    view, n = _Scaled(task, scaled), len(task.x0)
    optimizer = nlopt.opt(nlopt.LN_BOBYQA if task.bounds or n < 2 else nlopt.LN_NEWUOA, n)
    if task.bounds:
        optimizer.set_lower_bounds(view.lower)
        optimizer.set_upper_bounds(view.upper)
    optimizer.set_min_objective(lambda y, _: task.fun(view.original(y)))
    optimizer.set_initial_step(view.steps(_RADIUS))
    optimizer.set_xtol_abs(task.tol)
    try:
        return Answer(view.original(optimizer.optimize(view.x0)), True)
    except nlopt.RoundoffLimited:
        return Answer(None, False)


def upoqa(task: Task, scaled: bool = True, **options: Any) -> Answer:
    import upoqa as package

    view = _Scaled(task, scaled)
    pairs = [pair for pair in task.elements if len(pair[1])]
    ours = {
        "maxiter": _NO_CAP,
        "maxfev": _NO_CAP,
        "radius_init": float(np.median(view.steps(_RADIUS))),
        "radius_final": task.tol,
        "disp": False,
        "seed": task.seed,
    }
    result = package.minimize(
        [view.wrap(function, indices) for function, indices in pairs],
        view.x0,
        coords=[indices.tolist() for _, indices in pairs],
        # In UPOQA 1.1 a callback that takes `intermediate_result` fails on a list of elements.
        callback=lambda xk: task.report(view.original(xk)),
        **(ours | options),
    )
    return Answer(view.original(result.x), bool(result.success))


def dfols(task: Task, scaled: bool = True, **options: Any) -> Answer:
    import dfols as package

    view = _Scaled(task, scaled)
    ours: dict[str, Any] = {
        "maxfun": min(int(task.max_evals) + 1, _NO_CAP),
        "rhoend": task.tol,
        "objfun_has_noise": task.is_noisy,
        "do_logging": False,
        # Its default of 1e-12 would end a fit in small units at once.
        "user_params": {"model.abs_tol": 1e-30},
    }
    if task.bounds:
        ours["bounds"] = np.maximum(view.lower, -1e20), np.minimum(view.upper, 1e20)
        ours["rhobeg"] = float(view.steps(_SIMPLEX).min())
    result = package.solve(view.wrap(task.residuals), view.x0, **(ours | options))
    if result.x is None:
        raise InputError(f"DFO-LS refused its settings: {result.msg}")
    return Answer(view.original(result.x), result.flag == result.EXIT_SUCCESS)


def least_squares(task: Task, scaled: bool = True, **options: Any) -> Answer:
    import scipy.optimize

    view = _Scaled(task, scaled)
    ours = {
        "jac_sparsity": task.sparsity
        if len(task.x0) > 2
        else None,  # its sparse solver needs three
        "bounds": (view.lower, view.upper),
        "xtol": max(task.tol**2, 1e-15),
        "ftol": 1e-15,
        "gtol": None,
        "max_nfev": _NO_CAP,
    }
    result = scipy.optimize.least_squares(view.wrap(task.residuals), view.x0, **(ours | options))
    return Answer(view.original(result.x), bool(result.success))
