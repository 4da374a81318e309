"""The trust-region method, which goes down until its models have nothing left to offer.

The numbers in `run` are those of the steps in the manual's page on variant M.
"""

from dataclasses import dataclass

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.tolerance import Tolerances, variance
from psbench.solver.models.iterate import Iterate
from psbench.solver.models.sampler import Sampler
from psbench.solver.models.stepping.bounded import Step
from psbench.solver.options import Limits
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Sample


@dataclass
class _Series:
    """The steps since the gradients were last measured."""

    steps: int = 0
    failures: int = 0
    failures_in_a_row: int = 0
    was_trusted: bool = False
    error: float = 0.0  # of the last prediction
    rejected: Sample | None = None  # the end of the last failed step, if f is the only output


class Descent:
    def __init__(self, iterate: Iterate, sampler: Sampler, limits: Limits, first_f: float) -> None:
        self._iterate, self.sampler = iterate, sampler
        self.surrogate = surrogate = sampler.surrogate
        self._functions, self._kind = surrogate.functions, surrogate.kind
        self._limits, self._first_f, self._zero = limits, first_f, p.VANISHED * abs(first_f)
        self.cost = surrogate.differences.directions.cost  # of a gradient, in evaluations
        # Where the certificate cannot afford the couplings, only a far smaller slope confirms x.
        is_too_wide = self._functions.n > p.VERY_WIDE or self._functions.kind is not None
        self._aim = p.SHARE_OF_F**2 if surrogate.model.wide and is_too_wide else 1.0
        # The largest part of the last step, of the last that succeeded, and of that at the last
        # look for noise.
        self._size = self._good_size = self._kind.first_radius
        self._quiet_size = np.inf
        self._radius = self._size * np.sqrt(self._functions.n)
        self._series = _Series(was_trusted=True)
        self._accurate = 0  # predictions in a row
        self._calls_then = 0.0  # at the last progress, or after the last look for noise

    def tolerances(self) -> Tolerances:
        x, limits = np.abs(self._iterate.here.x), self._limits
        scale = self.surrogate.scale.at(self._iterate.here.x)
        sizes = np.where(x > 0, np.minimum(x, scale), scale)
        near = np.maximum(limits.tol * sizes, 2 * np.spacing(x))
        stated = limits.ftol, limits.min_gain, limits.is_coarse
        return Tolerances(near, p.FEASIBLE * scale, *stated, self._first_f, self._aim)

    def run(self, deadline: float) -> bool:
        """False if it is cut off at this count of evaluations."""
        iterate, surrogate, evaluator = self._iterate, self.surrogate, self._functions.evaluator
        milestone, self._calls_then = iterate.here, evaluator.evaluations
        # A fit of many parameters may creep along directions that the data hardly determine.
        is_large_fit = self._kind is p.RESIDUALS and self.cost > p.FEW
        progress = 1 / p.SMALL if is_large_fit else 1 if self._functions.kind else p.SMALL
        while evaluator.evaluations < deadline:
            here, steps, least = iterate.here, self._series.steps, self._least_decrease()
            if abs(surrogate.decrease(milestone, here)) > progress * least:
                milestone, self._calls_then = here, evaluator.evaluations
            elif evaluator.evaluations - self._calls_then > 2 * (self.cost + p.SETBACKS):
                return True

            # 2 and 3: update the models, and find their best step.
            surrogate.update(here)
            step, is_fresh = self._step(), steps < 2
            if not self._is_worthwhile(step, least):
                if not steps or self._accurate > (self._kind is p.VALUES):
                    return True
                self._size = max(float(np.abs(step.u).max()), p.TINY * self._size)
                self._refresh()
                continue

            # 4: try it, and move the iterate and the radius.
            ratio = self._take(step)
            is_sloppy = is_large_fit and self._size > p.TINY  # a long step, in such a direction
            is_slight = step.decrease < (1 if is_sloppy else p.SMALL) * least
            if is_slight and not ratio > p.SUCCESSFUL and (is_fresh or self._kind is not p.VALUES):
                return True

            # 5: after failures, measure the gradients again, and perhaps the noise.
            if self._needs_gradients(ratio):
                is_rebuilt = self._suspects_noise(ratio) and self._look_for_noise()
                if not is_rebuilt:
                    self._refresh()
        return False

    def resume(self, offset: Floats, found: Analysis | None = None) -> None:
        """After a move that was none of its own, and with what the certificate has measured."""
        if (u := self.surrogate.basis.coordinates(offset)).any():
            self._good_size = self._size = float(np.abs(u).max())
            self._radius = 2 * float(np.linalg.norm(u))
        if found and self._kind is p.RESIDUALS:  # its Jacobian saves new differences
            self.surrogate.adopt(self._iterate.here, found.jacobian, found.noise, self._size)
            self._series = _Series()
        elif not self._rebuilt_for(found.noise if found else np.zeros(1)):
            # Models that have missed that move have the wrong curvature, and would unlearn it
            # slowly. With few variables it is cheaper to learn it anew.
            self._refresh(is_anew=bool(found and self.surrogate.basis.is_full and len(u) <= p.FEW))

    def _step(self) -> Step:
        """A radius that is too small for a step to stand out from the noise is widened."""
        here, surrogate = self._iterate.here, self.surrogate
        for _ in range(p.SETBACKS):
            step = surrogate.step(here, self._radius, self._size, is_wary=self._accurate < 2)
            is_hidden = step.decrease < 2 * surrogate.noise_in_f(here)
            if not (is_hidden and step.length > self._radius / 2):
                break
            self._radius /= p.SHRINKING
        if surrogate.sqp is not None:
            distances = surrogate.basis.lengths_for(p.FEASIBLE * surrogate.scale.at(here.x))
            slopes, noise = abs(surrogate.model.jacobian()), surrogate.noise(here)
            self._iterate.allowances = slopes @ distances + 2 * noise
        return step

    def _least_decrease(self) -> float:
        """That matters. The fall so far keeps a constant in f from counting."""
        outputs = self._iterate.here.outputs
        f, scatter = self._functions.f(outputs), variance(self._functions, outputs)
        return self._aim * self.tolerances().least_decrease(f, scatter, abs(self._first_f - f))

    def _is_worthwhile(self, step: Step, least: float) -> bool:
        """A step must stand out from the noise, and either lower f or refine x."""
        here, surrogate, tol = self._iterate.here, self.surrogate, self._limits.tol
        size = np.abs(surrogate.basis.offset(step.u) / surrogate.scale.at(here.x)).max()
        resolution = surrogate.in_f(here, surrogate.noise(here) + 2 * surrogate.rounding)
        if not (resolution < step.decrease < np.inf and size > p.WEAK * tol**2):
            return False
        if not self._iterate.is_feasible(here):
            return True
        if self._limits.is_coarse:
            return step.decrease > p.SMALL * least
        return size > tol or step.decrease > max(p.SMALL * least, self._zero)

    def _take(self, step: Step) -> float:
        """Returns the ratio of the actual to the predicted decrease: NaN if a call fails."""
        here, surrogate, series = self._iterate.here, self.surrogate, self._series
        trial, actual = self._tried(step)
        ratio, noise = actual / step.decrease, 2 * surrogate.noise_in_f(here)
        self._size = float(np.abs(step.u).max())
        surrogate.model.follow(step.u)
        if surrogate.sqp is not None and ratio > 0:
            surrogate.sqp.adapt_move_limits(self._radius)
        # As in Sun and Nocedal (2023), an error that noise explains does not shrink the radius.
        self._adjust_radius(step, (actual + noise) / (step.decrease + noise))
        series.steps += 1
        series.was_trusted |= self._accurate > 1
        series.error = abs(actual - step.decrease) if np.isfinite(actual) else 0
        if ratio > p.SUCCESSFUL:
            self._good_size, series.failures_in_a_row = self._size, 0
        else:
            series.failures += 1
            series.rejected = trial if trial.outputs.size == 1 else None
            series.failures_in_a_row += 1
        self._iterate.move_to(trial if ratio > 0 else here)
        return ratio

    def _tried(self, step: Step) -> tuple[Sample, float]:
        """The point and the decrease. A step that has left a curved constraint is corrected."""
        here, surrogate, sqp = self._iterate.here, self.surrogate, self.surrogate.sqp
        trial = self._functions.moved(here, surrogate.basis.offset(step.u))
        actual = surrogate.decrease(here, trial)
        if sqp is None or not -np.inf < actual < step.decrease / 2:
            return trial, actual
        u = sqp.corrected(step.u, trial.outputs - here.outputs)
        expected = trial.outputs + surrogate.model.jacobian() @ (u - step.u)
        if not sqp.decrease(here.outputs, expected) > max(actual, 0) + 2 * p.SMALL * step.decrease:
            return trial, actual
        second = self._functions.moved(here, surrogate.basis.offset(u))
        better = surrogate.decrease(here, second)
        return (second, better) if better > actual else (trial, actual)

    def _adjust_radius(self, step: Step, ratio: float) -> None:
        self._accurate = (self._accurate + 1) * (abs(ratio - 1) < 1 / 2)
        if ratio > p.VERY_SUCCESSFUL:
            self._radius = max(p.SHRINKING * self._radius, 2 * step.length)
        elif ratio > p.SUCCESSFUL:
            self._radius = max(self._radius / 2, step.length)
        elif self._series.steps < 2:
            self._radius = p.SHRINKING * step.length
        else:  # the gradients are now more likely at fault than the radius
            self._radius = self._kind.stale_shrinking * step.length

    def _needs_gradients(self, ratio: float) -> bool:
        """Residuals learn much from a failed step, so more are allowed where gradients are dear."""
        series, model = self._series, self.surrogate.model
        most = 2 if self._kind is p.VALUES else 2 + p.DENSE * self.cost
        has_failed = series.failures_in_a_row >= self._kind.failures or series.failures > most
        # Many data fix x so sharply that an inexact Jacobian would only creep towards it.
        has_failed |= model.is_tall and abs(ratio - 1) > p.SMALL
        return has_failed or (ratio > 0 and model.wide is not None)

    def _suspects_noise(self, ratio: float) -> bool:
        """Fresh models that fail, or ones that were never right, may be learning noise."""
        series = self._series
        if series.steps <= 2 and series.failures == series.steps:
            return True
        if self._kind is p.RESIDUALS:  # their models learn fast, so only short steps are suspect
            return self._size < p.WEAK and series.failures > 1
        return not (series.was_trusted or ratio > 0)

    def _refresh(self, is_anew: bool = False) -> None:
        self.sampler.refresh(self._iterate.here, self._size, is_anew)
        self._series = _Series()

    def _look_for_noise(self) -> bool:
        """If scatter on a line explains the last error, allow for it. True after a rebuild."""
        here, surrogate, error = self._iterate.here, self.surrogate, self._series.error
        is_unexplained = p.SHOWN * error > surrogate.noise_in_f(here)
        is_short = self._size <= self._kind.first_difference
        if not (is_unexplained and is_short and p.SHORTER * self._good_size <= self._quiet_size):
            return False
        # Residuals are smooth enough for a long line, which crosses more of their jumps.
        shortest = p.SMALL if self._functions.kind else p.TINY
        share = np.clip(self._good_size / p.SHRINKING, shortest, p.SMALL)
        noise = self.sampler.scatter(here, share)
        # Much more may be the waves of a smooth f. And the line may miss rare jumps.
        most = p.SMALL * abs(self._functions.f(here.outputs))
        if not p.SHOWN * error < surrogate.in_f(here, noise) < most:
            noise = self.sampler.jump(here, self._series.rejected or here)
        self._quiet_size = np.inf if noise.any() else self._good_size
        is_rebuilt = bool(noise.any()) and self._rebuilt_for(noise)
        if self._kind is p.VALUES:  # more steps are cheaper than a certificate
            self._calls_then = self._functions.evaluator.evaluations
        return is_rebuilt

    def _rebuilt_for(self, noise: Floats) -> bool:
        """Allow for this noise. True if the models had missed it, and so are made anew."""
        here, surrogate = self._iterate.here, self.surrogate
        before = surrogate.noise_in_f(here)
        surrogate.set_noise(here, noise)
        if is_new := p.SHRINKING * surrogate.noise_in_f(here) > before:
            self._size = self.sampler.rebuild(here)
            self._radius, self._series = 2 * self._size, _Series()
        return is_new
