"""Step 2(a): find the best increment in each stale subspace."""

import numpy as np

from psbench.solver.directions import dimension, direction_count, displace, reset_trial
from psbench.solver.evaluation import can_afford, evaluate, request, room
from psbench.solver.jit import inlined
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
    return int(start[subspace + 1]) - int(start[subspace])


@inlined
def _request_trials(search: Search, position: int, direction: int) -> tuple[int, int, int, int]:
    """Fill the batch from this place in the poll on. Returns the place reached, and the counts."""
    polls, batch, elements = search.polls, search.batch, search.structure.elements
    max_requests = room(search)
    trials = requests = arguments = 0
    while position < search.run.stale_count:
        subspace = polls.stale[position]
        first, cost = int(elements.start[subspace]), _cost(search, subspace)
        width = int(polls.argument_count[subspace])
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
def _read_trials(search: Search, trials: int) -> None:
    """Keep each subspace's first strictly lowest increment. NaN and +inf are never lower."""
    polls, batch, elements = search.polls, search.batch, search.structure.elements
    position = 0
    for trial in range(trials):
        subspace = batch.trial_subspace[trial]
        first, cost = int(elements.start[subspace]), _cost(search, subspace)
        before = after = 0.0
        for index in range(cost):
            before += search.current.values[elements.items[first + index]]
            after += batch.values[position + index]
        if after - before < polls.increment[subspace]:
            polls.increment[subspace] = after - before
            polls.direction[subspace] = batch.trial_direction[trial]
            for index in range(cost):
                polls.values[first + index] = batch.values[position + index]
        elif not after < np.inf:
            search.run.failed_trials += 1
        position += cost
