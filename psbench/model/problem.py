"""A partially separable function, with its start point and bounds."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psbench.errors import InputError
from psbench.model import arrays, inputs
from psbench.model.arrays import Floats, Integers
from psbench.model.elements import ElementFunction, lay_out


class Problem:
    """The sum of `elements`, to be minimized from `x0`.

    Parameters
    ----------
    elements
        A sequence of `(function, indices)` pairs and `Family` objects, or one function.
    x0
        The start point. Its length is n.
    bounds
        A `scipy.optimize.Bounds`, or a `(lower, upper)` pair for each variable.
    initial_step
        The first step size: one number, or one for each variable.
    fixed
        Values, such as a border's, that elements read at the indices n, n + 1, ...
    interleave
        Number the elements by taking one from each family in turn. The order of the elements
        is the order of every sum, and it breaks ties.
    """

    def __init__(
        self,
        elements: Any,
        x0: ArrayLike,
        *,
        bounds: Any = None,
        initial_step: ArrayLike = 1.0,
        fixed: ArrayLike = (),
        interleave: bool = False,
    ) -> None:
        start = inputs.start_point(x0)
        self.n = start.size
        self.lower, self.upper = inputs.bound_arrays(bounds, self.n)
        self.x0 = inputs.within_bounds(start, self.lower, self.upper)
        self.initial_step = inputs.initial_steps(initial_step, self.n)
        self.fixed = inputs.real_array(fixed, "fixed").ravel()
        self.layout = lay_out(elements, self.n, self.fixed.size, interleave)
        self.q = len(self.layout.form_of)

    def __repr__(self) -> str:
        return f"<Problem with n = {self.n}, q = {self.q}>"

    def replace(
        self,
        *,
        x0: ArrayLike | None = None,
        bounds: Any = None,
        initial_step: ArrayLike | None = None,
    ) -> "Problem":
        """The same function with another start point, other bounds or other initial steps."""
        changed = copy.copy(self)
        start = self.x0 if x0 is None else inputs.start_point(x0)
        if start.size != self.n:
            raise InputError(f"x0 has {start.size} values, but the problem has {self.n} variables")
        if bounds is not None:
            changed.lower, changed.upper = inputs.bound_arrays(bounds, self.n)
        if initial_step is not None:
            changed.initial_step = inputs.initial_steps(initial_step, self.n)
        changed.x0 = inputs.within_bounds(start, changed.lower, changed.upper)
        return changed

    def value(self, x: ArrayLike) -> float:
        """f(x): the sum of the elements, in order."""
        point = np.concatenate([inputs.per_variable(x, self.n, "x"), self.fixed])
        values = [
            inputs.real_value(function(point[self.layout.indices(element)]))
            for element, function in enumerate(self.layout.functions())
        ]
        return arrays.ordered_sum(np.array(values))

    @property
    def elements(self) -> list[tuple[ElementFunction, Integers]]:
        """The elements as `(function, indices)` pairs, with constants and fixed values bound."""
        point = np.concatenate([self.x0, self.fixed])
        pairs = []
        for element, function in enumerate(self.layout.functions()):
            slots = self.layout.indices(element).astype(np.int64)
            is_variable = slots < self.n
            if not is_variable.all():
                function = Restricted(function, point[slots], is_variable)
            pairs.append((function, slots[is_variable]))
        return pairs


@dataclass(frozen=True)
class Restricted:
    """A function of the `free` arguments, with the others held at their values in `template`."""

    function: ElementFunction
    template: Floats
    free: NDArray[np.bool_]

    def __call__(self, arguments: Floats) -> Any:
        filled = self.template.copy()
        filled[self.free] = arguments
        return self.function(filled)
