"""The poll directions of a subspace of d variables.

Direction i < d is h e_j for its i-th variable j, and direction d is minus their sum: the paper's
minimal positive basis. Direction d + 1 + i is -h e_j. Those replace the sum near a bound, where
the minimal basis may hold no feasible descent direction.
"""

from psbench.model.arrays import Floats
from psbench.solver.jit import inlined, signed
from psbench.solver.state import Search


@inlined
def dimension(search: Search, subspace: int) -> int:
    start = search.structure.variables.start
    return signed(start[subspace + 1]) - signed(start[subspace])


@inlined
def direction_count(search: Search, subspace: int) -> int:
    """One more than the last direction to poll. If that is beyond d, skip direction d."""
    run, d = search.run, dimension(search, subspace)
    if run.probing and not run.two_sided:
        return d
    if d > 1 and (run.two_sided or (run.bounded and _is_near_bound(search, subspace))):
        return 2 * d + 1
    return d + 1


@inlined
def _is_near_bound(search: Search, subspace: int) -> bool:
    variables, objective = search.structure.variables, search.objective
    for position in range(variables.start[subspace], variables.start[subspace + 1]):
        j = variables.items[position]
        x, size = search.current.x[j], abs(search.steps.h[j])
        if x - size < objective.lower[j] or x + size > objective.upper[j]:
            return True
    return False


@inlined
def moved_by(search: Search, subspace: int, direction: int) -> tuple[int, int]:
    """The range, in `structure.variables.items`, of the variables that a direction moves."""
    first, d = signed(search.structure.variables.start[subspace]), dimension(search, subspace)
    if direction == d:
        return first, first + d
    position = first + (direction if direction < d else direction - d - 1)
    return position, position + 1


@inlined
def displace(search: Search, subspace: int, direction: int, point: Floats) -> bool:
    """Take a direction from `point`, in place, stopping at the bounds. False if they block it."""
    run, objective, d = search.run, search.objective, dimension(search, subspace)
    sign = (run.flip if d > 1 else 1.0) * (1.0 if direction < d else -1.0)
    first, last = moved_by(search, subspace, direction)
    is_open = not run.bounded
    for position in range(first, last):
        j = search.structure.variables.items[position]
        value = point[j] + sign * search.steps.h[j]
        if run.bounded:
            inside = min(max(value, objective.lower[j]), objective.upper[j])
            is_open |= inside == value or inside != point[j]
            value = inside
        point[j] = value
    return is_open


@inlined
def reset_trial(search: Search, subspace: int, direction: int) -> None:
    """Make the trial point equal to the iterate again."""
    first, last = moved_by(search, subspace, direction)
    for position in range(first, last):
        j = search.structure.variables.items[position]
        search.trial[j] = search.current.x[j]
