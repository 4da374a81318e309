"""The poll directions of a subspace of d variables.

Direction i < d is h e_j for its i-th variable j, and direction d is minus their sum: the paper's
minimal positive basis. Direction d + 1 + i is -h e_j. Those replace the sum near a bound, where
the minimal basis may hold no feasible descent direction.
"""

from psbench.objective.arrays import Floats, Lists
from psbench.solver.compiling.tiers import signed, step
from psbench.solver.grid.state import Grid


@step
def length(lists: Lists, index: int) -> int:
    return signed(lists.start[index + 1]) - signed(lists.start[index])


@step
def is_near_bound(grid: Grid, subspace: int) -> bool:
    variables, region = grid.structure.variables, grid.region
    for position in range(variables.start[subspace], variables.start[subspace + 1]):
        j = variables.items[position]
        x, size = grid.moves.current.x[j], abs(grid.steps.h[j])
        if x - size < region.lower[j] or x + size > region.upper[j]:
            return True
    return False


@step
def moved_by(variables: Lists, subspace: int, direction: int) -> tuple[int, int]:
    """The range, in `variables.items`, of the variables that a direction moves."""
    first, d = signed(variables.start[subspace]), length(variables, subspace)
    if direction == d:
        return first, first + d
    position = first + (direction if direction < d else direction - d - 1)
    return position, position + 1


@step
def displace(grid: Grid, subspace: int, direction: int, point: Floats) -> bool:
    """Take a direction from `point`, in place, stopping at the bounds. False if they block it."""
    variables, region = grid.structure.variables, grid.region
    d = length(variables, subspace)
    sign = (grid.steps.counts.flip if d > 1 else 1.0) * (1.0 if direction < d else -1.0)
    first, last = moved_by(variables, subspace, direction)
    is_open = not grid.rules.bounded
    for position in range(first, last):
        j = variables.items[position]
        value = point[j] + sign * grid.steps.h[j]
        if grid.rules.bounded:
            inside = region.lower[j] if value < region.lower[j] else value
            inside = region.upper[j] if value > region.upper[j] else inside
            is_open |= inside == value or inside != point[j]
            value = inside
        point[j] = value
    return is_open


@step
def copy_items(lists: Lists, index: int, source: Floats, target: Floats) -> None:
    for position in range(lists.start[index], lists.start[index + 1]):
        target[lists.items[position]] = source[lists.items[position]]
