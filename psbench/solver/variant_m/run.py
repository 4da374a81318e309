"""The main loop of variant M: the search proposes a point, and the certificate decides.

The numbers in the comments are those of the steps in the manual's page on variant M.
"""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem, guess_scale, has_initial_step
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.evaluation.resuming import RestartState
from psbench.solver.monitoring.diagnostics import Diagnostics
from psbench.solver.monitoring.monitor import Monitor
from psbench.solver.options import Limits
from psbench.solver.status import SUCCESSES, Halt, Status
from psbench.solver.variant_m.certificate import messages
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.certify import certify, reconfirm
from psbench.solver.variant_m.certificate.measure.hints import Hints
from psbench.solver.variant_m.certificate.measurements import Measurements
from psbench.solver.variant_m.certificate.tolerance import tolerances_of_a_run
from psbench.solver.variant_m.certificate.verdict import Verdict
from psbench.solver.variant_m.diagnostics import diagnostics_of
from psbench.solver.variant_m.multipliers import measure_multipliers
from psbench.solver.variant_m.refinement import refine
from psbench.solver.variant_m.sampling.functions import Functions, Sample
from psbench.solver.variant_m.search.descent import Descent
from psbench.solver.variant_m.search.geometry.scale import Scale
from psbench.solver.variant_m.search.iterate import Iterate
from psbench.solver.variant_m.search.sampler import Sampler
from psbench.solver.variant_m.search.surrogate import Surrogate
from psbench.solver.variant_m.small_parts import Parts, elements_of_small_parts
from psbench.solver.variant_m.stalls import StallDetector

_PATIENCE = 30  # gradients' worth of calls, after which the certificate is asked in any case
_CALLS_BESIDE_A_GRADIENT = 2
_MAX_FRESH_STARTS = 4
_FIRST_STEP_AFTER_A_JOURNAL = 0.1  # of a unit, at most
_DRAWS_OF_F = 8


