"""What a run reports beside its minimizer. All of it comes from the certificate's last stencil."""

from typing import Any

import numpy as np
import scipy.sparse

from psbench.objective.arrays import EPSILON, SMALLEST, Floats
from psbench.solver.algebra.matrices import MAX_DENSE, norms
from psbench.solver.monitoring.diagnostics import Basin, Diagnostics
from psbench.solver.status import Status
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.verdict import Verdict
from psbench.solver.variant_m.sampling.functions import Functions

_SIGNIFICANT_OVER_BASIN = 0.1  # two runs that end within ten such decreases have found one minimum

# A central difference averages noise. And less of a margin is needed before a direction counts as
# determined, if the certificate has seen f curve along every axis.
_NOISE_DISCOUNT = 2
_NOISE_DISCOUNT_IF_RESOLVED = 3

_AT_A_KINK = "Multipliers and standard errors need smooth functions, and so are NaN."
_BLURRED = "A multiplier is NaN, as the errors of the slopes could change it by over a tenth."
_KEPT_EQUATION = "The multiplier of an equation with keep_feasible is NaN, as no call may leave it."


def diagnostics_of(
    functions: Functions, verdict: Verdict | None, jacobian: Any, multipliers: Floats | None
) -> Diagnostics:
    """The search's own Jacobian stands in if the certificate has measured none."""
    found = Diagnostics(unmeasured=functions.tied)
    if multipliers is None:
        multipliers = np.full(functions.limits.shape[1] - functions.objective_count, np.nan)
    if verdict is not None and (analysis := verdict.analysis) is not None:
        found = _with_shape_of_minimum(found, verdict, analysis)
        jacobian = analysis.lagrangian.jacobian
        if verdict.status == Status.CONVERGED and functions.is_least_squares:
            found = _with_needs_of_standard_errors(found, analysis)
    if functions.is_least_squares and jacobian is not None:
        found = found._replace(jacobian=_in_all_variables(functions, jacobian[functions.objective]))
    found = found._replace(multipliers=functions.by_constraint(multipliers))
    if verdict is None or verdict.status != Status.CONVERGED or not functions.n:
        return found
    return found._replace(caveat=_why_unknown(functions, verdict, multipliers))


def _why_unknown(functions: Functions, verdict: Verdict, multipliers: Floats) -> str:
    """Why a run that has converged gives NaN for multipliers or standard errors, if it does."""
    if verdict.analysis is None:
        has_estimates = functions.has_constraints or functions.is_least_squares
        return _AT_A_KINK if has_estimates else ""
    if np.isnan(multipliers).any():
        return _BLURRED
    return _KEPT_EQUATION if len(functions.tied) else ""


def _in_all_variables(functions: Functions, rows: Any) -> Any:
    """With a column of zeros for each variable that is not free."""
    count = functions.expansion().shape[0]
    if functions.n == count:
        return rows
    return rows @ scipy.sparse.eye_array(count, format="csr")[functions.free]


def _with_shape_of_minimum(found: Diagnostics, verdict: Verdict, analysis: Analysis) -> Diagnostics:
    rise = verdict.significant_decrease / _SIGNIFICANT_OVER_BASIN
    gradient = analysis.lagrangian.gradient @ analysis.stencil.inverse
    found = found._replace(
        basin=Basin(rise, _reach(analysis, rise)), optimality=float(np.abs(gradient).max())
    )
    if verdict.noise is None:
        return found
    return found._replace(noise=verdict.noise, x_resolution=_reach(analysis, verdict.noise))


def _reach(analysis: Analysis, rise: float) -> Floats:
    """How far each variable can move, with the others following, before f rises so much."""
    basis = analysis.stencil.functions.expansion() @ analysis.stencil.basis
    if basis.shape[1] > MAX_DENSE:  # each variable by itself
        return abs(basis) @ np.sqrt(2 * rise / np.abs(analysis.lagrangian.hessian.diagonal()))
    axes = analysis.axes
    lengths = np.sqrt(2 * rise / np.maximum(np.abs(axes.curvatures), SMALLEST))
    return norms(basis @ (axes.vectors * lengths), 1)


def _with_needs_of_standard_errors(found: Diagnostics, analysis: Analysis) -> Diagnostics:
    stencil = analysis.stencil
    functions = stencil.functions
    lagrangian = analysis.lagrangian
    directions = stencil.directions
    # For each direction: the error in the change that it has made in the residuals.
    errors = norms(directions.matrix(_errors_of_residuals(analysis)[directions.output]), 0)
    reach = functions.expansion() @ (stencil.basis * (1 / (errors + SMALLEST**0.5)))

    lower, upper = functions.limits[:, functions.constraints]
    is_equation = lower == upper
    is_active = analysis.active_signs[: -functions.n] != 0
    equations = functions.objective_count + np.flatnonzero(is_equation & is_active)
    normals = _in_all_variables(functions, lagrangian.jacobian[equations])
    return found._replace(
        jacobian_reach=reach,
        normals=normals if len(equations) else None,
        is_on_inequality=bool(lagrangian.constraint_multipliers[~is_equation].any()),
    )


def _errors_of_residuals(analysis: Analysis) -> Floats:
    """The error of a central difference of each measured output; 0 for a constraint."""
    errors = np.hypot(np.abs(analysis.errors.odd).max(axis=0), analysis.noise)
    if analysis.noise.any():
        is_resolved = analysis.axes.is_resolved.all()
        errors /= _NOISE_DISCOUNT_IF_RESOLVED if is_resolved else _NOISE_DISCOUNT
    errors += EPSILON * analysis.errors.terms[: len(errors)]
    errors[analysis.stencil.functions.constraints] = 0
    return errors
