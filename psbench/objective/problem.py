"""A partially separable function, with its start point and bounds."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psbench.errors import InputError
from psbench.objective import arrays, inputs
from psbench.objective.arrays import Floats, Integers
from psbench.objective.constraints import read_constraints
from psbench.objective.elements import ElementFunction, lay_out
from psbench.objective.outputs import Residuals, joint_outputs
from psbench.objective.structure import Subspace, analyse

_AS_GOOD_AS_ZERO = 1e-150  # its square would underflow


class Problem:
    """The sum of `elements`, to be minimized from `x0`.

    Parameters
    ----------
    elements
        A sequence of `(function, indices)` pairs and `Family` objects, one function, or a
        `Joint`. Any function may be a `Residuals`.
    x0
        The start point. Its length is n.
    bounds
        A `scipy.optimize.Bounds`, or a `(lower, upper)` pair for each variable.
    initial_step
        The first step size: one number, or one for each variable. Without it, the paper's variants
        take 1, and M finds the scale of each variable.
    fixed
        Values, such as a border's, that elements read at the indices n, n + 1, ...
    interleave
        Number the elements by taking one from each family in turn. The order of the elements
        is the order of every sum, and it breaks ties.
    optimum
        The lowest f, if it is known. Comparisons measure accuracy from it; no solver sees it.
    constraints
        As for `minimize`.
    names
        One for each variable, for the summary of a fit.
    """

    def __init__(
        self,
        elements: Any,
        x0: ArrayLike,
        *,
        bounds: Any = None,
        initial_step: ArrayLike | None = None,
        fixed: ArrayLike = (),
        interleave: bool = False,
        optimum: float | None = None,
        names: Sequence[str] | None = None,
        constraints: Any = None,
    ) -> None:
        start = inputs.start_point(x0)
        self.n = start.size
        self.lower, self.upper = inputs.bound_arrays(bounds, self.n)
        self.x0 = inputs.within_bounds(start, self.lower, self.upper, bounds)
        self._has_initial_step = initial_step is not None
        self.initial_step = inputs.initial_steps(
            1 if initial_step is None else initial_step, self.n
        )
        self.optimum = None if optimum is None else inputs.real_number(optimum, "optimum")
        self.names = inputs.variable_names(names, self.n)
        self.constraints = read_constraints(constraints, self.n)
        self.fixed = inputs.real_array(fixed, "fixed").ravel()
        self.layout = lay_out(elements, self.n, self.fixed.size, interleave)
        self._twin: Problem | None = None  # the same, computed accurately, by which runs are scored
        self.q = len(self.layout.form_of)

    def __repr__(self) -> str:
        return f"<Problem with n = {self.n}, q = {self.q}>"

    def replace(
        self,
        *,
        x0: ArrayLike | None = None,
        bounds: Any = None,
        initial_step: ArrayLike | None = None,
        constraints: Any = None,
    ) -> "Problem":
        """The same function with another start, or other bounds, initial steps or constraints."""
        changed = copy.copy(self)
        start = self.x0 if x0 is None else inputs.start_point(x0)
        if start.size != self.n:
            raise InputError(f"x0 has {start.size} values, but the problem has {self.n} variables")
        if bounds is not None:
            changed.lower, changed.upper = inputs.bound_arrays(bounds, self.n)
            changed.optimum = None
        if (others := read_constraints(constraints, self.n)) is not None:
            changed.constraints, changed.optimum = others, None
        if initial_step is not None:
            changed._has_initial_step = True
            changed.initial_step = inputs.initial_steps(initial_step, self.n)
        changed.x0 = inputs.within_bounds(start, changed.lower, changed.upper, bounds)
        return changed

    def value(self, x: ArrayLike) -> float:
        """f(x): the sum of the elements, in order."""
        return arrays.ordered_sum(self._values(inputs.per_variable(x, self.n, "x")))

    def _values(self, x: Floats) -> Floats:
        point = np.concatenate([x, self.fixed])
        if self.layout.joint:
            return self._joint_values(point)
        values = [
            inputs.real_value(function(point[self.layout.indices(element)]))
            for element, function in enumerate(self.layout.functions())
        ]
        return np.array(values)

    def _joint_values(self, x: Floats) -> Floats:
        assert self.layout.joint is not None
        outputs, residuals = joint_outputs(self.layout.joint, x, self.q), self.layout.residuals
        with np.errstate(over="ignore"):
            return residuals.terms(outputs) if residuals else outputs

    def _joint_value(self, element: int, arguments: Floats) -> float:
        x = self.x0.copy()
        x[self.layout.indices(element)] = arguments
        return float(self._joint_values(x)[element])

    @property
    def elements(self) -> list[tuple[ElementFunction, Integers]]:
        """The elements as `(function, indices)` pairs, with constants and fixed values bound."""
        if self.layout.joint:  # each costs a whole call
            return [
                (partial(self._joint_value, element), self.layout.indices(element).astype(np.int64))
                for element in range(self.q)
            ]
        point = np.concatenate([self.x0, self.fixed])
        pairs = []
        for element, function in enumerate(self.layout.functions()):
            slots = self.layout.indices(element).astype(np.int64)
            is_variable = slots < self.n
            if not is_variable.all():
                function = restricted(function, point[slots], is_variable)
            pairs.append((function, slots[is_variable]))
        return pairs

    @property
    def subspaces(self) -> list[Subspace]:
        """The groups of free variables that occur in the same elements, in the paper's order.

        Each is a pair `(variables, elements)` of index arrays.
        """
        structure = analyse(self)
        return [
            Subspace(
                arrays.row(structure.variables, subspace).astype(np.int64),
                arrays.row(structure.elements, subspace).astype(np.int64),
            )
            for subspace in range(structure.r)
        ]


def count_free(problem: Problem) -> int:
    """The variables that the bounds do not fix."""
    return int(np.count_nonzero(problem.lower < problem.upper))


def has_initial_step(problem: Problem) -> bool:
    """Whether the user has given one."""
    return problem._has_initial_step


def guess_scale(problem: Problem, x: Floats | None = None) -> Floats:
    """The size of each variable, for all that x or x0, the bounds and the initial steps say."""
    if problem._has_initial_step:
        return np.array(problem.initial_step)
    with np.errstate(over="ignore"):
        width = problem.upper - problem.lower
    x = problem.x0 if x is None else x
    guess = np.where(np.abs(x) < _AS_GOOD_AS_ZERO, 1.0, np.abs(x))
    return np.where(width > 0, np.minimum(guess, width), 1.0)


def restricted(
    function: ElementFunction, template: Floats, free: NDArray[np.bool_]
) -> ElementFunction:
    """A function of the `free` arguments, with the others held at their values in `template`."""
    if isinstance(function, Residuals):
        return Residuals(_Restricted(function.function, template, free))
    return _Restricted(function, template, free)


@dataclass(frozen=True)
class _Restricted:
    function: ElementFunction
    template: Floats
    free: NDArray[np.bool_]

    def __call__(self, arguments: Floats) -> Any:
        filled = self.template.copy()
        filled[self.free] = arguments
        return self.function(filled)
