"""The tuned numbers of variant M: those that its two parts share, the search's, the certificate's.

A width or a distance is a share of the scale of x. No number of the search can make a run succeed.
"""

from typing import NamedTuple

# SHARED

EPSILON = 2.0**-52
SMALL = 0.1  # a part that counts as small beside its whole
TINY = SMALL**2  # and one that counts as none
UNSEEN = 3e-9  # of an output or its change: a smaller difference may be a model's own rounding
FEASIBLE = 1e-8  # a constraint that holds this near holds at x
ROUNDS = 8  # tries at anything, such as stencils at one point or faces of the bounds in one step
CORRECTIONS = 5  # steps that restore feasibility, stay within a stencil, refine x or locate a jump

# The size of a problem.
FEW = 5  # variables: differences in so few cost little more than a look for noise
SMALL_FIT = 8  # parameters: a larger fit keeps linear models, and gets no test at a kink
MAX_WIDTH = 32  # variables: a wider element's model has no Hessian, and its basis is not rotated
VERY_WIDE = 100  # variables: beyond them no couplings are measured, and a fit does not interpolate
MANY_DATA = 1000  # nor does a fit to more data
MANY_VARIABLES = 1000  # more get no dense matrix, and no test at a kink

# Linear constraints.
ROW_ROUNDING = 1e-13  # of the terms of a row, of which there may be thousands
REDUNDANT = 1e-10  # of the largest pivot: a kept equation with a smaller one repeats the others
NO_ROOM = 1e-9  # in units: kept inequalities that leave less between them are refused

# Measuring noise.
SIGNAL_TO_NOISE = 100.0  # the second difference that is wanted, over the noise
NOISE_POINTS = 8  # on a line
NOISE_STEP = 5e-3  # between them, in the table of differences that looks for slight noise
WAVES = 0.3  # of the first difference in that table: a larger high one comes from smooth waves


# THE SEARCH


class Kind(NamedTuple):
    """The numbers that depend on what the models are of."""

    first_difference: float  # in units
    first_radius: float  # in units, for each variable
    difference: float  # of the last step
    failures: int  # rejected steps in a row, before the gradients are measured again
    stale_shrinking: float  # of the radius, when a step fails long after that


VALUES = Kind(0.1, 0.3, 0.2, 2, 1.0)
RESIDUALS = Kind(0.02, 0.03, 0.05, 5, 0.5)
CONSTRAINED = RESIDUALS._replace(first_radius=0.5, difference=VALUES.difference, failures=3)

# The scale of x.
WEAK = 1e-3  # of the outputs: a difference that changes them less, and straight, is too short
CROOKED = 1 / 3  # of a strong change: a line that misses it by more may have crossed a peak
LEAP = 1 / WEAK  # the most by which a unit changes in one round
SCALING_ROUNDS = 14

# The basis.
DENSE = 0.7  # of the variables: if the elements have so many on average, the basis may shear
MAX_STRETCH = 3.0  # of a direction, in one go

# The models. The weights are the prior variances of each change, relative to a quadratic one.
SAMPLES = 5  # that are kept for each variable of a quadratic; a linear model keeps 2
LINEAR_WEIGHT = 1e4
CUBIC_WEIGHT = 3e-3
RESCALING_WEIGHT = 30.0  # of the whole Hessian by one factor
STIFF_WEIGHT = 5.0  # curvature changes most along the directions in which it is large
STEEP_WEIGHT = 30.0  # and for residuals, along those in which they are steep
NOISE_WEIGHT = 30.0  # times the noise in each value: with less, a quadratic takes it for curvature
JITTER = 1e-12  # of the diagonal: keeps a nearly singular system solvable
LINEAR_SERIES = 3  # measurements of the gradients, after which the models of a fit become quadratic
PAIRS = 12  # of steps, in the limited-memory models of wide elements

# The trust region.
SUCCESSFUL, VERY_SUCCESSFUL = 0.05, 0.7  # ratios of the actual to the predicted decrease
SHRINKING = 0.3
SETBACKS = 4  # steps that may be in vain, beside each measurement of the gradients

# Noise.
SHOWN = 0.05  # of the error of a rejected step: less scatter does not explain it
SHORTER = 30.0  # the steps must shrink by this factor before the noise is looked for again

# The subproblems.
REDUCTION = 1e-5  # of the gradient, at which conjugate gradients stop
BACKTRACKING = 0.8  # of a step on the quadratics of residuals
DAMPING = 0.3  # of the gradient of the Lagrangian: it rounds the corners of the box
PENALTY_MARGIN = 1.5  # over the largest multiplier; also the growth of a move limit
STIFFENING = 30.0  # across the active constraints, times the largest curvature

# When to ask the certificate, and when to give up.
VANISHED = 1e-22  # of f at the start: a smaller f counts as zero
PATIENCE = 30  # gradients' worth of calls, after which the certificate is asked in any case
SLOW = 30.0  # times the decrease that matters: a descent that gains less has got nowhere
STALLS = 3  # descents, or fresh starts, that may get nowhere before the search gives up


# THE CERTIFICATE

# What decrease matters.
SHARE_OF_F = 3e-5  # of |f|, or of its change over the scale if that is less
SHARE_OF_VARIANCE = 0.01  # in a fit: it moves x by a tenth of a standard error
ZERO = 1e-18  # of its change over the scale: a smaller |f| counts as zero
NOISE_EXCUSE = 4.0  # standard deviations of the noise in f, once that has been shown
NOISE_EXCUSE_IN_A_FIT = 1000.0  # times what matters, on top of that; at most 1 in chi-square

# The stencil.
FIRST_WIDTH = 1e-4  # for values, whose second differences are needed
FIRST_WIDTH_OF_RESIDUALS = 5e-6  # the best for central differences
WIDEST = 0.3
MAX_SHRINKING = 30.0  # of a direction, in one go; it may grow by the square of this
MAX_WIDTH_UNDER_NOISE = MAX_WIDTH // 2  # variables: a wider noisy fit has no couplings measured

# Error bars.
ROUNDING = 100 * EPSILON  # of the terms of a sum: a smaller change in it may be rounding
MARGIN = 16.0  # times the misfit: the error of a second difference. A kink never clears it.
NOISE_MARGIN = 8.0  # times the noise, likewise
CLEAR = 4.0  # a change of so many times its error is real; also the divisor of both margins
DOUBT = 30.0  # times the misfit, if a single test has measured it
LEAST_GROWTH = 0.8  # of the predicted rise beyond a noisy stencil: less may be a kink's
DEPENDENT = 5e-6  # normals of active constraints that span less count as dependent

# Steps.
AT_X = 3e-7  # a Jacobian that was measured this near is as good as that at x
SCAN_FACTOR = 3.0  # between the distances at which an unresolved axis is searched
KRYLOV_VECTORS = 20  # that stand for the tangent space of a large problem

# Kinks.
CUTS_PER_VARIABLE = 15  # linearizations, for each variable of the widest element
MAX_CUTS = 100
DIFFERENCE = 1e-7  # the step of a forward difference
LOCAL = 0.03  # only tangents this near to x can confirm it
