"""A verdict is only as good as the scale in which it was reached, and a run can outgrow that."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.models.noise import Noise
from psbench.solver.models.scale import Scale
from psbench.solver.models.tolerance import RELATIVE_GAIN, Tolerance
from psbench.solver.models.walker import Walker

_TINY, _TINY_AT_A_ZERO = 1e-5, 1e-3  # in units
_SHAKE = 1e-8  # of each variable
_SHORT, _GOOD_PART = 1e-4, 0.03


def outgrown_sizes(
    walker: Walker, scale: Scale, noise: Noise, tolerance: Tolerance
) -> Floats | None:
    """The variables' sizes, if some have fallen far below their units and yet matter to f.

    From a start that is wrong by many orders of magnitude, such a variable looks like zero, and f
    may too. Setting it to zero tells: the iterate moves there if f is lower.
    """
    x, f, is_zero = walker.x.copy(), walker.point.f, tolerance.may_hide_gains
    is_tiny = np.abs(x) < (_TINY_AT_A_ZERO if is_zero else _TINY) * scale.units
    if f == 0 or not is_tiny.any() or (is_zero and _is_lost_in_rounding(walker, noise)):
        return None
    change = walker.attempt(np.where(is_tiny, -x, 0.0)).change
    is_idle = abs(change) <= RELATIVE_GAIN * abs(f) + 10 * noise.total
    return None if walker.point.f == 0 or (is_idle and not is_zero) else x


def is_too_coarse(walker: Walker, scale: Scale) -> bool:
    """Whether a very short step undoes a good part of all that the run has gained."""
    offset, gained = _SHORT * scale.precisions, walker.first_f - walker.point.f
    return walker.trial(offset, is_observed=False).change > _GOOD_PART * gained


def _is_lost_in_rounding(walker: Walker, noise: Noise) -> bool:
    """Whether a change in the last digits of x adds more than all of f."""
    shares = _SHAKE * noise.random.uniform(0.5, 1, len(walker.x))
    shares *= noise.random.choice([-1, 1], len(shares))
    trials = (walker.trial(side * shares * walker.x, is_observed=False) for side in (1, -1))
    return any(trial.change > abs(walker.point.f) for trial in trials)
