"""The linearized constraints of a step, and quadratic programs under them."""

from typing import Any, NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Mask
from psbench.solver.algebra.matrices import length
from psbench.solver.algebra.programs import Program, Solution, solve_program

_OUT_OF_REACH = 2  # times what a step within the box can change a row


class Linearized(NamedTuple):
    """lower <= rows @ u <= upper, and least <= u <= most."""

    rows: Any
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    is_hard: Mask

    def violation(self, u: Floats) -> float:
        moves = self.rows @ u
        return float(np.maximum(0, np.maximum(self.lower - moves, moves - self.upper)).sum())

    def minimize(self, hessian: Any, gradient: Floats, box: float) -> Solution | None:
        """Minimize the quadratic for |u| <= box in each component.

        The program is stated in units of the box, and of what the quadratic can change in it.
        """
        unit = box * length(gradient) + box**2 * abs(hessian).max()
        unit = unit or 1.0
        if not unit < np.inf:
            return None
        # A limit beyond reach is as good as any other.
        reach = _OUT_OF_REACH * abs(self.rows).sum(axis=1)
        lower = np.minimum(self.lower / box, reach)
        upper = np.maximum(self.upper / box, -reach)
        program = Program(
            hessian=hessian * (box**2 / unit),
            gradient=gradient * (box / unit),
            rows=self.rows,
            lower=np.where(lower <= -reach, -np.inf, lower),
            upper=np.where(upper >= reach, np.inf, upper),
            least=np.maximum(self.least / box, -1),
            most=np.minimum(self.most / box, 1),
        )
        found = solve_program(program, self.is_hard)
        if found is None:
            return None
        is_on_a_bound = found.is_held & (np.abs(found.u) < 1)  # and not on the box
        multipliers = found.multipliers * (unit / box)
        return found._replace(u=box * found.u, multipliers=multipliers, is_held=is_on_a_bound)
