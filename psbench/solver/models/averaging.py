"""Close in on a minimizer through noise, when no single step can show a gain any more."""

import math
from collections import deque
from collections.abc import Callable
from statistics import fmean

from psbench.solver.models.model import Model
from psbench.solver.models.noise import Noise
from psbench.solver.models.walker import Walker

_REPEATS = 4
_CLEAR = 6  # times the noise: a change in f that is no accident


def average_down(
    walker: Walker, model: Model, noise: Noise, size: float, rounds: int, report: Callable[[], None]
) -> bool:
    """Take ever smaller shares of Newton's step from fresh slopes, whose errors then cancel.

    No step is judged by a single value, so a lucky one pins nothing. True if f has fallen clearly.
    """
    recent: deque[float] = deque(maxlen=_REPEATS)
    for _ in range(_REPEATS):
        walker.evaluate_again()
        recent.append(walker.point.f)
    before, frames = fmean(recent), model.frames
    for count in range(rounds):
        # Narrower in time, against the bias of wide differences; uneven, against coarse output.
        model.survey(size * noise.random.uniform(0.7, 1) / (1 + count) ** 0.25, slopes_only=True)
        step = model.propose(size * math.sqrt(frames.size), is_wary=True)
        offset = frames.offset(step.u * min(1, 1.5 / (1 + count)))
        if not walker.attempt(offset, _CLEAR * noise.level).change < _CLEAR * noise.level:
            walker.evaluate_again()
        report()
        recent.append(walker.point.f)
        if fmean(recent) < before - _CLEAR * noise.level:
            return True
    return False
