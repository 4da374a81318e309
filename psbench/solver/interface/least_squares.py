"""`psbench.least_squares`: variant M on residuals, behind SciPy's calling conventions."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from psbench.errors import InputError
from psbench.objective import inputs
from psbench.objective.arrays import Floats
from psbench.objective.outputs import Joint, marked
from psbench.objective.probing import VariableLists
from psbench.objective.problem import Problem
from psbench.objective.squares import SumOfSquares
from psbench.solver.evaluation.journal import OtherLayout
from psbench.solver.fits.data import Flattened, RowsAreHalved, omits_nan
from psbench.solver.fits.losses import with_loss
from psbench.solver.fits.result import fit_result
from psbench.solver.interface import scipy_conventions
from psbench.solver.monitoring.monitor import HistoryRow
from psbench.solver.options import Limits, Method
from psbench.solver.running.multistart import solver_for
from psbench.solver.running.outcome import Outcome

_DEFAULT_TOL = 1e-8


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = _DEFAULT_TOL,
    xtol: float | None = _DEFAULT_TOL,
    gtol: float | None = _DEFAULT_TOL,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: Any = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: float | None = None,
    verbose: int = 0,
    args: tuple[Any, ...] = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., object] | None = None,
    workers: Any = None,
    *,
    constraints: Any = None,
    names: Sequence[str] | None = None,
    absolute_sigma: bool = False,
    nan_policy: str = "raise",
    starts: Any = None,
    seed: int = 0,
    min_gain: float | None = None,
    max_evals: float | None = None,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | None = None,
    recheck: bool = True,
) -> OptimizeResult:
    """Minimize half the sum of the squares of ``fun(x)``, in few calls and without derivatives.

    >>> t, y = np.array([0.0, 1, 2]), np.array([6.0, 3, 1.5])
    >>> least_squares(lambda p: p[0] * p[1] ** t - y, [1, 1]).x.round(6).tolist()
    [6.0, 0.5]

    `fun` may return an array of any shape, complex or masked, or a bare NaN if it fails.

    The arguments are those of `scipy.optimize.least_squares`, in the same order. Those that steer
    its own methods (`jac`, `method`, `gtol`, `tr_solver`, `tr_options` and
    `workers`) are ignored with a warning.

    Parameters
    ----------
    bounds
        ``(lower, upper)``, each a number or an array, or a `scipy.optimize.Bounds`.
    xtol
        The accuracy wanted in x, relative to the scale of each variable.
    ftol, min_gain
        The gain that matters to you: as a share of the cost, or outright. By default it is a
        hundredth of cost / (m - n), and x is refined to `xtol` if the residuals are smooth.
    diff_step
        The least width of a difference, as a share of each variable's size.
    x_scale
        The scale of each variable. By default, and for ``"jac"``, it is found.
    jac_sparsity
        Which variables each residual depends on: a matrix with a row for each residual, or what
        `find_variables` returns. Variables that share no residual then move in the same call.
    max_evals, max_nfev
        The budget. Unlike SciPy's, it counts every call of `fun`. It is 1000(n + 1) for each
        start by default, and inf is no limit.
    names
        Of the parameters, for the summary.
    absolute_sigma
        Whether the residuals are already divided by their true errors. If not, the covariance is
        scaled by the residual variance.
    nan_policy
        With ``"omit"``, the residuals that are NaN at x0 are dropped. Masked ones always are.
    constraints, starts, seed, callback, executor, journal, recheck
        As in `minimize`.

    Returns
    -------
    OptimizeResult
        With SciPy's ``x``, ``cost``, ``fun``, ``jac``, ``grad``, ``optimality``, ``active_mask``,
        ``nfev`` and ``njev``, and the ``success``, ``status``, ``message``, ``nit``, ``noise``,
        ``failed_trials`` and ``history`` of `minimize`, in terms of the cost. It also has
        ``covariance``, ``standard_errors``, ``degrees_of_freedom``, and the indices of the
        parameters that are ``undetermined`` or ``on_bound``. Printing it gives its ``summary()``.
    """
    if not callable(fun):
        raise InputError(f"fun must be a function that returns the residuals, not {fun!r:.60}")
    _warn_of_ignored(
        jac=not isinstance(jac, str) or jac != "2-point",
        method=method != "trf",
        gtol=gtol not in (_DEFAULT_TOL, None, 0),
        tr_solver=tr_solver is not None,
        tr_options=bool(tr_options),
        workers=workers is not None,
    )
    scipy_conventions.check_services(executor, journal)
    n = inputs.start_point(x0).size
    widths = scipy_conventions.widths(diff_step, n)
    limits = _limits(xtol, ftol, min_gain, widths, max_evals, max_nfev)
    function = scipy_conventions.WithArguments(fun, tuple(args), dict(kwargs or {}))
    solve = solver_for(starts, seed)

    def run(pattern: Any, limits: Limits) -> tuple[Outcome, Problem]:
        rows = None
        if pattern is not None:
            rows = pattern.shape[0] if hasattr(pattern, "shape") else len(pattern)
        squares = with_loss(loss, f_scale)
        squares.allow_gaps(omits_nan(nan_policy))
        residuals = marked(Flattened(function, rows), squares)
        problem = Problem(
            residuals if pattern is None else Joint(residuals, pattern),
            x0,
            bounds=_box(bounds),
            initial_step=_scale(x_scale, n),
            names=names,
            constraints=constraints,
        )
        outcome = solve(
            problem,
            Method("M"),
            limits,
            callback=scipy_conventions.adapt(callback, partial(_intermediate, squares)),
            executor=executor,
            journal=journal,
            recheck=recheck,
        )
        if isinstance(outcome.error, RowsAreHalved):
            raise outcome.error
        return outcome, problem

    pattern = None if jac_sparsity is None else _pattern(jac_sparsity, n)
    try:
        outcome, problem = run(pattern, limits)
    except (RowsAreHalved, OtherLayout):  # only a call, or a journal, can show that it is complex
        if pattern is None:
            raise
        left = limits.max_evals and max(1, limits.max_evals - 1)
        outcome, problem = run(_doubled(pattern), replace(limits, max_evals=left))
        outcome = replace(outcome, nfev=outcome.nfev + 1)
    result = fit_result(outcome, problem, bool(absolute_sigma))
    if verbose:
        print(f"{result.message}\nCalls: {result.nfev}, cost: {result.cost:.4e}.")
    return scipy_conventions.deliver(outcome, result)


def _limits(
    xtol: Any, ftol: Any, min_gain: Any, widths: Floats | None, max_evals: Any, max_nfev: Any
) -> Limits:
    """As in SciPy, a tolerance of 0 or None asks for nothing."""
    if max_evals is not None and max_nfev is not None:
        raise InputError("max_evals and max_nfev are the same budget; give one of them")
    if max_nfev is not None and inputs.real_number(max_nfev, "max_nfev") < 1:
        raise InputError(f"max_nfev must be at least 1, the call at x0, not {max_nfev}")
    for name, value in ("xtol", xtol), ("min_gain", min_gain):
        if value is not None and not 0 <= inputs.real_number(value, name) < np.inf:
            raise InputError(f"{name} must be finite and not negative, or None, not {value}")
    return Limits(
        xtol or _DEFAULT_TOL,
        max_nfev if max_evals is None else max_evals,
        ftol=None if ftol == _DEFAULT_TOL else ftol,
        min_gain=min_gain and 2 * min_gain,
        diff_step=widths,
    )


def _doubled(pattern: Any) -> Any:
    if not hasattr(pattern, "shape"):
        return [row for row in pattern for _ in range(2)]
    return scipy.sparse.csr_array(pattern)[np.repeat(np.arange(pattern.shape[0]), 2)]


def _warn_of_ignored(**is_given: bool) -> None:
    if names := [name for name, given in is_given.items() if given]:
        hint = "; for calls side by side, pass an executor" * ("workers" in names)
        warnings.warn(
            f"psbench.least_squares has its own method, and ignores {', '.join(names)}{hint}",
            stacklevel=3,
        )


def _box(bounds: Any) -> Any:
    if bounds is None or isinstance(bounds, Bounds):
        return bounds
    try:
        lower, upper = (inputs.real_array(side, "bounds") for side in bounds)
        if not (np.isnan(lower).any() or np.isnan(upper).any()):
            return Bounds(lower, upper)
    except (TypeError, ValueError):
        pass
    raise InputError(
        "bounds must be (lower, upper), each a number or an array with np.inf for no bound, "
        "and not a pair for each variable as in minimize"
    )


def _scale(x_scale: Any, n: int) -> Floats | None:
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return None
    scale = inputs.per_variable(x_scale, n, "x_scale")
    if not np.all((scale > 0) & np.isfinite(scale)):
        raise InputError('x_scale must be positive and finite, or "jac"')
    return scale


def _pattern(sparsity: Any, n: int) -> Any:
    """Plain nested lists are a matrix, as in SciPy, if each row holds n zeros and ones."""
    if isinstance(sparsity, VariableLists) or scipy.sparse.issparse(sparsity):
        return sparsity
    if isinstance(sparsity, list | tuple) and all(isinstance(row, list) for row in sparsity):
        is_matrix = all(len(row) == n and set(row) <= {0, 1} for row in sparsity)
        if not is_matrix and all(type(j) is int for row in sparsity for j in row):
            return sparsity
    return inputs.real_array(sparsity, "jac_sparsity") != 0


def _intermediate(loss: SumOfSquares, row: HistoryRow, residuals: Floats) -> dict[str, Any]:
    fields = {"cost": row.fun / 2, "fun": residuals[loss.kept(len(residuals))]}
    return {"nit": row.nit, "nfev": round(row.nfev), **fields}
