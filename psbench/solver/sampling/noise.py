"""The noise in each output: its scatter about a cubic on a short line, as in Moré and Wild (2011).

Random noise, ripple and few printed digits are all one thing here. The line lies on a ray from x,
some way out. A kink through x is straight along such a ray, so it never passes for noise.
"""

from collections.abc import Callable
from math import comb

import numpy as np
from numpy.random import Generator

from psbench.objective.arrays import Floats
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions, Sample

_TERMS = p.NOISE_POINTS // 2  # of the polynomial
_TIMES = np.linspace(1 / 2, 1, 2 * p.NOISE_POINTS + 1)  # among which those of a line are chosen


def scatter(functions: Functions, ray: Callable[[float], Floats], random: Generator) -> Floats:
    """The standard deviation of each output that is measured. It is 0 where a call fails.

    `ray` gives the point at each time from 0 to 1.
    """
    # Uneven, so that the points do not fall in step with a ripple or with printed digits.
    times = random.choice(_TIMES, p.NOISE_POINTS, replace=False)
    values = np.array([functions.sample(ray(time)).outputs for time in times])
    changes = (values - values[0])[:, : len(functions.element_of)]
    parts = np.abs(np.linalg.qr(np.vander(times, increasing=True))[0].T @ changes)
    beyond_cubic = np.hypot.reduce(parts[_TERMS:], axis=0) / np.sqrt(len(times) - _TERMS)
    # Noise is as large in the highest terms, but the waves of a smooth function are not.
    return np.nan_to_num(np.minimum(beyond_cubic, _TERMS * np.hypot(*parts[-2:])), posinf=0)


def slight_noise(functions: Functions, here: Sample, scale: Floats, random: Generator) -> Floats:
    """The standard deviation of each residual, by a table of differences. 0 unless it shows noise.

    Noise as slight as an ODE solver's comes in rare jumps. So the table is long, and of an order at
    which a smooth model leaves nothing, unless it has fast waves, which leave much.
    """
    x, step = here.x, p.NOISE_STEP * scale * random.uniform(1 / 2, 1, functions.n)
    step, order = (x + functions.inwards(x) * step) - x, p.NOISE_POINTS - 1
    values = [here.outputs, *(functions.sample(x + k * step).outputs for k in range(1, order + 2))]
    first, high, highest = (abs(np.diff(values, k, 0)).max(axis=0) for k in (1, order, order + 1))
    moves = first > 0  # a residual that x does not reach shows no noise
    # A few residuals may cross a kink, but noise is in many. It does not fall with the order, and
    # a wave's differences fall by the same ratio at each one.
    share, ratio = np.median(high[moves]) / first.mean(), np.median((highest / high)[moves])
    is_shown = ratio > 1 / 2 and p.UNSEEN < share < p.WAVES * min(ratio, 1) ** (order - 1)
    deviations = high[: len(functions.element_of)] / comb(2 * order, order) ** 0.5
    # Constraints get none, as that would excuse a violation at x by what was seen elsewhere.
    return np.where(is_shown & (np.arange(len(deviations)) < functions.count), deviations, 0)
