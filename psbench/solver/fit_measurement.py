"""What the errors of a fit need from the certificate's last stencil, beside the Jacobian."""

from typing import Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.certificate.bound import Analysis
from psbench.solver.findings import Findings
from psbench.solver.matrices import norms


def with_measurement(found: Findings, analysis: Analysis, columns: Any) -> Findings:
    functions, own = analysis.stencil.functions, slice(-analysis.stencil.functions.n)
    is_equation = np.equal(*analysis.linearization.limits[:, own])
    equations = functions.count + np.flatnonzero(is_equation & (analysis.held[own] != 0))
    return found._replace(
        jacobian_reach=functions.in_x() @ (analysis.stencil.basis * (1 / _errors(analysis))),
        normals=analysis.jacobian[equations] @ columns if len(equations) else None,
        is_on_inequality=bool(analysis.multipliers[own][~is_equation].any()),
    )


def _errors(analysis: Analysis) -> Floats:
    """For each direction, the norm of the error in the change that it has made in the residuals."""
    functions, directions = analysis.stencil.functions, analysis.stencil.directions
    own = slice(functions.count)
    errors = np.hypot(np.abs(analysis.odd).max(axis=0), analysis.noise)[own]
    errors /= 1 + bool(analysis.noise.any())  # a central difference averages noise
    errors += np.finfo(float).eps * analysis.terms[own]
    entries = np.r_[errors, np.zeros(len(analysis.noise) - len(errors))][directions.output]
    return norms(directions.matrix(entries), 0) + np.finfo(float).tiny ** 0.5
