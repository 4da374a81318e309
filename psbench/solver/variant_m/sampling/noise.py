"""Estimates of the noise in each output, after Moré and Wild (2011).

Random noise, ripple and few printed digits are all one thing here.
"""

from collections.abc import Callable
from math import comb

import numpy as np
from numpy.random import Generator

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.sampling.functions import Functions, Sample

# The scatter about a cubic.
_POINTS = 8
_TERMS = 4
_TIMES = np.linspace(1 / 2, 1, 2 * _POINTS + 1)  # among which those of the points are chosen
_MAX_OVER_HIGHEST_TERMS = 4

# The table of differences.
_ORDER = 7
_SPACING = 5e-3  # of the scale
_MODEL_ROUNDING = 3e-9  # of the first difference: a smaller high one may be a model's own rounding
_WAVES = 0.3  # of the first difference: a larger high one comes from smooth waves
_LEAST_PERSISTENCE = 0.5  # of a difference of noise, from one order to the next


def scatter(functions: Functions, ray: Callable[[float], Floats], random: Generator) -> Floats:
    """The standard deviation of each measured output about a cubic. It is 0 where a call fails.

    `ray` gives the point at each time from 0 to 1, and the points lie on its outer half. A kink
    through its origin is straight along it, and so never passes for noise.
    """
    # Uneven, so that the points do not fall in step with a ripple or with printed digits.
    times = random.choice(_TIMES, _POINTS, replace=False)
    values = np.array([functions.sample(ray(time)).outputs for time in times])
    changes = (values - values[0])[:, : functions.measured_count]
    polynomials = np.linalg.qr(np.vander(times, increasing=True))[0]  # orthonormal, by degree
    coefficients = np.abs(polynomials.T @ changes)
    beyond_cubic = np.hypot.reduce(coefficients[_TERMS:], axis=0) / np.sqrt(_POINTS - _TERMS)
    # Noise is as large in the highest terms, but the waves of a smooth function are not.
    in_highest_terms = np.hypot(coefficients[-2], coefficients[-1])
    deviations = np.minimum(beyond_cubic, _MAX_OVER_HIGHEST_TERMS * in_highest_terms)
    return np.nan_to_num(deviations, posinf=0)


def slight_noise(functions: Functions, here: Sample, scale: Floats, random: Generator) -> Floats:
    """The standard deviation of each residual, by a table of differences. 0 unless it shows noise.

    Noise as slight as an ODE solver's comes in rare jumps. So the table is long, and of an order at
    which a smooth model leaves nothing, unless it has fast waves, which leave much.
    """
    x = here.x
    lengths = _SPACING * scale * random.uniform(1 / 2, 1, functions.n)
    step = (x + functions.inwards(x) * lengths) - x
    values = [here.outputs]
    values += [functions.sample(x + count * step).outputs for count in range(1, _ORDER + 2)]

    def largest_difference(order: int) -> Floats:
        return abs(np.diff(values, order, axis=0)).max(axis=0)

    high = largest_difference(_ORDER)
    deviations = np.zeros(functions.measured_count)
    if _shows_noise(largest_difference(1), high, largest_difference(_ORDER + 1)):
        # Constraints get none, as that would excuse a violation at x by what was seen elsewhere.
        residuals = functions.objective
        deviations[residuals] = high[residuals] / comb(2 * _ORDER, _ORDER) ** 0.5
    return deviations


def _shows_noise(first: Floats, high: Floats, highest: Floats) -> bool:
    """Noise does not fall with the order, where a wave's differences fall by one ratio at each.

    A few residuals may cross a kink, but noise is in many, so the medians decide.
    """
    is_moved = first > 0  # a residual that x does not reach shows no noise
    size = np.median(high[is_moved]) / first.mean()
    persistence = np.median((highest / high)[is_moved])
    size_of_waves = _WAVES * min(persistence, 1) ** (_ORDER - 1)
    return bool(persistence > _LEAST_PERSISTENCE and _MODEL_ROUNDING < size < size_of_waves)
