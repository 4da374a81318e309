"""One call gives the objective and every constraint, so all are asked for at the same points."""

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds

from psbench.objective import arrays, inputs
from psbench.objective.arrays import Floats
from psbench.objective.outputs import Residuals, joint_outputs, unmarked
from psbench.objective.problem import Problem


class Stack:
    """Returns the count of each part's values, then the values; a bare NaN if a part has failed."""

    def __init__(self, problem: Problem) -> None:
        assert problem.constraints is not None
        layout, self._problem = problem.layout, problem
        self._nonlinear = problem.constraints.nonlinear
        functions = [] if layout.joint else layout.functions()
        self._elements = [
            (unmarked(function) if layout.residuals else function, layout.indices(element))
            for element, function in enumerate(functions)
        ]
        self._gives_residuals = layout.residuals is not None
        self.objective_parts = len(functions) or 1
        self.parts = self.objective_parts + len(self._nonlinear)

    def __call__(self, x: Floats) -> Floats:
        parts = self._parts(x)
        outputs = np.concatenate([list(map(len, parts)), *parts])
        return outputs if self._culprit(parts, outputs) is None else np.full(1, np.nan)

    def blame(self, x: Floats) -> str:
        """The part that fails at x."""
        parts = self._parts(x)
        return self.name(self._culprit(parts, np.concatenate(parts)) or 0)

    def name(self, part: int) -> str:
        if part < self.objective_parts:
            return f"element {part}" if self.objective_parts > 1 else "the objective"
        return f"constraint {self._nonlinear[part - self.objective_parts].number}"

    def _parts(self, x: Floats) -> list[Floats]:
        layout, point = self._problem.layout, np.concatenate([x, self._problem.fixed])
        if layout.joint:
            parts = [joint_outputs(layout.joint, point, self._problem.q)]
        else:
            parts = [self._element(element, point) for element in range(len(self._elements))]
        return parts + [part.values(x) for part in self._nonlinear]

    def _element(self, element: int, point: Floats) -> Floats:
        function, indices = self._elements[element]
        try:
            answer = function(point[indices])
            if self._gives_residuals:
                return inputs.residual_vector(answer)
            return np.array([inputs.real_value(answer)])
        except Exception as error:
            vars(error)["_stacked_element"] = element
            raise

    def _culprit(self, parts: list[Floats], outputs: Floats) -> int | None:
        if np.isfinite(outputs).all():
            return None
        loss = self._problem.layout.residuals
        may_have_gaps = loss is not None and loss.omits_nan and np.isfinite(parts[0]).any()
        failed = (at for at, part in enumerate(parts) if not np.isfinite(part).all())
        return next((at for at in failed if at > 0 or not may_have_gaps), None)

    def pattern(self, sizes: list[int]) -> scipy.sparse.csr_array:
        """The variables of each output."""
        problem, slots = self._problem, self._problem.layout.slots
        if not problem.layout.joint:
            slots = arrays.take(slots, np.repeat(np.arange(problem.q), sizes[: problem.q]))
        slots = arrays.keep(slots, np.arange(problem.n + problem.fixed.size) < problem.n)
        shape = len(slots.start) - 1, problem.n
        own = scipy.sparse.csr_array((np.ones(len(slots.items)), slots.items, slots.start), shape)
        others = zip(self._nonlinear, sizes[self.objective_parts :], strict=True)
        blocks = [part.sparsity(size, problem.n) for part, size in others]
        return scipy.sparse.vstack([own, *blocks], format="csr")


def stacked(problem: Problem) -> Problem:
    """What the evaluator calls: one element, whose call is one evaluation."""
    return Problem(
        Residuals(Stack(problem)), problem.x0, bounds=Bounds(problem.lower, problem.upper)
    )
