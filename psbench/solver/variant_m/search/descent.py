"""The trust-region method, which goes down until its models have nothing left to offer.

The numbers in `run` are those of the steps in the manual's page on variant M.
"""

from typing import Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.options import Limits
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.search.goal import wanted_gain
from psbench.solver.variant_m.search.iterate import Iterate
from psbench.solver.variant_m.search.noise_watch import NoiseWatch
from psbench.solver.variant_m.search.sampler import Sampler
from psbench.solver.variant_m.search.steps.bounded import Step
from psbench.solver.variant_m.search.trust_region import SUCCESSFUL, TrustRegion

_VANISHED = 1e-22  # of f at the start: a smaller f counts as zero
_MAX_COUPLED_WIDTH = 100  # variables: beyond them the certificate cannot afford the couplings,
_AIM_WITHOUT_COUPLINGS = 3e-5**2  # and only a far smaller slope confirms x

# What counts as progress, in wanted gains.
_PROGRESS_OF_VALUES = 0.1
_PROGRESS_OF_RESIDUALS = 1
_PROGRESS_OF_A_LARGE_FIT = 10.0  # it may creep along directions that the data hardly determine
_SMALL_FIT = 5  # evaluations for a gradient
_SERIES_WITHOUT_PROGRESS = 2  # after so many, the certificate is asked
_SETBACKS = 4  # steps that may be futile, in each of those

# Which steps are worth trying.
_SLIGHT_GAIN = 0.1  # of the wanted gain
_SLOPPY_STEP = 0.01  # a longer one in a large fit goes along a direction that is hardly determined
_SHORTEST_STEP = 1e-3  # of the square of tol
_FEIGNED_BY_NOISE = 2  # standard deviations
_MAX_WIDENINGS = 4
_MAX_SHRINKING_OF_DIFFERENCES = 0.01

# Under constraints.
_FEASIBLE_DISTANCE = 1e-8  # of the scale
_NEEDS_CORRECTION = 0.5  # of the predicted decrease
_GAIN_OF_A_CORRECTION = 0.2  # likewise: the least that is worth its call

# When to measure again.
_FAILURES = 2  # in a series
_FAILURES_PER_GRADIENT_COST = 0.7  # on top of those: residuals learn much from a failed step
_INEXACT_FOR_MANY_DATA = 0.1  # the distance of the ratio from 1
_KNOWN_OVER_NEW_NOISE = 0.3  # models that have allowed for less are made anew
_MAX_RELEARNED = 5  # variables


