"""The scale at a kink, where only the ratios of the variables' effects can be measured.

A kink has no length, so a variable's scale may be no more than its distance from the kink at the
start. The tangents would then hold that variable still, and miss any way down that needs it.
"""

from dataclasses import replace

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.algebra.matrices import dense, diagonal
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.sampling.directions import Directions

_DISTANCE = 0.3  # of the scale
_WEAK = 0.01  # of the strongest variable's effect
_LENGTHENING = 8.0
_LEAST_GROWTH = _LENGTHENING**0.5  # of an effect: with less it levels off, and so has a length
_MAX_LENGTHENINGS = 12


def balance_scale(candidate: Candidate) -> bool:
    """Lengthen the scale of each variable that is weak in f and in every constraint, if any is."""
    directions = Directions(candidate.functions, diagonal(candidate.scale))
    factors = np.ones(len(candidate.scale))
    effects = _effects(candidate, directions, factors)
    strongest = effects.max(axis=1, keepdims=True, where=np.isfinite(effects), initial=0)
    strengths = _strengths(effects, strongest)
    is_open = np.ones(len(factors), bool)
    has_effect = strengths > 0  # rounding may hide it until the scale is longer
    for _ in range(_MAX_LENGTHENINGS):
        is_open &= strengths < _WEAK
        if not is_open.any():
            break
        effects = _effects(candidate, directions, is_open * _LENGTHENING * factors)
        when_longer = _strengths(effects, strongest)
        is_open &= (_LEAST_GROWTH * strengths <= when_longer) & (when_longer < 1)
        factors[is_open] *= _LENGTHENING
        has_effect |= is_open & (when_longer > 0)
        strengths = when_longer

    factors[~has_effect] = 1
    tolerances = candidate.known.tolerances
    tolerances = replace(tolerances, x=tolerances.x * factors)
    candidate.learn(scale=candidate.scale * factors, tolerances=tolerances)
    return bool(np.any(factors > 1))


def _effects(candidate: Candidate, directions: Directions, factors: Floats) -> Floats:
    """A column for each variable: its effect on f, and then on each nonlinear constraint.

    That is the sum of the sizes of the changes on both sides. It is NaN if a call fails.
    """
    functions = candidate.functions
    here = candidate.here
    basis = diagonal(_DISTANCE * candidate.scale)
    rows = directions.output
    at_x = here.outputs[rows]

    def on_side(sign: int) -> Floats:
        changes = directions.differences(here, basis, sign * factors)
        in_terms = functions.terms(at_x + changes, rows) - functions.terms(at_x, rows)
        in_constraints = dense(directions.matrix(changes)[functions.constraints])
        return np.abs(np.vstack([directions.sums(in_terms), in_constraints]))

    return on_side(1) + on_side(-1)


def _strengths(effects: Floats, strongest: Floats) -> Floats:
    """Each variable's largest effect, as a share of the strongest one in the same row."""
    return np.max(effects / np.where(strongest > 0, strongest, np.inf), axis=0)
