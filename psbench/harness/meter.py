"""The harness that counts a solver's calls, enforces its budget and credits its progress.

One rule serves every solver: it has reached f(x) once it has paid for every element's value at x.
The f that it is credited with is the true one, whatever noise the features have added. For a
bundled simulator that is the f of its accurate twin.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from psbench.errors import InputError
from psbench.harness.features import Features
from psbench.harness.processes import ProcessGuard
from psbench.harness.task import Task
from psbench.harness.view import View, generators
from psbench.objective import arrays
from psbench.objective.arrays import Floats
from psbench.objective.outputs import Joint, Residuals
from psbench.objective.problem import Problem, guess_scale
from psbench.solver.options import Limits

_NO_FEATURES = Features()


class BudgetSpent(BaseException):
    """Not an `Exception`, so that a solver's own error handling lets it through."""


class Meter:
    def __init__(
        self, problem: Problem, limits: Limits, features: Features = _NO_FEATURES, seed: int = 0
    ) -> None:
        layout_random, self._random = generators(problem, seed)
        self.view = view = View(problem, features, layout_random)
        self._features, self._count = features, len(view.parts)
        self._max_calls = limits.max_calls(self._count)
        self._indices = [indices for _, indices in view.parts]
        self._all_indices = np.concatenate(self._indices)
        self._paid: list[dict[bytes, float]] = [{} for _ in view.parts]
        self._latest = [np.full(len(indices), np.nan) for indices in self._indices]
        self._last_part = max(range(self._count), key=lambda i: (len(self._indices[i]) > 0, i))
        self.calls = 0
        self.guard = ProcessGuard(self._max_calls)
        self._has_reported = False
        self._calls_apart = 0  # of elements, other than in one round of all at a point
        self._calls_in_round = 0
        self.used: set[str] = set()  # of "structure" and "residuals"

        outputs = [function(view.x0[indices]) for function, indices in view.parts]
        self.start_value = self._sum(outputs)
        if not np.isfinite(self.start_value):
            raise InputError(f"f is {self.start_value} at x0; start where every element is finite")
        self.repeats = self._own_value(view.x0) == self.start_value
        self._twin, self._lowest_rough = problem._twin, self.start_value
        if self._twin is not None:
            self.start_value = self.true_value(view.x0)
        self.history = [(0.0, self.start_value)]  # evaluations, and each new lowest f
        self.best = view.x0
        bounds = list(zip(view.lower, view.upper, strict=True)) if view.is_bounded else None
        self.task = Task(
            fun=self._fun,
            elements=[
                (partial(self._element, part), indices.copy())
                for part, indices in enumerate(self._indices)
            ],
            x0=view.x0.copy(),
            bounds=bounds,
            initial_step=np.ones(view.n) if view.initial_step is None else view.initial_step.copy(),
            tol=limits.tol,
            max_evals=self._max_calls // self._count,
            report=self._report_of_solver,
            residuals=self._residuals if view.has_residuals else None,
            sparsity=self._sparsity(outputs) if view.has_residuals else None,
            scale=guess_scale(self.problem()) if view.n else np.zeros(0),
            seed=seed,
            is_noisy=features.is_noisy,
            is_rough=features.is_noisy or self._twin is not None,
            values=self._values,
            pattern=[indices.copy() for indices in view.variables],
        )

    def __deepcopy__(self, _: Any) -> "Meter":
        """A solver that copies its function must not get an account of its own."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        raise self.guard.refuse_pickling()

    @property
    def lacks_reports(self) -> bool:
        """Whether the solver has searched by single elements, unseen by the meter."""
        return not self._has_reported and self._calls_apart > self._count

    @property
    def evaluations(self) -> float:
        return self.calls / self._count

    def whole_problem(self) -> Problem:
        """For the variants that see f alone."""
        view = self.view
        bounds = np.column_stack([view.lower, view.upper])
        return Problem(self._fun, view.x0, bounds=bounds, initial_step=view.initial_step)

    def problem(self) -> Problem:
        """For psbench's other variants, which take all that a problem declares."""
        view = self.view
        mark: Any = Residuals if view.has_residuals else lambda function: function
        pairs = [(mark(partial(self._outputs, part)), at) for part, at in enumerate(self._indices)]
        return Problem(
            Joint(pairs[0][0], view.variables) if view.is_joint else pairs,
            view.x0,
            bounds=list(zip(view.lower, view.upper, strict=True)),
            initial_step=view.initial_step,
        )

    def true_value(self, x: Floats) -> float:
        """For scoring: it is neither charged nor credited."""
        return self._own_value(x) if self._twin is None else self._twin.value(self.view.original(x))

    def violation(self, x: Floats) -> float:
        """The largest of any constraint, in its scale."""
        return 0.0

    def is_allowed(self, x: Floats) -> bool:
        return self.is_inside(x)

    def is_inside(self, x: Floats) -> bool:
        return bool(np.all((self.view.lower <= x) & (x <= self.view.upper)))

    def report(self, x: ArrayLike) -> None:
        """Credit x, and charge for any element that has not been called there."""
        point = vector_of(x, self.view.n)
        if np.array_equal(point, self.best):
            return
        values = []
        for part, indices in enumerate(self._indices):
            if key_of(point[indices]) not in self._paid[part]:
                self._pay_for(part, point[indices])
            values.append(self._paid[part][key_of(point[indices])])
        self._credit(point, arrays.ordered_sum(np.array(values)))

    def _report_of_solver(self, x: ArrayLike) -> None:
        self._has_reported = True
        self.report(x)

    def _own_value(self, x: Floats) -> float:
        return self._sum([function(x[indices]) for function, indices in self.view.parts])

    def _sum(self, outputs: list[Any]) -> float:
        return arrays.ordered_sum(np.array([self.view.value(each) for each in outputs]))

    def _sparsity(self, outputs: list[Any]) -> Any:
        view = self.view
        rows = view.variables
        if not view.is_joint:
            rows = [row for row, each in zip(rows, outputs, strict=True) for _ in range(len(each))]
        if all(len(row) == view.n for row in rows):
            return None
        start, columns = np.cumsum([0, *map(len, rows)]), np.concatenate(rows)
        return scipy.sparse.csr_array((np.ones(len(columns)), columns, start), (len(rows), view.n))

    def _charge(self, calls: int) -> None:
        self.guard.note_calls(calls)
        if self.calls + calls > self._max_calls:
            raise BudgetSpent
        self.calls += calls

    def _call(self, part: int, arguments: Floats) -> tuple[Any, Any]:
        """The true outputs, and those that the solver gets. A failure spares the start point."""
        function, indices = self.view.parts[part]
        outputs, chance = function(arguments), self._features.failures
        if chance and self._random.random() < chance and np.any(arguments != self.view.x0[indices]):
            outputs = outputs * np.nan
        return outputs, self._features.spoil(outputs, self._random)

    def _whole(self, x: ArrayLike) -> list[Any]:
        point = vector_of(x, self.view.n)
        self._charge(self._count)
        both = [self._call(part, point[indices]) for part, indices in enumerate(self._indices)]
        self._credit(point, self._sum([true for true, _ in both]))
        return [seen for _, seen in both]

    def _fun(self, x: ArrayLike) -> float:
        return self._sum(self._whole(x))

    def _residuals(self, x: ArrayLike) -> Floats:
        self.used.add("residuals")
        return np.concatenate(self._whole(x))

    def _values(self, x: ArrayLike) -> Floats:
        view, outputs = self.view, self._whole(x)
        if len(view.variables) > 1:
            self.used.add("structure")
        if view.is_joint:
            return outputs[0] ** 2 if view.has_residuals else np.array(outputs[0])
        return np.array(list(map(view.value, outputs)))

    def _element(self, part: int, arguments: ArrayLike) -> float:
        if self._count > 1:
            self.used.add("structure")
            self._calls_apart += 1
            self._calls_in_round += 1
        return self.view.value(self._outputs(part, arguments))

    def _outputs(self, part: int, arguments: ArrayLike) -> Any:
        point = vector_of(arguments, len(self._indices[part]))
        seen = self._pay_for(part, point)
        self._latest[part] = point
        if part == self._last_part:
            # If the latest calls of all the elements agree on one point, no report is needed.
            latest, x = np.concatenate(self._latest), np.empty(self.view.n)
            x[self._all_indices] = latest
            if np.array_equal(x[self._all_indices], latest):
                if self._calls_in_round == self._count:
                    self._calls_apart -= self._count
                self._calls_in_round = 0
                self.report(x)
        return seen

    def _pay_for(self, part: int, point: Floats) -> Any:
        self._charge(1)
        true, seen = self._call(part, point)
        self._paid[part][key_of(point)] = self.view.value(true)
        return seen

    def _credit(self, point: Floats, f: float) -> None:
        if self._twin is not None:  # it is slow, so it is asked only where the solver saw progress
            if not (f < self._lowest_rough and self.is_inside(point)):
                return
            self._lowest_rough, f = f, self.true_value(point)
        if f < self.history[-1][1] and self.is_inside(point) and np.any(point != self.best):
            self.history.append((self.evaluations, f))
            self.best = point


def vector_of(values: ArrayLike, length: int) -> Floats:
    vector = np.array(values, float).ravel()
    if len(vector) != length:
        raise InputError(f"the solver passed {len(vector)} values where {length} are needed")
    return vector


def key_of(point: Floats) -> bytes:
    return (point + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
