"""Step 2(d): move to the chosen trial points, whose element values the poll already holds."""

from psbench.solver.compiling.tiers import signed, step
from psbench.solver.grid.directions import copy_items, displace
from psbench.solver.grid.state import Grid, Location


@step
def move(grid: Grid, chosen: int, lowest: int) -> None:
    moves, increment, candidates = grid.moves, grid.polls.increment, grid.ranking.candidates
    structure, counts = grid.structure, moves.counts
    change = 0.0
    for position in range(chosen):
        change += increment[candidates[position]]
    if chosen and increment[lowest] < change and counts.f + increment[lowest] < counts.record_f:
        # Keep a trial point that beats the next iterate, for a run that ends early to return.
        for index in range(counts.changed):
            changed = signed(moves.changed[index])
            moves.is_changed[changed] = 0
            copy_items(structure.variables, changed, moves.current.x, moves.record.x)
            copy_items(structure.elements, changed, moves.current.values, moves.record.values)
        counts.changed, counts.record_f = 0, counts.f + increment[lowest]
        _adopt_trial(grid, lowest, moves.record)
    for position in range(chosen):
        subspace = signed(candidates[position])
        _adopt_trial(grid, subspace, moves.current)
        copy_items(structure.variables, subspace, moves.current.x, grid.polls.trial)
    counts.f += change


@step
def _adopt_trial(grid: Grid, subspace: int, location: Location) -> None:
    elements, moves = grid.structure.elements, grid.moves
    displace(grid, subspace, signed(grid.polls.direction[subspace]), location.x)
    for position in range(elements.start[subspace], elements.start[subspace + 1]):
        location.values[elements.items[position]] = grid.polls.values[position]
    if not moves.is_changed[subspace]:
        moves.is_changed[subspace] = 1
        moves.changed[moves.counts.changed] = subspace
        moves.counts.changed += 1
