"""The elements of a problem, checked and laid out in flat arrays."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np

from psbench.errors import InputError
from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers, Lists
from psbench.objective.family import Family
from psbench.objective.outputs import Joint, Residuals, rows_of, squares_of
from psbench.objective.squares import SumOfSquares

ElementFunction = Callable[[Floats], Any]


class Form(NamedTuple):
    """A function, with the number of variables and of constants that it takes."""

    function: Callable[..., Any]
    width: int
    constant_count: int = 0
    shares_constants: bool = False  # one row serves all its elements


@dataclass(frozen=True)
class _WithConstants:
    function: Callable[..., Any]
    constants: Floats

    def __call__(self, arguments: Floats) -> Any:
        return self.function(arguments, self.constants.copy())


@dataclass(frozen=True)
class Elements:
    """Element `i` applies `forms[form_of[i]]` to the variables in list `i` of `slots`."""

    forms: list[Form]
    form_of: Integers
    slots: Lists
    constants: Floats
    constant_start: Integers
    joint: Joint | None = None  # if there is one, it stands in for the forms

    @property
    def residuals(self) -> SumOfSquares | None:
        """How the elements' residuals make up f, if all give residuals."""
        functions = [self.joint.function] if self.joint else [form.function for form in self.forms]
        are_residuals = all(isinstance(function, Residuals) for function in functions)
        return squares_of(functions[0]) if are_residuals else None

    def indices(self, element: int) -> Integers:
        return arrays.row(self.slots, element)

    def function(self, element: int) -> ElementFunction:
        function, _, count, _ = self.forms[self.form_of[element]]
        if count == 0:
            return function
        first = self.constant_start[element]
        constants = self.constants[first : first + count]
        if isinstance(function, Residuals):
            return Residuals(_WithConstants(function.function, constants))
        return _WithConstants(function, constants)

    def functions(self) -> list[ElementFunction]:
        return [self.function(element) for element in range(len(self.form_of))]


class _Block(NamedTuple):
    """Neighbouring elements, before they are checked against the variables."""

    forms: list[Form]
    form_of: Integers
    indices: Integers
    constants: Floats


def lay_out(elements: Any, n: int, fixed_count: int, interleave: bool) -> Elements:
    """Check a callable, or a sequence of families and (function, indices) pairs."""
    if isinstance(elements, Joint):
        return _joint_elements(elements, n, fixed_count)
    if callable(elements):
        elements = [Family(elements, [np.arange(n)])]
    elif isinstance(elements, Family):
        elements = [elements]
    elif not isinstance(elements, Iterable) or isinstance(elements, str | Mapping):
        raise InputError("elements must be a function or a sequence of (function, indices) pairs")

    blocks: list[_Block] = []
    for are_families, group in groupby(elements, lambda item: isinstance(item, Family)):
        if are_families:
            blocks.extend(_family_block(family) for family in group if len(family.indices))
        else:
            blocks.append(_pair_block(group, sum(len(block.form_of) for block in blocks)))
    if not blocks:
        raise InputError("there are no elements; give at least one (function, indices) pair")
    return _joined(blocks, n, fixed_count, interleave)


def _joint_elements(joint: Joint, n: int, fixed_count: int) -> Elements:
    if fixed_count:
        raise InputError("a Joint gets the variables alone; keep the fixed values in its function")
    variables = joint.variables
    if hasattr(variables, "tocsr") or getattr(variables, "dtype", None) == np.bool_:
        slots = rows_of(variables, n)
    elif isinstance(variables, Iterable) and (listed := list(variables)):
        rows = [_index_list(row, element) for element, row in enumerate(listed)]
        indices = np.fromiter(chain.from_iterable(rows), np.int64)
        slots = arrays.pack(np.array([len(row) for row in rows]), indices)
        _check_indices(indices, arrays.owners(slots), n, 0)
    else:
        raise InputError("a Joint needs the variables of each value, as lists or a sparse matrix")
    zeros = np.zeros(len(slots.start) - 1, arrays.INDEX)
    return Elements([], zeros, slots, np.zeros(0), zeros, joint)


def _family_block(family: Family) -> _Block:
    count, width = family.indices.shape
    rows, constant_count = family.constants.shape
    form = Form(family.function, width, constant_count, rows == 1)
    return _Block([form], np.zeros(count, int), family.indices.ravel(), family.constants)


def _pair_block(pairs: Iterable[Any], first: int) -> _Block:
    forms, rows = [], []
    for element, pair in enumerate(pairs, first):
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and callable(pair[0])):
            raise InputError(
                f"element {element} must be a (function, indices) pair, not {pair!r:.60}"
            )
        rows.append(_index_list(pair[1], element))
        forms.append(Form(pair[0], len(rows[-1])))
    try:
        indices = np.fromiter(chain.from_iterable(rows), np.int64)
    except OverflowError:
        raise InputError("an element has an index far out of range; count from 0") from None
    return _Block(forms, np.arange(len(forms)), indices, np.empty((1, 0)))


def _index_list(indices: Any, element: int) -> list[int]:
    if isinstance(indices, np.ndarray):
        indices = indices.tolist()
    if not isinstance(indices, Iterable) or isinstance(indices, set | frozenset | Mapping):
        raise InputError(f"element {element} needs an ordered list of indices, not {indices!r:.60}")
    indices = list(indices)
    for index in indices:
        if type(index) is not int and (
            isinstance(index, bool) or not isinstance(index, numbers.Integral)
        ):
            raise InputError(f"element {element} has the index {index!r}; indices must be integers")
    return indices


def _joined(blocks: list[_Block], n: int, fixed_count: int, interleave: bool) -> Elements:
    forms: list[Form] = []
    form_parts, start_parts, constants_before = [], [], 0
    for block in blocks:
        form_parts.append(block.form_of + len(forms))
        forms.extend(block.forms)
        stride = block.constants.shape[1] if len(block.constants) > 1 else 0
        start_parts.append(constants_before + stride * np.arange(len(block.form_of)))
        constants_before += block.constants.size
    form_of, constant_start = np.concatenate(form_parts), np.concatenate(start_parts)
    widths = np.array([form.width for form in forms])[form_of]
    indices = np.concatenate([block.indices for block in blocks])
    slots = arrays.pack(widths, indices)
    _check_indices(indices, arrays.owners(slots), n, fixed_count)
    if interleave:
        turns = np.concatenate([np.arange(len(block.form_of)) for block in blocks])
        order = np.argsort(turns, kind="stable")
        slots = arrays.take(slots, order)
        form_of, constant_start = form_of[order], constant_start[order]
    constants = np.concatenate([block.constants.ravel() for block in blocks])
    return Elements(
        forms, form_of.astype(arrays.INDEX), slots, constants, constant_start.astype(arrays.INDEX)
    )


def _check_indices(indices: Integers, owners: Integers, n: int, fixed_count: int) -> None:
    if (bad := np.flatnonzero((indices < 0) | (indices >= n + fixed_count))).size:
        raise InputError(
            f"element {owners[bad[0]]} has the index {indices[bad[0]]}, which is out of range; "
            f"indices run from 0 to {n + fixed_count - 1}"
        )
    uses = np.sort((owners.astype(np.int64) * n + indices)[indices < n])
    if (repeated := uses[1:][uses[1:] == uses[:-1]]).size:
        element, index = divmod(int(repeated[0]), n)
        raise InputError(f"element {element} repeats the index {index}; list each variable once")
