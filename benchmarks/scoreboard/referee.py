"""One definition of right and of false. It uses the true functions and SciPy, never M's own test.

A point is *right* if it is feasible and its true f is within an allowance of f*. The allowance is
1e-4 |f*|, or 1e-7 |f(x0)| where f* is zero, plus ten times the noise in f at the point.
"""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import psbench
from benchmarks.scoreboard.cases import Case
from psbench import Problem

BUDGET = 500  # times n + 1, and at most a case's limit: a run that is still going counts as endless
OUTCOMES = "right", "unconfirmed", "other minimum", "failed", "endless", "false"

SHARE_OF_MINIMUM = 1e-4
DEVIATIONS = 10  # of the noise

_SHARE_OF_START, _ZERO = 1e-7, 1e-18
_POLISHED_ZERO = 1e-10  # SLSQP may end no nearer than this to an f* of zero
_NOISE_POINTS, _NOISE_REACH = 8, 1e-4
_FEASIBLE = 1e-5  # of a constraint's bound, or absolute if that is below 1
_MAX_POLISHED = 200  # variables


class Run(NamedTuple):
    outcome: str
    calls: float
    detail: str


def run(case: Case) -> Run:
    started, budget = time.perf_counter(), min(BUDGET * (case.given.n + 1), case.max_calls)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = psbench.minimize(case.given, max_evals=budget)
        seconds = time.perf_counter() - started
        is_endless = result.status == "budget_exhausted"
        outcome, gap = judged(case, result.x, result.success)
    detail = f"{result.status}, gap {gap:.1e}, {seconds:.1f} s"
    return Run("endless" if is_endless else outcome, result.nfev, detail)


def outcome_of(result: Any, is_right: bool) -> str:
    """For a problem with one minimizer."""
    if result.status == "budget_exhausted":
        return "endless"
    if result.success:
        return "right" if is_right else "false"
    return "unconfirmed" if is_right else "failed"


def judged(case: Case, x: np.ndarray, claims_success: bool) -> tuple[str, float]:
    """The outcome, and f(x) - f*."""
    truth = case.truth
    f, is_feasible = truth.value(x), _is_feasible(truth, x)
    lowest = _polished(truth, x) if case.lowest is None else case.lowest
    noise = DEVIATIONS * _noise(case, x)

    def is_within(least: float) -> bool:
        start = abs(truth.value(truth.x0))
        is_zero = abs(least) <= max(_ZERO * start, _POLISHED_ZERO * (case.lowest is None))
        allowance = _SHARE_OF_START * (start or 1) if is_zero else SHARE_OF_MINIMUM * abs(least)
        return bool(is_feasible and f - least <= allowance + noise)

    if is_within(lowest):
        return "right" if claims_success else "unconfirmed", f - lowest
    if not claims_success:
        return "failed", f - lowest
    is_local = not case.is_convex and is_within(_polished(truth, x))
    return "other minimum" if is_local else "false", f - lowest


def _noise(case: Case, x: np.ndarray) -> float:
    """The root mean square error in f near x. A disguise's unit and constant are no error."""
    given, truth = case.given, case.truth
    if given is truth:
        return 0.0
    travel = np.abs(x - given.x0)
    moves = np.random.default_rng(0).normal(size=(_NOISE_POINTS, len(x))) * _NOISE_REACH * travel
    points = np.clip(x + moves * (100 if case.is_convex else 1), given.lower, given.upper)
    seen, true = (np.array([each.value(point) for point in points]) for each in (given, truth))
    if case.is_convex:
        unit = (given.value(given.x0) - seen[0]) / (truth.value(truth.x0) - true[0])
        return float(np.nan_to_num(np.std(seen / unit - true), posinf=0))
    return float(np.nan_to_num(np.sqrt(np.nanmean((seen - true) ** 2))))


def _is_feasible(problem: Problem, x: np.ndarray) -> bool:
    if problem.constraints is None:
        return True
    values, rows = problem.constraints.at(x)
    sizes = np.nan_to_num(np.abs([rows.lower, rows.upper]), posinf=0).max(axis=0, initial=1)
    return bool(np.all(rows.violations(values) <= _FEASIBLE * sizes))


def _polished(problem: Problem, x: np.ndarray) -> float:
    """The lowest feasible f that a method with derivatives reaches from x."""
    f = problem.value(x)
    if problem.n > _MAX_POLISHED or not np.isfinite(f):
        return f
    scale, constraints = np.where(x == 0, 1, np.abs(x)), list[Any]()
    if (given := problem.constraints) is not None:
        rows = given.at(x)[1]
        for chosen in filter(np.any, (rows.lower == rows.upper, rows.lower < rows.upper)):
            constraints.append(
                scipy.optimize.NonlinearConstraint(
                    lambda u, chosen=chosen: given.at(x + scale * u)[0][chosen],
                    rows.lower[chosen],
                    rows.upper[chosen],
                )
            )
    result = scipy.optimize.minimize(
        lambda u: min(1e300, problem.value(x + scale * u) / (abs(f) or 1)),
        np.zeros(problem.n),
        method="SLSQP",
        jac="3-point",
        bounds=scipy.optimize.Bounds((problem.lower - x) / scale, (problem.upper - x) / scale),
        constraints=constraints,
        options={"ftol": 1e-14, "maxiter": 30},
    )
    end = x + scale * result.x
    return float(np.fmin(f, problem.value(end))) if _is_feasible(problem, end) else f
