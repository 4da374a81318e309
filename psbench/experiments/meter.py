"""The harness that counts a solver's element calls, enforces its budget and credits its progress.

One rule serves every solver: it has reached f(x) once it has paid for every element's value at x.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from psbench.errors import InputError
from psbench.model import arrays
from psbench.model.arrays import Floats, Integers
from psbench.model.inputs import real_value
from psbench.model.problem import Problem, Restricted
from psbench.solver.options import Limits


class BudgetSpent(BaseException):
    """Not an `Exception`, so that a solver's own error handling lets it through."""


@dataclass(frozen=True)
class Task:
    """What a solver is given. Variables that are fixed or unused have been taken out.

    `fun(x)` costs one evaluation, and a call of one of the `elements` 1/q of that. A solver that
    calls the elements separately should pass each new iterate to `report`.
    """

    fun: Callable[[Floats], float]
    elements: list[tuple[Callable[[Floats], float], Integers]]
    x0: Floats
    bounds: list[tuple[float, float]] | None
    initial_step: Floats
    tol: float
    max_evals: float
    report: Callable[[Floats], None]


class Meter:
    def __init__(self, problem: Problem, limits: Limits) -> None:
        pairs = problem.elements
        is_free = np.zeros(problem.n, bool)
        is_free[np.concatenate([indices for _, indices in pairs])] = True
        is_free &= problem.lower < problem.upper
        renumbered = np.cumsum(is_free) - 1
        self._functions = [
            function
            if is_free[indices].all()
            else Restricted(function, problem.x0[indices], is_free[indices])
            for function, indices in pairs
        ]
        self._indices = [renumbered[indices[is_free[indices]]] for _, indices in pairs]
        self._all_indices = np.concatenate(self._indices)
        self._lower, self._upper = problem.lower[is_free], problem.upper[is_free]
        self._max_calls, self._q = limits.max_calls(problem.q), problem.q
        self._paid: list[dict[bytes, float]] = [{} for _ in pairs]
        self._latest = [np.full(len(indices), np.nan) for indices in self._indices]
        self._last_element = max(range(self._q), key=lambda i: (len(self._indices[i]) > 0, i))
        self._credited = b""

        self.calls = 0
        self.start_value = problem.value(problem.x0)
        if not np.isfinite(self.start_value):
            raise InputError(f"f is {self.start_value} at x0; start where every element is finite")
        self.history = [(0.0, self.start_value)]  # evaluations, and each new lowest f
        is_bounded = np.isfinite(self._lower).any() or np.isfinite(self._upper).any()
        self.task = Task(
            fun=self._whole,
            elements=[
                (partial(self._element, element), indices.copy())
                for element, indices in enumerate(self._indices)
            ],
            x0=problem.x0[is_free],
            bounds=list(zip(self._lower, self._upper, strict=True)) if is_bounded else None,
            initial_step=problem.initial_step[is_free],
            tol=limits.tol,
            max_evals=self._max_calls // self._q,
            report=self._report,
        )

    def _charge(self, calls: int) -> None:
        if self.calls + calls > self._max_calls:
            raise BudgetSpent
        self.calls += calls

    def _whole(self, x: ArrayLike) -> float:
        point = _vector(x, len(self._lower))
        self._charge(self._q)
        values = [
            real_value(function(point[indices]))
            for function, indices in zip(self._functions, self._indices, strict=True)
        ]
        return self._credit(point, values)

    def _element(self, element: int, arguments: ArrayLike) -> float:
        point = _vector(arguments, len(self._indices[element]))
        value = self._pay_for(element, point)
        self._latest[element] = point
        if element == self._last_element:
            # If the latest calls of all the elements agree on one point, no report is needed.
            latest, x = np.concatenate(self._latest), np.empty(len(self._lower))
            x[self._all_indices] = latest
            if np.array_equal(x[self._all_indices], latest):
                self._report(x)
        return value

    def _pay_for(self, element: int, point: Floats) -> float:
        self._charge(1)
        value = real_value(self._functions[element](point.copy()))
        self._paid[element][_key(point)] = value
        return value

    def _report(self, x: ArrayLike) -> None:
        """Credit x, and charge for any element that has not been called there."""
        point = _vector(x, len(self._lower))
        if _key(point) == self._credited:
            return
        values = []
        for element, indices in enumerate(self._indices):
            value = self._paid[element].get(_key(point[indices]))
            values.append(self._pay_for(element, point[indices]) if value is None else value)
        self._credit(point, values)

    def _credit(self, point: Floats, values: list[float]) -> float:
        f = arrays.ordered_sum(np.array(values))
        if f < self.history[-1][1] and np.all((self._lower <= point) & (point <= self._upper)):
            self.history.append((self.calls / self._q, f))
            self._credited = _key(point)
        return f


def _vector(values: ArrayLike, length: int) -> Floats:
    vector = np.array(values, float).ravel()
    if len(vector) != length:
        raise InputError(f"the solver passed {len(vector)} values where {length} are needed")
    return vector


def _key(point: Floats) -> bytes:
    return (point + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
