"""What decrease in f matters, and so what the certificate has to rule out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import EPSILON, Floats
from psbench.solver.options import Limits

SHARE_OF_F = 3e-5  # of |f|: a decrease of this size matters
SHARE_OF_QUADRATIC_RISE = 1e-4  # so the model must hold 100 times as far as its Newton step goes
ZERO = 1e-18  # of its change over the scale: a smaller |f| counts as zero
ROUNDING = 100 * EPSILON  # of the terms of a sum: a smaller change in it may be rounding

_FEASIBLE_DISTANCE = 1e-8  # of the travel: a constraint that holds this near holds at x
_LEAST_TRAVEL = 1e-4  # of the scale
_SHARE_OF_VARIATION = 0.4  # it stands in for |f| if it is less
_LAST_DIGITS = 1e-11  # of |f|: slopes that are measured through its rounding show no less
_SHARE_OF_VARIANCE = 0.01  # in a fit: it moves x by a tenth of a standard error
_SHARE_OF_F_IN_A_FIT = 6e-5
_NEGLIGIBLE_NOISE = 1e-4  # of the tolerance
_FEIGNED_BY_NOISE = 2  # standard deviations
_EXCUSED_BY_NOISE = 4.0  # standard deviations, once the noise has been shown
_EXCUSED_IN_A_NOISY_FIT = 1000.0  # tolerances, on top of that; at most 1 in chi-square
_WORTH_A_STEP = 0.25  # of the largest remaining decrease


@dataclass(frozen=True)
class Tolerances:
    """What the caller asks for."""

    x: Floats  # for each variable: a minimizer this near is as good as x
    feasibility: Floats  # likewise: a constraint that holds this near holds at x
    ftol: float | None = None  # the user's own measures of a decrease that matters
    min_gain: float | None = None
    is_coarse: bool = False  # the user wants no more digits than those measures give
    first_f: float = np.inf  # at the start of the run, if there has been one
    # A quadratic or a cone looks alike at every scale. A run goes nearer, but a check must choose.
    chosen_scale: Floats | None = None

    @property
    def states_a_decrease(self) -> bool:
        return bool(self.ftol or self.min_gain)


def tolerances_of_a_run(
    limits: Limits, x: Floats, x0: Floats, scale: Floats, first_f: float
) -> Tolerances:
    # Nothing shows the scale of a variable in which all is linear. But its travel bounds it.
    travel = np.clip(np.abs(x - x0), _LEAST_TRAVEL * scale, scale)
    return Tolerances(
        x=np.maximum(limits.tol * scale, 2 * np.spacing(np.abs(x))),
        feasibility=_FEASIBLE_DISTANCE * travel,
        ftol=limits.ftol,
        min_gain=limits.min_gain,
        is_coarse=limits.is_coarse,
        first_f=first_f,
    )


def wanted_decrease(
    tolerances: Tolerances, f: float, variance: float | None, variation: float
) -> float:
    """The least decrease that matters, but for rounding and noise.

    `variance` is that of a fit's data, and `variation` is a change in f over the scale.
    """
    if tolerances.states_a_decrease:
        return max((tolerances.ftol or 0) * abs(f), tolerances.min_gain or 0)
    if variance is not None:
        return min(_SHARE_OF_VARIANCE * variance, _SHARE_OF_F_IN_A_FIT * abs(f))
    wanted = SHARE_OF_F * float(np.fmin(abs(f), _SHARE_OF_VARIATION * variation))
    return max(wanted, _LAST_DIGITS * abs(f))


def earned_decrease(f: float, quadratic_rise: float) -> float:
    """The decrease that may be left, if f has been seen to rise this far as its model says.

    The size of f cannot earn more than its last digits, as f may be mostly a constant.
    """
    return max(SHARE_OF_QUADRATIC_RISE * quadratic_rise, _LAST_DIGITS * abs(f))


class Decreases(NamedTuple):
    """The sizes by which a decrease in f is judged, at one point."""

    wanted: float
    rounding: float
    scatter: float  # the standard deviation that has been measured in f
    variance: float | None  # of a fit's data

    @property
    def tolerance(self) -> float:
        """The least decrease that matters."""
        return max(self.wanted, self.rounding)

    def is_noise(self, scatter: float) -> bool:
        return scatter > 0 and scatter > max(self.rounding, _NEGLIGIBLE_NOISE * self.tolerance)

    @property
    def noise(self) -> float:
        """The noise in f if it has been shown and is more than rounding, and else 0."""
        return self.scatter if self.is_noise(self.scatter) else 0

    @property
    def significant(self) -> float:
        """A decrease that matters, and that noise could not feign."""
        return max(self.tolerance, _FEIGNED_BY_NOISE * self.noise)

    @property
    def largest_remaining(self) -> float:
        """The largest decrease that may be left at a confirmed point."""
        excuse = _EXCUSED_BY_NOISE * self.noise
        if self.variance is not None and self.noise:
            excuse = min(self.variance, _EXCUSED_IN_A_NOISY_FIT * self.tolerance + excuse)
        return max(self.tolerance, excuse)

    @property
    def unavoidable(self) -> float:
        """The part of that which rounding and noise excuse by themselves."""
        return self._replace(wanted=0).largest_remaining

    def is_worth_a_step(self, predicted: float) -> bool:
        enough = min(self.significant, _WORTH_A_STEP * self.largest_remaining)
        return predicted > max(self.tolerance, enough)
