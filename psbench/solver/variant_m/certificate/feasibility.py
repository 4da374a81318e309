"""Whether a point meets the user's constraints, by their own values there."""

import numpy as np

from psbench.objective.arrays import EPSILON, Floats
from psbench.solver.algebra.matrices import norms
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.sampling.functions import Functions, Sample

_SHARE_OF_STENCIL = 0.01  # of a constraint's change across the stencil: the most that is excused
_ROUNDING = 4 * EPSILON  # of a constraint's terms
_DEVIATIONS = 3.0  # of its noise


def allowances(analysis: Analysis, distances: Floats) -> Floats:
    """For each output, the violation that counts as none.

    That is what a move by these distances could mend, plus rounding and noise. Only a constraint
    whose tangent has predicted it is excused anything.
    """
    functions = analysis.stencil.functions
    lagrangian = analysis.lagrangian
    within_distances = abs(lagrangian.jacobian) @ distances
    within_stencil = _SHARE_OF_STENCIL * norms(lagrangian.slopes, 1)
    excused = np.minimum(within_distances, within_stencil)
    excused += _ROUNDING * analysis.errors.terms
    excused[: functions.measured_count] += _DEVIATIONS * analysis.noise

    has_sound_tangent = analysis.is_nearly_linear[: -functions.n]  # the bounds come last
    is_excused = np.r_[np.zeros(functions.objective_count), has_sound_tangent]
    return is_excused * excused + functions.linear_rounding(analysis.stencil.here.x)


def worst_violation(functions: Functions, sample: Sample, allowances: Floats) -> float:
    """In allowances, so the point is feasible if this is at most 1. NaN if a call has failed."""
    violations = functions.violations(sample.outputs)
    return float(np.max(violations / allowances, where=violations != 0, initial=0))
