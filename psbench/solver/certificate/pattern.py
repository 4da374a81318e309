"""Check a sparsity pattern that the user has given, as every measurement relies on it."""

import numpy as np

from psbench.objective import arrays
from psbench.solver.certificate.bound import Analysis
from psbench.solver.sampling import parameters as p


def output_with_a_hidden_variable(analysis: Analysis) -> int | None:
    """An output must stay as it is when only the variables that it is said to lack are moved."""
    stencil = analysis.stencil
    functions, directions, centre = stencil.functions, stencil.directions, stencil.centre
    count, rounding = len(functions.element_of), p.ROUNDING * analysis.terms
    is_sparse = arrays.lengths(directions.entries) < functions.n
    if not functions.is_joint or not (is_sparse.any() or len(functions.idle)):
        return None
    changes = np.zeros(count)
    if len(functions.idle):
        moved = functions.with_idle_moved(p.SMALL).sample(centre.x)
        changes = (moved.outputs - centre.outputs)[:count]
    sizes = arrays.sums(directions.output, np.abs(stencil.ahead), count)
    misfits = np.abs(analysis.odd).max(axis=0) * is_sparse
    suspect = int(np.argmax(misfits / (sizes + misfits + rounding[:count] + np.finfo(float).tiny)))
    if misfits[suspect] > p.TINY * sizes[suspect] + rounding[suspect]:
        u = stencil.random_point()
        u[arrays.row(directions.entries, suspect)] = 0
        changes[suspect] += abs(stencil.at(u).outputs[suspect] - centre.outputs[suspect])
    excess = np.nan_to_num(np.abs(changes) - rounding[:count])
    row = int(np.argmax(excess))
    is_hidden = excess[row] > 0 and functions.sample(centre.x).outputs[row] == centre.outputs[row]
    return row if is_hidden else None
