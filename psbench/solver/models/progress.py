"""When to give up: the record of the rounds in which the certificate has found a better point."""

from psbench.solver.certificate.tolerance import variance
from psbench.solver.certificate.verdict import HIDDEN, Verdict
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions
from psbench.solver.status import Status


class Progress:
    def __init__(self, functions: Functions) -> None:
        self._functions, self._last, self._calls = functions, functions.start, 0.0
        self._slow, self._stalls = 0, 0.0
        self.is_stuck = False  # as beside a kink, so that the next verdict is to be the last

    def after(self, verdict: Verdict) -> Verdict:
        """The verdict, but with a status if the last rounds have all gained next to nothing."""
        functions, before, calls = self._functions, self._last.outputs, self._calls
        self._last, self._calls = verdict.sample, functions.evaluator.evaluations
        decrease = abs(functions.change(before, verdict.sample.outputs))
        if functions.kind is None and decrease <= p.TINY * abs(functions.f(before)):
            # Rounds differ much in length, so their calls count, and not their number.
            self._stalls += 2 * (self._calls - calls) / (p.PATIENCE * (functions.n + 1))
        self.is_stuck = self._stalls >= p.STALLS
        # In a fit, a gain of less than 1 in χ² moves x by less than its standard error.
        enough = max(p.SLOW * verdict.least, variance(functions, before) or 0)
        self._slow = (self._slow + 1) * (decrease < enough)
        if verdict.status is not None or self._slow <= p.STALLS:
            return verdict
        status, message = (Status.NOISE_LIMITED, HIDDEN) if verdict.noise else (Status.STALLED, "")
        return verdict._replace(status=status, message=message)
