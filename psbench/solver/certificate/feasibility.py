"""Whether a point meets the user's constraints, and the shortest way back to them."""

from typing import Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.matrices import norms, stacked
from psbench.solver.programs import projection, shortest_step
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions, Sample


class Linearization:
    """The constraints, followed by the bounds on x, as linear functions of u."""

    def __init__(self, functions: Functions, basis: Any, slopes: Any) -> None:
        self.functions, self.basis, own = functions, basis, slice(functions.count, None)
        self.rows = stacked(slopes[own], basis) if functions.has_constraints else basis
        self.limits = np.hstack([functions.limits[:, own], [functions.lower, functions.upper]])
        self.is_hard = np.r_[functions.is_unrelaxable[own], np.ones(functions.n, bool)]

    def room(self, sample: Sample) -> Floats:
        """How far each row may fall, and rise."""
        return self.limits - np.r_[sample.outputs[self.functions.count :], sample.x]

    def multipliers(self, here: Sample, gradient: Floats) -> Floats:
        """Those that best balance the gradient, of the rows within a short step of x.

        They are the duals of the projection of a short step downhill onto the feasible set, so
        their signs are right: positive on an upper limit.
        """
        lower, upper = self.room(here)
        lengths, slope = norms(self.rows, 1), float(np.hypot.reduce(np.abs(gradient)))
        if not slope > 0 or np.all(np.minimum(-lower, upper) > p.SMALL * lengths):
            return np.zeros(len(lengths))
        # Violations are judged apart, and must not make the projection impossible.
        is_equation = lower == upper
        lower, upper = np.minimum(lower, 0) * ~is_equation, np.maximum(upper, 0) * ~is_equation
        sides = lower / p.SMALL, upper / p.SMALL
        found = projection(self.rows, *sides, np.ones(len(lower), bool), -gradient / slope)
        return np.zeros(len(lengths)) if found is None else slope * found.multipliers

    def trial(self, here: Sample, u: Floats, held: Floats, allowances: Floats) -> Sample | None:
        """The step u, followed by Newton's method on the constraints. None if it is no step.

        A row with a sign in `held` ends on that limit.
        """
        functions, sample, before = self.functions, here, np.inf
        room = self.room(here) - self.rows @ u
        for _ in range(p.CORRECTIONS):
            limits = np.where(held > 0, room[1], room[0]), np.where(held < 0, room[0], room[1])
            correction = shortest_step(self.rows, *limits, self.is_hard & (held == 0))
            if correction is None:
                break
            x = functions.after_step(sample.x, self.basis @ (u + correction))
            if not np.isfinite(x).all() or np.array_equal(functions.confined(x), sample.x):
                break
            sample, u = functions.sample(x), 0 * u
            room, excess = self.room(sample), worst_violation(functions, sample, allowances)
            if not p.TINY < excess < before / 2:
                break
            before = excess
        return None if sample is here else sample


def worst_violation(functions: Functions, sample: Sample, allowances: Floats) -> float:
    """In allowances, so the point is feasible if this is at most 1. NaN if a call has failed."""
    violations = functions.violations(sample.outputs)
    return float(np.max(violations / allowances, where=violations != 0, initial=0))
