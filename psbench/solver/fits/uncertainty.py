"""How well the data determine a fit's parameters, from the certificate's Jacobian."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from psbench.objective.arrays import Floats, Integers, Mask
from psbench.objective.problem import Problem, guess_scale
from psbench.objective.squares import SumOfSquares
from psbench.solver.algebra.matrices import dense
from psbench.solver.fits.losses import RobustSquares
from psbench.solver.running.outcome import Outcome
from psbench.solver.status import Status

MAX_DENSE = 2000  # parameters; more are handled by a sparse factorization

_SEEN = 3.0  # times the Jacobian's own error: a direction that changes the residuals less is not
_HOPELESS = 1e3  # times the parameters' sizes: a direction with a larger error is not determined
_RIDGE = 1e-14  # added to a large normal matrix, whose diagonal is 1
_ROUNDING = 1e-14  # of the largest change that the parameters can make in a residual
_ROUNDING_OF_A_SLOPE = 1e-9  # likewise, as a difference magnifies it
_OUTLIER = 5.0  # standard deviations
_BLOCK = 2**22  # numbers that are held at once


@dataclass(frozen=True)
class Uncertainty:
    """Nothing is computed until it is asked for."""

    jacobian: Any  # of the residuals that count, as a sparse matrix; None without convergence
    reach: Any  # as `Diagnostics.jacobian_reach`
    normals: Any  # a row for each equation among the constraints, or None
    is_free: Any
    sizes: Floats
    count: int  # of the residuals
    spread: float  # the variance of one, times the degrees of freedom unless `is_absolute`
    is_absolute: bool

    @property
    def is_small(self) -> bool:
        return len(self.sizes) <= MAX_DENSE

    @property
    def degrees_of_freedom(self) -> int:
        if self.jacobian is None:
            return self.count - int(self.is_free.sum())
        return self.count - self._analysis[2]

    @property
    def undetermined(self) -> Integers:
        return np.flatnonzero(self._analysis[1]) if self.jacobian is not None else np.zeros(0, int)

    @cached_property
    def standard_errors(self) -> Floats:
        if self.jacobian is None:
            return np.where(self.is_free, np.nan, 0.0)
        with np.errstate(all="ignore"):
            errors = np.sqrt(self._variance) * self._analysis[0]
        return np.where(self._analysis[1], np.inf, np.where(self._analysis[0] > 0, errors, 0.0))

    @cached_property
    def covariance(self) -> Floats:
        """That of an undetermined parameter with another is NaN."""
        errors = self.standard_errors
        with np.errstate(all="ignore"):
            matrix = self.correlation * np.outer(errors, errors)
        matrix[errors == 0] = matrix[:, errors == 0] = 0
        np.fill_diagonal(matrix, errors**2)
        return matrix

    @cached_property
    def correlation(self) -> Floats:
        n = len(self.sizes)
        if self.jacobian is None:
            return np.full((n, n), np.nan)
        lengths, is_open, _ = self._analysis
        with np.errstate(all="ignore"):
            if self._is_dense:
                rows = self._root[0] / lengths[:, None]
                matrix = rows @ rows.T
            else:
                factor, norms = self._factor
                matrix = factor.solve(np.eye(n)) / np.outer(lengths * norms, lengths * norms)
        matrix[is_open] = matrix[:, is_open] = np.nan
        return matrix

    @property
    def _variance(self) -> float:
        if self.is_absolute:
            return self.spread
        freedom = self.degrees_of_freedom
        return self.spread / freedom if freedom > 0 else np.inf

    @property
    def _is_dense(self) -> bool:
        return self.is_small or self.normals is not None

    @cached_property
    def _analysis(self) -> tuple[Floats, Any, int]:
        """The errors for residuals of variance 1, which parameters have none, and the rank."""
        if self._is_dense:
            root, is_open = self._root
            return np.hypot.reduce(np.abs(root), axis=1, initial=0), is_open, root.shape[1]
        (factor, norms), n = self._factor, len(self.sizes)
        diagonal, width = np.empty(n), max(1, _BLOCK // n)
        for first in range(0, n, width):
            columns = np.eye(n, min(width, n - first), -first)
            diagonal[first : first + width] = np.diagonal(factor.solve(columns), -first)
        is_open = self.is_free & ~(np.abs(diagonal) * _RIDGE * n < 0.1)
        rank = int(self.is_free.sum() - round(_RIDGE * np.abs(diagonal[is_open]).sum()))
        return np.sqrt(np.abs(diagonal)) / norms * self.is_free, is_open, rank

    @cached_property
    def _factor(self) -> tuple[Any, Floats]:
        from scipy.sparse.linalg import norm, splu

        norms = np.where((norms := norm(self.jacobian, axis=0)) > 0, norms, 1)
        scaled = self.jacobian @ scipy.sparse.diags_array(1 / norms)
        return splu(
            (scaled.T @ scaled + _RIDGE * scipy.sparse.eye_array(len(norms))).tocsc()
        ), norms

    @cached_property
    def _root(self) -> tuple[Floats, Any]:
        """R, for a covariance R Rᵀ in the directions that are seen, and the rest's parameters."""
        reach = dense(self.reach)
        is_unused = self.is_free & ~reach.any(axis=1)
        if self.normals is not None:
            normals = self.normals @ reach
            normals /= np.maximum(np.abs(normals).max(axis=1, keepdims=True), np.finfo(float).tiny)
            reach = reach @ scipy.linalg.null_space(normals, 1e-8)
        triangle, height = np.zeros((0, reach.shape[1])), max(reach.shape[1], _BLOCK // len(reach))
        for first in range(0, self.jacobian.shape[0], height):
            rows = self.jacobian[first : first + height] @ reach
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
        _, values, right = np.linalg.svd(triangle)
        values, axes = np.r_[values, np.zeros(len(right) - len(values))], reach @ right.T
        deviation = np.sqrt(self.spread / (1 if self.is_absolute else self.count))
        extents = np.abs(axes / self.sizes[:, None]).max(axis=0, initial=0)
        is_seen = values > np.maximum(_SEEN, deviation * extents / _HOPELESS)
        root = axes[:, is_seen] / values[is_seen]
        # An axis that is not seen takes in parts of the others by error, so those name nobody.
        blur = max(_SEEN, _SEEN * values[~is_seen].max(initial=0)) * np.abs(root).sum(axis=1)
        return root, is_unused | (np.abs(axes[:, ~is_seen]).max(axis=1, initial=0) > blur)


def uncertainty_of(outcome: Outcome, problem: Problem, is_absolute: bool) -> Uncertainty:
    loss, diagnostics = problem.layout.residuals, outcome.diagnostics
    assert loss is not None
    rows = loss.kept(len(outcome.outputs))
    sizes = _sizes(problem, diagnostics.scale)
    if diagnostics.jacobian is not None:
        rows = rows[_is_datum(outcome.outputs, diagnostics.jacobian, sizes)[rows]]
    residuals, is_free = outcome.outputs[rows], problem.lower < problem.upper
    is_known = outcome.status == Status.CONVERGED and diagnostics.jacobian_reach is not None
    if is_absolute and isinstance(loss, RobustSquares):
        rows = rows[np.abs(residuals) < _OUTLIER]
    jacobian = diagnostics.jacobian if is_known else None
    if jacobian is not None and len(rows) < len(outcome.outputs):
        jacobian = jacobian[rows]
    return Uncertainty(
        jacobian,
        diagnostics.jacobian_reach,
        diagnostics.normals,
        is_free,
        sizes,
        len(residuals),
        _spread(loss, residuals, int(is_free.sum()), is_absolute),
        is_absolute,
    )


def _is_datum(residuals: Floats, jacobian: Any, sizes: Floats) -> Mask:
    """A residual that is always zero, but for rounding, is none.

    It may have a weight of zero, or be the imaginary part of a product that is real.
    """
    effects = abs(jacobian) @ sizes
    largest = np.nanmax(effects, initial=0)
    is_zero = np.abs(residuals) <= _ROUNDING * largest
    return ~(is_zero & (effects <= _ROUNDING_OF_A_SLOPE * largest))


def _sizes(problem: Problem, measured: Floats | None) -> Floats:
    """A parameter that is not free has no measured scale."""
    guess = guess_scale(problem)
    return guess if measured is None else np.where(measured > 0, measured, guess)


def _spread(loss: SumOfSquares, residuals: Floats, n: int, is_absolute: bool) -> float:
    """Under a robust loss, by the formula in section 7.6 of Huber's Robust Statistics (1981)."""
    if not isinstance(loss, RobustSquares):
        return 1.0 if is_absolute else float(residuals @ residuals)
    if is_absolute:  # what the loss costs on normal errors
        normal = np.linspace(-8, 8, 3201)
        weights = np.exp(-(normal**2) / 2) / np.exp(-(normal**2) / 2).sum()
        influences = loss.influence(normal)[0]
        return float(weights @ influences**2 / (weights @ (influences * normal)) ** 2)
    influences, slopes = loss.influence(residuals)
    if not slopes.mean() > 0:
        return np.inf
    correction = 1 + n / len(residuals) * slopes.var() / slopes.mean() ** 2
    return float(correction**2 * (influences @ influences) / slopes.mean() ** 2)
