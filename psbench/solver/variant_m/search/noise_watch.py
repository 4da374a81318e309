"""Notice when the models are learning noise, and measure it."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.search.sampler import Sampler
from psbench.solver.variant_m.search.trust_region import TrustRegion

_FIRST_STEPS = 2  # of a series: if all of so few have failed, fresh models are wrong
_SHORT_STEP_OF_RESIDUALS = 1e-3
_SHARE_OF_ERROR = 0.05  # of a prediction: less noise does not explain it
_SHRINKING_BETWEEN_LOOKS = 30.0  # of the steps, before noise is sought again where none was found
_WAVES = 0.1  # of |f|: more scatter may be the waves of a smooth function

# The length of the line, in the scale of x. Residuals are smooth enough for a long one, which
# crosses more of their jumps.
_STEP_OVER_LINE = 0.3
_LONGEST_LINE = 0.1
_SHORTEST_LINE_OF_VALUES = 0.01


class NoiseWatch:
    def __init__(self, sampler: Sampler, region: TrustRegion) -> None:
        self._sampler = sampler
        self._surrogate = sampler.surrogate
        self._region = region
        self._quiet_size = np.inf  # of the successful steps, at the last look that found none

    def should_look(self, here: Sample, ratio: float) -> bool:
        """After a step with this ratio of the actual to the predicted decrease."""
        if not self._is_suspect(ratio):
            return False
        region = self._region
        is_unexplained = _SHARE_OF_ERROR * region.series.error > self._surrogate.noise_in_f(here)
        is_short = region.size <= self._surrogate.tuning.first_difference
        is_due = _SHRINKING_BETWEEN_LOOKS * region.successful_size <= self._quiet_size
        return is_unexplained and is_short and is_due

    def _is_suspect(self, ratio: float) -> bool:
        """Fresh models that fail, or ones that were never right, may be learning noise."""
        series = self._region.series
        if series.steps <= _FIRST_STEPS and series.failures == series.steps:
            return True
        if self._surrogate.is_of_residuals:  # they learn fast, so only short steps are suspect
            return self._region.size < _SHORT_STEP_OF_RESIDUALS and series.failures > 1
        return not (series.was_trusted or ratio > 0)

    def look(self, here: Sample) -> Floats:
        """The noise in each output, if there is any that explains the last error."""
        functions = self._surrogate.functions
        region = self._region
        shortest = _LONGEST_LINE if functions.is_least_squares else _SHORTEST_LINE_OF_VALUES
        length = np.clip(region.successful_size / _STEP_OVER_LINE, shortest, _LONGEST_LINE)
        noise = self._sampler.scatter(here, length)
        least = _SHARE_OF_ERROR * region.series.error
        most = _WAVES * abs(functions.f(here.outputs))
        if not least < self._surrogate.effect_on_f(here, noise) < most:
            # The line may have missed a rare jump.
            noise = self._sampler.jump(here, region.series.rejected or here)
        self._quiet_size = np.inf if noise.any() else region.successful_size
        return noise
