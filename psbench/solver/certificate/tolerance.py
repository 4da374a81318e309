"""What decrease in f matters, and so what a certificate has to rule out."""

from dataclasses import dataclass

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions


@dataclass(frozen=True)
class Tolerances:
    x: Floats  # for each variable: a minimizer this near is as good as x
    feasibility: Floats  # likewise: a constraint that holds this near holds at x
    ftol: float | None = None  # the user's own measures of a decrease that matters
    min_gain: float | None = None
    is_coarse: bool = False  # the user wants no more digits than those measures give
    first_f: float = np.inf  # at the start of the search, if there has been one
    aim: float = 1.0  # the share of a decrease that matters which is still worth a step

    def least_decrease(self, f: float, scatter: float | None, variation: float) -> float:
        """`scatter` is a fit's variance. `variation` is a change in f over the scale, which keeps
        a constant in f from counting.
        """
        if self.ftol or self.min_gain:
            return max((self.ftol or 0) * abs(f), self.min_gain or 0)
        if scatter is not None:
            return min(p.SHARE_OF_VARIANCE * scatter, 2 * p.SHARE_OF_F * abs(f))
        return p.SHARE_OF_F * float(np.fmin(abs(f), p.SMALL * variation))


def variance(functions: Functions, outputs: Floats) -> float | None:
    """Of one residual, as the scatter shows it. None unless f fits more data than variables."""
    if functions.kind is None:
        return None
    terms = functions.terms(outputs)
    if (freedom := (count := np.count_nonzero(terms)) - functions.n) <= 0:
        return None
    mean = float(terms.sum() / freedom)
    # If most squares are tiny beside their mean, that is the work of a few wild residuals.
    has_outliers = 2 * np.count_nonzero(terms > p.TINY * mean) < count
    return float(np.median(terms[terms > 0])) / p.TINY if has_outliers else mean
