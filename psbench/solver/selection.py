"""Step 2(b): choose candidates that do not interact, and wake the subspaces that they touch."""

from psbench.solver.jit import inlined, signed
from psbench.solver.state import RUNNING, Search


@inlined
def select(search: Search) -> int:
    """Keep the chosen candidates at the front of the list, and return how many there are."""
    run, polls, start = search.run, search.polls, search.structure.elements.start
    for position in range(run.candidate_count):
        subspace = polls.candidates[position]
        if run.state != RUNNING:  # the last move: get as low as possible
            polls.rank[subspace] = polls.increment[subspace]
        elif run.greedy:  # per element: the tables need this, though the paper's text omits it
            polls.rank[subspace] = polls.increment[subspace] / (
                start[subspace + 1] - start[subspace]
            )
        else:
            polls.rank[subspace] = 0.0
    _sort_candidates(search)

    run.round += 1
    chosen = 0
    for position in range(run.candidate_count):
        subspace = polls.candidates[position]
        # The poll left all fresh, so a stale subspace interacts with one already chosen.
        if not polls.is_stale[subspace]:
            polls.candidates[chosen] = subspace
            chosen += 1
            wake(search, subspace)
    return chosen


@inlined
def wake(search: Search, subspace: int) -> None:
    """Make stale a subspace and all that interact with it, visiting an element once a round."""
    run, polls = search.run, search.polls
    elements, subspaces = search.structure.elements, search.structure.subspaces
    count = run.stale_count
    for position in range(elements.start[subspace], elements.start[subspace + 1]):
        element = elements.items[position]
        if polls.claimed[element] != run.round:
            polls.claimed[element] = run.round
            for index in range(subspaces.start[element], subspaces.start[element + 1]):
                other = subspaces.items[index]
                polls.stale[count] = other
                count += 1 - signed(polls.is_stale[other])
                polls.is_stale[other] = True
    run.stale_count = count


@inlined
def _sort_candidates(search: Search) -> None:
    """By rank, then by subspace. A merge sort, because NumPy's sorts allocate."""
    polls, count = search.polls, search.run.candidate_count
    source, target, rank = polls.candidates, polls.spare, polls.rank
    width = 1
    while width < count:
        for low in range(0, count, 2 * width):
            middle, high = min(low + width, count), min(low + 2 * width, count)
            left, right = low, middle
            while left < middle and right < high:
                a, b = source[left], source[right]
                takes_left = (rank[a] < rank[b]) | ((rank[a] == rank[b]) & (a < b))
                target[left + right - middle] = a if takes_left else b
                left, right = left + takes_left, right + 1 - takes_left
            for index in range(left, middle):
                target[index + right - middle] = source[index]
            for index in range(right, high):
                target[index] = source[index]
        source, target = target, source
        width *= 2
    for index in range(count):
        polls.candidates[index] = source[index]
