"""The test of descent: whether an iteration succeeded, or met a grid local minimizer.

The paper requires f to fall. Its tables show that f was summed in an order that follows the moves,
so rounding can fail an iteration that moved, and pass one that did not.
"""

from psbench.solver.compiling.tiers import signed, step
from psbench.solver.grid.state import Grid


@step
def has_clear_gain(grid: Grid, chosen: int) -> bool:
    """Whether a chosen increment is beyond the rounding of its elements. Ask before the move."""
    if not grid.rules.trusts_increments:
        return False
    for position in range(chosen):
        subspace = signed(grid.ranking.candidates[position])
        rounding = grid.rules.increment_rounding * abs(_sum_of_elements(grid, subspace))
        if -grid.polls.increment[subspace] > rounding:
            return True
    return False


@step
def total(grid: Grid) -> float:
    """f at the iterate: the subspaces that moved last, one by one, and then each other element."""
    counts, moved_in = grid.total.counts, grid.total.moved_in
    if counts.is_summed:
        return counts.f
    elements, values = grid.structure.elements, grid.moves.current.values
    f, stamp = 0.0, counts.stamp
    for position in range(counts.moved):
        subspace = signed(grid.total.moved[position])
        f += _sum_of_elements(grid, subspace)
        for index in range(elements.start[subspace], elements.start[subspace + 1]):
            moved_in[elements.items[index]] = stamp
    for element in range(grid.rules.q):
        f += values[element] if moved_in[element] != stamp else 0.0
    counts.f, counts.is_summed = f, True
    return f


@step
def reorder_total(grid: Grid, chosen: int) -> None:
    """Note the subspaces that have just moved. The sum itself waits until it is needed."""
    for position in range(chosen):
        grid.total.moved[position] = grid.ranking.candidates[position]
    counts = grid.total.counts
    counts.moved = chosen
    counts.stamp += 1
    counts.is_summed = False


@step
def _sum_of_elements(grid: Grid, subspace: int) -> float:
    elements, f = grid.structure.elements, 0.0
    for index in range(elements.start[subspace], elements.start[subspace + 1]):
        f += grid.moves.current.values[elements.items[index]]
    return f
