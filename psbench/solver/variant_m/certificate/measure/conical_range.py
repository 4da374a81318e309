"""How far f rises around a kink as a cone does. That earns it a tolerance there."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.tolerance import earned_decrease

_LONGEST = 0.3  # of the scale
_SHRINKING = 8.0  # of the distance
# A cone's rise falls with the distance. A bowl's falls with its square, and a plateau's not at all.
_LEAST_FALL = _SHRINKING**0.5
_MOST_FALL = _SHRINKING**1.5
_MAX_DISTANCES = 12
_EARNING = 0.2  # of its rise, as no step of Newton's will refine x afterwards


def measure_tolerance_at_a_kink(candidate: Candidate) -> None:
    """Shorten a line through x until f's change along it is in proportion to its length.

    If it never is, f is smooth here, and keeps the tolerance that its smooth models have earned.
    """
    known = candidate.known
    if not known.must_earn_tolerance:
        return
    n = len(candidate.scale)
    shares = candidate.random_signs(n) * candidate.random.uniform(1 / 2, 1, n)
    step = _LONGEST * candidate.scale * shares
    outer = _change_on_both_sides(candidate, step)
    for _ in range(_MAX_DISTANCES):
        step /= _SHRINKING
        inner = _change_on_both_sides(candidate, step)
        if inner <= known.least_tolerance:
            return
        if _LEAST_FALL * inner < outer < _MOST_FALL * inner:
            rise = outer * _share_within_chosen_scale(candidate, _SHRINKING * step)
            candidate.learn(tolerance_cap=earned_decrease(known.f, _EARNING * rise))
            return
        outer = inner


def _share_within_chosen_scale(candidate: Candidate, step: Floats) -> float:
    if (chosen := candidate.known.tolerances.chosen_scale) is None:
        return 1.0
    return float(np.min(_LONGEST * chosen / np.abs(step), initial=1))


def _change_on_both_sides(candidate: Candidate, step: Floats) -> float:
    """The sum of the two sizes, which is infinite if a call fails."""
    samples = [candidate.functions.sample(candidate.here.x + side) for side in (step, -step)]
    change = sum(abs(candidate.known.change_to(sample)) for sample in samples)
    return float(np.fmin(change, np.inf))
