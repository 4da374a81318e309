"""The main loop of variant M: search steps while they pay, and polls when they do not."""

import math
from typing import NamedTuple

import numpy as np

from psbench.model import arrays
from psbench.model.arrays import Floats
from psbench.model.problem import Problem
from psbench.solver.models.assembly import Model
from psbench.solver.models.polling import Polling
from psbench.solver.models.trial import Trials
from psbench.solver.models.trust_region import model_change, trust_region_step
from psbench.solver.monitor import Monitor
from psbench.solver.state import CONVERGED, RUNNING, Search

# Bounds on the ratio of a step's actual decrease to its predicted one.
_SUCCESSFUL, _VERY_SUCCESSFUL, _ACCURATE_WITHIN = 0.05, 0.7, 0.5

_FIRST_RADIUS = 0.3  # per variable, in initial steps
_SHRINKING = 0.3
_PROBE_SHARE, _FINE_PROBE_SHARE = 0.2, 0.01  # of the last search step
_NEGLIGIBLE_SHARE = 0.1  # of a grid step
_GRID_LEAD = 4.0  # the grid stays this much coarser than the search steps
_GRID_LEAP = 1000.0
_FAR = 2.0**20  # initial steps from x0
_PATIENCE = 3  # setbacks before the grid search takes over
_MAX_GRID_DOUBLINGS = 3


class Attempt(NamedTuple):
    """A search step. Both fields are 0 if the model offered none."""

    ratio: float
    length: float  # its largest component, in initial steps


