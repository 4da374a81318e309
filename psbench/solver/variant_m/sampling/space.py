"""The points at which f may be called, where some linear constraints must never be crossed.

Each such equation makes one variable *dependent*: it follows the others, and M never sees it. The
*walls* are the inequalities that are kept, and the bounds of the dependent variables.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.optimize import linprog

from psbench.errors import InputError
from psbench.objective.arrays import SMALLEST, Floats, Integers
from psbench.objective.constraints import Linear
from psbench.objective.problem import Problem, guess_scale
from psbench.solver.algebra.programs import shortest_step, shortest_step_by_simplex

ROW_ROUNDING = 1e-13  # of the terms of a row, of which there may be thousands

_MAX_ENTRIES = 4_000_000  # in the equations, which are handled as a dense matrix
_START_ROUNDING = 1e-9  # of the terms of a row: what solving for the start may leave
_REDUNDANT = 1e-10  # of the largest pivot: an equation with a smaller one repeats the others
_ROOM_ON_A_BOUND = 1e-3  # in units: lets a variable on a bound be dependent, as a last resort
_NO_ROOM = 1e-9  # in units: walls that leave less between them are refused
_CENTRE_REACH = 10.0  # in units: the centre is sought this near to the start


class Space:
    """A point y of M stands for x = y + follow @ (y - start)."""

    def __init__(self, problem: Problem, linear: Linear) -> None:
        self._problem = problem
        self._units = guess_scale(problem) * (problem.lower < problem.upper)
        self.is_kept = linear.is_kept
        self.is_eliminated = linear.is_kept & (linear.lower == linear.upper)
        kept = _rows_of(linear, np.flatnonzero(self.is_kept))
        self.start = self._nearest_feasible(kept)

        self.dependent: Integers = np.zeros(0, int)
        self.follow = scipy.sparse.csr_array((problem.n, problem.n))
        if self.is_eliminated.any():
            equations = _rows_of(linear, np.flatnonzero(self.is_eliminated))
            self._eliminate(equations.matrix.toarray(), equations.lower)
        is_independent = np.isin(np.arange(problem.n), self.dependent, invert=True)
        self.slopes = scipy.sparse.diags_array(is_independent * 1.0) + self.follow  # dx / dy
        self.lower = np.where(is_independent, problem.lower, self.start)
        self.upper = np.where(is_independent, problem.upper, self.start)

        self._set_walls(linear)
        self.has_walls = self.walls.shape[0] > 0
        self._centre = self._chebyshev_centre() if self.has_walls else None
        self._check_start(kept)

    def x_of(self, y: Floats) -> Floats:
        return y + self.follow @ (y - self.start) if len(self.dependent) else y

    def allowed(self, y: Floats) -> Floats:
        """The point that y stands for, brought within the walls."""
        x = self.x_of(y)
        share, way = self.way_in(x)
        return np.clip(x + share * way, self._problem.lower, self._problem.upper)

    def way_in(self, x: Floats, margins: Floats | float = 0) -> tuple[float, Floats]:
        """The share of the way to the centre that brings x within the walls, and that way."""
        if self._centre is None:
            return 0.0, x
        lower, upper = self.wall_limits
        at_x = self.walls @ x
        excess = np.maximum(lower - at_x, at_x - upper) + margins
        is_crossed = excess > 0
        if not is_crossed.any():
            return 0.0, x
        excess += ROW_ROUNDING * (abs(self.walls) @ np.abs(x))
        to_centre = np.abs(self.walls @ self._centre - at_x)
        return float(np.max(excess[is_crossed] / to_centre[is_crossed])), self._centre - x

    def with_multipliers(self, multipliers: Floats, of_walls: Floats) -> Floats:
        """The linear rows' multipliers. That of an equation which f never leaves is unknown."""
        is_row = self._wall_rows >= 0
        multipliers[self._wall_rows[is_row]] += of_walls[is_row]
        return np.where(self.is_eliminated, np.nan, multipliers)

    def _nearest_feasible(self, kept: Linear) -> Floats:
        """The point nearest to x0 that meets the constraints."""
        problem = self._problem
        x = problem.x0
        if np.all(_excess(kept, x) <= ROW_ROUNDING * (abs(kept.matrix) @ np.abs(x))):
            return x
        units = scipy.sparse.diags_array(self._units, format="csr")
        rows = scipy.sparse.vstack([kept.matrix @ units, units], format="csr")
        with np.errstate(all="ignore"):
            lower = np.r_[kept.lower - kept.matrix @ x, problem.lower - x]
            upper = np.r_[kept.upper - kept.matrix @ x, problem.upper - x]
            u = shortest_step(rows, lower, upper, np.ones(rows.shape[0], bool))
        if u is None:
            u = shortest_step_by_simplex(rows, lower, upper)
        if u is None:
            raise _cannot_be_kept(kept.numbers)
        return np.clip(x + self._units * u, problem.lower, problem.upper)

    def _check_start(self, kept: Linear) -> None:
        """Whatever the programs have reported, no run begins outside a constraint that is kept."""
        x = self.allowed(self.start)
        terms = abs(kept.matrix) @ np.maximum(np.abs(x), self._units)
        is_crossed = _excess(kept, x) > _START_ROUNDING * terms
        if is_crossed.any():
            raise _cannot_be_kept(kept.numbers[is_crossed])

    def _eliminate(self, matrix: Floats, values: Floats) -> None:
        """Solve the equations matrix @ x = values for the dependent variables."""
        n = self._problem.n
        if matrix.size > _MAX_ENTRIES:
            raise InputError(
                f"keep_feasible cannot hold {len(matrix):,} equations in {n:,} variables; "
                "leave it unset, and they will hold at the end"
            )
        scaled = matrix * self._room()
        row_sizes = np.maximum(np.abs(scaled).max(axis=1, keepdims=True), SMALLEST)
        self.dependent = _independent_columns(scaled / row_sizes)

        units = self._units[self.dependent]
        block = matrix[:, self.dependent] * units / row_sizes
        inverse = units[:, None] * np.linalg.pinv(block) / row_sizes.T
        follow = -inverse @ matrix
        # An entry is dropped only if it is rounding, and not for being in a small variable.
        of_dependent = np.abs(inverse * row_sizes.T).max(axis=1)
        of_columns = np.abs(matrix / row_sizes).max(axis=0)
        follow[np.abs(follow) <= ROW_ROUNDING * (of_dependent[:, None] * of_columns)] = 0
        follow[:, self.dependent] = 0
        rows, columns = np.nonzero(follow)
        entries = follow[rows, columns], (self.dependent[rows], columns)
        self.follow = scipy.sparse.csr_array(entries, (n, n))

        correction = inverse @ (values - matrix @ self.start)
        self.start = self.start.copy()
        self.start[self.dependent] += correction

    def _room(self) -> Floats:
        """Variables with much room become dependent first, as their bounds seldom bind."""
        to_bound = np.minimum(self.start - self._problem.lower, self._problem.upper - self.start)
        return np.maximum(np.minimum(to_bound, self._units), _ROOM_ON_A_BOUND * self._units)

    def _set_walls(self, linear: Linear) -> None:
        """Those that have no limit, or that no move can cross, are left out."""
        problem = self._problem
        inequalities = np.flatnonzero(self.is_kept & ~self.is_eliminated)
        of_dependent = scipy.sparse.eye_array(problem.n, format="csr")[self.dependent]
        walls = scipy.sparse.vstack([linear.matrix[inequalities], of_dependent], format="csr")
        lower = np.r_[linear.lower[inequalities], problem.lower[self.dependent]]
        upper = np.r_[linear.upper[inequalities], problem.upper[self.dependent]]
        rows = np.r_[inequalities, np.full(len(self.dependent), -1)]

        has_limit = np.isfinite(lower) | np.isfinite(upper)
        real = np.flatnonzero(has_limit & (_row_norms(self._in_units(walls)) > 0))
        self.walls = walls[real]
        self.wall_limits = np.array([lower[real], upper[real]])
        self._wall_rows = rows[real]  # among the linear constraints; -1 for a bound

    def _in_units(self, rows: Any) -> Any:
        return rows @ self.slopes @ scipy.sparse.diags_array(self._units)

    def _chebyshev_centre(self) -> Floats:
        """The centre of the largest ball within the walls, up to a radius of one unit.

        It is a linear program in the move from the start, followed by the radius.
        """
        slopes = self._in_units(self.walls)
        lengths = _row_norms(slopes)
        normals = scipy.sparse.diags_array(1 / lengths) @ slopes
        ones = np.ones((len(lengths), 1))
        sides = scipy.sparse.block_array([[-normals, ones], [normals, ones]], format="csr")
        below, above = (self.wall_limits - self.walls @ self.start) / lengths
        distances = np.r_[-below, above]
        finite = np.flatnonzero(np.isfinite(distances))

        with np.errstate(all="ignore"):
            box = np.nan_to_num((np.array([self.lower, self.upper]) - self.start) / self._units)
        bounds = np.vstack([np.clip(box.T, -_CENTRE_REACH, _CENTRE_REACH), [0, 1]])
        costs = np.r_[np.zeros(len(self.start)), -1]
        found = linprog(costs, sides[finite], distances[finite], bounds=bounds)
        if not found.success or found.x[-1] < _NO_ROOM:
            raise InputError(
                "the constraints with keep_feasible, and the bounds, leave no room between them; "
                "where two hold a value from both sides, give one constraint with lb = ub"
            )
        return self.x_of(self.start + self._units * found.x[:-1])


def _rows_of(linear: Linear, rows: Integers) -> Linear:
    return Linear(*(part[rows] for part in linear))


def _excess(linear: Linear, x: Floats) -> Floats:
    values = linear.matrix @ x
    return np.maximum(linear.lower - values, values - linear.upper)


def _row_norms(rows: Any) -> Floats:
    return np.sqrt((rows * rows).sum(axis=1))


def _independent_columns(matrix: Floats) -> Integers:
    """As many as its rank, chosen by a QR factorization with column pivoting."""
    triangle, order = scipy.linalg.qr(matrix, mode="r", pivoting=True)
    pivots = np.abs(np.diagonal(triangle))
    rank = np.count_nonzero(pivots > _REDUNDANT * pivots[0])
    return np.sort(order[:rank])


def _cannot_be_kept(numbers: Integers) -> InputError:
    distinct = np.unique(numbers).tolist()
    noun = "constraints" if len(distinct) > 1 else "constraint"
    names = ", ".join(map(str, distinct[:10]))
    return InputError(
        f"found no point within the bounds that meets {noun} {names}, as keep_feasible demands of "
        "every call; mend any contradiction, or give an x0 that is feasible"
    )
