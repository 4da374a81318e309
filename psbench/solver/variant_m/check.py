"""The certificate by itself, for a point that is not to be moved."""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.certify import certify
from psbench.solver.variant_m.certificate.measure.hints import Hints
from psbench.solver.variant_m.certificate.measurements import Measurements
from psbench.solver.variant_m.certificate.tolerance import Tolerances
from psbench.solver.variant_m.certificate.verdict import Verdict
from psbench.solver.variant_m.sampling.functions import Functions
from psbench.solver.variant_m.search.geometry.basis import Basis
from psbench.solver.variant_m.search.geometry.calibration import units_of_features
from psbench.solver.variant_m.search.geometry.differences import Differences

_FIRST_DIFFERENCE = 0.1  # of the guessed scale


def measured_scale(functions: Functions, guess: Floats) -> Floats:
    """The guess, unless the outputs have all their shape within a small part of it."""
    if functions.n == 0:
        return guess
    with np.errstate(all="ignore"):
        differences = Differences(functions, Basis(functions, guess, may_shear=False))
        return units_of_features(differences, functions.start, guess, _FIRST_DIFFERENCE)


def verdict_at_start(functions: Functions, scale: Floats, tolerances: Tolerances) -> Verdict:
    known = Measurements(functions, functions.start, scale, tolerances)
    with np.errstate(all="ignore"):
        return certify(Candidate(known, np.random.default_rng(0)), Hints())
