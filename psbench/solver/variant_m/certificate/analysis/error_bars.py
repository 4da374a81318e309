"""The errors of the Lagrangian's slopes and curvatures: from misfit, from noise and from rounding.

The *misfit* is what the stencil's model has missed at fresh points. Its odd part is the error of
the slopes, and its even part is that of the curvatures.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2 as norm  # safe from overflow

from psbench.objective import arrays
from psbench.objective.arrays import EPSILON, Floats
from psbench.solver.variant_m.certificate.analysis.lagrangian import Lagrangian
from psbench.solver.variant_m.certificate.tolerance import ROUNDING

_SLOPE_MARGIN = 4.0  # times the odd misfit
_CURVATURE_MARGIN = 16.0  # times the even misfit. A kink never clears it.
_CURVATURE_NOISE_MARGIN = 8.0  # times the noise
_EXPLAINED_BY_NOISE = 4.0  # standard deviations of misfit
_ROUNDING_OF_X = 4 * EPSILON  # a wider margin would hide much of f beside a date
_ONE_SIDED = 0.01  # of its change on both sides: an output with less on one has exploded


class ByDirection(NamedTuple):
    """An error of the slope, and one of the curvature, along each direction of the stencil."""

    slopes: Floats
    curvatures: Floats


class ErrorBars:
    """`noise` is the standard deviation of each measured output, so far as it has been shown."""

    def __init__(self, lagrangian: Lagrangian, noise: Floats, misfit_factor: float) -> None:
        self._lagrangian = lagrangian
        self._stencil = stencil = lagrangian.stencil
        self._noise = noise
        odd, even = stencil.misfits()
        self.odd = misfit_factor * odd  # a row of outputs for each test
        self.even = misfit_factor * even
        outputs = stencil.here.outputs
        self.sensitivities = stencil.functions.sensitivities(outputs, noise, lagrangian.weights)
        self._changes = self._by_output(abs(stencil.ahead) + abs(stencil.behind))
        self._magnitudes = self._output_magnitudes()
        self._cancelled = self._cancelled_terms()
        self.terms = self._magnitudes + self._cancelled  # whose rounding each output has

    def _by_output(self, entries: Floats) -> Floats:
        """The sum of each output's entries, which is 0 for a linear constraint."""
        matrix = self._stencil.directions.matrix(entries)
        sums = matrix @ np.ones(matrix.shape[1])
        return np.pad(sums, (0, len(self._lagrangian.weights) - len(sums)))

    def _output_magnitudes(self) -> Floats:
        """An output of f that stays as it is while others move may be huge, and hides nothing."""
        objective = self._stencil.functions.objective
        magnitudes = np.abs(self._stencil.here.outputs)
        if self._changes[objective].any():
            largest_moving = magnitudes[objective][self._changes[objective] > 0].max()
            magnitudes[objective] = np.minimum(magnitudes[objective], largest_moving)
        return magnitudes

    def _cancelled_terms(self) -> Floats:
        """An output may be a small difference of terms as large as |J| |x|, with their rounding.

        But its slopes show nothing of those terms if it explodes on one side of the stencil.
        """
        stencil = self._stencil
        gentler_side = self._by_output(np.minimum(abs(stencil.ahead), abs(stencil.behind)))
        credibility = np.fmin(gentler_side / (_ONE_SIDED * self._changes), 1)
        return credibility * (abs(self._lagrangian.jacobian) @ np.abs(stencil.here.x))

    @property
    def worst_misfits(self) -> Floats:
        """The largest of either part, for each measured output."""
        return np.abs([*self.odd, *self.even]).max(axis=0)

    @cached_property
    def noise_in_f(self) -> float:
        """The noise in the Lagrangian, as that of an active constraint acts like noise in f."""
        return float(norm(self.sensitivities * self._noise))

    @cached_property
    def noise_levels(self) -> Floats:
        """The noise in the Lagrangian's difference along each direction."""
        return self._random_effect(self._noise, self.sensitivities)

    @cached_property
    def rounding(self) -> float:
        """A change in the Lagrangian that may be only rounding."""
        lagrangian = self._lagrangian
        errors = ROUNDING * self._magnitudes + _ROUNDING_OF_X * self._cancelled
        sensitivities = np.abs(lagrangian.weights) + lagrangian.loss_curvatures * errors
        return float(norm(sensitivities * errors))

    @cached_property
    def unexplained(self) -> ByDirection:
        """The effect of the misfit on the Lagrangian, beyond what the noise explains."""
        lagrangian = self._lagrangian
        odd = self._systematic_effect(self.odd, lagrangian.weights)
        even = self._systematic_effect(self.even, lagrangian.curvature_weights)
        even += self._systematic_effect(self.odd, lagrangian.curvature_weights)
        if lagrangian.has_gauss_newton_term:
            even += self._unexplained_in_gauss_newton_term()
        # The model is itself made of noisy values, and the more variables, the more of them.
        deviations = _EXPLAINED_BY_NOISE * np.sqrt(1 + self._stencil.directions.width)
        odd -= deviations / 2 * self.noise_levels
        even -= deviations * self._random_effect(self._noise, lagrangian.curvature_weights)
        return ByDirection(np.maximum(odd, 0), np.maximum(even, 0))

    def _unexplained_in_gauss_newton_term(self) -> Floats:
        """An error in J adds its square to JᵀJ."""
        lagrangian = self._lagrangian
        # The even part spoils no central difference, and counts only where it may be a kink's.
        may_be_a_kink = ~lagrangian.uses_curvature[: len(self._noise)] & (not self._noise.any())
        worst = np.abs([*self.odd, *self.even * may_be_a_kink]).max(axis=0)
        roots = np.sqrt(lagrangian.loss_curvatures)
        explained = _EXPLAINED_BY_NOISE * self._random_effect(self._noise, roots)
        return np.maximum(self._random_effect(worst, roots) - explained, 0) ** 2

    @cached_property
    def total(self) -> ByDirection:
        """The error bars themselves, with their margins."""
        lagrangian = self._lagrangian
        rounding = EPSILON * (self._magnitudes + self._changes)
        noise = np.maximum(self._noise, rounding[: len(self._noise)])
        in_slopes = self._random_effect(noise, self.sensitivities)
        in_curvatures = self._random_effect(noise, lagrangian.curvature_weights)
        in_squares = self._random_effect(noise, np.sqrt(lagrangian.loss_curvatures)) ** 2

        # Errors along many axes average out, so each needs less of a margin.
        deviations = 1 + 2 / np.sqrt(self._stencil.functions.n)
        slopes = _SLOPE_MARGIN * self.unexplained.slopes + in_slopes * deviations / np.sqrt(2)
        curvatures = _CURVATURE_MARGIN * self.unexplained.curvatures
        curvatures += _CURVATURE_NOISE_MARGIN * in_curvatures
        curvatures += 2 * in_squares
        return ByDirection(slopes, curvatures)

    def _systematic_effect(self, misfits: Floats, weights: Floats) -> Floats:
        """The effect along each direction of its elements' worst tests. Outputs' errors add up."""
        effects, unit = self._scaled_effects(misfits, weights)
        element_of = self._stencil.functions.element_of
        squares = np.max([arrays.sums(element_of, test) ** 2 for test in effects], axis=0)
        return unit * self._root_of_sums(squares)

    def _random_effect(self, deviations: Floats, weights: Floats) -> Floats:
        """The effect along each direction of independent errors, whose squares add up."""
        effects, unit = self._scaled_effects(deviations, weights)
        squares = arrays.sums(self._stencil.functions.element_of, effects**2)
        return unit * self._root_of_sums(squares)

    def _scaled_effects(self, errors: Floats, weights: Floats) -> tuple[Floats, float]:
        """The weighted errors in units of the largest, lest a square overflow; and that unit."""
        effects = errors * weights[: self._stencil.functions.measured_count]
        unit = np.abs(effects).max(initial=0)
        return effects / (unit or 1), unit

    def _root_of_sums(self, squares: Floats) -> Floats:
        """For each direction, the root of the sum of its elements' squares."""
        lists = self._stencil.directions.of_element
        n = self._stencil.functions.n
        return np.sqrt(arrays.sums(lists.items, squares[arrays.owners(lists)], n))
