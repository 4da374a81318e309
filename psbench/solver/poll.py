"""Step 2(a): find the best increment in each stale subspace."""

import numpy as np

from psbench.solver.directions import dimension, direction_count, displace, reset_trial
from psbench.solver.evaluation import can_afford, evaluate, request, request_both_ways, room
from psbench.solver.jit import ONE, inlined, signed, unsigned
from psbench.solver.state import Search


@inlined
def poll(search: Search) -> None:
    """List the subspaces that can lower f as candidates. The budget may cut this short.

    Only these can be candidates: an earlier one has moved, or interacts with one that has, and
    so is stale.
    """
    run, polls = search.run, search.polls
    for position in range(run.stale_count):
        subspace = polls.stale[position]
        polls.is_stale[subspace] = False
        polls.increment[subspace] = 0.0

    position = direction = 0
    while position < run.stale_count and can_afford(search, _cost(search, polls.stale[position])):
        position, direction, trials, requests = _request_trials(search, position, direction)
        evaluate(search, requests)
        _read_trials(search, trials)

    count = 0
    for position in range(run.stale_count):
        subspace = polls.stale[position]
        polls.candidates[count] = subspace
        count += polls.increment[subspace] < 0
    run.candidate_count, run.stale_count = count, 0


@inlined
def _cost(search: Search, subspace: int) -> int:
    start = search.structure.elements.start
    return signed(start[subspace + 1]) - signed(start[subspace])


@inlined
def _request_trials(search: Search, position: int, direction: int) -> tuple[int, int, int, int]:
    """Fill the batch from this place in the poll on. Returns the place reached, and the counts."""
    polls, batch, elements = search.polls, search.batch, search.structure.elements
    max_requests = room(search)
    trials = requests = arguments = 0
    if not (search.run.bounded or search.run.probing or search.run.one_element or direction):
        position, trials, requests, arguments = _request_scalar_trials(search, position)
    while position < search.run.stale_count:
        subspace = polls.stale[position]
        first, cost = signed(elements.start[subspace]), _cost(search, subspace)
        width = signed(polls.argument_count[subspace])
        d, directions = dimension(search, subspace), direction_count(search, subspace)
        while direction < directions:
            if requests + cost > max_requests or arguments + width > len(batch.arguments):
                return position, direction, trials, requests
            if direction != d or directions == d + 1:
                if displace(search, subspace, direction, search.trial):
                    request(search, elements.items, first, first + cost, requests)
                    batch.trial_subspace[trials] = subspace
                    batch.trial_direction[trials] = direction
                    trials, requests, arguments = trials + 1, requests + cost, arguments + width
                reset_trial(search, subspace, direction)
            direction += 1
        position, direction = position + 1, 0
    return position, direction, trials, requests


@inlined
def _request_scalar_trials(search: Search, position: int) -> tuple[int, int, int, int]:
    """The short way, for as long as the subspaces have one variable and fit in the batch."""
    polls, batch = search.polls, search.batch
    max_requests, last = room(search), search.run.stale_count
    trials, requests, arguments = unsigned(0), 0, 0
    while position < last:
        subspace = polls.stale[unsigned(position)]
        cost, width = 2 * _cost(search, subspace), 2 * signed(polls.argument_count[subspace])
        is_full = requests + cost > max_requests or arguments + width > len(batch.arguments)
        if is_full or dimension(search, subspace) > 1:
            break
        request_both_ways(search, subspace, requests)
        batch.trial_subspace[trials] = batch.trial_subspace[trials + ONE] = subspace
        batch.trial_direction[trials], batch.trial_direction[trials + ONE] = 0, 1
        trials += unsigned(2)
        position, requests, arguments = position + 1, requests + cost, arguments + width
    return position, signed(trials), requests, arguments


@inlined
def _read_trials(search: Search, trials: int) -> None:
    """Keep each subspace's first strictly lowest increment. NaN and +inf are never lower."""
    polls, batch, elements = search.polls, search.batch, search.structure.elements
    position, previous, before = unsigned(0), -1, 0.0
    for trial in range(unsigned(trials)):
        subspace = batch.trial_subspace[trial]
        first, cost = unsigned(elements.start[subspace]), unsigned(_cost(search, subspace))
        if subspace != previous:
            previous, before = signed(subspace), 0.0
            for index in range(cost):
                before += search.current.values[elements.items[first + index]]
        after = 0.0
        for index in range(cost):
            after += batch.values[position + index]
        if after - before < polls.increment[subspace]:
            polls.increment[subspace] = after - before
            polls.direction[subspace] = batch.trial_direction[trial]
            for index in range(cost):
                polls.values[first + index] = batch.values[position + index]
        elif not after < np.inf:
            search.run.failed_trials += 1
        position += cost
