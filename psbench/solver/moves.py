"""Step 2(d): move to the chosen trial points, whose element values the poll already holds."""

from psbench.solver.directions import displace, reset_trial
from psbench.solver.jit import inlined
from psbench.solver.state import Point, Search


@inlined
def lowest_candidate(search: Search) -> int:
    polls = search.polls
    lowest = polls.candidates[0]
    for position in range(1, search.run.candidate_count):
        if polls.increment[polls.candidates[position]] < polls.increment[lowest]:
            lowest = polls.candidates[position]
    return lowest


@inlined
def move(search: Search, chosen: int, lowest: int) -> None:
    run, polls = search.run, search.polls
    change = 0.0
    for position in range(chosen):
        change += polls.increment[polls.candidates[position]]
    if polls.increment[lowest] < change and run.f + polls.increment[lowest] < run.record_f:
        _set_record(search, lowest)
    for position in range(chosen):
        subspace = polls.candidates[position]
        _adopt_trial(search, subspace, search.current)
        reset_trial(search, subspace, polls.direction[subspace])
    run.f += change


@inlined
def _adopt_trial(search: Search, subspace: int, point: Point) -> None:
    elements, record = search.structure.elements, search.record
    displace(search, subspace, search.polls.direction[subspace], point.x)
    for position in range(elements.start[subspace], elements.start[subspace + 1]):
        point.values[elements.items[position]] = search.polls.values[position]
    if not record.is_changed[subspace]:
        record.is_changed[subspace] = True
        record.changed[search.run.changed_count] = subspace
        search.run.changed_count += 1


@inlined
def _set_record(search: Search, subspace: int) -> None:
    """Keep a trial point that beats the next iterate, for a run that ends early to return."""
    run, record, current = search.run, search.record, search.current
    variables, elements = search.structure.variables, search.structure.elements
    for index in range(run.changed_count):
        changed = record.changed[index]
        record.is_changed[changed] = False
        for position in range(variables.start[changed], variables.start[changed + 1]):
            record.point.x[variables.items[position]] = current.x[variables.items[position]]
        for position in range(elements.start[changed], elements.start[changed + 1]):
            element = elements.items[position]
            record.point.values[element] = current.values[element]
    run.changed_count = 0
    _adopt_trial(search, subspace, record.point)
    run.record_f = run.f + search.polls.increment[subspace]