class ModelSearch:
    def __init__(self, search: Search, problem: Problem, monitor: Monitor) -> None:
        self._search, self._problem, self._monitor = search, problem, monitor
        self._model = Model(search, problem.initial_step)
        self._polling = Polling(search, problem)
        self._trials = Trials(search, problem)
        self._radius = _FIRST_RADIUS * math.sqrt(len(search.structure.variables.items))
        self._accurate_steps = 0  # in a row
        self._setbacks = 0.0
        self._probes_finely = False
        self.observe = self._model.observe

    @property
    def _is_running(self) -> bool:
        return self._search.run["state"] == RUNNING

    @property
    def _is_trusted(self) -> bool:
        return self._accurate_steps >= 2

    def run(self) -> None:
        """Only the grid search can declare convergence, by the paper's own test."""
        self._search.run["observed"] = True
        self._search_grid(1)
        while self._is_running or self._resumes_further_out():
            length = self._search_while_it_pays()
            if not self._is_running:
                return
            grid, finest = self._polling.grid_step, self._polling.finest_step
            if self._setbacks >= _PATIENCE or max(grid, length) <= finest:
                self._fall_back(length or grid)
            else:
                size = _PROBE_SHARE * max(length or grid, _NEGLIGIBLE_SHARE * grid)
                self._probe(max(size, finest))

    def _fall_back(self, length: float) -> None:
        """The longer the models fail, the larger the share of the grid search."""
        self._search_grid(int(2 ** np.clip(self._setbacks - _PATIENCE, 0, _MAX_GRID_DOUBLINGS)))
        # Sharp curvature needs a finer probe than the grid's, and noise a coarser: take turns.
        self._probes_finely = not self._probes_finely
        if self._is_running and self._probes_finely:
            self._probe(max(_FINE_PROBE_SHARE * length, self._polling.finest_step))

    def _resumes_further_out(self) -> bool:
        """Far down an endless slope, rounding hides it from a poll. So try twice as far."""
        run, problem = self._search.run, self._problem
        if run["state"] != CONVERGED:
            return False
        run["state"], has_moved = RUNNING, False
        while self._is_running:
            travel = (self._search.current.x[: problem.n] - problem.x0) / problem.initial_step
            step = np.where(np.abs(travel) > _FAR, travel, 0)
            if not (step.any() and self._trials.attempt(step) < 0):
                break
            has_moved = True
            self._report(np.abs(step).max())
        if self._is_running and not has_moved:
            run["state"] = CONVERGED
        return self._is_running

    def _search_while_it_pays(self) -> float:
        """Take search steps until two fail in a row, or three in all. Returns the last length."""
        finest = self._polling.finest_step
        steps = failures = 0
        has_just_failed = False
        while True:
            # Long after a poll, a failure is more likely the gradient's fault than the radius's.
            ratio, length = self._search_step(may_shrink=steps < 2)
            steps += 1
            if not self._is_running:
                return length
            self._follow_with_grid(ratio, length)
            if ratio > _SUCCESSFUL and length > _NEGLIGIBLE_SHARE * finest:
                has_just_failed = False
                if self._is_trusted:
                    self._setbacks = 0
                elif length > _NEGLIGIBLE_SHARE * self._polling.grid_step:
                    self._setbacks = max(0, self._setbacks - 0.5)
                if self._model.wide:  # its gradient comes from probes alone
                    return length
            else:
                failures += 1
                if has_just_failed or length <= finest:
                    self._setbacks += 1
                    return length
                if failures == 3:
                    return length
                has_just_failed = True

    def _follow_with_grid(self, ratio: float, length: float) -> None:
        """Refine the grid without polling, but only while the models are seen to be right."""
        if length:
            is_accurate = abs(ratio - 1) < _ACCURATE_WITHIN
            self._accurate_steps = self._accurate_steps + 1 if is_accurate else 0
        if self._is_trusted:
            self._polling.refine_to(_GRID_LEAD * length or self._polling.grid_step / _GRID_LEAP)

    def _search_step(self, may_shrink: bool) -> Attempt:
        with np.errstate(all="ignore"):
            step, predicted = self._propose()
            resolution = np.finfo(float).eps / 2 * np.abs(self._search.current.values).sum()
        if not -math.inf < predicted < -resolution:
            return Attempt(0.0, 0.0)
        ratio = self._trials.attempt(step) / predicted
        self._model.note_step(step, self._polling.finest_step)
        norm, length = float(np.linalg.norm(step)), float(np.abs(step).max())
        if ratio > _VERY_SUCCESSFUL:
            self._radius = max(_SHRINKING * self._radius, 2 * norm)
        elif ratio > _SUCCESSFUL:
            self._radius = max(self._radius / 2, norm)
        else:
            self._radius = _SHRINKING * norm if may_shrink else norm
        self._report(length)
        return Attempt(ratio, length)

    def _propose(self) -> tuple[Floats, float]:
        """A step, and the change in f that the models predict for it."""
        problem, model, x = self._problem, self._model, self._search.current.x[: self._problem.n]
        lower, upper = (
            (bound - x) / problem.initial_step for bound in (problem.lower, problem.upper)
        )
        gradient, hessian = model.update(), model.hessian()
        step = trust_region_step(gradient, hessian, self._radius, lower, upper)
        # Else a few elements with false negative curvature could take the whole radius.
        if step.is_on_boundary and not self._is_trusted:
            convex = model.hessian(convex=True)
            step = trust_region_step(gradient, convex, self._radius, lower, upper)
        return step.vector, model_change(gradient, hessian, step.vector)

    def _search_grid(self, polls: int) -> None:
        step = self._polling.grid_step
        self._polling.search_grid(polls)
        if self._is_running and self._search.run["at_minimizer"]:
            self._polling.refine_to(step / _GRID_LEAD)
        self._radius = max(self._radius, step)
        if self._is_running and self._model.wide:
            self._probe(_PROBE_SHARE * step)

    def _probe(self, size: float) -> None:
        with self._model.probing():
            self._polling.probe(size, two_sided=self._model.wide is not None)
        self._report(size)

    def _report(self, size: float) -> None:
        run = self._search.run
        run["iterations"] += 1
        run["f"], run["at_minimizer"] = arrays.ordered_sum(self._search.current.values), False
        self._monitor.report(size)
