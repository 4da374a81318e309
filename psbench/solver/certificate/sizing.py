"""The basis of each stencil, from the search's hints or from the stencil before.

It is shaped so that the Lagrangian curves equally in all directions, and its size is bisected. A
stencil is too small if noise or rounding explains its misfit, and otherwise it is too large.
A *level* is the second difference that a direction is to make.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2 as norm  # safe from overflow

from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.candidate import Candidate
from psbench.solver.certificate.stencil import Stencil, widths
from psbench.solver.matrices import compact, diagonal
from psbench.solver.sampling import parameters as p


class Hints(NamedTuple):
    """What a search believes. A bad hint costs calls or a confirmation, and causes no success."""

    widths: Floats | float = 0.0  # the least for each variable, in x
    hessian: Floats | None = None  # of f, in x
    noise: Floats | float = 0.0  # in each output
    is_last: bool = False  # the search is stuck, as beside a kink, and wants no better point
    spans: Floats | float = 0.0  # how far each variable has room to move, if beyond its scale


class Sizing:
    def __init__(self, candidate: Candidate, hints: Hints) -> None:
        self._candidate, functions, scale = candidate, candidate.functions, candidate.scale
        weights = functions.derivatives(outputs := candidate.here.outputs)[0]
        effects = hints.noise * functions.sensitivities(outputs, hints.noise + 0 * weights, weights)
        self._hinted_noise = noise = float(norm(effects))
        shares = (effects[: len(functions.element_of)] / (noise or 1)) ** 2
        levels = noise * np.sqrt(arrays.sums(functions.element_of, shares) @ functions.pattern)
        self._span = np.max(hints.spans / scale, initial=1)
        self._widest = self._widest_for(noise)
        level = self._level(noise, 1)
        width = p.FIRST_WIDTH if functions.kind is None else p.FIRST_WIDTH_OF_RESIDUALS
        # Random noise near f = 0 must be relative, so it is least on the narrowest stencil.
        if candidate.is_random and candidate.variance is None:
            visible = p.SIGNAL_TO_NOISE * np.sqrt(np.abs(candidate.f) / candidate.variation)
            width = np.fmin(width, np.maximum(visible, np.sqrt(p.ZERO)))
        self._basis = diagonal(np.maximum(width * scale, hints.widths))
        # The last stencil is the best guess, unless it was too narrow to show any curvature.
        if (last := candidate.analysis) and (hints.hessian is None or last.axes.is_resolved.any()):
            self._basis = last.stencil.basis
        elif hints.hessian is not None and (noise or functions.kind is None):
            self._basis = _from_hessian(candidate, hints.hessian, level, self._widest)
        self._levels = p.SIGNAL_TO_NOISE * np.maximum(levels, candidate.rounding)
        self._levels = np.minimum(self._levels, level)
        self._weights: Floats | None = None  # of the Lagrangian, once a stencil has shown them
        self._size, self._too_small, self._too_large = 1.0, 0.0, np.inf
        self.knows_noise = self.expects_noise = False

    def stencil(self) -> Stencil:
        candidate = self._candidate
        stencil = Stencil(candidate.functions, candidate.here, self._basis, candidate.random)
        was_level, noise = stencil.is_level, max(self._hinted_noise, candidate.noise or 0)
        _stretch(stencil, candidate.scale, self._weights, self._levels, self._widest)
        self.knows_noise = candidate.is_noise(noise)
        # An f that moves only on a wider stencil may be printed with few digits.
        is_coarse = was_level and not stencil.is_level
        self.expects_noise = is_coarse or candidate.is_random or self.knows_noise
        return stencil

    def retreat(self, failed: Stencil) -> None:
        self._basis = failed.basis / p.CLEAR
        self._widest = widths(failed.basis, self._candidate.scale).max() / 2

    def reshape(self, number: int) -> bool:
        """Choose the stencil that follows this number. False if none is likely to do better."""
        candidate, analysis = self._candidate, self._candidate.analysis
        assert analysis is not None
        noise, misfit = analysis.noise_levels, np.maximum(*analysis.unexplained)
        is_explained = misfit.max() <= p.CLEAR * max(noise.max(), candidate.rounding)
        if not is_explained:
            power = analysis.stencil.shrinkage(analysis.weights)
            is_kink, is_smooth = 1 / 2 < power < 1 + 1 / 2, 1 + 1 / 2 <= power < p.CLEAR + 1
            if not (is_kink or is_smooth):  # jumps: a wider stencil may show noise
                noise, is_explained = np.maximum(noise, misfit / p.CLEAR), True
            elif is_kink and not noise.any() and self._hinted_noise <= p.TINY * candidate.least:
                return False
        is_noisy = noise.any()
        if number:  # the first stencil tells nothing of the size, as its shape was a guess
            self._bisect(is_explained, p.CLEAR if is_noisy else p.SIGNAL_TO_NOISE)
        if is_noisy:
            self._widest = min(self._widest_for(noise.max()) * np.sqrt(self._size), self._span)
        self._levels, self._weights = self._level(noise, self._size), analysis.weights
        if candidate.functions.n <= p.MAX_WIDTH and analysis.stencil.is_dense:
            self._levels[:] = self._levels.max()
            self._basis = _rotated(analysis, candidate.scale, self._levels[0], self._widest)
        else:
            self._basis = _rescaled(analysis, candidate.scale, self._levels, self._widest)
        return self._too_large > np.sqrt(2) * self._too_small

    def _bisect(self, is_too_small: bool, factor: float) -> None:
        if is_too_small:
            self._too_small = self._size
            self._size = min(self._size * factor, np.sqrt(self._size * self._too_large))
        else:
            self._too_large = self._size
            self._size = max(self._size / factor, np.sqrt(self._size * self._too_small))

    def _widest_for(self, noise: float) -> float:
        """A direction that a fit hardly determines is widened only until a third derivative would
        spoil its difference as much as the noise does. For values, the floor of a valley may show
        through the noise only on a stencil as wide as the scale.
        """
        if noise and self._candidate.functions.kind is None:
            return min(p.WIDEST * self._span, 1)
        scatter = self._candidate.variance
        return p.WIDEST * (min(1, np.sqrt(noise / scatter)) if noise and scatter else 1)

    def _level(self, noise: Any, size: float) -> Any:
        """Well clear of the noise, if that is cheap."""
        candidate, ratio = self._candidate, p.SIGNAL_TO_NOISE
        least = min(candidate.least, p.SHARE_OF_F * abs(candidate.f))  # whatever the user's ftol
        if candidate.functions.kind is not None:  # the errors of a fit need more digits of J
            size *= p.CLEAR
        level = size * np.maximum(np.clip(least, ratio * noise, ratio**2 * noise), p.TINY * least)
        return np.maximum(level, max(ratio * candidate.rounding, np.finfo(float).tiny))


def _factors(curvatures: Floats, level: Floats | float, lengths: Floats, widest: float) -> Floats:
    factors = np.sqrt(level / np.abs(curvatures)).clip(1 / p.MAX_SHRINKING, p.MAX_SHRINKING**2)
    return np.nan_to_num(np.fmin(factors, widest / lengths), nan=1, posinf=1).clip(p.EPSILON)


def _from_hessian(candidate: Candidate, hessian: Floats, level: float, widest: float) -> Floats:
    """A first basis, from the search's Hessian in x. A variable that is held keeps its own axis."""
    functions, x, scale = candidate.functions, candidate.here.x, candidate.scale
    is_free = (functions.lower < x) & (x < functions.upper)
    is_coupled = np.outer(is_free, is_free) | np.eye(len(scale), dtype=bool)
    scaled = np.nan_to_num(hessian * scale * scale[:, None] * is_coupled, posinf=0, neginf=0)
    curvatures, vectors = np.linalg.eigh(scaled)
    lengths = np.fmin(np.sqrt(level / np.abs(curvatures)), widest).clip(p.EPSILON)
    return scale[:, None] * vectors * lengths


