"""The calls that the search makes for its models: finite differences, and a line for noise."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.matrices import norms
from psbench.solver.models.geometry.basis import typical
from psbench.solver.models.geometry.scale import Calibration
from psbench.solver.models.surrogate import Surrogate
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Sample
from psbench.solver.sampling.noise import scatter


class Sampler:
    """`diff_step` is the user's least width of a difference, as a share of each variable."""

    def __init__(self, surrogate: Surrogate, diff_step: Floats | float) -> None:
        self.surrogate, self._diff_step, self._functions = surrogate, diff_step, surrogate.functions
        self._basis, self._model = surrogate.basis, surrogate.model
        self._differences, self._scale = surrogate.differences, surrogate.scale
        self._refreshes, self._random = 0, np.random.default_rng(0)

    def calibrate(self, here: Sample, first_f: float) -> None:
        """Find the units, and the first models."""
        scale, kind, differences = self._scale, self.surrogate.kind, self._differences
        stated = self.least_widths(here) / scale.units
        if kind is p.VALUES:
            lengths = np.maximum(stated, 1 if scale.is_given else kind.first_difference)
        else:
            lengths = np.where(stated > 0, stated, kind.first_difference)
        centre = differences.centre(here, lengths)
        calibration = Calibration(differences, centre, lengths, first_f)
        doubted = np.full(len(lengths), kind is p.VALUES)
        if not (scale.is_given or doubted.all()):
            doubted = calibration.doubted(self._random)
        if doubted.any():
            calibration.complete(doubted)
            calibration.adjust(doubted & (not scale.is_given), scale.units)
        scale.units = scale.units * self._basis.transform(calibration.factors)
        sides = calibration.sides / calibration.factors
        parabolas = differences.parabolas(sides, calibration.changes)
        self._model.set_derivatives(*parabolas, self.surrogate.weights(here))

    def refresh(self, here: Sample, size: float, is_anew: bool) -> None:
        """Take a difference along each direction. Its length is a share of the steps' size.

        If `is_anew`, they replace the slopes and curvatures, as they always do for a wide element.
        """
        surrogate, model = self.surrogate, self._model
        surrogate.update(here)
        surrogate.even_out(here, size)
        self._refreshes += 1
        for block in model.blocks if self._refreshes == p.LINEAR_SERIES else ():
            block.add_curvature()  # a fit that takes so long probably lies in a curved valley
        has_wide = any(block.is_wide for block in model.blocks)
        is_central = (has_wide or is_anew) and surrogate.kind is p.VALUES
        # Without a Hessian to correct it, a one-sided difference has to be short.
        share = (p.RESIDUALS if has_wide and not is_central else surrogate.kind).difference
        lengths = (-1) ** self._refreshes * np.maximum(share * size, self.least_lengths(here))
        centre = self._differences.centre(here, lengths)
        sides, changes = self._differences.around(centre, lengths, is_central)
        if has_wide or is_anew:
            parabolas = self._differences.parabolas(sides, changes)
            model.set_derivatives(*parabolas, surrogate.weights(here), only_wide=not is_anew)

    def rebuild(self, here: Sample) -> float:
        """Forget the models, and begin again from wide differences. Returns their size."""
        surrogate, model = self.surrogate, self._model
        surrogate.update(here)
        model.transform(self._basis.align(here.x, 1))
        lengths = self._basis.lengths_for(surrogate.kind.first_difference * self._scale.at(here.x))
        model.forget(reach=typical(lengths))
        centre = self._differences.centre(here, lengths)
        sides, changes = self._differences.around(centre, lengths, self._functions.kind is None)
        model.set_derivatives(*self._differences.parabolas(sides, changes), surrogate.weights(here))
        return typical(lengths)

    def scatter(self, here: Sample, share: float) -> Floats:
        """Of each output about a cubic, on a line that moves x by about this share of its scale."""
        basis, random, n = self._basis, self._random, self._functions.n
        lengths = basis.lengths_for(share * self._scale.at(here.x))
        lengths *= random.uniform(1 / 2, 1, n) * random.choice([-1, 1], n)
        x = self._differences.centre(here, lengths).x
        ray = basis.offset(basis.projected(x, self._differences.sides(x, lengths)[0]))
        return scatter(self._functions, lambda time: x + time * ray, random)

    def jump(self, low: Sample, end: Sample) -> Floats:
        """Bisect a step over which f rose. A rise that does not shrink with it counts as noise.

        One that lies at the very end of the step is more likely a pole's.
        """
        functions, change, high, halvings = self._functions, self._functions.change, end, 0
        least = p.SHRINKING * change(low.outputs, high.outputs)
        observer = functions.observers.pop()  # so many close points would swamp the models
        while 0 < least < (rise := change(low.outputs, high.outputs)) and halvings < p.CORRECTIONS:
            middle, halvings = functions.sample((low.x + high.x) / 2), halvings + 1
            is_before = change(low.outputs, middle.outputs) > rise / 2
            low, high = (low, middle) if is_before else (middle, high)
        functions.observers.append(observer)
        return np.where(high is not end and least < rise, abs(high.outputs - low.outputs) / 2, 0)

    def least_widths(self, here: Sample) -> Floats:
        """Of a difference in each variable, as the user has stated them."""
        return self._diff_step * np.maximum(np.abs(here.x), self._scale.at(here.x))

    def least_lengths(self, here: Sample) -> Floats:
        """For each direction: the length at which its second difference stands out from noise."""
        surrogate, model, directions = self.surrogate, self._model, self._differences.directions
        stated = np.maximum(self.least_widths(here), p.LEAP * np.spacing(np.abs(here.x)))
        # Going through very many data takes time, and without noise the usual least length will do.
        if model.is_tall and not surrogate.noise(here).any():
            return self._basis.lengths_for(np.fmax(stated, p.DIFFERENCE * self._scale.at(here.x)))
        weights = np.abs(surrogate.weights(here))
        if self._functions.kind is not None:  # a residual counts even where it passes through zero
            weights[: self._functions.count] = weights[: self._functions.count].mean() or 1
        errors = (weights * (surrogate.noise(here) + surrogate.rounding))[directions.output]
        curvatures = weights[directions.output] * (np.abs(model.bends()) + np.abs(model.entries()))
        noise, curvature = (norms(directions.matrix(each), 0) for each in (errors, curvatures))
        visible = np.nan_to_num(np.sqrt(p.SIGNAL_TO_NOISE * noise / curvature))
        longest = self._basis.lengths_for(p.SMALL * self._scale.spans(here.x))
        return np.maximum(np.minimum(visible, longest), self._basis.lengths_for(stated))
