"""The set of non-interacting candidates with the greatest total decrease.

That is a maximum-weight independent set. It is found exactly, for each connected component of the
candidates: by recursion in a small one, and as a mixed-integer program in a large one.
"""

from functools import cache
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Lists, Mask

_MAX_BY_RECURSION = 36  # candidates: beyond this, HiGHS is the quicker
_LARGEST_COST = 1e9  # HiGHS stops within 1e-6 of the optimum, which is then mere rounding


def best_set(elements: Lists, decreases: Floats) -> Mask:
    """Which candidates to take, given the elements and the decrease of each."""
    shared, columns = np.unique(elements.items, return_inverse=True)
    count = len(decreases)
    incidence = scipy.sparse.csr_array(
        (np.ones(len(columns)), (arrays.owners(elements), columns)), (count, len(shared))
    )
    weights = np.minimum(decreases, np.finfo(float).max / count)
    is_taken = np.ones(count, bool)
    for members in _components(incidence):
        solve = _by_recursion if len(members) <= _MAX_BY_RECURSION else _by_integer_program
        is_taken[members] = solve(incidence[members], weights[members])
    return is_taken


def _components(incidence: Any) -> list[np.ndarray]:
    """The groups of two or more candidates that elements link, without listing the pairs."""
    graph = scipy.sparse.block_array([[None, incidence], [incidence.T, None]])
    labels = connected_components(graph, directed=False)[1][: incidence.shape[0]]
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [members for members in groups if len(members) > 1]


def _by_recursion(incidence: Any, weights: Floats) -> Mask:
    """The first candidate left is either taken, which rules out its neighbours, or dropped."""
    bits = 1 << np.arange(len(weights))
    neighbours = (((incidence @ incidence.T).toarray() > 0) @ bits).tolist()  # itself included
    decreases = weights.tolist()

    @cache
    def best(left: int) -> tuple[float, int]:
        """The total and the members of the best set among those left, as bit masks."""
        if not left:
            return 0.0, 0
        bit = left & -left
        first = bit.bit_length() - 1
        total, members = best(left & ~neighbours[first])
        with_it, without = (total + decreases[first], members | bit), best(left & ~bit)
        return with_it if with_it[0] >= without[0] else without

    return best(int(bits.sum()))[1] & bits > 0


def _by_integer_program(incidence: Any, weights: Floats) -> Mask:
    """Each element belongs to at most one candidate that is taken."""
    rows = scipy.sparse.csr_array(incidence.T)
    found = milp(
        -weights / weights.max() * _LARGEST_COST,
        integrality=np.ones(len(weights)),
        bounds=(0, 1),
        constraints=LinearConstraint(rows[np.flatnonzero(np.diff(rows.indptr) > 1)], ub=1),
        options={"mip_rel_gap": 0},
    )
    if not found.success:
        raise RuntimeError(f"HiGHS found no best set of subspaces: {found.message}")
    return found.x > 0.5
