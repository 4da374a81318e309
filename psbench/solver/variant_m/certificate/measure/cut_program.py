"""The linear program of a cutting-plane step.

Its variables are u / radius, followed by the change in each element of f. Its rows are the
tangents, followed by the linear constraints. Each row is divided by its slope.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from psbench.objective.arrays import Floats, Integers, Mask
from psbench.solver.algebra.matrices import norms, stacked
from psbench.solver.algebra.programs import Program, solve_program
from psbench.solver.variant_m.certificate.measure.tangents import Tangents
from psbench.solver.variant_m.certificate.measurements import Measurements

_OUT_OF_REACH = 4.0  # times n: a row's limit beyond this is as good as any other


class CutStep(NamedTuple):
    u: Floats
    decrease: float  # predicted in f
    violation: float  # predicted, as a distance
    multiplier: float  # the sum of those of the constraints
    error: float  # of the decrease, from the errors of the gradients


class _Rows(NamedTuple):
    """lower <= slopes @ u - (the change in its element) <= upper."""

    slopes: Any
    lower: Floats
    upper: Floats
    units: Floats  # by which each has been divided
    is_of_f: Mask


def best_step(known: Measurements, tangents: Tangents, radius: float) -> CutStep | None:
    """The lowest point of the tangents' model, within a box. None if there is no such model."""
    functions = known.functions
    pieces = np.concatenate([cuts.pieces for cuts in tangents.cuts])
    is_element = pieces < tangents.elements
    if len(np.unique(pieces[is_element])) < tangents.elements:
        return None
    unit_of_f = tangents.slopes[: tangents.elements].max() or 1.0
    rows = _rows(known, tangents, pieces, unit_of_f, radius)
    is_hard = np.r_[is_element, functions.is_unrelaxable[functions.measured_count :]]
    found = solve_program(_program(known, rows, pieces, tangents.elements, radius), is_hard)
    if found is None:
        return None

    u, changes = np.split(found.u, [functions.n])
    moves = rows.slopes @ u
    excess = np.maximum(rows.lower - moves, moves - rows.upper)
    duals = unit_of_f * np.abs(found.multipliers)
    errors = np.concatenate([cuts.errors for cuts in tangents.cuts]) / rows.units[: len(pieces)]
    return CutStep(
        u=radius * u,
        decrease=-radius * unit_of_f * float(changes.sum()),
        violation=radius * excess.max(where=~rows.is_of_f, initial=0),
        multiplier=float(duals[~rows.is_of_f].sum()) * found.is_met,
        error=radius * float(duals[: len(pieces)] @ errors),
    )


def _rows(
    known: Measurements, tangents: Tangents, pieces: Integers, unit_of_f: float, radius: float
) -> _Rows:
    functions = known.functions
    here = known.here
    linear = functions.linear * known.scale
    is_element = pieces < tangents.elements
    is_of_f = np.r_[is_element, np.zeros(linear.shape[0], bool)]

    # An element's tangents lie below its change, and a constraint's below zero.
    lowered = np.concatenate([tangents.lowered(cuts, here) for cuts in tangents.cuts])
    gaps = tangents.values(here)[pieces] * is_element - lowered
    linear_room = (functions.limits - here.outputs)[:, functions.measured_count :]
    room = np.hstack([[gaps - np.inf, gaps], linear_room])

    units = np.where(is_of_f, unit_of_f, np.r_[tangents.slopes[pieces], norms(linear, 1)])
    has_no_slope = units == 0  # so no step can mend it
    room[:, has_no_slope] = [[-np.inf], [np.inf]]
    units[has_no_slope] = 1
    gradients = vstack([csr_array(cuts.gradients) for cuts in tangents.cuts])
    slopes = csr_array(stacked(gradients, linear) * (1 / units[:, None]))
    lower, upper = room / (radius * units)
    return _Rows(slopes, lower, upper, units, is_of_f)


def _program(
    known: Measurements, rows: _Rows, pieces: Integers, elements: int, radius: float
) -> Program:
    functions = known.functions
    n = functions.n
    of_f = np.flatnonzero(rows.is_of_f)
    changes = csr_array((-np.ones(len(of_f)), (of_f, pieces[of_f])), (len(rows.units), elements))
    reach = _OUT_OF_REACH * n
    is_upper_far = (rows.upper > reach) & ~rows.is_of_f
    box = (np.array([functions.lower, functions.upper]) - known.here.x) / known.scale
    least, most = np.clip(box / radius, -1, 1)
    return Program(
        hessian=csr_array((n + elements, n + elements)),
        gradient=np.r_[np.zeros(n), np.ones(elements)],
        rows=hstack([rows.slopes, changes]),
        lower=np.where(rows.lower < -reach, -np.inf, np.minimum(rows.lower, reach)),
        upper=np.where(is_upper_far, np.inf, np.maximum(rows.upper, -reach)),
        least=np.r_[least, np.full(elements, -np.inf)],
        most=np.r_[most, np.full(elements, np.inf)],
    )