class ModelRun:
    def __init__(
        self, problem: Problem, functions: Functions, monitor: Monitor, limits: Limits
    ) -> None:
        self._problem = problem
        self._functions = functions
        self._monitor = monitor
        self._limits = limits
        self._iterate = Iterate(functions, monitor)
        self._random = np.random.default_rng(0)
        self._first_f = functions.f(functions.start.outputs)
        self._surrogate: Surrogate | None = None  # once it has its first models
        self._verdict: Verdict | None = None  # that has ended the run
        self._multipliers: Floats | None = None
        self._returned = functions.start
        self._is_feasible = False

    @property
    def iterations(self) -> int:
        return self._iterate.iterations

    def run(self, start: Point, restart: RestartState | None) -> Halt:
        functions = self._functions
        with np.errstate(all="ignore"):
            if functions.has_constraints:
                self._iterate.report()
                restart = None  # the lowest f of a journal need not be at a feasible point
            if functions.n == 0:
                is_feasible = self._iterate.best is not None
                return Halt(Status.CONVERGED, messages.FIXED) if is_feasible else self._infeasible()
            verdict = self._solve(restart)
            if verdict.is_random and verdict.message != messages.ZERO:  # a zero needs no estimate
                self._estimate_f()
        self._verdict = verdict
        return self._halt_for(verdict)

    def _solve(self, restart: RestartState | None) -> Verdict:
        verdict = self._search(restart)
        if (units := self._units_for_a_closer_look(verdict)) is not None:
            has_strayed = not verdict.is_feasible
            verdict = self._after_a_closer_look(verdict, units)
            if has_strayed:
                verdict = self._after_straying(verdict)
        if verdict.status == Status.CONVERGED:
            verdict = self._with_small_parts_solved(verdict)
        return verdict

    def _search(self, restart: RestartState | None, units: Floats | None = None) -> Verdict:
        """Descend, and go on from each better point that the certificate finds."""
        iterate = self._iterate
        evaluator = self._functions.evaluator
        if restart is not None:
            self._first_f = restart.first_f

        # 1: find the scale, and the first models.
        descent = self._new_descent(restart, units)
        patience = _PATIENCE * (descent.gradient_cost + _CALLS_BESIDE_A_GRADIENT)
        patience += evaluator.evaluations
        needs_descent = restart is None or not descent.has_reached_zero
        stalls = StallDetector(self._functions)
        noisy_analysis = None
        fresh_starts = 0
        while True:
            # 2 to 5: take trust-region steps.
            if needs_descent and not descent.run(evaluator.evaluations + patience):
                patience *= 2
            needs_descent = True
            proposed = iterate.here

            # 6: ask the certificate.
            verdict = stalls.after(self._ask_certificate(descent, noisy_analysis, stalls.is_stuck))

            # 7: go on from its better point, or start afresh if the scale is at fault, or end.
            if verdict.status is None:
                noisy_analysis = None if verdict.noise is None else verdict.analysis
                self._resume(descent, proposed, verdict)
            elif fresh_starts < _MAX_FRESH_STARTS and self._blames_scale(descent, verdict):
                fresh_starts += 1
                noisy_analysis = None
                descent = self._new_descent(None)
            else:
                return verdict

    def _units_for_a_closer_look(self, verdict: Verdict) -> Floats | None:
        """Shorter ones, if no smooth model has fitted, and the scale may be only a far origin's.

        A steep slope can hide a well from the first differences. From afar it looks like a kink.
        """
        is_smooth = verdict.status in (Status.CONVERGED, Status.FLAT) and verdict.analysis
        if is_smooth or verdict.noise or self._functions.is_least_squares:
            return None
        assert self._surrogate is not None
        return self._surrogate.scale.units_by_travel(verdict.sample.x)

    def _after_a_closer_look(self, first: Verdict, units: Floats) -> Verdict:
        """8: search again. A confirmation stands, unless that finds a decrease that it denied."""
        second = self._search(None, units)
        is_lost = first.status == Status.CONVERGED and second.status != Status.CONVERGED
        gain = self._functions.change(second.sample.outputs, first.sample.outputs)
        is_denied = gain > min(first.significant_decrease, second.significant_decrease)
        if is_denied or not (is_lost and second.is_feasible):
            return second
        lower = second.sample if gain > 0 else first.sample
        self._iterate.move_to(lower)
        return first._replace(sample=lower)

    def _after_straying(self, verdict: Verdict) -> Verdict:
        """A kink's tolerance rests on the scale, which must not date from a point far outside."""
        if verdict.status != Status.CONVERGED or verdict.analysis is not None:
            return verdict
        assert self._surrogate is not None
        units = self._surrogate.scale.units_after_straying(verdict.sample.x)
        return verdict if units is None else self._after_a_closer_look(verdict, units)

    def _with_small_parts_solved(self, confirmed: Verdict) -> Verdict:
        """9: a small part of a sum gets a run of its own, whose failure is that of the whole."""
        functions = self._functions
        iterate = self._iterate
        is_plain_sum = not (functions.is_least_squares or functions.has_constraints)
        if not is_plain_sum or self._limits.is_coarse or self._surrogate is None:
            return confirmed
        scale = self._surrogate.scale.sizes(iterate.here.x)
        is_small = elements_of_small_parts(functions, iterate.here, scale)
        if not is_small.any():
            return confirmed

        parts = Parts(functions, iterate.here, is_small)
        own = ModelRun(self._problem, parts, self._monitor, self._limits)
        own._iterate.iterations = iterate.iterations
        try:
            verdict = own._solve(None)
        finally:  # also if the budget ends the run
            iterate.take_over(parts.in_whole(own._iterate.here), own.iterations)
        if verdict.status in (Status.CONVERGED, Status.FLAT):
            return confirmed
        return confirmed._replace(status=verdict.status, message=verdict.message)

    def _new_descent(self, restart: RestartState | None, guess: Floats | None = None) -> Descent:
        problem = self._problem
        functions = self._functions
        here = self._iterate.here
        x = functions.point(here).x[: problem.n]
        # A fresh start takes its units from where the last descent has ended.
        units = guess_scale(problem, problem.x0 if self._surrogate is None else x)
        if guess is not None:
            units[functions.free] = guess
        scale = Scale(functions, here.x, units[functions.free], has_initial_step(problem))
        surrogate = Surrogate(functions, here, scale)
        diff_step = self._limits.diff_step
        sampler = Sampler(surrogate, 0 if diff_step is None else diff_step[functions.free])
        functions.observers = [self._iterate.observe, surrogate.model.observe]
        sampler.calibrate(here, 0 if restart is None else self._first_f)

        self._surrogate = surrogate
        self._iterate.units = scale.units
        units[functions.free] = scale.spans(here.x)
        self._monitor.scale = np.maximum(units, np.abs(x - problem.x0))
        descent = Descent(self._iterate, sampler, self._limits, self._first_f)
        if restart is not None:
            longest = _FIRST_STEP_AFTER_A_JOURNAL * scale.units
            descent.resume(np.minimum(restart.distances[functions.free], longest) / 2)
        return descent

    def _ask_certificate(
        self, descent: Descent, noisy_analysis: Analysis | None, is_last: bool
    ) -> Verdict:
        """`noisy_analysis` is the certificate's own last measurement, if that showed noise."""
        here = self._iterate.here
        surrogate = descent.surrogate
        hints = _hints(descent, here, is_last)
        scale = surrogate.scale.at(here.x)
        x0 = self._functions.start.x
        tolerances = tolerances_of_a_run(self._limits, here.x, x0, scale, self._first_f)
        known = Measurements(self._functions, here, scale, tolerances, noisy_analysis)
        candidate = Candidate(known, self._random, on_move=self._iterate.move_to)
        with self._functions.hidden_from(surrogate.model.observe):  # a stencil would swamp it
            verdict = certify(candidate, hints)
            if verdict.may_be_refined:
                refine(candidate)
                verdict = reconfirm(candidate, hints, verdict)
            is_smooth_minimum = verdict.status == Status.CONVERGED and verdict.analysis is not None
            if is_smooth_minimum and self._functions.has_constraints:
                self._multipliers = measure_multipliers(candidate)
        self._iterate.move_to(verdict.sample)
        return verdict

    def _resume(self, descent: Descent, proposed: Sample, verdict: Verdict) -> None:
        descent.go_after(verdict.significant_decrease)
        offset = verdict.sample.x - proposed.x
        if (analysis := verdict.analysis) is None:
            descent.resume(offset)
        else:
            descent.resume_with(offset, analysis.lagrangian.jacobian, analysis.noise)

    def _blames_scale(self, descent: Descent, verdict: Verdict) -> bool:
        is_confirmed = verdict.status == Status.CONVERGED
        return not is_confirmed and descent.surrogate.scale.is_outgrown(self._iterate.here)

    def _estimate_f(self) -> None:
        """The iterate was chosen for its low value, so the median of fresh ones replaces that."""
        functions = self._functions
        x = self._iterate.here.x
        draws = [functions.sample(x).outputs for _ in range(_DRAWS_OF_F)]
        finite = [outputs for outputs in draws if np.isfinite(functions.f(outputs) + outputs.sum())]
        if finite:
            self._iterate.here = Sample(x, np.median(finite, axis=0))

    def _halt_for(self, verdict: Verdict) -> Halt:
        has_seen_feasible = self._iterate.best is not None
        if verdict.status == Status.INFEASIBLE:
            return (
                Halt(Status.STALLED) if has_seen_feasible else Halt(verdict.status, verdict.message)
            )
        if not (verdict.is_feasible or has_seen_feasible):
            return self._infeasible(verdict.message)
        return Halt(verdict.status or Status.STALLED, verdict.message)

    def _infeasible(self, cause: str = "") -> Halt:
        rows = np.flatnonzero(self._functions.violations(self._iterate.here.outputs))
        message = messages.infeasible(map(self._functions.name, rows))
        return Halt(Status.INFEASIBLE, f"{message} {cause}".strip())

    def result(self, start: Point, status: Status) -> Point:
        """The iterate if it is confirmed, and else the best feasible point that was seen."""
        iterate = self._iterate
        verdict = self._verdict
        self._returned = iterate.here
        self._is_feasible = verdict.is_feasible if verdict else iterate.is_feasible(iterate.here)
        has_estimated_f = verdict is not None and verdict.is_random and self._is_feasible
        is_final = has_estimated_f or status in (*SUCCESSES, Status.UNBOUNDED)
        if not is_final and iterate.best is not None:
            self._returned = iterate.best
            self._is_feasible = True
        return self._functions.point(self._returned)

    def diagnostics(self) -> Diagnostics:
        functions = self._functions
        jacobian = None
        with np.errstate(all="ignore"):
            if self._surrogate is not None and functions.is_least_squares:
                jacobian = self._surrogate.model.jacobian() @ self._surrogate.basis.inverse
            found = diagnostics_of(functions, self._verdict, jacobian, self._multipliers)
        if self._surrogate is not None:
            sizes = self._surrogate.scale.sizes(self._returned.x)
            found = found._replace(scale=abs(functions.expansion()) @ sizes)
        if not functions.has_constraints:
            return found
        violation = float(functions.violations(self._returned.outputs).max())
        return found._replace(violation=violation, is_feasible=self._is_feasible)


def _hints(descent: Descent, here: Sample, is_last: bool) -> Hints:
    surrogate = descent.surrogate
    noise = surrogate.noise(here)
    surrogate.update(here)
    widths = descent.sampler.stated_widths(here)
    hessian = None if widths.any() else surrogate.hessian_in_x(here)
    if noise.any() and hessian is None:
        lengths = descent.sampler.least_lengths(here)
        widths = np.maximum(widths, np.sqrt(surrogate.basis.matrix**2 @ lengths**2))
    return Hints(widths, hessian, noise, surrogate.scale.spans(here.x), is_last, descent.aim)
