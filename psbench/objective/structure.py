"""Section 2.1 of the paper: group the variables into subspaces."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psbench.objective import arrays
from psbench.objective.arrays import Integers, Lists

if TYPE_CHECKING:
    from psbench.objective.problem import Problem


class Subspace(NamedTuple):
    variables: Integers
    elements: Integers


class Structure(NamedTuple):
    """Two subspaces interact if they share an element; the pairs are never listed."""

    variables: Lists  # of each subspace
    elements: Lists  # of each subspace
    subspaces: Lists  # of each element
    subspace_of: Integers  # each free variable

    @property
    def r(self) -> int:
        return len(self.variables.start) - 1


def analyse(problem: "Problem", one_element: bool = False) -> Structure:
    """The subspaces of the free variables, ordered by their lists of elements.

    With `one_element`, a single subspace holds every free variable and every element, which is
    the same as treating their sum as one element.
    """
    users = arrays.invert(problem.layout.slots, problem.n + problem.fixed.size)
    counts = arrays.lengths(users)[: problem.n]
    free = np.flatnonzero((counts > 0) & (problem.lower < problem.upper))
    if free.size == 0:
        variables = elements = arrays.pack(free, free)
    elif one_element:
        variables = arrays.pack(np.array([free.size]), free)
        elements = arrays.pack(np.array([problem.q]), np.arange(problem.q))
    else:
        variables = _group(users, free[np.argsort(counts[free], kind="stable")], counts)
        elements = arrays.take(users, variables.items[variables.start[:-1]])
    subspace_of = np.zeros(problem.n, arrays.INDEX)
    subspace_of[variables.items] = arrays.owners(variables)
    return Structure(variables, elements, arrays.invert(elements, problem.q), subspace_of)


def _group(users: Lists, by_length: Integers, counts: Integers) -> Lists:
    """Sort each block of equally long lists, and join the variables whose lists are equal."""
    ordered, opens_group = [], []
    for block in np.split(by_length, np.flatnonzero(np.diff(counts[by_length])) + 1):
        length = int(counts[block[0]])
        rows = sliding_window_view(users.items, length)[users.start[block]]
        # As big-endian bytes, a list of any length is one key that sorts lexicographically.
        keys = rows.astype(">u4").view(f"S{4 * length}").ravel()
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        ordered.append(block[order])
        opens_group.append(np.concatenate([[True], keys[1:] != keys[:-1]]))
    firsts = np.flatnonzero(np.concatenate(opens_group))
    return arrays.pack(np.diff(firsts, append=by_length.size), np.concatenate(ordered))
