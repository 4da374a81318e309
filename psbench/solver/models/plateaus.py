"""Where f does not respond to a variable, look further out before saying so."""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Integers
from psbench.solver.models.noise import Noise
from psbench.solver.models.scale import Scale
from psbench.solver.models.walker import Walker

# In spans. Those just below 1 lead towards zero, where a rate that has run off may matter again.
_DISTANCES = (0.3, 0.6, 0.9, 0.99, 2, 4, 8, 16, 32, 64, 300, 1e3, 1e4, 1e6, 1e9)
_MAX_SINGLY = 30


class _Reach(NamedTuple):
    is_flat: bool  # on at least one side
    is_heard: bool  # f responds somewhere


def look_further(
    walker: Walker, scale: Scale, noise: Noise, suspects: Integers, free_count: int
) -> str | None:
    """Move to a lower point and return None, or say what is flat; "" if nothing is."""
    if len(suspects) == 0:
        return ""
    spans, resolution = scale.spans, 5 * noise.total
    groups = np.array_split(suspects, min(len(suspects), _MAX_SINGLY))
    flat: list[Integers] = []
    unused: list[Integers] = []
    for group in groups:
        if (found := _scan(walker, group, spans[group], resolution)) is None:
            return None
        if found.is_flat:
            (flat if found.is_heard else unused).append(group)
    if len(flat + unused) > 1:
        together = np.concatenate(flat + unused)
        for signs in (1, noise.random.choice([-1, 1], len(together))):
            if _scan(walker, together, signs * spans[together], resolution) is None:
                return None
    # A variable to which f never responds does no harm, unless that goes for all.
    if sum(map(len, unused)) == free_count:
        flat = unused
    if not flat:
        return ""
    names = ", ".join(f"x[{j}]" for j in np.sort(np.concatenate(flat))[:5])
    return (
        f"f is flat in {names} here, and no lower point was found further out. This may be a "
        "plateau rather than a minimum: start where f responds to every variable."
    )


def _scan(walker: Walker, variables: Integers, spans: Floats, resolution: float) -> _Reach | None:
    """None after a move to a lower point."""
    flat_for, is_heard = {1: 0, -1: 0}, False
    for place, distance in enumerate(_DISTANCES):
        for sign in [sign for sign, count in flat_for.items() if count == place]:
            offset = np.zeros(walker.problem.n)
            offset[variables] = sign * distance * spans
            wanted = walker.x + offset
            trial = walker.attempt(offset, -resolution)
            if trial.change < -resolution:
                return None
            is_heard |= not trial.change <= resolution
            is_bound = np.any(trial.point.x[: len(wanted)] != wanted)
            flat_for[sign] += trial.change <= resolution and not is_bound
    return _Reach(is_flat=any(flat_for.values()) or not is_heard, is_heard=is_heard)
