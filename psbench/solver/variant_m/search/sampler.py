"""The calls that the search makes for its models: finite differences, and lines for noise."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.algebra.matrices import norms
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.sampling.noise import scatter
from psbench.solver.variant_m.search.geometry.basis import typical
from psbench.solver.variant_m.search.geometry.calibration import Calibration
from psbench.solver.variant_m.search.surrogate import Surrogate

_LINEAR_SERIES = 3  # measurements of the gradients, after which a fit's models become quadratic

# The lengths of differences.
_ONE_SIDED_WITHOUT_HESSIAN = 0.05  # of the last step: nothing corrects it, so it has to be short
_LEAST_ULPS = 1000.0  # of x
_LEAST_FOR_MANY_DATA = 1e-7  # of the scale
_SIGNAL_TO_NOISE = 100.0  # the second difference that is wanted, over the noise
_LONGEST_UNDER_NOISE = 0.1  # of a variable's span

# Locating a jump.
_MAX_HALVINGS = 5
_PERSISTENT = 0.3  # of the first rise


class Sampler:
    """`diff_step` is the user's least width of a difference, as a share of each variable."""

    def __init__(self, surrogate: Surrogate, diff_step: Floats | float) -> None:
        self.surrogate = surrogate
        self._diff_step = diff_step
        self._functions = surrogate.functions
        self._basis = surrogate.basis
        self._model = surrogate.model
        self._differences = surrogate.differences
        self._scale = surrogate.scale
        self._refreshes = 0
        self._random = np.random.default_rng(0)

    def calibrate(self, here: Sample, first_f: float) -> None:
        """Find the units, and the first models."""
        scale = self._scale
        lengths = self._first_lengths(here)
        centre = self._differences.centre(here, lengths)
        calibration = Calibration(self._differences, centre, scale.units, lengths, first_f)
        # Values need both sides for their curvatures. Other outputs need them only if in doubt.
        needs_both_sides = np.full(len(lengths), self.surrogate.is_of_values)
        if not (self.surrogate.is_of_values or scale.is_given):
            needs_both_sides = calibration.doubtful_directions(self._random)
            with self._functions.hidden_from(self._model.observe):  # too short a step to teach it
                needs_both_sides |= calibration.hides_a_bend(~needs_both_sides)
        if needs_both_sides.any():
            calibration.take_second_sides(needs_both_sides)
        if needs_both_sides.any() and not scale.is_given:
            calibration.adjust(needs_both_sides)
            calibration.shorten_to_features(needs_both_sides)
            calibration.lengthen_beside_others(needs_both_sides)
        factors, sides, changes = calibration.taken
        scale.units = scale.units * self._basis.transform(factors)
        self._set_derivatives(here, sides / factors, changes)

    def _first_lengths(self, here: Sample) -> Floats:
        stated = self.stated_widths(here) / self._scale.units
        usual = self.surrogate.tuning.first_difference
        if self.surrogate.is_of_values:
            return np.maximum(stated, 1 if self._scale.is_given else usual)
        return np.where(stated > 0, stated, usual)

    def refresh(self, here: Sample, size: float, forgets_curvature: bool) -> None:
        """Take a difference along each direction, whose length is a share of the steps' size.

        The models learn from it as from any sample. Only for a wide element, or if the curvature is
        to be forgotten, does it replace their derivatives.
        """
        surrogate = self.surrogate
        surrogate.update(here)
        surrogate.even_out(here, size)
        self._refreshes += 1
        if self._refreshes == _LINEAR_SERIES:  # a fit so slow probably lies in a curved valley
            self._model.add_curvature()
        has_wide = self._model.has_wide_block
        replaces = has_wide or forgets_curvature
        is_central = replaces and surrogate.is_of_values
        share = surrogate.tuning.difference
        if has_wide and not is_central:
            share = _ONE_SIDED_WITHOUT_HESSIAN
        side = (-1) ** self._refreshes  # the other one than last time
        lengths = side * np.maximum(share * size, self.least_lengths(here))
        centre = self._differences.centre(here, lengths)
        sides, changes = self._differences.around(centre, lengths, is_central)
        if replaces:
            self._set_derivatives(here, sides, changes, only_wide=not forgets_curvature)

    def rebuild(self, here: Sample) -> float:
        """Forget the models, and begin again from wide differences. Returns their size."""
        self.surrogate.update(here)
        self._model.transform(self._basis.align(here.x, 1))
        distances = self.surrogate.tuning.first_difference * self._scale.at(here.x)
        lengths = self._basis.lengths_for(distances)
        self._model.forget(reach=typical(lengths))
        centre = self._differences.centre(here, lengths)
        is_central = not self._functions.is_least_squares
        self._set_derivatives(here, *self._differences.around(centre, lengths, is_central))
        return typical(lengths)

    def _set_derivatives(
        self, here: Sample, sides: Floats, changes: Floats, only_wide: bool = False
    ) -> None:
        slopes, curvatures = self._differences.parabolas(sides, changes)
        self._model.set_derivatives(slopes, curvatures, self.surrogate.weights(here), only_wide)

    def scatter(self, here: Sample, share: float) -> Floats:
        """Each output's scatter about a cubic, on a line as long as this share of x's scale."""
        basis = self._basis
        n = self._functions.n
        lengths = basis.lengths_for(share * self._scale.at(here.x))
        lengths *= self._random.uniform(1 / 2, 1, n) * self._random.choice([-1, 1], n)
        x = self._differences.centre(here, lengths).x
        within_bounds = basis.projected(x, self._differences.sides(x, lengths)[0])
        ray = basis.offset(within_bounds)
        return scatter(self._functions, lambda time: x + time * ray, self._random)

    def jump(self, start: Sample, end: Sample) -> Floats:
        """Bisect a step over which f rose. Half of a rise that does not shrink with it is noise.

        One that lies at the very end of the step is more likely a pole's.
        """
        functions = self._functions
        low = start
        high = end
        rise = functions.change(low.outputs, high.outputs)
        least_rise = _PERSISTENT * rise
        with functions.hidden_from(self._model.observe):  # so many close points would swamp it
            for _ in range(_MAX_HALVINGS):
                if not 0 < least_rise < rise:
                    break
                middle = functions.sample((low.x + high.x) / 2)
                if functions.change(low.outputs, middle.outputs) > rise / 2:
                    high = middle
                else:
                    low = middle
                rise = functions.change(low.outputs, high.outputs)
        is_jump = high is not end and least_rise < rise
        return np.where(is_jump, abs(high.outputs - low.outputs) / 2, 0)

    def stated_widths(self, here: Sample) -> Floats:
        """The least width of a difference in each variable, as the user has stated it."""
        return self._diff_step * np.maximum(np.abs(here.x), self._scale.at(here.x))

    def least_lengths(self, here: Sample) -> Floats:
        """The least length of a difference along each direction."""
        basis = self._basis
        widths = np.maximum(self.stated_widths(here), _LEAST_ULPS * np.spacing(np.abs(here.x)))
        # Going through very many data takes time, and without noise the usual least length will do.
        if self._model.is_tall and not self.surrogate.noise(here).any():
            return basis.lengths_for(np.fmax(widths, _LEAST_FOR_MANY_DATA * self._scale.at(here.x)))
        longest = basis.lengths_for(_LONGEST_UNDER_NOISE * self._scale.spans(here.x))
        return np.maximum(
            np.minimum(self._visible_lengths(here), longest), basis.lengths_for(widths)
        )

    def _visible_lengths(self, here: Sample) -> Floats:
        """The length at which each direction's second difference stands out from the noise."""
        surrogate = self.surrogate
        directions = self._differences.directions
        weights = np.abs(surrogate.weights(here))
        if self._functions.is_least_squares:  # a residual counts even where it passes through zero
            residuals = self._functions.objective
            weights[residuals] = weights[residuals].mean() or 1
        errors = (weights * (surrogate.noise(here) + surrogate.rounding))[directions.output]
        # Over a unit, a slope may change by itself.
        derivatives = np.abs(self._model.curvatures()) + np.abs(self._model.slopes())
        noise = norms(directions.matrix(errors), 0)
        curvature = norms(directions.matrix(weights[directions.output] * derivatives), 0)
        return np.nan_to_num(np.sqrt(_SIGNAL_TO_NOISE * noise / curvature))
