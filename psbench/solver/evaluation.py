"""The one way to element values. It owns the count of calls and the budget."""

import numpy as np

from psbench.model.arrays import Floats, Integers
from psbench.solver.direct import call_directly
from psbench.solver.jit import ONE, call_hook, call_kernel, entry_point, inlined, signed, unsigned
from psbench.solver.state import (
    EVALUATE,
    OBSERVE,
    OUT_OF_BUDGET,
    PULSE,
    RAISE,
    RUNNING,
    Search,
)

# Python handles Ctrl-C only while it runs, so compiled kernels yield to it this often.
_CALLS_PER_PULSE = 2**14


@inlined
def request(search: Search, elements: Integers, first: int, last: int, position: int) -> None:
    """Put `elements[first:last]`, at the trial point, into the batch from `position` on."""
    slots, batch = search.objective.slots, search.batch
    place, end = unsigned(position), unsigned(batch.argument_start[unsigned(position)])
    for index in range(unsigned(first), unsigned(last)):
        element = elements[index]
        slot, stop = unsigned(slots.start[element]), unsigned(slots.start[element + ONE])
        while slot < stop:
            batch.arguments[end] = search.trial[slots.items[slot]]
            slot, end = slot + ONE, end + ONE
        batch.elements[place] = element
        place += ONE
        batch.argument_start[place] = end


@inlined
def request_both_ways(search: Search, subspace: int, position: int) -> None:
    """`request` for x + h e_j and x - h e_j at once, in a subspace of the one variable j.

    Most polls are of this kind, and one pass over the elements takes half the time of two.
    """
    slots, batch, structure = search.objective.slots, search.batch, search.structure
    j = structure.variables.items[structure.variables.start[subspace]]
    above, below = search.trial[j] + search.steps.h[j], search.trial[j] - search.steps.h[j]
    first = unsigned(structure.elements.start[subspace])
    count = unsigned(structure.elements.start[subspace + 1]) - first
    shift, place = unsigned(search.polls.argument_count[subspace]), unsigned(position)
    end = unsigned(batch.argument_start[place])
    for index in range(count):
        element = structure.elements.items[first + index]
        slot, stop = unsigned(slots.start[element]), unsigned(slots.start[element + ONE])
        moved = end
        while slot < stop:
            variable = slots.items[slot]
            batch.arguments[end] = batch.arguments[end + shift] = search.trial[variable]
            moved = end if variable == j else moved
            slot, end = slot + ONE, end + ONE
        batch.arguments[moved], batch.arguments[moved + shift] = above, below
        batch.elements[place] = batch.elements[place + count] = element
        place += ONE
        batch.argument_start[place], batch.argument_start[place + count] = end, end + shift


@inlined
def room(search: Search) -> int:
    """How many requests the next batch may hold."""
    return min(len(search.batch.values), search.run.max_calls - search.run.calls)


@inlined
def can_afford(search: Search, calls: int) -> bool:
    """Whether the run may make this many more calls. If the budget forbids it, the run ends."""
    run = search.run
    if run.state == RUNNING and run.calls + calls > run.max_calls:
        run.state = OUT_OF_BUDGET
    return run.state == RUNNING


@inlined
def evaluate(search: Search, count: int) -> None:
    """Complete and count the batch. A request that an exception prevents gets NaN."""
    run = search.run
    run.request_count = count
    # A kernel cannot pass on an exception, so Python repeats that batch and meets it there.
    if len(search.objective.kernels) == 0 or not _call_kernels(search, count):
        for position in range(count):
            search.batch.values[position] = np.nan
        # Both ways lower `request_count` to the calls that they made.
        if not run.functions:  # a journal or an executor stands between
            call_hook(run.hook, EVALUATE)
        elif not call_directly(search, count):
            call_hook(run.hook, RAISE)
    run.calls += run.request_count
    if run.observed and run.state == RUNNING:
        call_hook(run.hook, OBSERVE)
    if run.calls >= run.next_pulse:
        run.next_pulse = run.calls + _CALLS_PER_PULSE
        call_hook(run.hook, PULSE)


@inlined
def _call_kernels(search: Search, count: int) -> bool:
    """One call for each stretch of requests that share a kernel. False if an element raises."""
    objective, batch = search.objective, search.batch
    first = 0
    while first < count:
        form = objective.form_of[batch.elements[first]]
        last = count if len(objective.kernels) == 1 else first + 1
        while last < count and objective.form_of[batch.elements[last]] == form:
            last += 1
        data = (
            batch.arguments[batch.argument_start[first] :],
            batch.elements[first:],
            objective.constants,
            objective.constant_start,
            batch.values[first:],
        )
        if call_kernel(objective.kernels[form], last - first, data):
            return False
        first = last
    return True


@entry_point
def evaluate_trial(search: Search, elements: Integers, values: Floats) -> None:
    """Write the values of `elements` at `search.trial` into `values`, if the budget has room."""
    batch, start = search.batch, search.objective.slots.start
    done = 0
    while done < len(elements) and can_afford(search, len(elements) - done):
        end, arguments = done, 0
        while end < min(len(elements), done + room(search)):
            arguments += signed(start[elements[end] + 1]) - signed(start[elements[end]])
            if arguments > len(batch.arguments):
                break
            end += 1
        request(search, elements, done, end, 0)
        evaluate(search, end - done)
        for index in range(done, end):
            values[elements[index]] = batch.values[index - done]
        done = end
