"""Step 2(b): choose candidates that do not interact, and wake the subspaces that they touch."""

from psbench.solver.compiling.native import call_hook
from psbench.solver.compiling.tiers import signed, step
from psbench.solver.grid.directions import length
from psbench.solver.grid.state import (
    BY_INCREMENT,
    BY_INCREMENT_PER_ELEMENT,
    BY_PYTHON,
    RANK,
    Grid,
    Ranking,
)
from psbench.solver.grid.waking import wake


@step
def select(grid: Grid, polled: int) -> tuple[int, int]:
    """List the chosen in `ranking.candidates`. Returns their number, and the lowest candidate.

    Only a subspace just polled can lower f: an earlier candidate has moved, or interacts with one
    that has, and so was polled again.
    """
    ranking, increment = grid.ranking, grid.polls.increment
    count = 0
    for position in range(polled):
        subspace = grid.agenda.stale[position]
        ranking.candidates[count] = subspace
        count += signed(increment[subspace] < 0)

    lowest = signed(ranking.candidates[0])
    for position in range(count):
        subspace = signed(ranking.candidates[position])
        if increment[subspace] < increment[lowest]:
            lowest = subspace
        if grid.channel.account.is_halted:  # the last move: get as low as possible
            ranking.rank[subspace] = increment[subspace]
        else:
            ranking.rank[subspace] = _rank(grid, subspace)
    if grid.rules.ranking == BY_PYTHON and count > 1 and not grid.channel.account.is_halted:
        grid.progress.candidates = count
        call_hook(grid.channel.account.hook, RANK)
    _sort(ranking, count)

    chosen = 0
    for position in range(count):
        subspace = signed(ranking.candidates[position])
        # The poll left all fresh, so a stale subspace interacts with one already chosen.
        if not grid.agenda.is_stale[subspace]:
            ranking.candidates[chosen] = subspace
            chosen += 1
            wake(grid.agenda, grid.structure, subspace)
    return chosen, lowest


@step
def _rank(grid: Grid, subspace: int) -> float:
    """The lowest is taken first."""
    increment = grid.polls.increment[subspace]
    if grid.rules.ranking == BY_INCREMENT_PER_ELEMENT:  # the tables need this; the text omits it
        return increment / length(grid.structure.elements, subspace)
    return increment if grid.rules.ranking == BY_INCREMENT else 0.0


@step
def _sort(ranking: Ranking, count: int) -> None:
    """By rank, then by subspace. A merge sort, because NumPy's sorts allocate."""
    source, target, rank = ranking.candidates, ranking.spare, ranking.rank
    width = 1
    while width < count:
        low = 0
        while low < count:
            middle = low + width if low + width < count else count
            high = middle + width if middle + width < count else count
            left, right = low, middle
            while left < middle and right < high:
                a, b = source[left], source[right]
                takes_left = signed((rank[a] < rank[b]) | ((rank[a] == rank[b]) & (a < b)))
                target[left + right - middle] = a if takes_left else b
                left, right = left + takes_left, right + 1 - takes_left
            rest = left if left < middle else right
            for index in range(left + right - middle, high):
                target[index] = source[rest]
                rest += 1
            low = high
        source, target = target, source
        width *= 2
    for index in range(count):
        ranking.candidates[index] = source[index]