class Descent:
    def __init__(self, iterate: Iterate, sampler: Sampler, limits: Limits, first_f: float) -> None:
        self.sampler = sampler
        self.surrogate = surrogate = sampler.surrogate
        self._functions = functions = surrogate.functions
        self._iterate = iterate
        self._limits = limits
        self._first_f = first_f
        self._region = TrustRegion(surrogate.tuning, functions.n)
        self._noise_watch = NoiseWatch(sampler, self._region)
        self.gradient_cost = surrogate.differences.directions.cost  # in evaluations
        self._is_large_fit = surrogate.is_of_residuals and self.gradient_cost > _SMALL_FIT
        # The share of the usual gain that it goes after.
        lacks_couplings = functions.n > _MAX_COUPLED_WIDTH or functions.is_least_squares
        has_wide_element = surrogate.model.limited_memory is not None
        self.aim = _AIM_WITHOUT_COUPLINGS if has_wide_element and lacks_couplings else 1.0
        self._largest_wanted_gain = np.inf
        # The iterate and the count of calls at the last progress.
        self._milestone = iterate.here
        self._calls_at_milestone = 0.0

    @property
    def has_reached_zero(self) -> bool:
        return abs(self._functions.f(self._iterate.here.outputs)) <= self._zero

    @property
    def _zero(self) -> float:
        return _VANISHED * abs(self._first_f)

    @property
    def _calls(self) -> float:
        return self._functions.evaluator.evaluations

    def run(self, deadline: float) -> bool:
        """False if it is cut off at this count of evaluations."""
        self._set_milestone()
        while self._calls < deadline:
            here = self._iterate.here
            wanted = self._wanted_gain()
            if self._has_stopped_progressing(wanted):
                return True

            # 2 and 3: update the models, and find their best step.
            self.surrogate.update(here)
            step = self._find_step()
            if not self._is_worthwhile(step, wanted):
                if self._are_models_credible():
                    return True
                self._measure_gradients_within(step)
                continue

            # 4: try it, and move the iterate and the radius.
            was_fresh = self._region.series.is_fresh
            ratio = self._take(step)
            if self._is_final_failure(step, ratio, wanted, was_fresh):
                return True

            # 5: after failures, measure the gradients again, and perhaps the noise.
            self._mend_models(ratio)
        return False

    def go_after(self, gain: float) -> None:
        """From now on this gain is wanted, as the certificate has found that it matters."""
        if not self._functions.is_least_squares:
            self._largest_wanted_gain = gain

    def resume(self, offset: Floats) -> None:
        """Go on after a move that was none of its own."""
        self._follow(offset)
        if not self._allow_for(np.zeros(1)):
            self._measure_gradients()

    def resume_with(self, offset: Floats, jacobian: Any, noise: Floats) -> None:
        """Likewise, with the Jacobian in x and the noise that the certificate has measured."""
        surrogate = self.surrogate
        self._follow(offset)
        if surrogate.is_of_residuals:  # that saves new differences
            surrogate.adopt(self._iterate.here, jacobian, noise, self._region.size)
            self._region.begin_series()
        elif not self._allow_for(noise):
            # Models that have missed that move have the wrong curvature, and would unlearn it
            # slowly. With few variables it is cheaper to learn it anew.
            is_small = surrogate.basis.is_full and self._functions.n <= _MAX_RELEARNED
            self._measure_gradients(forgets_curvature=is_small)

    def _follow(self, offset: Floats) -> None:
        u = self.surrogate.basis.coordinates(offset)
        if u.any():
            self._region.follow(u)

    # Whether to go on.

    def _wanted_gain(self) -> float:
        outputs = self._iterate.here.outputs
        guess = wanted_gain(self._functions, outputs, self._limits, self._first_f)
        return self.aim * min(guess, self._largest_wanted_gain)

    def _set_milestone(self) -> None:
        self._milestone = self._iterate.here
        self._calls_at_milestone = self._calls

    def _has_stopped_progressing(self, wanted: float) -> bool:
        progress = (
            _PROGRESS_OF_RESIDUALS if self._functions.is_least_squares else _PROGRESS_OF_VALUES
        )
        if self._is_large_fit:
            progress = _PROGRESS_OF_A_LARGE_FIT
        if abs(self.surrogate.decrease(self._milestone, self._iterate.here)) > progress * wanted:
            self._set_milestone()
            return False
        patience = _SERIES_WITHOUT_PROGRESS * (self.gradient_cost + _SETBACKS)
        return self._calls - self._calls_at_milestone > patience

    def _is_worthwhile(self, step: Step, wanted: float) -> bool:
        """A step must stand out from the noise, and either lower f or refine x."""
        here = self._iterate.here
        surrogate = self.surrogate
        tol = self._limits.tol
        length = np.abs(surrogate.basis.offset(step.u) / surrogate.scale.at(here.x)).max()
        resolution = surrogate.effect_on_f(here, surrogate.noise(here) + 2 * surrogate.rounding)
        is_visible = resolution < step.decrease < np.inf and length > _SHORTEST_STEP * tol**2
        if not is_visible:
            return False
        if not self._iterate.is_feasible(here):
            return True
        if self._limits.is_coarse:
            return step.decrease > _SLIGHT_GAIN * wanted
        return length > tol or step.decrease > max(_SLIGHT_GAIN * wanted, self._zero)

    def _are_models_credible(self) -> bool:
        """Whether they are new, or have just predicted well: twice, if they are of values."""
        region = self._region
        if region.series.steps == 0:
            return True
        return region.is_trusted if self.surrogate.is_of_values else region.accurate_in_a_row > 0

    def _is_final_failure(self, step: Step, ratio: float, wanted: float, was_fresh: bool) -> bool:
        """A step that promised little has failed, and stale models of values are not to blame."""
        is_sloppy = self._is_large_fit and self._region.size > _SLOPPY_STEP
        is_slight = step.decrease < (wanted if is_sloppy else _SLIGHT_GAIN * wanted)
        may_blame_models = self.surrogate.is_of_values and not was_fresh
        return is_slight and not ratio > SUCCESSFUL and not may_blame_models

    # The step.

    def _find_step(self) -> Step:
        """A radius that is too small for a step to stand out from the noise is widened."""
        here = self._iterate.here
        surrogate = self.surrogate
        region = self._region
        for _ in range(_MAX_WIDENINGS):
            step = surrogate.step(here, region.radius, region.size, is_wary=not region.is_trusted)
            is_hidden = step.decrease < _FEIGNED_BY_NOISE * surrogate.noise_in_f(here)
            is_cut_short = step.length > region.radius / 2
            if not (is_hidden and is_cut_short):
                break
            region.widen()
        if self._functions.has_constraints:
            self._iterate.allowances = self._allowances()
        return step

    def _allowances(self) -> Floats:
        """For each output, the violation that a tiny move could mend, or that noise could feign."""
        here = self._iterate.here
        surrogate = self.surrogate
        distances = surrogate.basis.lengths_for(_FEASIBLE_DISTANCE * surrogate.scale.at(here.x))
        within_distances = abs(surrogate.model.jacobian()) @ distances
        return within_distances + _FEIGNED_BY_NOISE * surrogate.noise(here)

    def _take(self, step: Step) -> float:
        """Returns the ratio of the actual to the predicted decrease: NaN if a call fails."""
        here = self._iterate.here
        surrogate = self.surrogate
        trial = self._trial(step)
        actual = surrogate.decrease(here, trial)
        ratio = actual / step.decrease
        surrogate.model.follow(step.u)
        if surrogate.sqp is not None and ratio > 0:
            surrogate.sqp.adapt_move_limits(self._region.radius)
        self._region.record(step, trial, actual, _FEIGNED_BY_NOISE * surrogate.noise_in_f(here))
        self._iterate.move_to(trial if ratio > 0 else here)
        return ratio

    def _trial(self, step: Step) -> Sample:
        """The end of the step, with a second-order correction if it leaves a curved constraint."""
        here = self._iterate.here
        surrogate = self.surrogate
        trial = self._functions.moved(here, surrogate.basis.offset(step.u))
        if (sqp := surrogate.sqp) is None:
            return trial
        actual = surrogate.decrease(here, trial)
        if not -np.inf < actual < _NEEDS_CORRECTION * step.decrease:
            return trial
        u = sqp.corrected(step.u, trial.outputs - here.outputs)
        expected_outputs = trial.outputs + surrogate.model.jacobian() @ (u - step.u)
        enough = max(actual, 0) + _GAIN_OF_A_CORRECTION * step.decrease
        if not sqp.decrease(here.outputs, expected_outputs) > enough:
            return trial
        corrected = self._functions.moved(here, surrogate.basis.offset(u))
        return corrected if surrogate.decrease(here, corrected) > actual else trial

    # Mending the models.

    def _mend_models(self, ratio: float) -> None:
        sqp = self.surrogate.sqp
        if sqp is not None and sqp.has_swollen_slopes(self._iterate.here):
            sqp.forget_slopes()
            self._measure_gradients(forgets_curvature=True)
        elif self._needs_gradients(ratio) and not self._has_rebuilt_for_noise(ratio):
            self._measure_gradients()

    def _needs_gradients(self, ratio: float) -> bool:
        series = self._region.series
        model = self.surrogate.model
        most_failures: float = _FAILURES
        if not self.surrogate.is_of_values:
            most_failures += _FAILURES_PER_GRADIENT_COST * self.gradient_cost
        if (
            series.failures_in_a_row >= self.surrogate.tuning.failures
            or series.failures > most_failures
        ):
            return True
        # Many data fix x so sharply that an inexact Jacobian would only creep towards it.
        if model.is_tall and abs(ratio - 1) > _INEXACT_FOR_MANY_DATA:
            return True
        return ratio > 0 and model.limited_memory is not None  # it learns only from gradients

    def _measure_gradients(self, forgets_curvature: bool = False) -> None:
        self.sampler.refresh(self._iterate.here, self._region.size, forgets_curvature)
        self._region.begin_series()

    def _measure_gradients_within(self, step: Step) -> None:
        """With differences that suit this step, which was too slight to try."""
        least = _MAX_SHRINKING_OF_DIFFERENCES * self._region.size
        self._region.size = max(float(np.abs(step.u).max()), least)
        self._measure_gradients()

    def _has_rebuilt_for_noise(self, ratio: float) -> bool:
        """Look for noise if the failures suggest it, and allow for any that is found."""
        if not self._noise_watch.should_look(self._iterate.here, ratio):
            return False
        noise = self._noise_watch.look(self._iterate.here)
        is_rebuilt = bool(noise.any()) and self._allow_for(noise)
        if self.surrogate.is_of_values:  # more steps are cheaper than a certificate
            self._calls_at_milestone = self._calls
        return is_rebuilt

    def _allow_for(self, noise: Floats) -> bool:
        """Returns whether the models had missed this noise, and so have been made anew."""
        here = self._iterate.here
        known = self.surrogate.noise_in_f(here)
        self.surrogate.set_noise(here, noise)
        is_new = _KNOWN_OVER_NEW_NOISE * self.surrogate.noise_in_f(here) > known
        if is_new:
            self._region.restart(self.sampler.rebuild(here))
        return is_new