def _rescaled(analysis: Analysis, scale: Floats, levels: Floats, widest: float) -> Any:
    """Each direction is stretched until its second difference is at its level."""
    basis = analysis.stencil.basis
    curvatures = np.maximum(np.abs(analysis.hessian.diagonal()), analysis.errors[1] / p.CLEAR)
    return compact(basis * _factors(curvatures, levels, widths(basis, scale), widest))


def _rotated(analysis: Analysis, scale: Floats, level: float, widest: float) -> Floats:
    """The principal axes, likewise stretched, and the normals of the active constraints."""
    axes, basis = analysis.axes, analysis.stencil.basis
    # The bounds come first, so that each keeps a direction of its own.
    known = np.vstack([axes.vectors.T, compact(analysis.normals)[::-1]])
    across = np.linalg.qr(known.T, "complete")
    vectors = np.hstack([axes.vectors, across[0][:, len(axes.slopes) :]])
    curvatures = np.abs(np.sum(vectors * (analysis.hessian @ vectors), axis=0))
    curvatures = np.maximum(curvatures, analysis.errors[1] @ vectors**2 / p.CLEAR)
    factors = _factors(curvatures, level, widths(basis @ vectors, scale), widest)
    return basis @ (vectors * factors)


def _stretch(
    stencil: Stencil, scale: Floats, weights: Floats | None, levels: Floats, widest: float
) -> None:
    """Stretch each direction along which f fails, or changes by much less than its level.

    That takes two calls, and so is far cheaper than another stencil. `weights` are those of the
    Lagrangian, if an earlier stencil has shown them.
    """
    functions, directions = stencil.functions, stencil.directions
    rows, has_grown = directions.output, np.zeros(functions.n, bool)
    has_failed = has_grown.copy()
    for _ in range(p.ROUNDS):
        sides, effects = (stencil.ahead, stencil.behind), np.abs(stencil.changes_in_f()).max(axis=0)
        if weights is not None:
            effects = np.maximum(effects, np.abs(directions.sums(weights[rows] * sum(sides))))
        elif functions.has_constraints and effects.any():  # a variable need not be in f to matter
            is_constrained = directions.sums((rows >= functions.count) * np.abs(sides[0])) > 0
            effects[is_constrained | (abs(functions.linear).sum(axis=0) > 0)] = np.inf
        is_failing = ~np.isfinite(directions.sums(sum(sides)))
        factors = _factors(effects, levels / 2, widths(stencil.basis, scale), widest)
        # The slopes of residuals need no exact level, so a small change is not worth its calls.
        factors[(factors < (1 / p.SMALL if functions.kind else 2)) | has_failed] = 1
        factors[is_failing & (has_grown | ~has_failed)] = 1 / p.CLEAR
        if np.all(factors == 1):
            return
        has_grown, has_failed = has_grown | (factors > 1), has_failed | is_failing
        stencil.stretch(factors)
