"""Steps 2(c) and 4: double, reverse and halve the step sizes (section 2.3)."""

from psbench.solver.compiling.tiers import signed, step
from psbench.solver.grid.directions import length, moved_by
from psbench.solver.grid.state import LEVELS, NOBODY, START_LEVEL, Grid, Steps
from psbench.solver.grid.waking import wake

# Not in the paper. Under its cap, a variable on an endless slope would crawl for ever, so the cap
# is lifted for one that has come this many initial steps with no grid local minimizer of late.
_RUNAWAY_DISTANCE = 2.0**15
_RUNAWAY_ITERATIONS = 128


@step
def adjust_steps(grid: Grid, chosen: int, has_descended: bool) -> None:
    steps, variables = grid.steps, grid.structure.variables
    steps.counts.since_minimizer += 1
    steps.counts.resized = 0
    cap = min(steps.counts.lowest_level + grid.rules.max_level_gap, LEVELS - 1)
    is_doubling = has_descended and steps.counts.since_minimizer % grid.rules.doubling_period == 0
    for index in range(chosen if is_doubling else 0):
        subspace = signed(grid.ranking.candidates[index])
        first, last = moved_by(variables, subspace, signed(grid.polls.direction[subspace]))
        for position in range(first, last):
            j = signed(variables.items[position])
            travel = grid.moves.current.x[j] - grid.region.x0[j]
            if steps.level[j] < cap or _is_running_away(steps, j, travel):
                _change_level(steps, j, signed(1))
            if grid.rules.reversing and length(variables, subspace) > 1:
                steps.h[j] = -steps.h[j]  # cancels the reversal that follows
    if grid.rules.reversing:
        steps.counts.flip = -steps.counts.flip  # reverses every subspace with d > 1, idle or not


@step
def _is_running_away(steps: Steps, j: int, travel: float) -> bool:
    level = signed(steps.level[j])
    if steps.counts.since_minimizer < _RUNAWAY_ITERATIONS or level == LEVELS - 1:
        return False
    initial_step = abs(steps.h[j]) * 2.0 ** (START_LEVEL - level)
    return abs(travel) > _RUNAWAY_DISTANCE * initial_step


@step
def refine(grid: Grid) -> None:
    """Halve the steps of maximal magnitude."""
    steps = grid.steps
    steps.counts.since_minimizer = 0
    level = steps.counts.highest_level
    while steps.first[level] != NOBODY:
        j = signed(steps.first[level])
        _change_level(steps, j, signed(-1))
        wake(grid.agenda, grid.structure, signed(grid.structure.subspace_of[j]))


@step
def _change_level(steps: Steps, j: int, change: int) -> None:
    """Double or halve a step."""
    counts, old = steps.counts, signed(steps.level[j])
    new = old + change
    steps.h[j] *= 2.0 if change > 0 else 0.5
    steps.resized[counts.resized] = j
    counts.resized += 1
    before, after = steps.preceding[j], steps.following[j]
    if before == NOBODY:
        steps.first[old] = after
    else:
        steps.following[before] = after
    if after != NOBODY:
        steps.preceding[after] = before

    head = steps.first[new]
    if head != NOBODY:
        steps.preceding[head] = j
    steps.preceding[j], steps.following[j] = NOBODY, head
    steps.first[new], steps.level[j] = j, new

    is_empty = steps.first[old] == NOBODY
    if new < counts.lowest_level or (is_empty and old == counts.lowest_level):
        counts.lowest_level = new
    if new > counts.highest_level or (is_empty and old == counts.highest_level):
        counts.highest_level = new
