"""A verdict is only as good as the scale in which it was reached, and a run can outgrow that."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.judging.gains import Gains
from psbench.solver.models.sampling.scale import Scale
from psbench.solver.models.sampling.walker import Walker
from psbench.solver.status import Halt, Status

_TINY = 1e-3  # in units: such a variable looks like zero
_SHAKE = 1e-8  # of each variable: a change in its last digits


def sizes_for_restart(
    walker: Walker, scale: Scale, gains: Gains, verdict: Halt, is_first: bool
) -> Floats | None:
    """The variables' sizes, if the search is to begin again with them.

    From a start that is wrong by many orders of magnitude, a variable can fall far below its unit
    and look like zero, and f may too. Setting it to zero tells whether it matters.
    """
    x, f = walker.x.copy(), walker.point.f
    if walker.problem._has_initial_step or f in (0, walker.first_f):
        return None
    if is_first and verdict.status == Status.STALLED:  # as a smooth f in the wrong scale may
        return x
    is_tiny = (np.abs(x) < _TINY * scale.units) & (x != 0)
    if not is_tiny.any() or (gains.has_vanished and _is_lost_in_rounding(walker)):
        return None
    change = walker.attempt(np.where(is_tiny, -x, 0.0)).change
    is_idle = abs(change) <= gains.matters + 5 * gains.resolution and not gains.has_vanished
    return None if walker.point.f == 0 or is_idle else x


def _is_lost_in_rounding(walker: Walker) -> bool:
    """Whether a change in the last digits of x adds more than all of f."""
    shares = _SHAKE * walker.random.uniform(0.5, 1, len(walker.x))
    shares *= walker.random.choice([-1, 1], len(shares))
    trials = (walker.trial(side * shares * walker.x, is_observed=False) for side in (1, -1))
    return any(trial.change > abs(walker.point.f) for trial in trials)
