"""The basis of each stencil, from the search's hints or from the stencil before.

It is shaped so that the Lagrangian curves equally in all directions, and its size is bisected. A
stencil is too small if noise or rounding explains its misfit, and otherwise it is too large.
A *level* is the second difference that a direction is to make.
"""

from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2 as norm  # safe from overflow

from psbench.objective import arrays
from psbench.objective.arrays import SMALLEST, Floats
from psbench.solver.algebra.matrices import diagonal
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.measure import shaping
from psbench.solver.variant_m.certificate.measure.hints import Hints
from psbench.solver.variant_m.certificate.stencil import Stencil, widths
from psbench.solver.variant_m.certificate.tolerance import SHARE_OF_F

# Widths, in the scale of x.
_FIRST_WIDTH = 1e-4  # for values, whose second differences are needed
_FIRST_WIDTH_OF_RESIDUALS = 5e-6  # the best for central differences
_NARROWEST = 1e-9
_WIDEST = 0.3
_WIDTH_OVER_DISTANCE_TO_ZERO = 100.0
_RETREAT = 0.25  # of a stencil on which a call has failed

# Levels.
_LEAST_OVER_NOISE = 100.0
_MOST_OVER_NOISE = 10_000.0
_LEAST_OVER_ROUNDING = 100.0
_LEAST_OVER_LASTING_MISFIT = 100.0  # one that no narrowing lessens
_LEAST_OF_TOLERANCE = 0.01
_FIT_OVER_VALUES = 4.0  # the errors of a fit need more digits of J

# Judging a stencil.
_EXPLAINED = 4.0  # times the noise or the rounding: a smaller misfit is theirs
_KINK_ORDERS = (0.5, 1.5)  # of a second difference
_HIGHEST_SMOOTH_ORDER = 5.0
_SLIGHT_HINT = 0.01  # of the tolerance: a hint of less noise is no reason to go on at a kink
_RESIZING = 100.0  # of the level, from one stencil to the next
_RESIZING_UNDER_NOISE = 4.0
_LEAST_BRACKET = np.sqrt(2)  # between a size that is too small and one that is too large
_MAX_ROTATED = 32  # variables


