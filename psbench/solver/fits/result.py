"""The result of `least_squares`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import OptimizeResult

from psbench.objective.problem import Problem
from psbench.solver.algebra.matrices import dense
from psbench.solver.fits.losses import RobustSquares
from psbench.solver.fits.summary import Summary
from psbench.solver.fits.uncertainty import uncertainty_of
from psbench.solver.running.outcome import Outcome, result_of

_ON_REQUEST = ("covariance", "standard_errors", "undetermined", "degrees_of_freedom")
_AT_ONCE = 100  # parameters: with more, those fields are computed when they are first read


class FitResult(OptimizeResult):  # type: ignore[misc]
    """SciPy's result, with the uncertainty of the parameters. Printing it gives its summary."""

    _summary: Summary

    def __missing__(self, name: str) -> Any:
        if name not in _ON_REQUEST or "_summary" not in vars(self):
            raise KeyError(name)
        self[name] = getattr(self._summary.uncertainty, name)
        return self[name]

    def summary(self) -> str:
        """Each parameter with its error, chi-square, strong correlations and any warnings."""
        return str(self._summary)

    __str__: Callable[..., str] = summary


def summary_of(outcome: Outcome, problem: Problem, is_absolute: bool) -> Summary:
    loss, x = problem.layout.residuals, outcome.x
    assert loss is not None
    residuals = outcome.outputs[loss.kept(len(outcome.outputs))]
    return Summary(
        x=x,
        names=problem.names,
        active=(x >= problem.upper).astype(int) - (x <= problem.lower),
        chi_square=outcome.fun,
        is_robust=isinstance(loss, RobustSquares),
        noise=outcome.diagnostics.noise,
        status=str(outcome.status),
        message=outcome.message,
        calls=outcome.nfev,
        omitted=len(outcome.outputs) - len(residuals),
        is_on_inequality=outcome.diagnostics.is_on_inequality,
        has_small_scale=isinstance(loss, RobustSquares) and loss.tames_most_of(residuals),
        minima=outcome.minima,
        uncertainty=uncertainty_of(outcome, problem, is_absolute),
    )


def fit_result(outcome: Outcome, problem: Problem, is_absolute: bool) -> FitResult:
    loss = problem.layout.residuals
    assert loss is not None
    rows = loss.kept(len(outcome.outputs))
    residuals, jacobian = outcome.outputs[rows], outcome.diagnostics.jacobian
    if jacobian is None:  # the run ended before its first differences did
        shape = len(residuals), problem.n
        jacobian = scipy.sparse.csr_array(shape) if problem.layout.joint else np.full(shape, np.nan)
    else:
        jacobian = jacobian[rows] if len(rows) < len(outcome.outputs) else jacobian
        jacobian = scipy.sparse.csr_array(jacobian) if problem.layout.joint else dense(jacobian)
    if (tied := outcome.diagnostics.unmeasured) is not None and len(tied):
        jacobian = _without(jacobian, tied)
    weights = loss.weights(residuals)
    gradient = jacobian.T @ (residuals if weights is None else weights * residuals)
    if outcome.diagnostics.jacobian is None:
        gradient[:] = np.nan
    if isinstance(loss, RobustSquares):
        jacobian = scipy.sparse.diags_array(loss.jacobian_factors(residuals)) @ jacobian
    summary = summary_of(outcome, problem, is_absolute)
    optimality = float(np.abs(np.where(summary.active * gradient < 0, 0, gradient)).max())
    result = FitResult(result_of(outcome, "cost", 0.5))
    object.__setattr__(result, "_summary", summary)  # not a field
    result.update(
        cost=outcome.fun / 2,
        fun=residuals,
        jac=jacobian,
        grad=gradient,
        optimality=optimality
        if problem.constraints is None
        else outcome.diagnostics.optimality / 2,
        active_mask=summary.active,
        on_bound=np.flatnonzero(summary.active),
        names=problem.names,
        nfev=round(outcome.nfev),
        njev=None,
    )
    del result.history["grid_minimizer"]
    for name in _ON_REQUEST if problem.n <= _AT_ONCE else ():
        result[name] = getattr(summary.uncertainty, name)
    return result


def _without(jacobian: Any, columns: Any) -> Any:
    """These columns are NaN: no call has moved their variables alone."""
    marked = jacobian.tolil() if scipy.sparse.issparse(jacobian) else jacobian.copy()
    marked[:, columns] = np.nan
    return marked.tocsr() if scipy.sparse.issparse(marked) else marked
