"""The numbers of the search that depend on what its models are of."""

from typing import NamedTuple


class Tuning(NamedTuple):
    first_difference: float  # in units
    first_radius: float  # in units, for each variable
    difference: float  # of the last step
    failures: int  # rejected steps in a row, before the gradients are measured again
    stale_shrinking: float  # of the radius, when a step fails long after that


VALUES = Tuning(
    first_difference=0.1, first_radius=0.3, difference=0.2, failures=2, stale_shrinking=1.0
)
RESIDUALS = Tuning(
    first_difference=0.02, first_radius=0.03, difference=0.05, failures=5, stale_shrinking=0.5
)
CONSTRAINED = Tuning(
    first_difference=0.02, first_radius=0.5, difference=0.2, failures=3, stale_shrinking=0.5
)
