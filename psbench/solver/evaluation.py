"""The one way to element values. It owns the count of calls and the budget."""

from psbench.model.arrays import Floats, Integers
from psbench.solver.jit import call_hook, call_kernel, entry_point, inlined
from psbench.solver.state import (
    EVALUATE,
    KERNEL_RAISED,
    OBSERVE,
    OUT_OF_BUDGET,
    PULSE,
    RUNNING,
    Search,
)

# Python handles Ctrl-C only while it runs, so compiled kernels yield to it this often.
_CALLS_PER_PULSE = 2**14


@inlined
def request(search: Search, elements: Integers, first: int, last: int, position: int) -> None:
    """Put `elements[first:last]`, at the trial point, into the batch from `position` on.

    A compiled kernel is called at once, which costs less than copying its arguments would.
    """
    run, objective, batch = search.run, search.objective, search.batch
    slots = objective.slots
    if run.observed or not run.compiled:
        for index in range(first, last):
            _gather(search, elements[index], position + index - first)
    if run.compiled:
        for index in range(first, last):
            element = elements[index]
            batch.values[position + index - first] = call_kernel(
                objective.kernels[element],
                search.trial,
                slots.items,
                slots.start[element],
                objective.constants,
                objective.constant_start[element],
                objective.raised,
            )
            if objective.raised[0] and run.state == RUNNING:
                run.state, run.raised_in = KERNEL_RAISED, element
                _gather(search, element, 0)


@inlined
def _gather(search: Search, element: int, position: int) -> None:
    slots, batch = search.objective.slots, search.batch
    end = int(batch.argument_start[position])
    for slot in range(slots.start[element], slots.start[element + 1]):
        batch.arguments[end] = search.trial[slots.items[slot]]
        end += 1
    batch.elements[position] = element
    batch.argument_start[position + 1] = end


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
    if not run.compiled:
        call_hook(run.hook, EVALUATE)  # lowers `request_count` to the calls that it made
    run.calls += run.request_count
    if run.observed and run.state == RUNNING:
        call_hook(run.hook, OBSERVE)
    if run.calls >= run.next_pulse:
        run.next_pulse = run.calls + _CALLS_PER_PULSE
        call_hook(run.hook, PULSE)


@entry_point
def evaluate_trial(search: Search, elements: Integers, values: Floats) -> None:
    """Write the values of `elements` at `search.trial` into `values`, if the budget has room."""
    batch, start = search.batch, search.objective.slots.start
    done = 0
    while done < len(elements) and can_afford(search, len(elements) - done):
        end, arguments = done, 0
        while end < min(len(elements), done + room(search)):
            arguments += int(start[elements[end] + 1]) - int(start[elements[end]])
            if arguments > len(batch.arguments):
                break
            end += 1
        request(search, elements, done, end, 0)
        evaluate(search, end - done)
        for index in range(done, end):
            values[elements[index]] = batch.values[index - done]
        done = end
