"""A task in variables divided by the scale that M first guesses, as the peers get it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from psbench.harness.task import Task
from psbench.objective.arrays import Floats

_BESIDE = 0.3  # of the scale: where f shows its size, if it is 0 at x0


class Scaled:
    def __init__(self, task: Task, scaled: bool) -> None:
        self._task, n = task, len(task.x0)
        self._scale = task.scale if scaled and task.scale is not None else np.ones(n)
        box = task.bounds or [(-np.inf, np.inf)] * n
        self._lower, self._upper = np.transpose(box)
        self.x0, self.lower, self.upper = (
            np.array([task.x0, self._lower, self._upper]) / self._scale
        )
        self.bounds = list(zip(self.lower, self.upper, strict=True)) if task.bounds else None
        self._is_scaled = scaled
        self._states_steps = not scaled or bool(np.any(task.initial_step != 1))

    def steps(self, default: float) -> Floats:
        """At most a quarter of the box, so that one of the two signs stays within it."""
        steps = self._task.initial_step / self._scale if self._states_steps else default
        return np.minimum(steps, (self.upper - self.lower) / 4)

    def original(self, y: Any, indices: Any = slice(None)) -> Floats:
        x = np.ravel(y) * self._scale[indices]
        return np.clip(x, self._lower[indices], self._upper[indices]) if self.bounds else x

    def wrap(self, function: Any, indices: Any = slice(None)) -> Callable[[Any], Any]:
        return lambda y: function(self.original(y, indices))

    def without_unit(self, parts: list[tuple[Any, Any]]) -> list[Callable[[Any], float]]:
        """The (function, indices) that add up to f, over |f(x0)|, as some tolerances are absolute.

        The solver's first call at x0 gets the value that was paid for here.
        """
        functions = [self.wrap(*part) for part in parts]
        if not self._is_scaled:
            return functions

        def at(y: Floats) -> list[float]:
            return [each(y[indices]) for each, (_, indices) in zip(functions, parts, strict=True)]

        values, steps = at(self.x0), self.steps(_BESIDE)
        beside = self.x0 + np.where(self.x0 + steps <= self.upper, steps, -steps)
        unit = abs(sum(values) or sum(at(beside)))
        unit = unit if 0 < unit < np.inf else 1.0
        return [
            partial(_over_unit, function, unit, {self.x0[indices].tobytes(): value})
            for function, (_, indices), value in zip(functions, parts, values, strict=True)
        ]

    def constraints(self) -> list[Any]:
        """Each is divided by its size, as a careful user would have it."""
        import scipy.sparse
        from scipy.optimize import LinearConstraint, NonlinearConstraint

        found = []
        for each in self._task.constraints:
            # SciPy wants equations and inequalities apart.
            for rows in filter(len, map(np.flatnonzero, (each.lb == each.ub, each.lb != each.ub))):
                sides = np.array([each.lb[rows], each.ub[rows]])
                if isinstance(each, LinearConstraint):
                    matrix = scipy.sparse.csr_array(each.A)[rows].toarray() * self._scale
                    sizes = self._sizes(np.abs(matrix).max(axis=1))
                    found.append(LinearConstraint(matrix / sizes[:, None], *sides / sizes))
                else:
                    magnitudes = np.abs([*sides, each.fun(self._task.x0)[rows]])
                    sizes = self._sizes(np.nan_to_num(magnitudes, posinf=0).max(axis=0), 1)
                    function = self.wrap(partial(_divided, each.fun, rows, sizes))
                    found.append(NonlinearConstraint(function, *sides / sizes))
        return found

    def _sizes(self, sizes: Floats, least: float = 0) -> Floats:
        return np.where((sizes > least) & self._is_scaled, sizes, 1)


def _divided(function: Callable[[Floats], Floats], rows: Any, sizes: Floats, x: Floats) -> Floats:
    return function(x)[rows] / sizes


def _over_unit(function: Any, unit: float, paid: dict[bytes, float], y: Any) -> float:
    key = np.asarray(y, float).tobytes()
    return (paid.pop(key) if key in paid else function(y)) / unit
