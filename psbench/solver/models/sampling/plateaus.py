"""Where f does not respond to a variable, look further out before saying so."""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Integers
from psbench.solver.models.sampling.walker import Walker

# In spans. Those just below 1 lead towards zero, where a rate that has run off may matter again.
_DISTANCES = (0.3, 0.6, 0.9, 0.99, 2, 4, 8, 16, 32, 64, 300, 1e3, 1e4, 1e6, 1e9)
_MAX_SINGLY = 30  # more variables than this are moved in groups
_BISECTIONS = 8  # to find what lies just beyond the edge of a plateau


class Outlook(NamedTuple):
    """Of the variables that were scanned."""

    dead: Integers  # no output changes at all, for some way on one side
    deaf: Integers  # f responds to them nowhere


def look_further(walker: Walker, suspects: Integers, spans: Floats, least: float) -> Outlook | None:
    """None after a move to a point that is lower by `least`."""
    dead, deaf = [suspects[:0]], [suspects[:0]]
    for group in np.array_split(suspects, min(len(suspects), _MAX_SINGLY)) if len(suspects) else ():
        if (found := _scan(walker, group, spans[group], least)) is None:
            return None
        dead += [group] * found[0]
        deaf += [group] * found[1]
    outlook = Outlook(np.concatenate(dead), np.concatenate(deaf))
    if len(outlook.dead) > 1:  # as in a product, they may matter only together
        for signs in (1, walker.random.choice([-1, 1], len(outlook.dead))):
            if _scan(walker, outlook.dead, signs * spans[outlook.dead], least) is None:
                return None
    return outlook


def _scan(
    walker: Walker, variables: Integers, spans: Floats, least: float
) -> tuple[bool, bool] | None:
    """Whether they are dead, and deaf."""
    way, start = np.zeros(walker.problem.n), walker.point
    way[variables] = spans
    is_dead, is_deaf = False, True
    for sign in (-1, 1):
        inside, last = 0.0, start.x
        for distance in _DISTANCES:
            trial = walker.attempt(sign * distance * way, -least)
            if trial.change < -least:
                return None
            if np.array_equal(trial.point.x, last):  # on a bound
                break
            if not trial.change <= least:
                is_deaf = False
                if _finds_edge(walker, sign * way, inside, distance, least):
                    return None
                break
            is_dead |= np.array_equal(trial.point.outputs, start.outputs)
            inside, last = distance, trial.point.x
    return is_dead, is_deaf


def _finds_edge(walker: Walker, way: Floats, inside: float, outside: float, least: float) -> bool:
    """Close in on where the outputs begin to change. True after a move to a lower point."""
    start = walker.point
    for _ in range(_BISECTIONS):
        trial = walker.attempt((middle := (inside + outside) / 2) * way, -least)
        if trial.change < -least:
            return True
        if np.array_equal(trial.point.outputs, start.outputs):
            inside = middle
        elif trial.change <= least:  # a gentle rise, with no edge
            break
        else:
            outside = middle
    return False
