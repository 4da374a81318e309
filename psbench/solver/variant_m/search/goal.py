"""How small a gain the search still goes after, before it asks the certificate.

These numbers only decide when it asks. What counts as a minimizer is the certificate's to say.
"""

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.options import Limits
from psbench.solver.variant_m.sampling.functions import Functions
from psbench.solver.variant_m.sampling.variance import residual_variance

_SHARE_OF_F = 3e-5
_SHARE_OF_FALL = 0.1  # since the start: it stands in for |f| if less, so that no constant counts
_SHARE_OF_VARIANCE = 0.01  # in a fit
_SHARE_OF_F_IN_A_FIT = 6e-5


def wanted_gain(functions: Functions, outputs: Floats, limits: Limits, first_f: float) -> float:
    f = functions.f(outputs)
    if limits.ftol or limits.min_gain:
        return max((limits.ftol or 0) * abs(f), limits.min_gain or 0)
    variance = residual_variance(functions, outputs)
    if variance is not None:
        return min(_SHARE_OF_VARIANCE * variance, _SHARE_OF_F_IN_A_FIT * abs(f))
    return _SHARE_OF_F * float(np.fmin(abs(f), _SHARE_OF_FALL * abs(first_f - f)))
