"""`psbench.minimize`: the engine behind SciPy's calling conventions."""

import copy
import inspect
import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from psbench.errors import InputError, unknown
from psbench.objective.outputs import Joint, Residuals
from psbench.objective.problem import Problem
from psbench.solver.interface import scipy_conventions
from psbench.solver.options import Limits, Method, variant_name
from psbench.solver.running.iteration_log import IterationLog
from psbench.solver.running.multistart import solver_for
from psbench.solver.running.outcome import result_of

_FROM_SCIPY = ("args", "maxfev", "maxiter", "disp")


def minimize(
    elements: Any,
    x0: ArrayLike | None = None,
    *,
    variant: str = "M",
    bounds: Any = None,
    constraints: Any = None,
    tol: float = 1e-5,
    max_evals: float | None = None,
    f_target: float | None = None,
    callback: Callable[..., object] | None = None,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | None = None,
    initial_step: ArrayLike | None = None,
    recheck: bool = True,
    select: str | None = None,
    doubling_period: float = 3,
    max_step_ratio: float = 128,
    descent: str = "either",
    poll: str = "twice",
    poll_all_twice: bool = False,
    iterations: bool = False,
    ftol: float | None = None,
    min_gain: float | None = None,
    diff_step: ArrayLike | None = None,
    starts: Any = None,
    seed: int = 0,
    **from_scipy: Any,
) -> OptimizeResult:
    """Minimize a sum of elements without derivatives.

    Also serves as ``method=psbench.minimize`` of `scipy.optimize.minimize`, whose ``options``
    are then the keywords below, and ``maxfev``, ``maxiter`` and ``disp``.

    Parameters
    ----------
    elements
        A sequence of ``(function, indices)``; each function gets a 1-D array of its own
        variables, in that order. Or one function of all the variables, a `Joint`, or a `Problem`.
    x0
        The start point. A `Problem` brings its own, as it does bounds and initial steps.
    variant
        ``"M"``, which adds quadratic models, or one of the paper's ``"G"``, ``"GR"``,
        ``"plain"``, ``"R"``, ``"O"`` and ``"OR"``.
    bounds
        A `scipy.optimize.Bounds` or ``(lower, upper)`` pairs. No call is made outside them.
    constraints
        For M: SciPy's `LinearConstraint`, `NonlinearConstraint` or dictionary, or a list of them.
        In a ``(constraint, indices)`` pair, the constraint gets just those variables. With any,
        an evaluation is one call of every element and constraint, at the same point, and the
        result also has ``constr_violation`` and ``multipliers``.
    tol
        The accuracy wanted in x: in initial steps or, without them, in the scale that M finds.
    max_evals
        The budget, in element calls divided by the number of elements. By default M has
        1000(n + 1) for each start, and the paper's variants have no limit. inf is no limit.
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
        The first step size: one number, or one for each variable. Without it, M finds the scale
        of each variable, and the paper's variants take 1.
    recheck
        On resuming, repeat one evaluation of the journal, and refuse it if f has changed.
    select
        How the paper's variants choose moves that do not interact. ``"first"`` takes them in the
        order of the subspaces, ``"greedy"`` by their increment per element, ``"raw"`` by the
        increment itself, and ``"random"`` in an order that `seed` fixes. ``"best"`` takes the set
        with the greatest total decrease. G and GR are greedy, and the others take the first.
    doubling_period, max_step_ratio
        The steps just taken double in every so many iterations, if they then stay within this
        multiple of the smallest step. Either may be inf.
    descent
        What makes an iteration succeed: ``"total"``, a fall in f as the authors summed it;
        ``"increment"``, any move that lowers its own elements; or ``"either"``, a fall in f or a
        move whose gain is beyond the rounding of its own elements.
    poll
        A subspace in which something has changed is polled ``"once"``, or ``"twice"`` if its
        directions reverse. With ``"all"``, every subspace is polled in every iteration.
    poll_all_twice
        Under reversing, poll such a subspace twice even if it has one dimension.
    iterations
        For the paper's variants: add ``iterations`` to the result, a DataFrame with a row for each
        iteration. Its subspaces are places in `Problem.subspaces`.
    ftol, min_gain
        For M, the gain that matters to you: as a share of f, or outright. The run ends when no
        such gain is left. By default M chooses it, and refines x to `tol` if f is smooth.
    diff_step
        For M, the least width of a difference, as a share of each variable's size. Give it if
        you know that f is unreliable on any finer scale.
    starts, seed
        Run from several points, and return the best: from x0 and others that the seed spreads
        over the bounds or around x0, or from the rows of an array. They share the budget and the
        journal. The result's ``minima`` is a table of the distinct points at which they ended.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``nfev``, ``nit``, ``success``, ``status`` (a `Status`),
        ``message``, ``noise``, ``x_resolution``, ``failed_trials`` and ``history`` (a DataFrame).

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
    scipy_conventions.check_services(executor, journal)
    if isinstance(elements, Problem):
        problem = elements.replace(
            x0=x0, bounds=bounds, constraints=constraints, initial_step=initial_step
        )
    elif x0 is None:
        raise InputError("x0 is missing; give a start point")
    else:
        problem = Problem(
            elements, x0, bounds=bounds, constraints=constraints, initial_step=initial_step
        )
    method = Method(
        variant_name(variant),
        select=select,
        doubling_period=doubling_period,
        max_step_ratio=max_step_ratio,
        descent=descent,
        poll=poll,
        poll_all_twice=poll_all_twice,
        seed=seed,
    )
    if iterations and (method.switches.models or starts is not None):
        raise InputError('iterations shows one run of a variant such as "GR"; not M, nor starts')
    log = IterationLog() if iterations else None
    widths = scipy_conventions.widths(diff_step, problem.n)
    if not method.switches.models and (ftol or min_gain or widths is not None):
        message = f"ftol, min_gain and diff_step are for variant M; {method.variant} ignores them"
        warnings.warn(message, OptimizeWarning, stacklevel=2)
    solve = solver_for(starts, seed)
    outcome = solve(
        _with_arguments(problem, arguments) if arguments else problem,
        method,
        Limits(tol, max_evals, f_target, from_scipy.get("maxiter"), ftol, min_gain, widths),
        callback=scipy_conventions.adapt(callback, lambda row, _: row._asdict()),
        executor=executor,
        journal=journal,
        recheck=recheck,
        observer=log,
    )
    if from_scipy.get("disp"):
        print(outcome.message)
        print(f"f: {outcome.fun:.7g}, iterations: {outcome.nit}, evaluations: {outcome.nfev:g}.")
    result = result_of(outcome)
    if log is not None:
        result.iterations = log.frame()
        for omission in log.omissions:
            warnings.warn(omission, stacklevel=2)
    return scipy_conventions.deliver(outcome, result)


def _accept_scipy_keywords(keywords: dict[str, Any]) -> tuple[Any, ...]:
    """Check what `scipy.optimize.minimize` passes to every method, and return its `args`."""
    is_from_scipy = keywords.keys() >= {"jac", "hess", "hessp"}
    for name, value in keywords.items():
        if name in ("jac", "hess", "hessp"):
            if value is not None:
                warnings.warn(f"psbench uses no derivatives; {name} is ignored", stacklevel=3)
        elif name not in _FROM_SCIPY:
            known = [*list(inspect.signature(minimize).parameters)[2:-1], *_FROM_SCIPY]
            error = unknown("option", name, known)
            if not is_from_scipy:
                raise error
            warnings.warn(
                f"Unknown solver options: {name} ({error})", OptimizeWarning, stacklevel=4
            )
    arguments = keywords.get("args", ())
    return arguments if isinstance(arguments, tuple) else (arguments,)


def _with_arguments(problem: Problem, arguments: tuple[Any, ...]) -> Problem:
    def bound(function: Callable[..., Any]) -> Callable[..., Any]:
        if isinstance(function, Residuals):
            return Residuals(bound(function.function))
        return scipy_conventions.WithArguments(function, arguments, {})

    layout, changed = problem.layout, copy.copy(problem)
    changed.layout = replace(
        layout,
        forms=[form._replace(function=bound(form.function)) for form in layout.forms],
        joint=layout.joint and Joint(bound(layout.joint.function), layout.joint.variables),
    )
    return changed
