"""Array types, and lists of lists stored flat."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[Any]
Mask = NDArray[np.bool_]

INDEX = np.uint32

EPSILON = 2.0**-52
SMALLEST = np.finfo(float).tiny  # of the positive doubles with all their digits


class Lists(NamedTuple):
    """List `i` is `items[start[i]:start[i + 1]]`."""

    start: Integers
    items: Integers


def pack(lengths: Integers, items: Integers) -> Lists:
    start = np.zeros(len(lengths) + 1, INDEX)
    np.cumsum(lengths, out=start[1:])
    return Lists(start, np.ascontiguousarray(items, INDEX))


def row(lists: Lists, index: int) -> Integers:
    return lists.items[lists.start[index] : lists.start[index + 1]]


def lengths(lists: Lists) -> Integers:
    return np.diff(lists.start).astype(np.int64)


def owners(lists: Lists) -> Integers:
    """For each item, the list that holds it."""
    return np.repeat(np.arange(len(lists.start) - 1, dtype=INDEX), lengths(lists))


def take(lists: Lists, chosen: Integers) -> Lists:
    """The chosen lists, in the order given."""
    counts = lengths(lists)[chosen]
    if len(lists.start) == 2:  # all the residuals of a fit share one list, and copying is quicker
        return pack(counts, np.tile(row(lists, 0), len(counts)))
    shifts = lists.start[chosen] - (np.cumsum(counts) - counts)
    return pack(counts, lists.items[np.repeat(shifts, counts) + np.arange(counts.sum())])


def keep(lists: Lists, wanted: NDArray[np.bool_]) -> Lists:
    """The same lists with only the items `i` for which `wanted[i]` is true."""
    kept = wanted[lists.items]
    return pack(np.bincount(owners(lists)[kept], minlength=len(lists.start) - 1), lists.items[kept])


def invert(lists: Lists, count: int) -> Lists:
    """For each of `count` items, the lists that hold it, ascending."""
    order = np.argsort(lists.items, kind="stable")
    return pack(np.bincount(lists.items, minlength=count), owners(lists)[order])


def sums(groups: Integers, values: Any, count: int = 0) -> Floats:
    """The sum of the values in each of at least `count` groups."""
    return np.asarray(np.bincount(groups, values, count), dtype=float)


def ordered_sum(values: Floats) -> float:
    """The sum from left to right, which neither `sum` nor `np.sum` promises."""
    if len(values) == 1:
        return float(values[0])
    with np.errstate(invalid="ignore", over="ignore"):
        return float(np.add.accumulate(values)[-1])
