"""The main loop of variant M: the search proposes a point, and the certificate decides.

The numbers in the comments are those of the steps in the manual's page on variant M.
"""

import numpy as np

from psbench.objective.problem import Problem, guess_scale, has_initial_step
from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.candidate import Candidate
from psbench.solver.certificate.certify import certify
from psbench.solver.certificate.sizing import Hints
from psbench.solver.certificate.verdict import FIXED, ZERO, Verdict, infeasible
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.evaluation.resuming import Legacy
from psbench.solver.findings import Findings
from psbench.solver.models.descent import Descent
from psbench.solver.models.findings import findings_of
from psbench.solver.models.geometry.scale import Scale
from psbench.solver.models.iterate import Iterate
from psbench.solver.models.progress import Progress
from psbench.solver.models.sampler import Sampler
from psbench.solver.models.surrogate import Surrogate
from psbench.solver.monitor import Monitor
from psbench.solver.options import Limits
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions, Sample
from psbench.solver.status import SUCCESSES, Halt, Status


class ModelSearch:
    def __init__(
        self, problem: Problem, functions: Functions, monitor: Monitor, limits: Limits
    ) -> None:
        self._problem, self._functions = problem, functions
        self._monitor, self._limits = monitor, limits
        self._iterate, self._random = Iterate(functions, monitor), np.random.default_rng(0)
        self._surrogate: Surrogate | None = None  # once it has its first models
        self._verdict: Verdict | None = None  # that has ended the run
        self._ending, self._is_feasible = functions.start, False

    @property
    def iterations(self) -> int:
        return self._iterate.iterations

    def run(self, start: Point, legacy: Legacy | None) -> Halt:
        functions, iterate = self._functions, self._iterate
        with np.errstate(all="ignore"):
            if functions.has_constraints:
                iterate.report()
            if not functions.n:
                return Halt(Status.CONVERGED, FIXED) if iterate.best else self._infeasible("")
            verdict = self._search(None if functions.has_constraints else legacy)
            if verdict.is_random and verdict.message != ZERO:  # a zero needs no estimate
                self._estimate_f()
        self._verdict = verdict
        is_infeasible = verdict.status == Status.INFEASIBLE
        if not (verdict.is_feasible or iterate.best or is_infeasible):
            return self._infeasible(verdict.message)
        if verdict.status is None or (is_infeasible and iterate.best):  # a feasible point was seen
            return Halt(Status.STALLED)
        return Halt(verdict.status, verdict.message)

    def _search(self, legacy: Legacy | None) -> Verdict:
        """Descend, and go on from each better point that the certificate finds."""
        functions, iterate, evaluator = self._functions, self._iterate, self._functions.evaluator
        # 1: find the scale, and the first models.
        f = functions.f(iterate.here.outputs)
        first_f = legacy.first_f if legacy else f
        descent = self._new_descent(first_f, legacy)
        patience = p.PATIENCE * (descent.cost + 2) + evaluator.evaluations
        is_solved = legacy is not None and abs(f) <= p.VANISHED * abs(first_f)
        progress, noisy, restarts = Progress(functions), None, 0
        while True:
            # 2 to 5: take trust-region steps.
            if not (is_solved or descent.run(evaluator.evaluations + patience)):
                patience *= 2
            given, is_solved = iterate.here, False

            # 6: ask the certificate.
            verdict = progress.after(self._certified(descent, noisy, progress.is_stuck))
            noisy = None if verdict.noise is None else verdict.analysis

            # 7: end, or go on from its better point, or start afresh if the scale is at fault.
            if verdict.status is None:
                descent.resume(verdict.sample.x - given.x, verdict.analysis)
                continue
            is_final = verdict.status == Status.CONVERGED or restarts > p.STALLS
            if is_final or not descent.surrogate.scale.is_outgrown(iterate.here):
                return verdict
            restarts, noisy = restarts + 1, None
            descent = self._new_descent(first_f, None)

    def _new_descent(self, first_f: float, legacy: Legacy | None) -> Descent:
        problem, functions, iterate = self._problem, self._functions, self._iterate
        x, diff_step = functions.point(iterate.here).x[: problem.n], self._limits.diff_step
        # A fresh start takes its units from where the last descent has ended.
        units = guess_scale(problem, x if self._surrogate else problem.x0)
        scale = Scale(functions, iterate.here.x, units[functions.free], has_initial_step(problem))
        surrogate = Surrogate(functions, iterate.here, scale)
        sampler = Sampler(surrogate, 0 if diff_step is None else diff_step[functions.free])
        functions.observers = [iterate.observe, surrogate.model.observe]
        sampler.calibrate(iterate.here, first_f if legacy else 0)
        self._surrogate, iterate.units = surrogate, scale.units
        units[functions.free] = scale.spans(iterate.here.x)
        self._monitor.scale = np.maximum(units, np.abs(x - problem.x0))
        descent = Descent(iterate, sampler, self._limits, first_f)
        if legacy is not None:
            descent.resume(np.minimum(legacy.distances[functions.free], p.SMALL * scale.units) / 2)
        return descent

    def _certified(self, descent: Descent, noisy: Analysis | None, is_last: bool) -> Verdict:
        """`noisy` is the certificate's own last measurement, if that showed noise."""
        iterate, surrogate, sampler = self._iterate, descent.surrogate, descent.sampler
        here, noise = iterate.here, surrogate.noise(iterate.here)
        surrogate.update(here)
        widths = sampler.least_widths(here)
        hessian = None if widths.any() else surrogate.hessian_in_x(here)
        if noise.any() and hessian is None:
            lengths = sampler.least_lengths(here)
            widths = np.maximum(widths, np.sqrt(surrogate.basis.matrix**2 @ lengths**2))
        hints = Hints(widths, hessian, noise, is_last, surrogate.scale.spans(here.x))
        scale, tolerances = surrogate.scale.at(here.x), descent.tolerances()
        candidate = Candidate(self._functions, here, scale, tolerances, self._random)
        candidate.on_move, candidate.analysis = iterate.move_to, noisy
        observer = self._functions.observers.pop()  # a narrow stencil would swamp the models
        verdict = certify(candidate, hints)
        self._functions.observers.append(observer)
        iterate.move_to(verdict.sample)
        return verdict

    def _estimate_f(self) -> None:
        """The iterate was chosen for its low value, so the median of fresh ones replaces that."""
        x = self._iterate.here.x
        draws = np.array([self._functions.sample(x).outputs for _ in range(p.ROUNDS)])
        draws = draws[np.isfinite([self._functions.f(each) + each.sum() for each in draws])]
        if len(draws):
            self._iterate.here = Sample(x, np.median(draws, axis=0))

    def _infeasible(self, cause: str) -> Halt:
        rows = np.flatnonzero(self._functions.violations(self._iterate.here.outputs))
        message = infeasible(map(self._functions.name, rows))
        return Halt(Status.INFEASIBLE, f"{message} {cause}".strip())

    def result(self, start: Point, status: Status) -> Point:
        """Without a confirmed minimizer, the best feasible point that was seen."""
        iterate, verdict = self._iterate, self._verdict
        self._ending = iterate.here
        self._is_feasible = verdict.is_feasible if verdict else iterate.is_feasible(iterate.here)
        is_estimate = verdict is not None and verdict.is_random and self._is_feasible
        is_final = is_estimate or status in (*SUCCESSES, Status.UNBOUNDED)
        if not is_final and iterate.best is not None:
            self._ending, self._is_feasible = iterate.best, True
        return self._functions.point(self._ending)

    def findings(self) -> Findings:
        functions, surrogate, jacobian = self._functions, self._surrogate, None
        with np.errstate(all="ignore"):
            if surrogate is not None and functions.kind is not None:
                jacobian = surrogate.model.jacobian() @ surrogate.basis.inverse
            found = findings_of(functions, self._verdict, jacobian)
        if not functions.has_constraints:
            return found
        violation = float(functions.violations(self._ending.outputs).max())
        return found._replace(violation=violation, is_feasible=self._is_feasible)
