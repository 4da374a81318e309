"""`psbench.minimize`: the engine behind SciPy's calling conventions."""

import inspect
import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from psbench.errors import InputError, unknown
from psbench.model.arrays import Floats
from psbench.model.problem import Problem
from psbench.solver.driver import Outcome, solve
from psbench.solver.monitor import Callback, Progress
from psbench.solver.options import Limits, variant_name
from psbench.solver.status import MESSAGES, SUCCESSES


def minimize(
    elements: Any,
    x0: ArrayLike | None = None,
    *,
    variant: str = "M",
    bounds: Any = None,
    tol: float = 1e-5,
    max_evals: float | None = None,
    f_target: float | None = None,
    callback: Callable[..., object] | None = None,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | None = None,
    initial_step: ArrayLike | None = None,
    **from_scipy: Any,
) -> OptimizeResult:
    """Minimize a sum of elements without derivatives.

    Also serves as ``method=psbench.minimize`` of `scipy.optimize.minimize`, whose ``options``
    are then the keywords below.

    Parameters
    ----------
    elements
        A sequence of ``(function, indices)``; each function gets a 1-D array of its own
        variables, in that order. Or one function of all the variables, or a `Problem`.
    x0
        The start point. A `Problem` brings its own, as it does bounds and initial steps.
    variant
        ``"M"``, which adds quadratic models, or one of the paper's ``"G"``, ``"GR"``,
        ``"plain"``, ``"R"``, ``"O"`` and ``"OR"``.
    bounds
        A `scipy.optimize.Bounds` or ``(lower, upper)`` pairs. No call is made outside them.
    tol
        Stop when no poll direction improves x and every step is below ``tol * initial_step``.
    max_evals
        The budget, in element calls divided by the number of elements. None is no limit.
    f_target
        Stop when f is this low.
    callback
        Called after each iteration with a copy of x or, if its only parameter is named
        ``intermediate_result``, with a result so far. It may raise `StopIteration`.
    executor
        Evaluates the elements of each poll side by side.
    journal
        A file that keeps every evaluation. The same call resumes from it after a crash.
    initial_step
        The first step size: one number, or one for each variable. The default is 1.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``nfev``, ``nit``, ``success``, ``status`` (a `Status`),
        ``message``, ``failed_trials`` and ``history`` (a DataFrame).

    Raises
    ------
    InputError
        For arguments that cannot be used, or an element that is NaN or +inf at x0.

    Notes
    -----
    An exception from an element, like Ctrl-C, reaches the caller unchanged in type. Its
    ``partial_result`` holds the best point so far and its ``element_index`` names the element.
    """
    arguments = _accept_scipy_keywords(from_scipy)
    if max_evals is None:
        max_evals = from_scipy.get("maxfev")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor; for Dask, use client.get_executor()"
        )
    if not isinstance(journal, str | os.PathLike | None):
        raise InputError(f"journal must be the path of a file, not {journal!r}")
    if isinstance(elements, Problem):
        problem = elements.replace(x0=x0, bounds=bounds, initial_step=initial_step)
    elif x0 is None:
        raise InputError("x0 is missing; give a start point")
    else:
        step = 1.0 if initial_step is None else initial_step
        problem = Problem(elements, x0, bounds=bounds, initial_step=step)
    outcome = solve(
        _with_arguments(problem, arguments) if arguments else problem,
        variant_name(variant),
        Limits(tol, max_evals, f_target),
        callback=None if callback is None else _adapt(callback),
        executor=executor,
        journal=journal,
    )
    result = _result(outcome)
    if outcome.error is not None:
        vars(outcome.error)["partial_result"] = result
        raise outcome.error
    return result


def _accept_scipy_keywords(keywords: dict[str, Any]) -> tuple[Any, ...]:
    """Check what `scipy.optimize.minimize` passes to every method, and return its `args`."""
    for name, value in keywords.items():
        if name in ("jac", "hess", "hessp"):
            if value is not None:
                warnings.warn(f"psbench uses no derivatives; {name} is ignored", stacklevel=3)
        elif name == "constraints":
            if value:
                raise InputError("psbench handles bounds only; remove the constraints")
        elif name not in ("args", "maxfev"):
            raise unknown("option", name, list(inspect.signature(minimize).parameters)[2:-1])
    arguments = keywords.get("args", ())
    return arguments if isinstance(arguments, tuple) else (arguments,)


@dataclass(frozen=True)
class _WithArguments:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __call__(self, x: Floats) -> Any:
        return self.function(x, *self.arguments)


def _with_arguments(problem: Problem, arguments: tuple[Any, ...]) -> Problem:
    layout = problem.layout
    elements = [
        (_WithArguments(function, arguments), layout.indices(element))
        for element, function in enumerate(layout.functions())
    ]
    bounds = list(zip(problem.lower, problem.upper, strict=True))
    return Problem(
        elements, problem.x0, bounds=bounds, initial_step=problem.initial_step, fixed=problem.fixed
    )


def _adapt(callback: Callable[..., object]) -> Callback:
    if not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:  # a built-in with no signature
        wants_result = False

    def adapted(x: Floats, progress: Progress) -> None:
        if wants_result:
            callback(intermediate_result=OptimizeResult(x=x, **progress._asdict()))
        else:
            callback(x)

    return adapted


def _result(outcome: Outcome) -> OptimizeResult:
    history = pd.DataFrame(outcome.history, columns=Progress._fields)
    history["fun"] = history["fun"].cummin()  # rounding can lift the sum as its terms fall
    message = MESSAGES[outcome.status]
    if outcome.failed_trials:
        message += f" Trials rejected for a NaN or +inf: {outcome.failed_trials}."
    return OptimizeResult(
        x=outcome.x,
        fun=outcome.fun,
        nfev=outcome.nfev,
        nit=outcome.nit,
        success=outcome.status in SUCCESSES,
        status=outcome.status,
        message=message,
        failed_trials=outcome.failed_trials,
        history=history,
    )