class StencilPlanner:
    def __init__(self, candidate: Candidate, hints: Hints) -> None:
        self._candidate = candidate
        self._least_level = SMALLEST  # raised above any misfit that no narrowing lessens
        self._hinted_noise, noise_by_variable = _noise_in_f(candidate, hints.noise)
        self._span = np.max(hints.spans / candidate.scale, initial=1)
        self._widest = self._widest_for(self._hinted_noise)
        level = self._level(self._hinted_noise, 1)
        self._basis = self._first_basis(hints, level)
        least_visible = np.maximum(noise_by_variable, candidate.decreases.rounding)
        self._levels = np.minimum(_LEAST_OVER_NOISE * least_visible, level)
        self._weights: Floats | None = None  # of the Lagrangian, once a stencil has shown them
        # A factor on the levels, and the bracket within which it is bisected.
        self._size = 1.0
        self._too_small = 0.0
        self._too_large = np.inf
        self._misfit_to_beat = np.inf  # by the next stencil, if that is meant to be narrower
        # Of the latest stencil.
        self.allows_for_noise = False
        self.expects_noise = False

    def stencil(self) -> Stencil:
        """Evaluate the next one."""
        candidate = self._candidate
        stencil = Stencil(candidate.functions, candidate.here, self._basis, candidate.random)
        was_level = stencil.is_level
        shaping.stretch(stencil, candidate.scale, self._weights, self._levels, self._widest)
        decreases = candidate.decreases
        self.allows_for_noise = decreases.is_noise(max(self._hinted_noise, decreases.noise))
        # An f that moves only on a wider stencil may be printed with few digits.
        has_few_digits = was_level and not stencil.is_level
        self.expects_noise = has_few_digits or candidate.known.is_random or self.allows_for_noise
        return stencil

    def retreat(self, failed: Stencil) -> None:
        self._basis = failed.basis * _RETREAT
        self._widest = widths(failed.basis, self._candidate.scale).max() / 2

    def plan_after(self, analysis: Analysis, was_first: bool) -> bool:
        """Choose the basis that follows this stencil. False if none is likely to do better."""
        noise = analysis.errors.noise_levels
        misfit = np.maximum(*analysis.errors.unexplained)
        rounding = self._candidate.decreases.rounding
        is_too_small = misfit.max() <= _EXPLAINED * max(noise.max(), rounding)
        if not is_too_small:
            order = analysis.stencil.order_of_second_difference(analysis.lagrangian.weights)
            # Narrowing may not help, as the stencil of a date is down to its last digits.
            if misfit.max() > self._misfit_to_beat:
                self._least_level = _LEAST_OVER_LASTING_MISFIT * misfit.max()
            if not _KINK_ORDERS[0] < order < _HIGHEST_SMOOTH_ORDER:
                # It lies among jumps, which a wider stencil may show as noise.
                noise = np.maximum(noise, misfit / _EXPLAINED)
                is_too_small = True
            elif order < _KINK_ORDERS[1] and not self._may_be_noisy(noise):
                return False
        self._misfit_to_beat = np.inf if is_too_small or was_first else misfit.max() / 2
        if not was_first:  # which tells nothing of the size, as its shape was a guess
            self._bisect(is_too_small, _RESIZING_UNDER_NOISE if noise.any() else _RESIZING)
        self._reshape(analysis, noise)
        return self._too_large > _LEAST_BRACKET * self._too_small

    def _may_be_noisy(self, noise: Floats) -> bool:
        is_hint_slight = self._hinted_noise <= _SLIGHT_HINT * self._candidate.decreases.tolerance
        return bool(noise.any()) or not is_hint_slight

    def _bisect(self, is_too_small: bool, factor: float) -> None:
        if is_too_small:
            self._too_small = self._size
            self._size = min(self._size * factor, np.sqrt(self._size * self._too_large))
        else:
            self._too_large = self._size
            self._size = max(self._size / factor, np.sqrt(self._size * self._too_small))

    def _reshape(self, analysis: Analysis, noise: Floats) -> None:
        scale = self._candidate.scale
        if noise.any():
            self._widest = min(self._widest_for(noise.max()) * np.sqrt(self._size), self._span)
        self._levels = self._level(noise, self._size)
        self._weights = analysis.lagrangian.weights
        if len(scale) <= _MAX_ROTATED and analysis.stencil.is_dense:
            self._levels[:] = self._levels.max()
            self._basis = shaping.rotated(analysis, scale, self._levels.max(), self._widest)
        else:
            self._basis = shaping.rescaled(analysis, scale, self._levels, self._widest)

    def _first_basis(self, hints: Hints, level: float) -> Any:
        """The last stencil is the best guess, unless it was too narrow to show any curvature."""
        known = self._candidate.known
        last = known.analysis
        if last is not None and (hints.hessian is None or last.axes.is_resolved.any()):
            return last.stencil.basis
        # Exact residuals need only their slopes, which any narrow stencil gives.
        needs_a_shape = self._hinted_noise or not known.functions.is_least_squares
        if hints.hessian is not None and needs_a_shape:
            return shaping.from_hessian(known, hints.hessian, level, self._widest)
        return diagonal(np.maximum(self._first_width() * known.scale, hints.widths))

    def _first_width(self) -> float:
        known = self._candidate.known
        width = _FIRST_WIDTH_OF_RESIDUALS if known.functions.is_least_squares else _FIRST_WIDTH
        if known.is_fit or not known.is_random:
            return width
        # Random noise near f = 0 must be relative, so it is least on the narrowest stencil.
        distance_to_zero = np.sqrt(np.abs(known.f) / known.variation)
        visible = np.maximum(_WIDTH_OVER_DISTANCE_TO_ZERO * distance_to_zero, _NARROWEST)
        return np.fmin(width, visible)

    def _widest_for(self, noise: float) -> float:
        """The greatest width of a direction, under this noise in f."""
        known = self._candidate.known
        if noise and not known.functions.is_least_squares:
            # The floor of a valley may show through it only on a stencil as wide as the scale.
            return min(_WIDEST * self._span, 1)
        if noise and known.variance:
            # A direction that a fit hardly determines is widened only until a third derivative
            # would spoil its difference as much as the noise does.
            return _WIDEST * min(1, np.sqrt(noise / known.variance))
        return _WIDEST

    def _level(self, noise: Any, size: float) -> Any:
        """About the decrease that matters, but well clear of the noise and of rounding."""
        known = self._candidate.known
        # A coarse ftol of the user is no reason for a wide stencil.
        tolerance = min(known.decreases.tolerance, SHARE_OF_F * abs(known.f))
        if known.functions.is_least_squares:
            size *= _FIT_OVER_VALUES
        clear_of_noise = np.clip(tolerance, _LEAST_OVER_NOISE * noise, _MOST_OVER_NOISE * noise)
        level = size * np.maximum(clear_of_noise, _LEAST_OF_TOLERANCE * tolerance)
        # A stencil that has proved too large may come nearer to the rounding.
        over_rounding = np.clip(_LEAST_OVER_ROUNDING * size, 1, _LEAST_OVER_ROUNDING)
        return np.maximum(level, max(over_rounding * known.decreases.rounding, self._least_level))


def _noise_in_f(candidate: Candidate, noise: Floats | float) -> tuple[float, Floats]:
    """The effect of this noise in the outputs: on f, and on the elements of each variable."""
    functions = candidate.functions
    outputs = candidate.here.outputs
    deviations = np.full(len(outputs), noise)
    weights = functions.loss_slopes(outputs)
    effects = deviations * functions.sensitivities(outputs, deviations, weights)
    in_f = float(norm(effects))
    shares = (effects[: functions.measured_count] / (in_f or 1)) ** 2
    return in_f, in_f * np.sqrt(arrays.sums(functions.element_of, shares) @ functions.pattern)
