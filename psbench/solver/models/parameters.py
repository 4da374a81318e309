"""Every tuned number of the search. None of them can make a run succeed."""

from typing import NamedTuple

from psbench.solver.certificate import parameters as shared

# These mean the same as in the certificate's table, which explains them.
EPSILON, SMALL, TINY = shared.EPSILON, shared.SMALL, shared.TINY
FEW, SIGNAL_TO_NOISE = shared.FEW, shared.SIGNAL_TO_NOISE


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
UNSEEN = 1e-9  # of the outputs: a smaller change in them may be rounding
WEAK = 1e-3  # of the outputs: a difference that changes them less, and straight, is too short
LEAP = 1 / WEAK  # the most by which a unit changes in one round
SCALING_ROUNDS = 14

# The basis.
MAX_WIDTH = 32  # variables: a wider element gets no Hessian of its own
MAX_WIDTH_OF_RESIDUALS = 100
DENSE = 0.7  # of the variables: if the elements have so many on average, the basis may shear
BAND = 10.0  # curvatures within this factor of the median are left alone
MAX_STRETCH = 3.0  # of a direction, in one go

# The models. The weights are the prior variances of each change, relative to a quadratic one.
SAMPLES = 5  # that are kept for each variable of a quadratic; a linear model keeps 2
LINEAR_WEIGHT = 1e4
CUBIC_WEIGHT = 3e-3
RESCALING_WEIGHT = 30.0  # of the whole Hessian by one factor
STIFF_WEIGHT = 5.0  # curvature changes most along the directions in which it is large
STEEP_WEIGHT = 30.0  # and for residuals, along those in which they are steep
JITTER = 1e-12  # of the diagonal: keeps a nearly singular system solvable
WILD = 10.0  # times what a model could predict: a larger value is not learned from
MAX_ENTRIES = 1_000_000  # in the dense Hessian of a wide element
MANY_DATA = 1000  # residuals: a fit with more is tall, and takes its Jacobian from differences
LINEAR_SERIES = 3  # measurements of the gradients, after which the models of a fit become quadratic
PAIRS = 12  # of steps, in the limited-memory models of wide elements

# The trust region.
SUCCESSFUL, VERY_SUCCESSFUL = 0.05, 0.7  # ratios of the actual to the predicted decrease
SHRINKING = 0.3
SETBACKS = 4  # steps that may be in vain, beside each measurement of the gradients

# Noise.
SHOWN = 0.05  # of the error of a rejected step: less scatter does not explain it
HALVINGS = 6  # of a rejected step: a rise that outlasts them is a jump
SHORTER = 30.0  # the steps must shrink by this factor before the noise is looked for again

# The subproblems.
REDUCTION = 1e-5  # of the gradient, at which conjugate gradients stop
INNER_ROUNDS = 8  # faces of the bounds, or Gauss-Newton steps on the quadratics
DAMPING = 0.3  # of the gradient of the Lagrangian: it rounds the corners of the box
MARGIN = 1.5  # of the penalty over the largest multiplier; also the growth of a move limit
STIFFENING = 30.0  # across the active constraints, times the largest curvature

# When to ask the certificate, and when to give up.
SLIGHT = 0.03  # of the decrease that matters: for values, a smaller gain is no progress
VANISHED = 1e-22  # of f at the start: a smaller f counts as zero
PATIENCE = 30  # gradients' worth of calls, after which the certificate is asked in any case
SLOW = 30.0  # times the decrease that matters: a descent that gains less has got nowhere
SLOW_DESCENTS = 3  # in a row, that end the run
STALLS = 3  # descents that gain little before the test for a kink; also the most fresh starts
FEASIBLE = 1e-8  # of the scale of x: a constraint that holds this near holds at x
REPEATS = 6  # of the last call, to estimate a random f
