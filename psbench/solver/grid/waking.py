"""Which subspaces a poll takes: those that a move or a halving has made stale."""

from psbench.objective.arrays import Lists
from psbench.objective.structure import Structure
from psbench.solver.compiling.tiers import signed, step
from psbench.solver.grid.directions import length
from psbench.solver.grid.state import Agenda


@step
def wake(agenda: Agenda, structure: Structure, subspace: int) -> None:
    """Make stale a subspace and all that interact with it, visiting an element once a wave."""
    elements, subspaces = structure.elements, structure.subspaces
    count, wave = agenda.counts.stale, agenda.counts.wave
    for position in range(elements.start[subspace], elements.start[subspace + 1]):
        element = elements.items[position]
        if agenda.claimed[element] != wave:
            agenda.claimed[element] = wave
            for index in range(subspaces.start[element], subspaces.start[element + 1]):
                other = subspaces.items[index]
                agenda.stale[count] = other
                count += 1 - signed(agenda.is_stale[other])
                agenda.is_stale[other] = 1
    agenda.counts.stale = count


@step
def wake_all(agenda: Agenda, structure: Structure, r: int) -> None:
    for subspace in range(r):
        wake(agenda, structure, subspace)


@step
def take_agenda(agenda: Agenda, variables: Lists, twice_from: int) -> int:
    """List the subspaces to poll at the front of `agenda.stale`, and return how many there are.

    Under reversing, a woken subspace is polled twice, so that it tries both its orientations.
    """
    woken = count = agenda.counts.stale
    for position in range(agenda.counts.repeated):
        subspace = agenda.repeated[position]
        agenda.stale[count] = subspace
        count += 1 - signed(agenda.is_stale[subspace])
    repeated = 0
    for position in range(woken):
        subspace = agenda.stale[position]
        agenda.is_stale[subspace] = 0
        agenda.repeated[repeated] = subspace
        repeated += signed(length(variables, subspace) >= twice_from)
    agenda.counts.stale, agenda.counts.repeated = 0, repeated
    agenda.counts.wave += 1
    return count
