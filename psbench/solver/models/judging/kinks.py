"""Go on, or confirm a minimizer, at a kink, where the models say nothing."""

from collections.abc import Callable

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.grid.search import GridSearch
from psbench.solver.models.learning.model import Model
from psbench.solver.models.sampling.scale import Scale
from psbench.solver.models.sampling.walker import Walker

_GRID_ITERATIONS = 60
_WIDEST = 1000.0  # times the size at which a minimizer is confirmed
_COARSEST = 1e-3  # of a tolerance, at which it is
_MAX_VARIABLES = 100  # for sampling gradients
_SURROUNDED = 1e-7  # the shortest mix of the gradients, each of length 1
_DIFFERENCE = 1e-3  # of the radius
_JUMP = 100  # times the rise that the slopes would explain
_FINEST = 0.01  # of that size, so that f too ends close to its minimum
_MAX_MOVES = 30  # for each variable


class Kinks:
    def __init__(
        self,
        walker: Walker,
        model: Model,
        scale: Scale,
        grid: GridSearch,
        report: Callable[[], None],
    ) -> None:
        self._walker, self._frames, self._probes = walker, model.frames, model.probes
        self._model, self._scale, self._grid, self._report = model, scale, grid, report
        self._can_sample = self._frames.size <= _MAX_VARIABLES

    def settle(self, tol: float) -> bool:
        """Descend as far as possible. True if the iterate is then a minimizer."""
        before = self._walker.point.f
        self._search_grid(tol)
        if self._can_sample:
            return self._is_minimizer(
                self._frames.span(self._scale.precisions) * min(tol, _COARSEST)
            )
        # Where no variables interact, the grid's test is enough.
        return self._walker.point.f == before and self._probes.count == 1

    def _search_grid(self, tol: float) -> None:
        """The paper's method needs no smoothness, and costs little however large the problem."""
        walker, grid = self._walker, self._grid
        with grid.opened(walker.point, _WIDEST * tol * self._scale.precisions, 1 / _WIDEST):
            try:
                with walker.calling():
                    grid.iterate(_GRID_ITERATIONS)
            finally:
                lowest, before = grid.lowest(), walker.point
                if walker.evaluator.residuals is None:
                    walker.move_to(lowest)
        if walker.evaluator.residuals is not None:  # the grid knows the values alone
            walker.attempt((lowest.x - before.x)[: walker.problem.n])
        self._report()

    def _is_minimizer(self, size: float) -> bool:
        """Descend against the shortest mix of the gradients nearby, until those surround zero.

        That is Clarke's condition, tested by sampling as by Burke, Lewis and Overton (2005).
        """
        radius, is_confirmed = size, False
        for _ in range(_MAX_MOVES * self._frames.size):
            length = self._sample(radius)
            if length:
                radius = min(max(radius, length / 10), _WIDEST * size)
                is_confirmed &= length < size
                self._report()
                continue
            is_confirmed |= length is not None and radius <= size
            if radius <= _FINEST * size:
                break
            radius /= 10
        return is_confirmed

    def _sample(self, radius: float) -> float | None:
        """The length of a step taken; 0 if the gradients surround zero; None for neither."""
        from scipy.optimize import nnls

        walker, frames, random = self._walker, self._frames, self._walker.random
        frames.align(2 * radius)
        forwards, backwards = frames.room()
        identity = np.eye(frames.size)
        normals = [*identity[forwards < radius], *-identity[backwards < radius]]
        gradients: list[Floats] = []
        direction, steepest = random.normal(size=frames.size), 0.0
        for _ in range(4 * frames.size + 10):
            direction /= np.linalg.norm(direction)
            if gradients and (length := self._descend(direction, radius)):
                return length
            shaken = direction + 0.3 * random.normal(size=frames.size) / np.sqrt(frames.size)
            near = walker.trial(frames.offset(radius * shaken), is_observed=False)
            gradient = self._gradient(near.point, _DIFFERENCE * radius)
            slope = float(np.hypot.reduce(gradient))
            # A point beyond a jump, or on a flat, says nothing of the way down.
            if not (0 < slope < np.inf and near.change < _JUMP * radius * max(slope, steepest)):
                direction = random.normal(size=frames.size)
                continue
            gradients.append(gradient / slope)
            steepest = max(steepest, min(slope, 100 * abs(near.change) / radius))
            mixed = np.array([*gradients, *normals]).T
            is_gradient = np.arange(mixed.shape[1]) < len(gradients)
            weights, _ = nnls(
                np.vstack([mixed, is_gradient]), np.r_[0 * gradient, 1], maxiter=10**4
            )
            direction = -(mixed @ weights) / weights[is_gradient].sum()
            if np.linalg.norm(direction) < _SURROUNDED:
                return 0.0
        return None

    def _descend(self, direction: Floats, length: float) -> float:
        """Go on in ever longer steps while f falls. Returns the distance."""
        walker, distance, least = self._walker, 0.0, 2 * self._model.rounding_in_f
        for _ in range(30):
            if not walker.attempt(self._frames.offset(length * direction), -least).change < -least:
                break
            distance, length = distance + length, 3 * length
        return distance

    def _gradient(self, point: Point, length: float) -> Floats:
        if not np.isfinite(point.values).all():
            return np.full(self._frames.size, np.nan)
        with self._walker.visiting(point):
            lengths = self._probes.sides(length)[:1]
            rises = self._probes.rises(lengths, is_observed=False)[0]
            return self._probes.totals(rises) / lengths[0]
