"""Convex quadratic programs: any by PIQP, and projections."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from psbench.objective.arrays import Floats, Mask
from psbench.solver.algebra.matrices import norms

_PENALTY = 1e5  # on each row that cannot be met, where the rows and the objective are of size 1
_ACCURACY = 1e-10
_PROOF_OF_INFEASIBILITY = 1e-12  # at its default, PIQP gives up on ill-conditioned rows
_CAUTIOUS_STEP = 0.9  # of the way to the boundary: with its own 0.99, PIQP can cycle
_UNMET = 1e-7
_FAR = 1e4  # times the step: a limit beyond this cannot matter
_HUGE = 1e15  # a bound that is none


class Program(NamedTuple):
    """Minimize gradient·u + u·hessian·u / 2, with the rows and u within their bounds."""

    hessian: Any
    gradient: Floats
    rows: Any
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats


class Solution(NamedTuple):
    u: Floats
    multipliers: Floats  # of the rows: positive on an upper bound, and 0 where none binds
    is_held: Any  # each variable, by a bound
    is_met: bool  # every row
    is_optimal: bool


def solve_program(program: Program, is_hard: Any) -> Solution | None:
    """Rows that are not hard are met if they can be, and else as nearly as possible in sum."""
    import piqp

    lower, upper, least, most = (
        np.where(np.abs(each) < _HUGE, each, np.copysign(np.inf, each)) for each in program[3:]
    )
    count, n = program.rows.shape
    is_bounded = np.isfinite(lower) | np.isfinite(upper)
    # A slack for each side of each soft row.
    below, above = (np.flatnonzero(np.isfinite(side) & ~is_hard) for side in (lower, upper))
    slacks, entries = len(below) + len(above), scipy.sparse.coo_array(program.rows)
    data = np.r_[entries.data, np.ones(len(below)), -np.ones(len(above))]
    places = np.r_[entries.row, below, above], np.r_[entries.col, n + np.arange(slacks)]
    rows = scipy.sparse.csr_matrix((data, places), (count, n + slacks))
    equations, others = (
        np.flatnonzero(is_bounded & each) for each in (lower == upper, lower != upper)
    )
    hessian = scipy.sparse.csc_matrix(program.hessian)
    hessian.resize((n + slacks, n + slacks))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = _ACCURACY
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = _ACCURACY / _PENALTY * 10
    solver.settings.eps_primal_inf = solver.settings.eps_dual_inf = _PROOF_OF_INFEASIBILITY
    solver.settings.max_iter = 80
    solver.setup(
        hessian,
        np.r_[program.gradient, np.full(slacks, _PENALTY)],
        rows[equations].tocsc(),
        lower[equations],
        rows[others].tocsc(),
        lower[others],
        upper[others],
        np.r_[least, np.zeros(slacks)],
        np.r_[most, np.full(slacks, np.inf)],
    )
    status = solver.solve()
    if status == piqp.PIQP_MAX_ITER_REACHED:
        solver.settings.tau = _CAUTIOUS_STEP
        status = solver.solve()
    # Short of the accuracy, its last point still serves, if the hard rows hold.
    if status in (piqp.PIQP_PRIMAL_INFEASIBLE, piqp.PIQP_DUAL_INFEASIBLE):
        return None
    result = solver.result
    u = np.clip(result.x[:n], least, most)
    # An interior-point method ends just short of the bounds that hold.
    is_low, is_high = result.z_bl[:n] > 1e3 * (u - least), result.z_bu[:n] > 1e3 * (most - u)
    u = np.where(
        is_low & (u - least < _UNMET), least, np.where(is_high & (most - u < _UNMET), most, u)
    )
    values = program.rows @ u
    excess = np.maximum(lower - values, values - upper)
    if not np.isfinite(u).all() or np.any(excess[is_hard] > _UNMET):
        return None
    multipliers = np.zeros(count)
    multipliers[equations] = result.y
    duals = result.z_u - result.z_l
    multipliers[others] = np.where(np.abs(duals) > -excess[others], duals, 0)
    is_met = not np.any(excess > _UNMET)
    return Solution(u, multipliers, is_low | is_high, is_met, status == piqp.PIQP_SOLVED)


def projection(
    rows: Any, lower: Floats, upper: Floats, is_hard: Mask, target: Floats
) -> Solution | None:
    """Minimize |u - target|² / 2 subject to lower <= rows @ u <= upper."""
    lengths = norms(rows, 1)
    units = np.where(lengths > 0, 1 / lengths, 0)
    # A row without a slope cannot be met, and one that is far away cannot matter.
    sides = np.nan_to_num([lower * units, upper * units], posinf=np.inf, neginf=-np.inf)
    is_far = sides * [[-1], [1]] > _FAR
    sides = np.where(is_far, np.copysign(np.inf, sides), sides)
    sides[:, lengths == 0] = [[-np.inf], [np.inf]]
    free = np.full(len(target), np.inf)
    identity = scipy.sparse.eye_array(len(target))
    program = Program(identity, -target, rows * units[:, None], sides[0], sides[1], -free, free)
    found = solve_program(program, is_hard)
    return found and found._replace(multipliers=found.multipliers * units)


def shortest_step(rows: Any, lower: Floats, upper: Floats, is_hard: Mask) -> Floats | None:
    """The shortest u with lower <= rows @ u <= upper. None if the hard rows cannot be met."""
    lengths = norms(rows, 1)
    size = np.max(np.maximum(lower, -upper) / lengths, where=lengths > 0, initial=0)
    if not size > 0:
        return np.zeros(rows.shape[1])
    if np.any(lower > upper) or size == np.inf:
        return None
    found = projection(rows, lower / size, upper / size, is_hard, np.zeros(rows.shape[1]))
    return found and size * found.u


def shortest_step_by_simplex(rows: Any, lower: Floats, upper: Floats) -> Floats | None:
    """In the 1-norm, by HiGHS, which copes with rows too ill-conditioned for `shortest_step`."""
    from scipy.optimize import LinearConstraint, milp

    lengths, n = norms(rows, 1), rows.shape[1]
    units = 1 / np.where(lengths > 0, lengths, 1)
    scaled = scipy.sparse.diags_array(units) @ rows
    # The step is the difference of two parts that are not negative.
    limits = LinearConstraint(scipy.sparse.hstack([scaled, -scaled]), lower * units, upper * units)
    found = milp(np.ones(2 * n), constraints=limits)
    return found.x[:n] - found.x[n:] if found.success else None
