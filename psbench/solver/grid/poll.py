"""Step 2(a): find the best increment in each stale subspace."""

import numpy as np

from psbench.objective.arrays import Floats, Lists
from psbench.solver.compiling.tiers import signed, step
from psbench.solver.evaluation.batch import Batch, evaluate, note_failure, room
from psbench.solver.grid.directions import copy_items, displace, is_near_bound, length
from psbench.solver.grid.state import Grid
from psbench.solver.grid.waking import take_agenda, wake_all


@step
def poll(grid: Grid) -> int:
    """Returns the number of subspaces polled. The budget may cut this short."""
    stale, elements = grid.agenda.stale, grid.structure.elements
    if grid.rules.polls_all:
        wake_all(grid.agenda, grid.structure, grid.rules.r)
    count = take_agenda(grid.agenda, grid.structure.variables, grid.rules.twice_from)
    for position in range(count):
        grid.polls.increment[stale[position]] = 0.0
    position = direction = 0
    while position < count:
        free = room(grid.channel, length(elements, stale[position]))
        if free == 0:
            break
        position, direction, trials, requests = _fill_batch(grid, position, direction, count, free)
        evaluate(grid.channel, requests)
        _read_trials(grid, trials)
    return count


@step
def _fill_batch(
    grid: Grid, position: int, direction: int, count: int, free: int
) -> tuple[int, int, int, int]:
    """Request trials from this place in the poll on. Returns the place reached, and the counts."""
    polls, batch, slots = grid.polls, grid.channel.batch, grid.region.slots
    variables, elements = grid.structure.variables, grid.structure.elements
    trials, requests, arguments_left = 0, 0, grid.channel.max_arguments
    while position < count:
        subspace = signed(grid.agenda.stale[position])
        d, cost = length(variables, subspace), length(elements, subspace)
        width = signed(polls.argument_count[subspace])
        has_room_for_two = requests + 2 * cost <= free and 2 * width <= arguments_left
        if grid.rules.is_plain and d == 1 and direction == 0 and has_room_for_two:
            _request_both_ways(grid, subspace, requests)
            polls.trial_subspace[trials] = polls.trial_subspace[trials + 1] = subspace
            polls.trial_direction[trials], polls.trial_direction[trials + 1] = 0, 1
            trials, requests = trials + 2, requests + 2 * cost
            position, arguments_left = position + 1, arguments_left - 2 * width
            continue
        is_two_sided = grid.rules.bounded and d > 1 and is_near_bound(grid, subspace)
        while direction < (2 * d + 1 if is_two_sided else d + 1):
            if requests + cost > free or width > arguments_left:
                return position, direction, trials, requests
            is_replaced = is_two_sided and direction == d
            if not is_replaced and displace(grid, subspace, direction, polls.trial):
                _request(batch, slots, elements, subspace, polls.trial, requests)
                polls.trial_subspace[trials], polls.trial_direction[trials] = subspace, direction
                trials, requests = trials + 1, requests + cost
                arguments_left -= width
            copy_items(variables, subspace, grid.moves.current.x, polls.trial)
            direction += 1
        position, direction = position + 1, 0
    return position, direction, trials, requests


@step
def _request(
    batch: Batch, slots: Lists, elements: Lists, subspace: int, trial: Floats, place: int
) -> None:
    """Put the subspace's elements, at the trial point, into the batch from `place` on."""
    end = signed(batch.argument_start[place])
    for index in range(elements.start[subspace], elements.start[subspace + 1]):
        element = elements.items[index]
        slot, stop = signed(slots.start[element]), signed(slots.start[element + 1])
        while slot < stop:
            batch.arguments[end] = trial[slots.items[slot]]
            slot, end = slot + 1, end + 1
        batch.elements[place] = element
        place += 1
        batch.argument_start[place] = end


@step
def _request_both_ways(grid: Grid, subspace: int, place: int) -> None:
    """`_request` for x + h e_j and x - h e_j at once, in a subspace of the one variable j.

    Most polls are of this kind, and one pass over the elements takes half the time of two.
    """
    slots, batch, x = grid.region.slots, grid.channel.batch, grid.moves.current.x
    variables, elements = grid.structure.variables, grid.structure.elements
    j = variables.items[variables.start[subspace]]
    centre, h = x[j], grid.steps.h[j]
    first, count = signed(elements.start[subspace]), length(elements, subspace)
    shift, end = signed(grid.polls.argument_count[subspace]), signed(batch.argument_start[place])
    for index in range(first, first + count):
        element = elements.items[index]
        slot, stop, moved = signed(slots.start[element]), signed(slots.start[element + 1]), end
        while slot < stop:
            variable = slots.items[slot]
            batch.arguments[end] = batch.arguments[end + shift] = x[variable]
            moved = end if variable == j else moved
            slot, end = slot + 1, end + 1
        batch.arguments[moved], batch.arguments[moved + shift] = centre + h, centre - h
        batch.elements[place] = batch.elements[place + count] = element
        place += 1
        batch.argument_start[place], batch.argument_start[place + count] = end, end + shift


@step
def _read_trials(grid: Grid, trials: int) -> None:
    """Keep each subspace's first strictly lowest increment. NaN and +inf are never lower."""
    polls, values, elements = grid.polls, grid.channel.batch.values, grid.structure.elements
    position, previous, before = 0, -1, 0.0
    for trial in range(trials):
        subspace = signed(polls.trial_subspace[trial])
        first, cost = signed(elements.start[subspace]), length(elements, subspace)
        if subspace != previous:
            previous, before = subspace, 0.0
            for index in range(cost):
                before += grid.moves.current.values[elements.items[first + index]]
        after = 0.0
        for index in range(cost):
            after += values[position + index]
        if after - before < polls.increment[subspace]:
            polls.increment[subspace] = after - before
            polls.direction[subspace] = polls.trial_direction[trial]
            for index in range(cost):
                polls.values[first + index] = values[position + index]
        elif not after < np.inf:
            note_failure(grid.channel.account)
        position += cost
