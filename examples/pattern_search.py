"""The pattern search of Price and Toint (2004), as a solver file to read, copy and change.

    psbench compare --solvers examples/pattern_search.py,GR --problems nzfl,woods

As it stands it is variant GR, and gives that variant's counts. It follows the rules of
docs/reproduction.md, but for the one on endless slopes.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from psbench import Task


class Subspace(NamedTuple):
    """Variables that occur in the same elements."""

    variables: list[int]
    elements: tuple[int, ...]


class Move(NamedTuple):
    """The best trial of a subspace."""

    subspace: int
    increment: float
    variables: list[int]  # those that it changes
    point: np.ndarray
    values: list[float]  # of the subspace's elements there
    is_clear: bool  # its gain is beyond the rounding of those elements


def solve(
    task: Task,
    select: str = "greedy",
    reversing: bool = True,
    doubling_period: int = 3,
    max_step_ratio: int = 128,
    descent: str = "either",
    poll: str = "twice",
    poll_all_twice: bool = False,
) -> dict[str, Any]:
    subspaces = find_subspaces(task)
    everything = set(range(len(subspaces)))
    neighbours = [
        {p for p, other in enumerate(subspaces) if set(other.elements) & set(own.elements)}
        for own in subspaces
    ]
    wide = {p for p in everything if len(subspaces[p].variables) > 1}
    reversible = [j for p in wide for j in subspaces[p].variables] if reversing else []
    polled_twice = everything if poll_all_twice else wide
    if not reversing or poll != "twice":
        polled_twice = set()

    # Step 1. The steps h are measured in initial steps.
    x, h = task.x0.copy(), np.ones(len(task.x0))
    values = [function(x[indices]) for function, indices in task.elements]
    f = add_up(values)
    stale, again = everything, set[int]()
    itn, since_minimizer = 1, 0
    while True:
        itn += 1
        since_minimizer += 1

        # Step 2(a): poll the subspaces in which something has changed.
        polled = everything if poll == "all" else stale | again
        again = stale & polled_twice
        trials = [best_move(task, subspaces, p, x, h, values) for p in sorted(polled)]
        candidates = [move for move in trials if move is not None]

        # Steps 2(b) and 2(d): make moves that do not interact, and wake their neighbours.
        chosen, stale = [], set()
        for move in sorted(candidates, key=lambda move: rank(move, select)):
            if move.subspace not in stale:
                chosen.append(move)
                stale |= neighbours[move.subspace]
                x[move.variables] = move.point[move.variables]
                for i, value in zip(subspaces[move.subspace].elements, move.values, strict=True):
                    values[i] = value
        task.report(x)

        # The test of descent. The order of this sum, and so its rounding, follows the moves.
        changed = {i for move in chosen for i in subspaces[move.subspace].elements}
        others = [value for i, value in enumerate(values) if i not in changed]
        previous_f = f
        f = add_up([add_up(move.values) for move in chosen] + others)
        has_descended = {
            "total": f < previous_f,
            "increment": bool(chosen),
            "either": f < previous_f or any(move.is_clear for move in chosen),
        }[descent]

        # Step 2(c): now and then double the steps just taken, and reverse the others.
        doubled = []
        if has_descended and since_minimizer % doubling_period == 0:
            doubled = [j for move in chosen for j in move.variables]
        longest = max_step_ratio * abs(h).min()
        h[[j for j in doubled if 2 * abs(h[j]) <= longest]] *= 2
        h[[j for j in reversible if j not in doubled]] *= -1

        # Steps 3 and 4: at a grid local minimizer, stop, or halve the largest steps.
        if not has_descended:
            if abs(h).max() < task.tol:
                return {"x": x, "success": True, "nit": itn}
            since_minimizer = 0
            is_largest = abs(h) == abs(h).max()
            h[is_largest] /= 2
            for p, subspace in enumerate(subspaces):
                if is_largest[subspace.variables].any():
                    stale |= neighbours[p]


def find_subspaces(task: Task) -> list[Subspace]:
    """Section 2.1. They are sorted by their number of elements, and then by those elements."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for j in range(len(task.x0)):
        elements = tuple(i for i, (_, indices) in enumerate(task.elements) if j in indices)
        groups.setdefault(elements, []).append(j)
    order = sorted(groups, key=lambda elements: (len(elements), elements))
    return [Subspace(groups[elements], elements) for elements in order]


def best_move(
    task: Task, subspaces: list[Subspace], p: int, x: np.ndarray, h: np.ndarray, values: list[float]
) -> Move | None:
    """Poll subspace p: its first trial with the lowest increment, if that is negative."""
    variables, elements = subspaces[p]
    steps = h * task.initial_step
    lower, upper = np.transpose(task.bounds or [(-np.inf, np.inf)] * len(x))

    # A minimal positive basis. Near a bound it may hold no way down, so there each step goes back.
    forwards = [([j], 1) for j in variables]
    is_near_bound = ((x - abs(steps) < lower) | (x + abs(steps) > upper))[variables].any()
    backwards = [([j], -1) for j in variables] if is_near_bound else [(variables, -1)]

    best, before = None, add_up(values[i] for i in elements)
    for moved, sign in forwards + backwards:
        unclipped = x.copy()
        unclipped[moved] += sign * steps[moved]
        point = np.clip(unclipped, lower, upper)
        if np.array_equal(point, x) and not np.array_equal(unclipped, x):
            continue  # a bound blocks the step
        new = [
            function(point[indices]) for function, indices in (task.elements[i] for i in elements)
        ]
        increment = add_up(new) - before
        if increment < (best.increment if best else 0):
            best = Move(p, increment, moved, point, new, -increment > 1e-15 * abs(before))
    return best


def rank(move: Move, select: str) -> float:
    """Section 2.2. The lowest is taken first, and of equals the earlier subspace."""
    return {"first": 0, "raw": move.increment, "greedy": move.increment / len(move.values)}[select]


def add_up(numbers: Iterable[float]) -> float:
    """From left to right. Python's own `sum` rounds in another way, and that changes the counts."""
    total = 0.0
    for number in numbers:
        total += number
    return total
