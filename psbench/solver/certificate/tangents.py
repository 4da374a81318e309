"""Tangents to the pieces of a problem, at points near a kink.

A *piece* is an element of f, or one side of a nonlinear constraint. The variables are divided by
their scale.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers
from psbench.solver.matrices import compact, diagonal, norms
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.directions import Directions
from psbench.solver.sampling.functions import Functions, Sample


class Cuts(NamedTuple):
    """The tangents at one point."""

    pieces: Integers
    x: Floats
    values: Floats
    gradients: Any
    errors: Floats  # of the gradients


class Tangents:
    def __init__(self, functions: Functions, scale: Floats, random: np.random.Generator) -> None:
        self._functions, self._scale, self._random = functions, scale, random
        self.directions = Directions(functions, diagonal(scale))
        count = functions.count
        sides, self.rows = np.nonzero(np.isfinite(functions.limits[:, : len(functions.element_of)]))
        self.elements = int(functions.element_of[count - 1]) + 1  # the pieces that are f's
        self._signs = np.r_[np.ones(count), 2 * sides - 1]
        self._outputs = np.r_[np.arange(count), self.rows]
        self._piece = np.r_[functions.element_of[:count], self.elements + np.arange(len(self.rows))]
        self._limits = np.r_[np.zeros(count), functions.limits[sides, self.rows]]
        self.cuts: deque[Cuts] = deque(maxlen=p.ROUNDS * (self.directions.width + 1))
        self._seen: deque[tuple[Floats, Floats]] = deque(maxlen=self.cuts.maxlen)
        self.slopes = np.zeros(self._piece[-1] + 1)  # the steepest of late, for each piece
        self.concavity = np.zeros(len(self.slopes))  # the most that each has shown

    def values(self, sample: Sample) -> Floats:
        """Of each piece. That of a constraint must not be positive."""
        count, outputs = self._functions.count, sample.outputs
        own = np.r_[self._functions.terms(outputs)[:count], outputs[count:]]
        return arrays.sums(self._piece, self._signs * (own[self._outputs] - self._limits))

    def add(self, near: Sample, needed: float) -> bool:
        """Take tangents beside the point, which may lie on a kink. False if they are no help.

        `needed` is the decrease that their errors should not hide.
        """
        functions, x, n = self._functions, near.x, self._functions.n
        rounding = p.EPSILON * np.abs(functions.terms(near.outputs)).sum()
        width = max(p.DIFFERENCE, min(p.CLEAR * rounding / needed, p.FIRST_WIDTH))
        steps = np.maximum(width * self._scale, p.MARGIN * np.spacing(np.abs(x)))
        above, below = functions.upper - x, x - functions.lower
        aside = steps / p.TINY * self._random.uniform(1 / 2, 1, n)
        inwards, is_cramped = functions.inwards(x), np.minimum(above, below) < 2 * aside
        signs = np.where(is_cramped, inwards, self._random.choice([-1, 1], n))
        base = functions.sample(x + signs * aside)
        steps = (base.x + inwards * steps) - base.x
        gradients, values = self._gradients(base, steps), self.values(base)
        # A difference that straddles a kink gives no gradient, and mispredicts one more point.
        check = functions.sample(base.x - steps * self._random.uniform(1 / 2, 1, n))
        u, slopes = (check.x - base.x) / self._scale, norms(gradients, 1)
        errors = np.abs(self.values(check) - values - gradients @ u) / np.abs(u).max()
        is_own = np.arange(len(slopes)) < self.elements
        is_sound = errors <= p.TINY * np.maximum(slopes, self.slopes) + needed * is_own
        sound = np.flatnonzero(is_sound)
        self.cuts.append(Cuts(sound, base.x, values[sound], gradients[sound], errors[sound]))
        self._seen += [(x, self.values(near)), (base.x, values)]
        self.slopes[sound] = np.maximum(self.slopes * (1 - p.SMALL * (slopes > 0)), slopes)[sound]
        is_blind = (values > 0) & ~(slopes * is_sound > 0)
        return bool(np.where(is_own, is_sound, ~is_blind).all())

    def forget_distant(self, x: Floats) -> bool:
        """Whether there were any. Unless a piece is convex, such a tangent may lie above it."""
        near = [each for each in self.cuts if np.all(abs(each.x - x) <= p.LOCAL * self._scale)]
        before, self.cuts = len(self.cuts), deque(near, self.cuts.maxlen)
        return len(near) < before

    def lowered(self, cuts: Cuts, here: Sample) -> Floats:
        """The tangents at this point, lowered until none lies above a value that has been seen."""
        points, values = map(np.array, zip(*self._seen, (here.x, self.values(here)), strict=True))
        offsets = (points - cuts.x) / self._scale
        planes, squares = cuts.values[:, None] + cuts.gradients @ offsets.T, np.sum(offsets**2, 1)
        excess = np.fmax(planes - values[:, cuts.pieces].T, 0)
        # A piece that has been seen to be concave may also fall below its tangents unseen.
        seen = np.max(excess / (squares + p.FIRST_WIDTH), axis=1)
        concavity = self.concavity[cuts.pieces] = np.fmax(self.concavity[cuts.pieces], seen)
        return planes[:, -1] - 2 * excess.max(axis=1) - p.CLEAR * concavity * squares[-1]

    def _gradients(self, base: Sample, steps: Floats) -> Any:
        functions, directions = self._functions, self.directions
        changes = directions.differences(base, diagonal(steps), np.ones(functions.n))
        jacobian = directions.matrix(changes * (self._scale / steps)[directions.direction])
        weights = functions.derivatives(base.outputs)[0]
        weights[functions.count :] = 1
        entries = self._signs * weights[self._outputs], (self._piece, self._outputs)
        sums = scipy.sparse.csr_array(entries, (len(self.slopes), jacobian.shape[0]))
        return compact(sums @ jacobian)
