"""The scale of each variable, as the search goes.

A variable's *unit* is a change in it that changes the outputs appreciably, but not out of shape.
"""

import numpy as np

from psbench.objective.arrays import Floats, Mask
from psbench.solver.variant_m.sampling.functions import Functions, Sample
from psbench.solver.variant_m.search.geometry.basis import typical

_TIGHT_BOX = 0.01  # of its width: with smaller starts, a box only stands for no bounds
_UNIT_IN_A_BOX = 0.1  # of its width
_LEAST_SCALE = 0.01  # of its unit, for a variable that shrinks
_LOOKS_LIKE_ZERO = 1e-3  # of its unit
_MATTERS = 0.1  # of |f|
_UNIT_OVER_TRAVEL = 3.0
_FAR_TOO_LONG = 10.0  # times that unit
_SHORTEST_UNIT = 1e-10  # of |x|


class Scale:
    """The units, as they grow and shrink with the variables. Those of the user stay as given."""

    def __init__(self, functions: Functions, x: Floats, units: Floats, is_given: bool) -> None:
        self._functions = functions
        self._first = x
        self.is_given = is_given
        # In a box around zero, as for logarithms, the box gives the scale and the start does not.
        widths = functions.upper - functions.lower
        is_around_zero = (functions.lower < 0) & (functions.upper > 0) & (widths < np.inf)
        is_box_telling = typical(is_around_zero * units / widths) > _TIGHT_BOX and not is_given
        self._is_boxed = is_around_zero & is_box_telling
        # A start of zero keeps its guess if that is larger, as it may have the whole box to cross.
        of_box = np.maximum(_UNIT_IN_A_BOX * widths, units * (x == 0))
        self.units = np.where(self._is_boxed, of_box, units)

    def at(self, x: Floats) -> Floats:
        """The units times the growth of each variable, and at most the width of its bounds."""
        widths = self._functions.upper - self._functions.lower
        if self.is_given:
            return np.minimum(self.units, widths)
        # In a box around zero the origin is arbitrary, so |x| says nothing of the scale.
        growth = ~self._is_boxed * np.abs(x) / np.maximum(np.abs(self._first), self.units)
        least = np.where(self._may_cross_zero(x), 1, _LEAST_SCALE)
        return np.minimum(self.units * np.maximum(growth, least), widths)

    def _may_cross_zero(self, x: Floats) -> Mask:
        """A variable that may pass through zero, or come back from it, keeps its unit there."""
        functions = self._functions
        began_at_zero = np.abs(self._first) < _LOOKS_LIKE_ZERO * self.units
        has_reached_zero = (began_at_zero | (x * self._first <= 0)) & (functions.lower < 0)
        may_be_zero = (functions.lower <= 0) & (functions.upper >= 0)
        return self._is_boxed | has_reached_zero | (may_be_zero & functions.has_constraints)

    def sizes(self, x: Floats) -> Floats:
        """The scale of each variable at x, but never less than its unit."""
        return np.maximum(self.units, self.at(x))

    def spans(self, x: Floats) -> Floats:
        """How far each variable may sensibly move at once."""
        return np.maximum(self.units, np.abs(x))

    def units_by_travel(self, x: Floats) -> Floats | None:
        """A second guess, if a variable has come only a tiny part of its scale and of its size.

        A date has, whose distance from its origin says nothing of its scale.
        """
        return self._shortened_to_travel(x, np.minimum(self.at(x), np.abs(x)))

    def units_after_straying(self, x: Floats) -> Floats | None:
        """A second guess, if the scale of a variable that has come back far exceeds its travel."""
        return self._shortened_to_travel(x, self.at(x))

    def _shortened_to_travel(self, x: Floats, lengths: Floats) -> Floats | None:
        travel = np.abs(x - self._functions.start.x)
        guess = np.maximum(_UNIT_OVER_TRAVEL * travel, _SHORTEST_UNIT * np.abs(x))
        is_too_long = (lengths > _FAR_TOO_LONG * guess) & (guess > 0)
        if self.is_given or not is_too_long.any():
            return None
        return np.where(is_too_long, guess, self.at(x))

    def is_outgrown(self, here: Sample) -> bool:
        """From a start that is wrong by many orders, a variable can end far below its unit.

        It then looks like zero. Setting it to zero tells whether it matters.
        """
        functions = self._functions
        is_tiny = (np.abs(here.x) < _LOOKS_LIKE_ZERO * self.units) & (here.x != 0) & ~self._is_boxed
        if self.is_given or not is_tiny.any():
            return False
        at_zero = functions.moved(here, -here.x * is_tiny)
        change = functions.change(here.outputs, at_zero.outputs)
        return not abs(change) <= _MATTERS * abs(functions.f(here.outputs))
