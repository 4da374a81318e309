"""When to give up, from the rounds in which the certificate has found a better point."""

from psbench.solver.status import Status
from psbench.solver.variant_m.certificate import messages
from psbench.solver.variant_m.certificate.verdict import Verdict
from psbench.solver.variant_m.sampling.functions import Functions
from psbench.solver.variant_m.sampling.variance import residual_variance

_SLOW = 30.0  # significant decreases: a round that gains less is slow
_MAX_SLOW_ROUNDS = 3  # in a row
_CRAWLING = 300.0  # significant decreases: a round on values that gains less is crawling
_MAX_CRAWLING_CALLS = 45  # times n + 1. Rounds differ much in length, so their calls count.


class StallDetector:
    def __init__(self, functions: Functions) -> None:
        self._functions = functions
        self._last = functions.start
        self._last_calls = 0.0
        self._slow_rounds = 0
        self._crawling_calls = 0.0

    @property
    def is_stuck(self) -> bool:
        """Whether the search crawls, as beside a kink, so that the next verdict is the last."""
        return self._crawling_calls >= _MAX_CRAWLING_CALLS * (self._functions.n + 1)

    def after(self, verdict: Verdict) -> Verdict:
        """The verdict, but with a status if the last rounds have all gained next to nothing."""
        self._note_round(verdict)
        if verdict.status is not None or self._slow_rounds <= _MAX_SLOW_ROUNDS:
            return verdict
        if verdict.noise:
            return verdict._replace(status=Status.NOISE_LIMITED, message=messages.HIDDEN)
        return verdict._replace(status=Status.STALLED, message="")

    def _note_round(self, verdict: Verdict) -> None:
        functions = self._functions
        before = self._last.outputs
        gain = abs(functions.change(before, verdict.sample.outputs))
        calls = functions.evaluator.evaluations
        if not functions.is_least_squares and gain <= _CRAWLING * verdict.significant_decrease:
            self._crawling_calls += calls - self._last_calls
        # In a fit, a gain of less than 1 in χ² moves x by less than its standard error.
        enough = max(
            _SLOW * verdict.significant_decrease, residual_variance(functions, before) or 0
        )
        self._slow_rounds = self._slow_rounds + 1 if gain < enough else 0
        self._last = verdict.sample
        self._last_calls = calls
