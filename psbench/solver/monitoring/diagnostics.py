"""What variant M has learned of f, beside its minimizer."""

import math
from typing import Any, NamedTuple

from psbench.objective.arrays import Floats

_SHOWN = 6


class Basin(NamedTuple):
    """The points that a run cannot tell from its own."""

    rise: float  # in f
    reach: Floats  # in each variable


class Diagnostics(NamedTuple):
    noise: float | None = None  # the roughness of f, if it is more than rounding
    x_resolution: Floats | None = None  # how far each variable can move within that
    jacobian: Any = None  # of the residuals, as a sparse matrix
    # A column for each step over which the Jacobian was measured, divided by the error in the
    # residuals there. A direction is seen if the Jacobian times this stretches it well beyond 1.
    jacobian_reach: Any = None
    scale: Floats | None = None  # of each variable, as it has been measured
    normals: Any = None  # the gradients of the equations among the constraints
    is_on_inequality: bool = False  # one of the other constraints is active
    optimality: float = math.nan  # the largest entry of the gradient of the Lagrangian
    unmeasured: Any = None  # the variables of equations with keep_feasible, which never move alone
    basin: Basin | None = None
    violation: float | None = None  # the largest, if there are constraints
    is_feasible: bool = True
    multipliers: list[Floats] | None = None  # for each constraint
    caveat: str = ""  # why some of this is NaN, although the run has converged

    def roughness_text(self, name: str = "f", factor: float = 1.0) -> str:
        assert self.noise is not None and self.x_resolution is not None
        widths = ", ".join(f"{each:.1e}" for each in self.x_resolution)
        if len(self.x_resolution) > _SHOWN:
            widths = f"{self.x_resolution.max():.1e} in the loosest variable"
        return (
            f"{name} has a roughness of about {factor * self.noise:.1e}, which pins x to within "
            f"{widths}."
        )
