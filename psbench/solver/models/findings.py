"""What a run reports beside its minimizer. All of it comes from the certificate's last stencil."""

from typing import Any

import numpy as np
import scipy.sparse

from psbench.objective.arrays import Floats
from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.verdict import Verdict
from psbench.solver.findings import Basin, Findings
from psbench.solver.matrices import MAX_DENSE, norms
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions
from psbench.solver.status import Status

_TINY = np.finfo(float).tiny


def findings_of(functions: Functions, verdict: Verdict | None, jacobian: Any) -> Findings:
    """The search's own Jacobian stands in if the certificate has measured none."""
    in_x, found = functions.in_x(), Findings(unmeasured=functions.tied)
    columns = scipy.sparse.eye_array(in_x.shape[0], format="csr")[functions.free]
    multipliers = np.full(functions.limits.shape[1] - functions.count, np.nan)
    if verdict and (analysis := verdict.analysis):
        # Two runs that end within this rise of each other have found one minimum.
        jacobian, rise = analysis.jacobian, verdict.least / p.SMALL
        optimality = float(np.abs(analysis.gradient @ analysis.stencil.inverse).max())
        basin = Basin(rise, _reach(analysis, rise, in_x))
        found = found._replace(basin=basin, optimality=optimality)
        if (noise := verdict.noise) is not None:
            found = found._replace(noise=noise, x_resolution=_reach(analysis, noise, in_x))
        if verdict.status == Status.CONVERGED:
            multipliers = analysis.multipliers[: -functions.n]
            found = _for_a_fit(found, analysis, columns) if functions.kind else found
    if functions.kind is not None and jacobian is not None:
        jacobian, is_whole = jacobian[: functions.count], functions.n == in_x.shape[0]
        found = found._replace(jacobian=jacobian if is_whole else jacobian @ columns)
    return found._replace(multipliers=functions.by_constraint(multipliers))


def _for_a_fit(found: Findings, analysis: Analysis, columns: Any) -> Findings:
    """With what the parameters' errors need, beside the Jacobian."""
    stencil, functions = analysis.stencil, analysis.stencil.functions
    errors = np.hypot(np.abs(analysis.odd).max(axis=0), analysis.noise)
    # A central difference averages noise. And less of a margin is needed before a direction counts
    # as determined, if the certificate has seen f curve along every axis.
    if analysis.noise.any():
        errors /= 3 if analysis.axes.is_resolved.all() else 2
    errors += np.finfo(float).eps * analysis.terms[: len(errors)]
    errors[functions.count :] = 0
    # For each direction: the error in the change that it has made in the residuals.
    by_direction = norms(stencil.directions.matrix(errors[stencil.directions.output]), 0)
    is_equation = np.equal(*functions.limits[:, functions.count :])
    equations = functions.count + np.flatnonzero(is_equation & (analysis.held[: -functions.n] != 0))
    return found._replace(
        jacobian_reach=functions.in_x() @ (stencil.basis * (1 / (by_direction + _TINY**0.5))),
        normals=analysis.jacobian[equations] @ columns if len(equations) else None,
        is_on_inequality=bool(analysis.multipliers[: -functions.n][~is_equation].any()),
    )


def _reach(analysis: Analysis, rise: float, in_x: Any) -> Floats:
    """How far each variable can move, with the others following, before f rises so much."""
    basis, axes = in_x @ analysis.stencil.basis, analysis.axes
    if basis.shape[1] > MAX_DENSE:  # each variable by itself
        return abs(basis) @ np.sqrt(2 * rise / np.abs(analysis.hessian.diagonal()))
    lengths = np.sqrt(2 * rise / np.maximum(np.abs(axes.curvatures), _TINY))
    return norms(basis @ (axes.vectors * lengths), 1)
