"""Tangents to the pieces of a problem, at points near a kink.

A *piece* is an element of f, or one side of a nonlinear constraint. The variables are divided by
their scale.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from psbench.objective import arrays
from psbench.objective.arrays import EPSILON, Floats, Integers, Mask
from psbench.solver.algebra.matrices import compact, diagonal, norms
from psbench.solver.variant_m.sampling.directions import Directions
from psbench.solver.variant_m.sampling.functions import Functions, Sample

_KEPT_PER_VARIABLE = 8  # points, for each variable of the widest element
_LOCAL = 0.01  # only tangents this near to x can confirm it

# Forward differences.
_SHORTEST_DIFFERENCE = 1e-7
_LONGEST_DIFFERENCE = 1e-4
_ROUNDING_ERROR = 3.0  # of a gradient, in tolerances. A longer difference would suffer from bends.
_LEAST_ULPS = 16.0  # of x, in a difference
_DISTANCE_ASIDE = 3e-5  # of a tangent from x: further off, it lies too low there
_DIFFERENCES_ASIDE = (10, 100)  # the limits of that, so that it seldom straddles a kink
_SOUND = 0.01  # of a piece's slope: the largest error of a tangent that is kept
_FORGETTING = 0.1  # of the steepest slope, at each new tangent

# Concave pieces.
_LEAST_SQUARED_DISTANCE = 1e-4  # over which a concavity is estimated
_EXCESS_MARGIN = 2
_CONCAVITY_MARGIN = 4.0


class Cuts(NamedTuple):
    """The tangents at one point."""

    pieces: Integers
    x: Floats
    values: Floats
    gradients: Any
    errors: Floats  # of the gradients


class Tangents:
    def __init__(self, functions: Functions, scale: Floats, random: np.random.Generator) -> None:
        self._functions = functions
        self._scale = scale
        self._random = random
        self.directions = Directions(functions, diagonal(scale))
        self._set_pieces()
        room = _KEPT_PER_VARIABLE * (self.directions.width + 1)
        self.cuts: deque[Cuts] = deque(maxlen=room)
        self._seen: deque[tuple[Floats, Floats]] = deque(maxlen=room)  # x, and the pieces' values
        self.slopes = np.zeros(self._piece[-1] + 1)  # the steepest of late, for each piece
        self.concavity = np.zeros(len(self.slopes))  # the most that each has shown

    def _set_pieces(self) -> None:
        """Each piece is a sum of terms: sign × (output − limit)."""
        functions = self._functions
        count = functions.objective_count
        has_limit = np.isfinite(functions.limits[:, : functions.measured_count])
        sides, self.rows = np.nonzero(has_limit)  # the output of each constraint's piece
        self.elements = int(functions.element_of[count - 1]) + 1  # the pieces that are f's
        self._signs = np.r_[np.ones(count), 2 * sides - 1]
        self._outputs = np.r_[np.arange(count), self.rows]
        self._limits = np.r_[np.zeros(count), functions.limits[sides, self.rows]]
        self._piece = np.r_[functions.element_of[:count], self.elements + np.arange(len(self.rows))]

    def values(self, sample: Sample) -> Floats:
        """The value of each piece. That of a constraint must not be positive."""
        functions = self._functions
        of_f = functions.terms(sample.outputs)[functions.objective]
        outputs = np.r_[of_f, sample.outputs[functions.constraints]]
        return arrays.sums(self._piece, self._signs * (outputs[self._outputs] - self._limits))

    def add(self, near: Sample, tolerance: float) -> bool:
        """Take tangents beside the point, which may lie on a kink. False if they are no help.

        `tolerance` is the decrease that their errors should not hide.
        """
        lengths = self._difference_lengths(near, tolerance)
        nearest, farthest = np.outer(_DIFFERENCES_ASIDE, lengths)
        base = self._sample_aside(near.x, np.clip(_DISTANCE_ASIDE * self._scale, nearest, farthest))
        steps = (base.x + self._functions.inwards(near.x) * lengths) - base.x
        values = self.values(base)
        gradients = self._gradients(base, steps)
        errors = self._errors(base, steps, gradients)
        slopes = norms(gradients, 1)

        is_of_f = np.arange(len(slopes)) < self.elements
        is_sound = errors <= _SOUND * np.maximum(slopes, self.slopes) + tolerance * is_of_f
        sound = np.flatnonzero(is_sound)
        self.cuts.append(Cuts(sound, base.x, values[sound], gradients[sound], errors[sound]))
        self._seen += [(near.x, self.values(near)), (base.x, values)]
        remembered = self.slopes * (1 - _FORGETTING * (slopes > 0))
        self.slopes[sound] = np.maximum(remembered, slopes)[sound]
        return _are_useful(is_of_f, is_sound, values, slopes)

    def _difference_lengths(self, near: Sample, tolerance: float) -> Floats:
        rounding = EPSILON * np.abs(self._functions.terms(near.outputs)).sum()
        clear_of_rounding = rounding / (_ROUNDING_ERROR * tolerance)
        width = max(_SHORTEST_DIFFERENCE, min(clear_of_rounding, _LONGEST_DIFFERENCE))
        return np.maximum(width * self._scale, _LEAST_ULPS * np.spacing(np.abs(near.x)))

    def _sample_aside(self, x: Floats, distances: Floats) -> Sample:
        """At a random point up to so far from x, within the bounds."""
        functions = self._functions
        distances = distances * self._random.uniform(1 / 2, 1, functions.n)
        is_cramped = np.minimum(functions.upper - x, x - functions.lower) < 2 * distances
        signs = np.where(
            is_cramped, functions.inwards(x), self._random.choice([-1, 1], functions.n)
        )
        return functions.sample(x + signs * distances)

    def _gradients(self, base: Sample, steps: Floats) -> Any:
        """A row for each piece, by forward differences."""
        functions = self._functions
        jacobian = self.directions.forward_jacobian(base, steps, self._scale)
        weights = functions.loss_slopes(base.outputs)
        weights[functions.constraints] = 1
        entries = self._signs * weights[self._outputs], (self._piece, self._outputs)
        sums = scipy.sparse.csr_array(entries, (len(self.slopes), jacobian.shape[0]))
        return compact(sums @ jacobian)

    def _errors(self, base: Sample, steps: Floats, gradients: Any) -> Floats:
        """A difference that straddles a kink gives no gradient, and mispredicts one more point."""
        shares = self._random.uniform(1 / 2, 1, len(steps))
        check = self._functions.sample(base.x - steps * shares)
        u = (check.x - base.x) / self._scale
        return np.abs(self.values(check) - self.values(base) - gradients @ u) / np.abs(u).max()

    def forget_distant(self, x: Floats) -> bool:
        """Returns whether there were any. Unless a piece is convex, they may lie above it."""
        near = [each for each in self.cuts if np.all(abs(each.x - x) <= _LOCAL * self._scale)]
        has_distant = len(near) < len(self.cuts)
        self.cuts = deque(near, self.cuts.maxlen)
        return has_distant

    def lowered(self, cuts: Cuts, here: Sample) -> Floats:
        """These tangents' values here, lowered until none lies above a value that has been seen."""
        seen = [*self._seen, (here.x, self.values(here))]
        offsets = (np.array([x for x, _ in seen]) - cuts.x) / self._scale
        actual = np.array([values for _, values in seen])[:, cuts.pieces].T
        predicted = cuts.values[:, None] + cuts.gradients @ offsets.T
        excess = np.fmax(predicted - actual, 0)

        # A piece that has been seen to be concave may also fall below its tangents unseen.
        squared_distances = np.sum(offsets**2, axis=1)
        shown = np.max(excess / (squared_distances + _LEAST_SQUARED_DISTANCE), axis=1)
        concavity = np.fmax(self.concavity[cuts.pieces], shown)
        self.concavity[cuts.pieces] = concavity
        for_seen = _EXCESS_MARGIN * excess.max(axis=1)
        for_unseen = _CONCAVITY_MARGIN * concavity * squared_distances[-1]
        return predicted[:, -1] - for_seen - for_unseen


def _are_useful(is_of_f: Mask, is_sound: Mask, values: Floats, slopes: Floats) -> bool:
    """Each element needs a sound tangent, and each violated constraint one that slopes."""
    shows_the_way = slopes * is_sound > 0
    return bool(np.where(is_of_f, is_sound, shows_the_way | ~(values > 0)).all())
