"""All that the certificate knows of a point. The verdict follows from this alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.feasibility import allowances, worst_violation
from psbench.solver.variant_m.certificate.tolerance import (
    ROUNDING,
    Decreases,
    Tolerances,
    earned_decrease,
    wanted_decrease,
)
from psbench.solver.variant_m.sampling.functions import Functions, Sample
from psbench.solver.variant_m.sampling.variance import residual_variance

_CARRIED_OVER_THE_SCALE = 100.0  # times the last digits of f


@dataclass(frozen=True)
class Measurements:
    functions: Functions  # for the form of the problem; nothing here calls them
    here: Sample
    scale: Floats
    tolerances: Tolerances
    analysis: Analysis | None = None  # of the latest stencil
    variation: float = np.inf  # a change in f over a fair distance
    quadratic_rise: float = 0.0  # f has risen so far from here as the latest model says
    tolerance_cap: float = np.inf  # once f has been seen to depart from a model
    is_random: bool = False  # a call that was repeated gave another value
    zero_level: float | None = None  # a change in f beside which it may count as zero
    is_zero: bool = False  # f is, but for rounding

    @cached_property
    def f(self) -> float:
        return self.functions.f(self.here.outputs)

    @cached_property
    def variance(self) -> float | None:
        """The variance of the data, if this is a fit to more data than variables."""
        return residual_variance(self.functions, self.here.outputs)

    @property
    def is_fit(self) -> bool:
        return self.variance is not None

    @property
    def must_earn_tolerance(self) -> bool:
        """Unless the user has stated it, or f has no constant, being zero or a sum of squares."""
        has_no_constant = self.is_zero or self.functions.is_least_squares
        return not (has_no_constant or self.tolerances.states_a_decrease)

    @property
    def least_tolerance(self) -> float:
        """The decrease that may be left whatever the shape of f."""
        return max(earned_decrease(self.f, 0), self.decreases.unavoidable)

    @property
    def tolerance_for_the_unseen(self) -> float:
        """For what the last digits of f may hide, when their error is carried over the whole scale.

        At an active constraint f is zero only by chance, so its pull stands in for a smaller |f|.
        """
        assert self.analysis is not None
        size = max(abs(self.f), self.analysis.pull_over(self.scale))
        wanted = wanted_decrease(self.tolerances, size, self.variance, self.variation)
        return max(wanted, _CARRIED_OVER_THE_SCALE * earned_decrease(self.f, 0))

    @cached_property
    def decreases(self) -> Decreases:
        wanted = wanted_decrease(self.tolerances, self.f, self.variance, self.variation)
        wanted = min(wanted, self.tolerance_cap)
        if self.analysis is None:
            return Decreases(wanted, self._guessed_rounding(), 0, self.variance)
        errors = self.analysis.errors
        return Decreases(wanted, errors.rounding, errors.noise_in_f, self.variance)

    def _guessed_rounding(self) -> float:
        terms = np.abs(self.functions.terms(self.here.outputs))[self.functions.objective]
        return float(ROUNDING * np.median(terms) * np.sqrt(len(terms)))

    def change_to(self, sample: Sample) -> float:
        return self.functions.change(self.here.outputs, sample.outputs)

    @property
    def allowances(self) -> Floats:
        """For each output, the violation that counts as none."""
        if self.analysis is None or not self.functions.has_constraints:
            return self.functions.linear_rounding(self.here.x)
        return allowances(self.analysis, self.tolerances.feasibility)

    def violation(self, sample: Sample | None = None) -> float:
        """The worst violation here or at another sample, in allowances. NaN if a call failed."""
        return worst_violation(self.functions, sample or self.here, self.allowances)

    def is_feasible(self, sample: Sample | None = None) -> bool:
        return self.violation(sample) <= 1


class Line(NamedTuple):
    """A search on both sides of x, along an axis whose curvature is unknown."""

    lower: Sample | None = None
    is_flat: bool = False  # f does not change at all, for some way on one side
    increases: bool = False  # f does, on one side or both
    is_open: bool = False  # on one side, f does not rise within the scale
    variable: int | None = None  # if the line moves only one


class Scan(NamedTuple):
    """The searches along the axes that are not resolved."""

    directions: Floats  # of those axes in x, as columns, each as long as the scale
    lines: list[Line]  # they end with the first that finds a lower point

    @property
    def lower(self) -> Sample | None:
        return self.lines[-1].lower if self.lines else None


class Beyond(NamedTuple):
    """What f does outside the stencil. A *growth* is its rise there, over the model's."""

    lower: Sample | None = None
    growth: float = 1.0  # along all the resolved axes together
    floor_growth: float | None = None  # along the flattest axis; measured for noisy values only
    shared_growth: float = 1.0  # the least along a direction that many noisy elements share


class Kink(NamedTuple):
    """What the tangents near x predict over the whole scale."""

    has_level_variable: bool  # no tangent slopes along it
    slope: float  # of f, less the concavity that has been seen
    decrease: float  # infinite if the linear program has failed
    error: float  # of the decrease
