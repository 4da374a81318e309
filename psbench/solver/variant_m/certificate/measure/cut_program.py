"""The linear program of a cutting-plane step.

Its variables are u / radius, followed by the *height* of each piece, which lies above all its
tangents: the change in an element of f, or the value of a constraint. Its rows are the tangents,
the linear constraints, and a limit of zero on each constraint's height. Each row is divided by its
slope.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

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
    """lower <= slopes @ u - (the height of its piece, for a tangent) <= upper."""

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
    program = _program(known, rows, pieces, tangents, radius)
    is_hard = np.zeros(len(program.lower), bool)
    is_hard[: len(pieces)] = True
    is_hard[len(pieces) : len(rows.units)] = functions.is_unrelaxable[functions.measured_count :]
    found = solve_program(program, is_hard)
    if found is None:
        return None

    u, changes, _ = np.split(found.u, [functions.n, functions.n + tangents.elements])
    moves = rows.slopes @ u
    excess = np.maximum(rows.lower - moves, moves - rows.upper)
    duals = unit_of_f * np.abs(found.multipliers[: len(rows.units)])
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
    gradients = stacked(vstack([csr_array(cuts.gradients) for cuts in tangents.cuts]), linear)
    # No step changes a level constraint, as one that is clipped, and any multiplier would fit it.
    is_level = (norms(gradients, 1) == 0) & ~is_of_f
    room[:, is_level] = [[-np.inf], [np.inf]]
    units[is_level] = 1
    slopes = csr_array(gradients * (1 / units[:, None]))
    lower, upper = room / (radius * units)
    return _Rows(slopes, lower, upper, units, is_of_f)


def _program(
    known: Measurements, rows: _Rows, pieces: Integers, tangents: Tangents, radius: float
) -> Program:
    functions = known.functions
    n = functions.n
    piece_count = len(tangents.slopes)
    constraint_count = piece_count - tangents.elements
    entries = -np.ones(len(pieces)), (np.arange(len(pieces)), pieces)
    heights = csr_array(entries, (len(rows.units), piece_count))
    limits = eye_array(constraint_count, n + piece_count, k=n + tangents.elements)

    reach = _OUT_OF_REACH * n
    is_upper_far = (rows.upper > reach) & ~rows.is_of_f
    lower = np.where(rows.lower < -reach, -np.inf, np.minimum(rows.lower, reach))
    upper = np.where(is_upper_far, np.inf, np.maximum(rows.upper, -reach))
    box = (np.array([functions.lower, functions.upper]) - known.here.x) / known.scale
    least, most = np.clip(box / radius, -1, 1)
    return Program(
        hessian=csr_array((n + piece_count, n + piece_count)),
        gradient=np.r_[np.zeros(n), np.ones(tangents.elements), np.zeros(constraint_count)],
        rows=vstack([hstack([rows.slopes, heights]), limits], format="csr"),
        lower=np.r_[lower, np.full(constraint_count, -np.inf)],
        upper=np.r_[upper, np.zeros(constraint_count)],
        least=np.r_[least, np.full(tangents.elements, -np.inf), np.full(constraint_count, -1)],
        most=np.r_[most, np.full(piece_count, np.inf)],
    )
