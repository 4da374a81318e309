"""Every tuned number of the certificate. A width or a distance is a share of the scale of x."""

EPSILON = 2.0**-52
ROUNDING = 100 * EPSILON  # of the terms of a sum: a smaller change in it may be rounding
SMALL = 0.1  # a part that counts as small beside its whole
TINY = SMALL**2  # and one that counts as none

# What decrease matters.
SHARE_OF_F = 3e-5  # of |f|, or of its change over the scale if that is less
SHARE_OF_VARIANCE = 0.01  # in a fit: it moves x by a tenth of a standard error
OUTLIERS = 100.0  # times the median square: a larger variance is that of a few wild residuals
ZERO = 1e-18  # of its change over the scale: a smaller |f| counts as zero
NOISE_EXCUSE = 4.0  # standard deviations of the noise in f, once that has been shown
NOISE_EXCUSE_IN_A_FIT = 1000.0  # times what matters, on top of that; at most 1 in chi-square

# The stencil.
FIRST_WIDTH = 1e-4  # for values, whose second differences are needed
FIRST_WIDTH_OF_RESIDUALS = 5e-6  # the best for central differences
WIDEST = 0.3
MAX_SHRINKING = 30.0  # of a direction, in one go; it may grow by the square of this
MAX_COUPLED = 32  # variables: beyond this, no couplings are measured and no stencil is rotated
FEW = 5  # variables: a stencil for so few costs little more than a look for noise
SIGNAL_TO_NOISE = 100.0  # the second difference that is wanted, over the noise
ROUNDS = 8  # stencils at one point, and tries at anything else

# Error bars.
MARGIN = 16.0  # times the misfit: the error of a second difference. A kink never clears it.
NOISE_MARGIN = 8.0  # times the noise, likewise
CLEAR = 4.0  # a change of so many times its error is real; also the divisor of both margins
DOUBT = 30.0  # times the misfit, if a single test has measured it
LEAST_GROWTH = 0.8  # of the predicted rise beyond a noisy stencil: less may be a kink's
DEPENDENT = 5e-6  # normals of active constraints that span less count as dependent

# Steps.
CORRECTIONS = 5  # Newton steps that restore feasibility, stay within one stencil, or refine x
AT_X = 3e-7  # a Jacobian that was measured this near is as good as that at x
SCAN_FACTOR = 3.0  # between the distances at which an unresolved axis is searched
MAX_DISTANCE = 1e20
KRYLOV_VECTORS = 20  # that stand for the tangent space of a large problem

# Kinks.
CUTS_PER_VARIABLE = 15  # linearizations, for each variable of the widest element
MAX_CUTS = 100
LONG_RUN = 250  # times n + 1 evaluations, after which only a few more cuts are made
DIFFERENCE = 1e-7  # the step of a forward difference
MAX_KINKED = 1000  # variables
