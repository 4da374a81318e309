"""The points at which f may be called, where some linear constraints must never be crossed.

Each such equation makes one variable *dependent*: it follows the others, and M never sees it.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.optimize import linprog

from psbench.errors import InputError
from psbench.objective.arrays import Floats, Integers
from psbench.objective.constraints import Linear
from psbench.objective.problem import Problem, guess_scale
from psbench.solver.programs import shortest_step, shortest_step_by_simplex
from psbench.solver.sampling import parameters as p

_MAX_ENTRIES = 4_000_000  # in the equations, which are handled as a dense matrix
_START_ROUNDING = 1e-9  # of the terms of a row: what solving for the start may leave


class Space:
    """A point y of M stands for x = y + follow @ (y - start)."""

    def __init__(self, problem: Problem, linear: Linear) -> None:
        self._problem, self._units = problem, guess_scale(problem) * (problem.lower < problem.upper)
        n, kept = problem.n, np.flatnonzero(linear.is_kept)
        matrix, lower, upper = linear.matrix[kept], linear.lower[kept], linear.upper[kept]
        self._kept_numbers = linear.numbers[kept]
        self.start = self._nearest(matrix, lower, upper) if len(kept) else problem.x0
        self.is_kept, is_equation = linear.is_kept, lower == upper
        self.follow, self.dependent = scipy.sparse.csr_array((n, n)), np.zeros(0, int)
        if is_equation.any():
            self._eliminate(matrix[np.flatnonzero(is_equation)].toarray(), lower[is_equation])
        is_own = np.isin(np.arange(n), self.dependent, invert=True)
        self.slopes = scipy.sparse.diags_array(is_own * 1.0) + self.follow  # of x against y
        self.lower = np.where(is_own, problem.lower, self.start)
        self.upper = np.where(is_own, problem.upper, self.start)
        # The *walls* are the inequalities that are kept, and the dependent variables' bounds.
        others = np.flatnonzero(~is_equation)
        of_dependent = scipy.sparse.eye_array(n, format="csr")[self.dependent]
        self.walls = scipy.sparse.vstack([matrix[others], of_dependent], format="csr")
        box = np.array([problem.lower, problem.upper])
        self.wall_limits = np.hstack([[lower[others], upper[others]], box[:, self.dependent]])
        self._wall_rows = np.r_[kept[others], np.full(len(self.dependent), -1)]
        self.is_eliminated = self.is_kept & (linear.lower == linear.upper)
        self._centre = self._well_inside()
        self.has_walls = self._centre is not None
        self._check_start(matrix, lower, upper)

    def x_of(self, y: Floats) -> Floats:
        return y + self.follow @ (y - self.start) if len(self.dependent) else y

    def allowed(self, y: Floats) -> Floats:
        """The point that y stands for, brought within the walls."""
        share, way = self.way_in(x := self.x_of(y))
        return np.clip(x + share * way, self._problem.lower, self._problem.upper)

    def way_in(self, x: Floats, margins: Floats | float = 0) -> tuple[float, Floats]:
        """The way to a point well inside, after the share of it that brings x within the walls."""
        if self._centre is None:
            return 0.0, x
        here, there = self.walls @ x, self.walls @ self._centre
        excess = np.maximum(self.wall_limits[0] - here, here - self.wall_limits[1]) + margins
        if not (crossed := excess > 0).any():
            return 0.0, x
        excess += p.ROW_ROUNDING * (abs(self.walls) @ np.abs(x))
        return float(np.max(excess[crossed] / np.abs(there - here)[crossed])), self._centre - x

    def with_multipliers(self, multipliers: Floats, of_walls: Floats) -> Floats:
        """For the linear rows. That of an equation which f never leaves cannot be known."""
        is_row = self._wall_rows >= 0
        multipliers[self._wall_rows[is_row]] += of_walls[is_row]
        return np.where(self.is_eliminated, np.nan, multipliers)

    def _nearest(self, matrix: Any, lower: Floats, upper: Floats) -> Floats:
        """The point nearest to x0 that meets the constraints."""
        problem, x = self._problem, self._problem.x0
        room = np.array([lower, upper]) - matrix @ x
        if np.all(np.maximum(room[0], -room[1]) <= p.ROW_ROUNDING * (abs(matrix) @ np.abs(x))):
            return x
        units = scipy.sparse.diags_array(self._units, format="csr")
        rows = scipy.sparse.vstack([matrix @ units, units], format="csr")
        with np.errstate(all="ignore"):
            room = np.hstack([room, [problem.lower - x, problem.upper - x]])
            u = shortest_step(rows, room[0], room[1], np.ones(rows.shape[0], bool))
        if u is None:
            u = shortest_step_by_simplex(rows, room[0], room[1])
        if u is None:
            raise _cannot_be_kept(self._kept_numbers)
        return np.clip(x + self._units * u, problem.lower, problem.upper)

    def _check_start(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        """Whatever the programs have reported, no run begins outside a constraint that is kept."""
        x = self.allowed(self.start)
        excess = np.maximum(lower - matrix @ x, matrix @ x - upper)
        is_crossed = excess > _START_ROUNDING * (abs(matrix) @ np.maximum(np.abs(x), self._units))
        if is_crossed.any():
            raise _cannot_be_kept(self._kept_numbers[is_crossed])

    def _eliminate(self, matrix: Floats, values: Floats) -> None:
        """The dependent variables are those with most room, so that their bounds seldom bind."""
        problem, start = self._problem, self.start
        if matrix.size > _MAX_ENTRIES:
            raise InputError(
                f"keep_feasible cannot hold {len(matrix):,} equations in {problem.n:,} variables; "
                "leave it unset, and they will hold at the end"
            )
        room = np.minimum(start - problem.lower, problem.upper - start)
        scaled = matrix * np.maximum(np.minimum(room, self._units), p.WEAK * self._units)
        norms = np.maximum(np.abs(scaled).max(axis=1, keepdims=True), np.finfo(float).tiny)
        triangle, order = scipy.linalg.qr(scaled / norms, mode="r", pivoting=True)
        pivots = np.abs(np.diagonal(triangle))
        self.dependent = np.sort(order[: np.count_nonzero(pivots > p.REDUNDANT * pivots[0])])
        units, block = self._units[self.dependent], matrix[:, self.dependent]
        inverse = units[:, None] * np.linalg.pinv(block * units / norms) / norms.T
        follow = -inverse @ matrix
        # An entry is dropped only if it is rounding, and not for being in a small variable.
        sizes = np.abs(inverse * norms.T).max(axis=1)[:, None] * np.abs(matrix / norms).max(axis=0)
        follow[np.abs(follow) <= p.ROW_ROUNDING * sizes] = 0
        follow[:, self.dependent] = 0
        rows, columns = np.nonzero(follow)
        entries = follow[rows, columns], (self.dependent[rows], columns)
        self.follow = scipy.sparse.csr_array(entries, (problem.n, problem.n))
        self.start = start.copy()
        self.start[self.dependent] += inverse @ (values - matrix @ start)

    def _well_inside(self) -> Floats | None:
        rows = self.walls @ self.slopes @ scipy.sparse.diags_array(self._units)
        norms = np.sqrt((rows * rows).sum(axis=1))
        kept = np.flatnonzero((norms > 0) & np.isfinite(self.wall_limits).any(axis=0))
        self.walls, self.wall_limits = self.walls[kept], self.wall_limits[:, kept]
        self._wall_rows = self._wall_rows[kept]
        if not len(kept):
            return None
        # Chebyshev's centre: the last variable is the radius of a ball within the walls.
        rows = scipy.sparse.diags_array(1 / norms[kept]) @ rows[kept]
        room = ((self.wall_limits - self.walls @ self.start) / norms[kept] * [[-1], [1]]).ravel()
        ones = np.ones((len(kept), 1))
        both = scipy.sparse.block_array([[-rows, ones], [rows, ones]], format="csr")
        with np.errstate(all="ignore"):
            box = np.nan_to_num((np.array([self.lower, self.upper]) - self.start) / self._units)
        box = np.vstack([np.clip(box.T, -1 / p.SMALL, 1 / p.SMALL), [0, 1]])  # near the start
        finite, costs = np.flatnonzero(np.isfinite(room)), np.r_[np.zeros(len(self.start)), -1]
        found = linprog(costs, both[finite], room[finite], bounds=box)
        if not found.success or found.x[-1] < p.NO_ROOM:
            raise InputError(
                "the constraints with keep_feasible, and the bounds, leave no room between them; "
                "where two hold a value from both sides, give one constraint with lb = ub"
            )
        return self.x_of(self.start + self._units * found.x[:-1])


def _cannot_be_kept(numbers: Integers) -> InputError:
    distinct = np.unique(numbers).tolist()
    names = "constraint" + "s" * (len(distinct) > 1) + " " + ", ".join(map(str, distinct[:10]))
    return InputError(
        f"found no point within the bounds that meets {names}, as keep_feasible demands of every "
        "call; mend any contradiction, or give an x0 that is feasible"
    )
