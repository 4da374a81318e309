"""A problem as a solver meets it: in its free variables, which features may move and rescale."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psbench.harness.features import Features
from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers
from psbench.objective.inputs import real_value, residual_vector
from psbench.objective.outputs import joint_outputs, unmarked
from psbench.objective.problem import Problem, guess_scale, has_initial_step, restricted


def generators(problem: Problem, seed: int) -> list[np.random.Generator]:
    """One for the view of a run, and one for its noise."""
    return np.random.default_rng([seed, problem.n, problem.q]).spawn(2)


def from_moved_start(problem: Problem, features: Features, seed: int) -> Problem:
    """The problem itself, started where a metered run with this seed starts."""
    view = View(problem, features, generators(problem, seed)[0])
    return problem.replace(x0=view.original(view.x0))


class View:
    """The true outputs of the *parts*: the elements, or the one function that gives them all."""

    def __init__(self, problem: Problem, features: Features, random: np.random.Generator) -> None:
        self._problem, layout = problem, problem.layout
        is_free = np.zeros(problem.n + problem.fixed.size, bool)
        is_free[layout.slots.items] = True
        is_free |= problem.constraints is not None
        is_free = is_free[: problem.n] & (problem.lower < problem.upper)
        self._free = np.flatnonzero(is_free)
        if features.permuted:
            self._free = random.permutation(self._free)
        self.n = len(self._free)
        self._factors = features.factors(self.n, random)
        self._is_rescaled = bool(features.units)
        shift = features.moved_start * guess_scale(problem) * random.standard_normal(problem.n)
        start = np.clip(problem.x0 + shift, problem.lower, problem.upper)
        self.x0, self.lower, self.upper = (
            each[self._free] * self._factors for each in (start, problem.lower, problem.upper)
        )
        self.is_bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self.initial_step = None
        if has_initial_step(problem):
            self.initial_step = problem.initial_step[self._free] * self._factors

        self.has_residuals = bool(
            layout.residuals and not (features.whole or features.no_residuals)
        )
        self.is_joint = bool(layout.joint and not features.whole)
        place_of = np.zeros(problem.n, int)
        place_of[self._free] = np.arange(self.n)
        pairs = problem.elements
        self.variables = [place_of[indices[is_free[indices]]] for _, indices in pairs]
        self.parts: list[tuple[Callable[[Floats], Any], Integers]]
        if layout.joint or features.whole:
            self._pairs = pairs
            self.parts = [(self._all_at_once, np.arange(self.n))]
            self.variables = self.variables if self.is_joint else [np.arange(self.n)]
        else:
            self.parts = [
                (self._part(function, indices, is_free[indices], places), places)
                for (function, indices), places in zip(pairs, self.variables, strict=True)
            ]

    def original(self, x: Floats) -> Floats:
        """The point in all the problem's own variables."""
        point = self._problem.x0.copy()
        point[self._free] = self._unscaled(x, slice(None))
        return point

    def columns(self, slopes: Any) -> Any:
        """A sparse matrix of slopes against the problem's variables, against the solver's."""
        return slopes[:, self._free].multiply(1 / self._factors).tocsr()

    def value(self, outputs: Any) -> float:
        """Of one part."""
        if isinstance(outputs, float):
            return outputs
        if len(outputs) == 1:
            return float(outputs[0] * outputs[0] if self.has_residuals else outputs[0])
        return arrays.ordered_sum(outputs * outputs if self.has_residuals else outputs)

    def _unscaled(self, x: Floats, places: Any) -> Floats:
        if not self._is_rescaled:
            return x.copy()
        variables, unscaled = self._free[places], x / self._factors[places]
        inside = np.clip(unscaled, self._problem.lower[variables], self._problem.upper[variables])
        return np.where((self.lower[places] <= x) & (x <= self.upper[places]), inside, unscaled)

    def _part(self, function: Any, indices: Integers, is_free: Any, places: Integers) -> Any:
        if not is_free.all():
            function = restricted(function, self._problem.x0[indices], is_free)
        call, convert = (
            (unmarked(function), residual_vector) if self.has_residuals else (function, real_value)
        )
        return lambda x: convert(call(self._unscaled(x, places)))

    def _all_at_once(self, x: Floats) -> Any:
        problem, point = self._problem, self.original(x)
        if problem.layout.joint is None:
            values = [real_value(function(point[indices])) for function, indices in self._pairs]
            return arrays.ordered_sum(np.array(values))
        if self.has_residuals:
            return joint_outputs(problem.layout.joint, point, problem.q)
        return problem._joint_values(point) if self.is_joint else problem.value(point)
