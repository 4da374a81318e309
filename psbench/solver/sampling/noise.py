"""The noise in each output: its scatter about a cubic on a short line, as in Moré and Wild (2011).

Random noise, ripple and few printed digits are all one thing here. The line lies on a ray from x,
some way out. A kink through x is straight along such a ray, so it never passes for noise.
"""

from collections.abc import Callable

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.sampling.functions import Functions

_POINTS = 8
_TERMS = _POINTS // 2  # of the polynomial


def scatter(
    functions: Functions, ray: Callable[[float], Floats], random: np.random.Generator
) -> Floats:
    """The standard deviation of each output that is measured. It is 0 where a call fails.

    `ray` gives the point at each time from 0 to 1.
    """
    # Uneven, so that the points do not fall in step with a ripple or with printed digits.
    times = random.choice(np.linspace(1 / 2, 1, 2 * _POINTS + 1), _POINTS, replace=False)
    values = np.array([functions.sample(ray(time)).outputs for time in times])
    changes = (values - values[0])[:, : len(functions.element_of)]
    parts = np.abs(np.linalg.qr(np.vander(times, increasing=True))[0].T @ changes)
    beyond_cubic = np.hypot.reduce(parts[_TERMS:], axis=0) / np.sqrt(_POINTS - _TERMS)
    # Noise is as large in the highest terms, but the waves of a smooth function are not.
    return np.nan_to_num(np.minimum(beyond_cubic, _TERMS * np.hypot(*parts[-2:])), posinf=0)
