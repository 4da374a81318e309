"""A wide bowl under many ripples, which all depend on the first and the last variable.

Along those two the ripples move in step, and so look like a curvature that noise could not feign.
"""

from functools import partial

import numpy as np
import scipy.optimize

import psbench
from benchmarks.scoreboard import referee
from psbench.objective.arrays import Floats

SEEDS = range(100)

_AMPLITUDE = 0.5
_BUDGET = 2000


class Rippled:
    def __init__(self, seed: int) -> None:
        random = np.random.default_rng(seed)
        n = int(random.choice([20, 50, 80]))
        self._width = 10 ** random.uniform(1.3, 2.5)
        self._depth = 10 ** random.uniform(1.3, 2.7)
        self._best = self._width * random.uniform(1, 2, n)
        self._frequencies = np.array([2.0, -1.0, -1.0]) * random.uniform(0.5, 1.5)
        self._triples = np.array([[middle, 0, n - 1] for middle in range(1, n - 1)])
        self._start = random.uniform(0, 1, n)

    def _bowl(self, best: Floats, x: Floats) -> float:
        return self._depth * np.sum(np.hypot(1, (x - best) / self._width) - 1)

    def _ripple(self, x: Floats) -> float:
        return _AMPLITUDE * np.sum(np.cos(x @ self._frequencies))

    def _f(self, x: Floats) -> float:
        return self._bowl(self._best, x) + self._ripple(x[self._triples])

    def run(self) -> referee.Run:
        """A point is right if it is at the bottom of the bowl, but for the ripples."""
        bowls = [(partial(self._bowl, best), [j]) for j, best in enumerate(self._best)]
        ripples = [(self._ripple, triple) for triple in self._triples.tolist()]
        result = psbench.minimize([*bowls, *ripples], self._start, max_evals=_BUDGET)
        gap = self._bowl(self._best, result.x)
        deviation = _AMPLITUDE * np.sqrt(len(self._triples) / 2)
        outcome = referee.outcome_of(result, is_right=gap <= referee.DEVIATIONS * deviation)
        if outcome == "false" and self._is_in_a_dip(result.x):
            outcome = "other minimum"
        return referee.Run(outcome, result.nfev, f"{result.status}, gap {gap:.1e}")

    def _is_in_a_dip(self, x: Floats) -> bool:
        polished = scipy.optimize.minimize(self._f, x, method="L-BFGS-B", jac="3-point").fun
        return bool(self._f(x) - polished <= referee.SHARE_OF_MINIMUM * abs(polished))
