"""A fit as a scientist would report it: values with their errors, and warnings in plain words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from psbench.objective.arrays import Floats, Integers
from psbench.solver.fits.uncertainty import Uncertainty

SHOWN = 30  # parameters

_STRONG, _SHOWN_PAIRS = 0.9, 5
_NAMED = 8
_MISFIT = 4.0  # standard deviations of chi-square


@dataclass(frozen=True)
class Summary:
    x: Floats
    names: Sequence[str] | None
    active: Integers  # -1 on the lower bound, and 1 on the upper
    chi_square: float  # the sum of the squares, or of their robust loss
    is_robust: bool
    noise: float | None  # in that
    status: str
    message: str
    calls: float
    omitted: int
    is_on_inequality: bool
    has_small_scale: bool  # of a robust loss, beside the scatter
    minima: Any  # the table of several starts, or None
    uncertainty: Uncertainty

    def name(self, j: int) -> str:
        return f"x[{j}]" if self.names is None else self.names[j]

    @property
    def errors(self) -> Floats:
        """NaN for a large fit: those are computed only on request."""
        known = self.uncertainty.is_small
        return self.uncertainty.standard_errors if known else np.full(len(self.x), np.nan)

    @property
    def degrees_of_freedom(self) -> int:
        sizes = self.uncertainty
        return (
            sizes.degrees_of_freedom if sizes.is_small else sizes.count - int(sizes.is_free.sum())
        )

    def rows(self) -> list[tuple[str, str, str, str]]:
        """The name, value, error and remark of the first parameters."""
        return [
            (self.name(j), *_rounded(value, error), self.remark(j))
            for j, (value, error) in enumerate(zip(self.x[:SHOWN], self.errors, strict=False))
        ]

    def remark(self, j: int) -> str:
        if not self.uncertainty.is_free[j]:
            return "fixed"
        bound = {-1: "on its lower bound", 0: "", 1: "on its upper bound"}[self.active[j]]
        is_open = self.uncertainty.is_small and j in self.uncertainty.undetermined
        return ", ".join(filter(None, ["undetermined" * is_open, bound]))

    def correlations(self) -> list[tuple[str, str, float]]:
        if not self.uncertainty.is_small:
            return []
        upper = np.triu(np.nan_to_num(self.uncertainty.correlation), 1)
        pairs = sorted(np.argwhere(np.abs(upper) >= _STRONG), key=lambda at: -abs(upper[*at]))
        return [(self.name(i), self.name(j), float(upper[i, j])) for i, j in pairs[:_SHOWN_PAIRS]]

    def facts(self) -> list[str]:
        freedom, total = self.degrees_of_freedom, "Robust loss" if self.is_robust else "Chi-square"
        reduced = f", or {self.chi_square / freedom:.3g} for each" if freedom > 0 else ""
        lines = [f"{total} {self.chi_square:.6g} with {freedom} degrees of freedom{reduced}."]
        if self.omitted:
            lines.append(f"Missing residuals, left out: {self.omitted}.")
        if np.isfinite(self.errors[self.uncertainty.is_free]).any():
            is_absolute = self.uncertainty.is_absolute
            lines.append(
                "The errors take each residual to have a standard deviation of 1."
                if is_absolute
                else "The errors are scaled by the scatter of the residuals."
            )
        if pairs := self.correlations():
            listed = "; ".join(f"{a} and {b} {_correlation(value)}" for a, b, value in pairs)
            lines.append(f"Strong correlations: {listed}.")
        if self.noise is not None:
            lines.append(f"The model has a roughness of about {self.noise:.1e} in {total.lower()}.")
        if self.minima is not None:
            starts = self.minima["starts"]
            lines.append(
                f"Of {starts.sum()} starts, {starts.iloc[0]} ended here. "
                f"Distinct end points: {len(starts)}."
            )
        return lines

    def warnings(self) -> list[str]:
        sizes, freedom, found = self.uncertainty, self.degrees_of_freedom, []
        if self.status != "converged":
            found.append(f"The fit has not converged, so no errors are given. {self.message}")
        elif sizes.jacobian is None:
            found.append(f"No errors are given. {self.message}")
        elif not sizes.is_small:
            found.append("The errors of so large a fit are computed only on request.")
        elif len(sizes.undetermined):
            found.append(
                f"The data do not determine {self._listed(sizes.undetermined)}, alone or in "
                "combination. Fix one of them, or add data."
            )
        if len(on_bound := np.flatnonzero(self.active)):
            found.append(
                f"On a bound: {self._listed(on_bound)}. The errors ignore the bounds, and the best "
                "fit may lie beyond them."
            )
        if self.is_on_inequality:
            found.append(
                "An inequality is active. The errors ignore it, and the best fit may lie beyond it."
            )
        if self.has_small_scale and self.status == "converged":
            found.append(
                "f_scale is far below the scatter of the residuals, so the errors may be much too "
                "small. Set it to about their standard deviation."
            )
        if freedom <= 0 and not sizes.is_absolute:
            found.append(
                "There are no more residuals than parameters, so their scatter is unknown."
            )
        is_testable = sizes.is_absolute and freedom > 0 and not self.is_robust
        if is_testable and self.chi_square > freedom + _MISFIT * math.sqrt(2 * freedom):
            found.append(
                "Chi-square is too large: the model does not fit within the stated errors."
            )
        if self.noise and freedom > 0 and self.noise > self.chi_square / freedom:
            found.append("The roughness is as large as one standard error; compute more exactly.")
        if self.minima is not None and len(self.minima) > 1 and self.minima["starts"].iloc[0] == 1:
            found.append("Only one start reached this point, so a lower one may have been missed.")
        return found

    def _listed(self, variables: Integers) -> str:
        more = f" and {len(variables) - _NAMED} more" * (len(variables) > _NAMED)
        return ", ".join(map(self.name, variables[:_NAMED])) + more

    def __str__(self) -> str:
        import textwrap

        from tabulate import tabulate

        table = tabulate(
            [
                (name, value, f"± {error}" * bool(error), remark)
                for name, value, error, remark in self.rows()
            ],
            tablefmt="plain",
            colalign=("left", "right", "left", "left"),
            disable_numparse=True,
        )
        rest = [f"... and {len(self.x) - SHOWN:,} more parameters."] * (len(self.x) > SHOWN)
        notes = [*rest, *self.facts(), *(f"Warning: {each}" for each in self.warnings())]
        heading = f"{self.status.replace('_', ' ').capitalize()} after {self.calls:.0f} calls."
        return "\n\n".join([heading, table, "\n".join(textwrap.fill(each, 80) for each in notes)])


def _correlation(value: float) -> str:
    return f"{value:+.{4 if abs(value) > 0.995 else 2}f}"


def _rounded(value: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the value to the same place."""
    if not 0 < error < math.inf:
        return f"{value:.6g}", "inf" * bool(error == math.inf)
    place = math.floor(math.log10(float(f"{error:.1e}"))) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    if power - place > 15:
        return f"{value:.15g}", f"{error:.1e}"
    if -3 <= power <= 5 or -6 <= place <= 0 <= power:
        return (
            f"{round(value, -place):.{max(0, -place)}f}",
            f"{round(error, -place):.{max(0, -place)}f}",
        )
    digits = max(1, power - place)
    return f"{value / 10.0**power:.{digits}f}e{power}", f"{error / 10.0**power:.{digits}f}e{power}"
