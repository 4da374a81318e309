"""Finite differences along the columns of the search's basis, within the bounds."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.geometry.basis import Basis
from psbench.solver.sampling.directions import Directions
from psbench.solver.sampling.functions import Functions, Sample


class Differences:
    def __init__(self, functions: Functions, basis: Basis) -> None:
        self.functions, self.basis = functions, basis
        shape = np.ones_like(basis.matrix) if basis.is_full else basis.matrix
        self.directions = Directions(functions, shape)

    def centre(self, here: Sample, lengths: Floats) -> Sample:
        """The point itself, or one nearby that is clear of the unrelaxable constraints."""
        x = self.functions.inside(here.x, np.abs(self.basis.offset(lengths)))
        return here if x is here.x else self.functions.sample(x)

    def sides(self, x: Floats, lengths: Floats) -> Floats:
        """Two signed lengths for each direction: opposite, unless a bound is in the way."""
        size, (forwards, backwards) = np.abs(lengths), self.basis.room(x)
        ahead, behind = np.where(lengths < 0, (backwards, forwards), (forwards, backwards))
        turns = (ahead < size) & (ahead < behind)
        ahead, behind = np.minimum(np.where(turns, (behind, ahead), (ahead, behind)), size)
        other = np.where(behind >= ahead / 2, -behind, ahead / 2)
        return np.where(turns != (lengths < 0), -1, 1) * np.array([ahead, other])

    def changes(self, centre: Sample, lengths: Floats) -> Floats:
        """In each entry, when its direction is taken by its length."""
        return self.directions.differences(centre, self.basis.matrix, lengths)

    def around(self, centre: Sample, lengths: Floats, is_central: bool) -> tuple[Floats, Floats]:
        """The two lengths of each direction, and a row of changes for each side that is taken."""
        sides = self.sides(centre.x, lengths)
        taken = sides if is_central else sides[:1]
        return sides, np.array([self.changes(centre, side) for side in taken])

    def parabolas(self, sides: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """The slope and curvature of each entry. With one side missing, those of a line."""
        if len(changes) == 1:
            return changes[0] / sides[0].take(self.directions.direction), np.zeros(len(changes[0]))
        one, other = lengths = sides.take(self.directions.direction, axis=1)
        first, second = changes / lengths
        bend = (first - second) / (one - other)
        is_whole, line = np.isfinite(bend), np.where(np.isfinite(first), first, second)
        return np.where(is_whole, first - bend * one, line), np.where(is_whole, 2 * bend, 0)
