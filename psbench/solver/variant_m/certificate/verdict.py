"""What the certificate returns."""

from typing import NamedTuple

from psbench.solver.status import Status
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.sampling.functions import Sample


class Verdict(NamedTuple):
    """Confirmed, or not confirmed with the reason, or else a better point to go on from."""

    status: Status | None  # None for a better point
    message: str
    sample: Sample
    is_feasible: bool
    analysis: Analysis | None  # of the last stencil
    significant_decrease: float
    noise: float | None  # in f, if it was shown
    is_random: bool  # a call that was repeated gave another value
    may_be_refined: bool = False  # a smooth model has confirmed it, as a minimizer of its own
