"""The principal axes of the Lagrangian along the active constraints, and what each may yet gain."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Mask

_RESOLVED = 2  # error bars: a larger curvature is known to be positive


class NewtonStep(NamedTuple):
    u: Floats
    decrease: float  # predicted


@dataclass(frozen=True)
class Axes:
    """They are in the order of their curvatures, the lowest first."""

    vectors: Floats  # as columns in u
    slopes: Floats
    curvatures: Floats
    slope_errors: Floats
    curvature_errors: Floats
    widths: Floats  # of the stencil along each, in the scale of x

    @property
    def count(self) -> int:
        return len(self.slopes)

    @property
    def is_resolved(self) -> Mask:
        return self.curvatures > _RESOLVED * self.curvature_errors

    @property
    def reach(self) -> Floats:
        """The length in u of the scale of x, or of the stencil if that is wider."""
        return np.maximum(1 / self.widths, 1)

    @property
    def decreases_over_the_scale(self) -> Floats:
        """The most that f can fall along each axis within its reach, if it does not curve up."""
        concavity = np.maximum(-self.curvatures - self.curvature_errors, 0)
        mean_slopes = np.abs(self.slopes) + self.slope_errors + concavity * self.reach / 2
        return mean_slopes * self.reach

    @property
    def decreases(self) -> Floats:
        """The most that f can fall along each axis: (|s| + δs)² / 2(c − δc), or over the scale."""
        largest_slopes = np.abs(self.slopes) + self.slope_errors
        least_curvatures = np.maximum(self.curvatures - self.curvature_errors, 0)
        by_curvature = largest_slopes / least_curvatures * largest_slopes / 2
        caps = np.where(self.is_resolved, np.inf, self.decreases_over_the_scale)
        return np.fmin(by_curvature, caps)

    @property
    def resolved_decrease(self) -> float:
        """The most that f can fall along all the resolved axes."""
        return float(self.decreases[self.is_resolved].sum())

    @property
    def unresolved_decrease(self) -> float:
        """The most that f can fall along all the others."""
        return float(self.decreases[~self.is_resolved].sum())

    @property
    def _sure_slopes(self) -> Floats:
        """The least size of the slope along each unresolved axis, and 0 for the others."""
        return np.maximum(np.abs(self.slopes) - self.slope_errors, 0) * ~self.is_resolved

    @property
    def sure_decrease(self) -> float:
        """Along the unresolved axes, by the least slopes and the greatest curvatures."""
        slopes = self._sure_slopes
        curvatures = np.abs(self.curvatures) + self.curvature_errors
        lengths = np.where(slopes > 0, np.fmin(slopes / curvatures, self.reach), 0)
        return float(lengths @ (slopes - curvatures * lengths / 2))

    def step_down_sure_slopes(self, decrease: float) -> Floats:
        """The u that would gain so much if they did not curve, or zero if that is out of reach."""
        slopes = self._sure_slopes
        slopes *= slopes * self.reach > decrease
        lengths = np.where(slopes > 0, decrease * slopes / (slopes @ slopes), 0)
        return self.vectors @ np.copysign(lengths, -self.slopes)

    def newton_step(self, radius: Floats | float) -> NewtonStep:
        """Newton's step, cut off along each axis at this share of its reach."""
        longest = radius * self.reach
        is_concave = self.curvatures < -self.curvature_errors
        is_sloping = np.abs(self.slopes) > self.slope_errors
        lengths = np.fmin(np.abs(self.slopes) / np.maximum(self.curvatures, 0), longest)
        lengths = np.where(is_concave, longest, lengths)
        lengths *= self.is_resolved | is_concave | is_sloping
        parts = np.where(self.slopes > 0, -lengths, lengths)
        decrease = -parts @ (self.slopes + self.curvatures * parts / 2)
        return NewtonStep(self.vectors @ parts, float(decrease))
