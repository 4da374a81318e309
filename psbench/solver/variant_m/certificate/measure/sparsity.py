"""Check a sparsity pattern that the user has given, as every measurement relies on it."""

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import SMALLEST, Floats
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.tolerance import ROUNDING

_UNUSED_MOVE = 0.1  # of the size of each variable that is said to be in no output
_SUSPECT_MISFIT = 0.01  # of an output's changes on the stencil


def output_with_a_hidden_variable(analysis: Analysis) -> int | None:
    """An output must stay as it is when only the variables that it is said to lack are moved."""
    stencil = analysis.stencil
    functions = stencil.functions
    centre = stencil.centre
    if not functions.is_joint:  # an element gets no variables but its own
        return None
    measured = slice(functions.measured_count)
    rounding = ROUNDING * analysis.errors.terms[measured]
    changes = np.zeros(functions.measured_count)
    if len(functions.unused):
        moved = functions.with_unused_moved(_UNUSED_MOVE).sample(centre.x)
        changes = (moved.outputs - centre.outputs)[measured]
    if (suspect := _suspect(analysis, rounding)) is not None:
        u = stencil.random_point()
        u[arrays.row(stencil.directions.entries, suspect)] = 0
        changes[suspect] += abs(stencil.at(u).outputs[suspect] - centre.outputs[suspect])

    excess = np.nan_to_num(np.abs(changes) - rounding)
    output = int(np.argmax(excess))
    if not excess[output] > 0:
        return None
    is_repeatable = functions.sample(centre.x).outputs[output] == centre.outputs[output]
    return output if is_repeatable else None


def _suspect(analysis: Analysis, rounding: Floats) -> int | None:
    """The sparse output whose slopes have predicted it worst, if they have missed by much."""
    stencil = analysis.stencil
    directions = stencil.directions
    is_sparse = arrays.lengths(directions.entries) < stencil.functions.n
    changes = arrays.sums(directions.output, np.abs(stencil.ahead), len(rounding))
    misfits = np.abs(analysis.errors.odd).max(axis=0) * is_sparse
    worst = int(np.argmax(misfits / (changes + misfits + rounding + SMALLEST)))
    return worst if misfits[worst] > _SUSPECT_MISFIT * changes[worst] + rounding[worst] else None
