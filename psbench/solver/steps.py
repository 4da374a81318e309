"""Steps 2(c) and 4: double, reverse and halve the step sizes (section 2.3)."""

from psbench.solver.directions import dimension, moved_by
from psbench.solver.jit import inlined, signed
from psbench.solver.selection import wake
from psbench.solver.state import LEVELS, NOBODY, START_LEVEL, Search

_DOUBLING_PERIOD = 3
_MAX_LEVEL_GAP = 7  # no step grows beyond 128 times the smallest

# Not in the paper. Under its cap, a variable on an endless slope would crawl for ever, so the cap
# is lifted for one that has come this many initial steps with no grid local minimizer of late.
_RUNAWAY_DISTANCE = 2.0**15
_RUNAWAY_ITERATIONS = 128


@inlined
def adjust_steps(search: Search, chosen: int) -> None:
    run = search.run
    run.since_minimizer += 1
    if run.since_minimizer % _DOUBLING_PERIOD == 0:
        _double(search, chosen)
    if run.reversing:
        run.flip = -run.flip  # reverses every subspace with d > 1, idle or not


@inlined
def _double(search: Search, chosen: int) -> None:
    run, polls, steps = search.run, search.polls, search.steps
    cap = run.lowest_level + _MAX_LEVEL_GAP
    for index in range(chosen):
        subspace = polls.candidates[index]
        first, last = moved_by(search, subspace, polls.direction[subspace])
        for position in range(first, last):
            j = search.structure.variables.items[position]
            if steps.level[j] < cap or _is_running_away(search, j):
                steps.h[j] *= 2
                _change_level(search, j, 1)
            if run.reversing and dimension(search, subspace) > 1:
                steps.h[j] = -steps.h[j]  # cancels the reversal that follows


@inlined
def _is_running_away(search: Search, j: int) -> bool:
    level = signed(search.steps.level[j])
    if search.run.since_minimizer < _RUNAWAY_ITERATIONS or level == LEVELS - 1:
        return False
    initial_step = abs(search.steps.h[j]) * 2.0 ** (START_LEVEL - level)
    return abs(search.current.x[j] - search.objective.x0[j]) > _RUNAWAY_DISTANCE * initial_step


@inlined
def refine(search: Search) -> None:
    """Halve the steps of maximal magnitude."""
    run, steps = search.run, search.steps
    run.since_minimizer = 0
    run.round += 1
    level = run.highest_level
    while steps.first[level] != NOBODY:
        j = steps.first[level]
        steps.h[j] /= 2
        _change_level(search, j, -1)
        wake(search, search.structure.subspace_of[j])


@inlined
def _change_level(search: Search, j: int, change: int) -> None:
    run, steps = search.run, search.steps
    old = signed(steps.level[j])
    new = old + change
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

    run.lowest_level, run.highest_level = min(run.lowest_level, new), max(run.highest_level, new)
    if steps.first[old] == NOBODY:
        run.lowest_level += old == run.lowest_level
        run.highest_level -= old == run.highest_level
