"""`psbench.check_minimum`: variant M's certificate, for a point from any solver."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from psbench.errors import InputError
from psbench.objective import inputs
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem, guess_scale
from psbench.solver.options import UNLIMITED, Limits
from psbench.solver.running import driver
from psbench.solver.status import MESSAGES, Halt, Status
from psbench.solver.variant_m.certificate.messages import listed
from psbench.solver.variant_m.certificate.tolerance import Tolerances
from psbench.solver.variant_m.certificate.verdict import Verdict
from psbench.solver.variant_m.check import measured_scale, verdict_at_start
from psbench.solver.variant_m.sampling.functions import Functions

_FEASIBLE = 1e-6  # of each variable's unit: a constraint that holds this near holds at x
_UNCERTAIN_ULPS = 1000.0  # units in the last place of x
_OUTSIDE = "x violates a bound, or a constraint with keep_feasible."


def check_minimum(
    fun: Any,
    x: ArrayLike,
    *,
    bounds: Any = None,
    constraints: Any = None,
    scale: ArrayLike | None = None,
) -> OptimizeResult:
    """Test whether x is a local minimizer, from values of the functions alone.

    >>> check_minimum(lambda x: 1 + (x[0] - 3) ** 2, [3.0]).success
    True
    >>> check_minimum(lambda x: 1 + (x[0] - 3) ** 2, [2.5]).lower_x.round(4).tolist()
    [3.0]

    Parameters
    ----------
    fun, bounds, constraints
        In any of the forms that `minimize` takes.
    x
        The point, which may come from any solver. It is never moved.
    scale
        How far each variable might sensibly move: one number, or one for each. By default it is
        measured, from a first guess of |x|. A quadratic has none, and gets at most 1.

    Returns
    -------
    OptimizeResult
        ``success`` is true only if x is feasible and no decrease that matters is left. The
        ``status`` is then ``converged``. It is ``not_minimal`` if a lower feasible point was found,
        which is ``lower_x`` with the value ``lower_fun``; otherwise those are None. Any other
        status is one of M's, and ``message`` says why x is not confirmed. There are also ``x``,
        ``fun``, ``maxcv``, ``noise`` and ``nfev``.
    """
    point = inputs.start_point(x)
    problem = _problem_at(fun, point, bounds, constraints, scale)
    evaluator = driver.evaluator_for(problem, UNLIMITED, None, None)
    functions = driver.functions_of(problem, evaluator)
    start = functions.point(functions.start)
    sizes = guess_scale(problem)
    # The distance from zero is no scale, so without one only the last digits of a large x count.
    units = np.minimum(sizes, np.maximum(1, _FEASIBLE * sizes)) if scale is None else sizes
    result = OptimizeResult(x=point, fun=None, noise=None, lower_x=None, lower_fun=None)
    result.maxcv = _linear_violation(problem, point)
    was_moved_inside = np.any(np.abs(start.x[: problem.n] - point) > _FEASIBLE * units)
    if was_moved_inside:
        status, message = Status.INFEASIBLE, _OUTSIDE
    else:
        result.fun = start.f
        result.maxcv = max(result.maxcv, float(functions.violations(functions.start.outputs).max()))
        try:
            free = functions.free
            verdict = _verdict(functions, sizes[free], units[free], is_given=scale is not None)
            status, message = _explained(verdict, functions, result)
        except Halt as halt:
            status, message = halt.status, MESSAGES[halt.status]
    result.update(
        success=status == Status.CONVERGED,
        status=status,
        message=message,
        nfev=evaluator.evaluations,
    )
    return result


def _verdict(functions: Functions, sizes: Floats, units: Floats, is_given: bool) -> Verdict:
    scale = sizes if is_given else measured_scale(functions, sizes)
    chosen_scale = scale if is_given else np.minimum(scale, 1)
    last_digits = _UNCERTAIN_ULPS * np.spacing(np.abs(functions.start.x))
    tolerances = Tolerances(
        x=np.maximum(Limits.tol * chosen_scale, last_digits),
        feasibility=_FEASIBLE * np.minimum(units, scale),
        chosen_scale=chosen_scale,
    )
    return verdict_at_start(functions, scale, tolerances)


def _problem_at(fun: Any, x: Floats, bounds: Any, constraints: Any, scale: Any) -> Problem:
    """It starts at the nearest point within the bounds."""
    if isinstance(fun, Problem) and fun.n != len(x):
        raise InputError(f"x has {len(x)} values, but the problem has {fun.n} variables")
    if scale is not None:
        scale = inputs.per_variable(scale, len(x), "scale")
        if not np.all((scale > 0) & (scale < np.inf)):
            raise InputError("scale must be positive and finite")
    keys = {"bounds": bounds, "constraints": constraints, "initial_step": scale}
    if isinstance(fun, Problem) and bounds is None:
        return fun.replace(x0=np.clip(x, fun.lower, fun.upper), **keys)
    inside = np.clip(x, *inputs.bound_arrays(bounds, len(x)))
    return (
        fun.replace(x0=inside, **keys) if isinstance(fun, Problem) else Problem(fun, inside, **keys)
    )


def _linear_violation(problem: Problem, x: Floats) -> float:
    excess = [problem.lower - x, x - problem.upper]
    if problem.constraints is not None:
        linear = problem.constraints.linear
        excess += [linear.lower - linear.matrix @ x, linear.matrix @ x - linear.upper]
    return float(np.concatenate(excess).max(initial=0))


def _explained(found: Verdict, functions: Functions, result: OptimizeResult) -> tuple[Status, str]:
    """This also enters the noise in the result, and any lower point."""
    result.noise, better = found.noise, functions.point(found.sample)
    if found.status is None and found.is_feasible and better.f < result.fun:
        result.update(lower_x=better.x[: len(result.x)], lower_fun=better.f)
        fall = result.fun - better.f
        return Status.NOT_MINIMAL, f"x is no minimizer: f is lower by {fall:.2g} at lower_x."
    rows = np.flatnonzero(functions.violations(functions.start.outputs))
    if (found.status is None or not found.is_feasible) and len(rows):
        return Status.INFEASIBLE, f"x violates {listed(map(functions.name, rows))}."
    return found.status or Status.STALLED, found.message or MESSAGES[Status.STALLED]
