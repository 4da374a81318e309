"""Finite differences along the columns of the search's basis, within the bounds."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.sampling.directions import Directions
from psbench.solver.variant_m.sampling.functions import Functions, Sample
from psbench.solver.variant_m.search.geometry.basis import Basis


class Differences:
    def __init__(self, functions: Functions, basis: Basis) -> None:
        self.functions = functions
        self.basis = basis
        nonzeros = np.ones_like(basis.matrix) if basis.is_full else basis.matrix
        self.directions = Directions(functions, nonzeros)

    def centre(self, here: Sample, lengths: Floats) -> Sample:
        """The point itself, or one nearby that is clear of the unrelaxable constraints."""
        x = self.functions.clear_of_walls(here.x, np.abs(self.basis.offset(lengths)))
        return here if x is here.x else self.functions.sample(x)

    def sides(self, x: Floats, lengths: Floats) -> Floats:
        """Two signed lengths for each direction: opposite, unless a bound is in the way.

        The first goes the way that is asked for, unless the other way has more of the room that it
        needs. Without room behind, the second is half of the first.
        """
        size = np.abs(lengths)
        forwards, backwards = self.basis.room(x)
        is_backwards = lengths < 0
        room_as_asked = np.where(is_backwards, backwards, forwards)
        room_opposite = np.where(is_backwards, forwards, backwards)
        turns = (room_as_asked < size) & (room_as_asked < room_opposite)
        ahead = np.minimum(np.where(turns, room_opposite, room_as_asked), size)
        behind = np.minimum(np.where(turns, room_as_asked, room_opposite), size)
        second = np.where(behind >= ahead / 2, -behind, ahead / 2)
        return np.where(turns != is_backwards, -1, 1) * np.array([ahead, second])

    def changes(self, centre: Sample, lengths: Floats) -> Floats:
        """The change in each entry, when its direction is taken by its length."""
        return self.directions.differences(centre, self.basis.matrix, lengths)

    def around(self, centre: Sample, lengths: Floats, is_central: bool) -> tuple[Floats, Floats]:
        """The two lengths of each direction, and a row of changes for each side that is taken."""
        sides = self.sides(centre.x, lengths)
        taken = sides if is_central else sides[:1]
        return sides, np.array([self.changes(centre, side) for side in taken])

    def parabolas(self, sides: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """The slope and the curvature of each entry, by Newton's divided differences.

        With one side missing, they are those of a line.
        """
        direction = self.directions.direction
        if len(changes) == 1:
            return changes[0] / sides[0].take(direction), np.zeros(len(changes[0]))
        lengths = sides.take(direction, axis=1)
        first_slope, second_slope = changes / lengths
        half_curvature = (first_slope - second_slope) / (lengths[0] - lengths[1])
        has_both = np.isfinite(half_curvature)
        of_parabola = first_slope - half_curvature * lengths[0]
        of_line = np.where(np.isfinite(first_slope), first_slope, second_slope)
        return np.where(has_both, of_parabola, of_line), np.where(has_both, 2 * half_curvature, 0)
