"""Quadratic models, each updated by the least change that explains its recent values.

The change is a polynomial of degree four, found by kernel interpolation. Only its linear and
quadratic terms are kept. The higher ones absorb what distant samples say about anything but the
gradient and the Hessian at the iterate. Without them this is Powell's least Frobenius norm update.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.sampling import parameters as p


class Samples(NamedTuple):
    """Each of q elements has k of them. One with an offset of zero is none."""

    offsets: Floats  # q × k × w, from the iterate
    values: Floats  # q × k × m
    centre: Floats  # q × m: the values at the iterate
    noise: Floats  # q × m: their standard deviations


@dataclass
class Quadratics:
    """Those of q elements, each with m outputs and w directions, in the coordinates u."""

    gradients: Floats  # q × m × w
    hessians: Floats | None  # q × m × w × w, or None if the models are linear

    def gradients_at(self, u: Floats) -> Floats:
        """After the steps u, which are q × w."""
        if self.hessians is None:
            return self.gradients
        q, m, w = self.gradients.shape
        return self.gradients + (self.hessians.reshape(q, m * w, w) @ u[..., None]).reshape(q, m, w)

    def largest(self) -> Floats:
        """The largest slope and curvature of each element. After an overflow it starts afresh."""
        sizes = np.zeros((2, len(self.gradients)))
        for size, each in zip(sizes, (self.gradients, self.hessians), strict=True):
            if each is not None:
                flat = each.reshape(len(each), -1)
                size[:] = np.maximum(flat.max(axis=1), -flat.min(axis=1))
                each[~(size < np.inf)] = size[~(size < np.inf)] = 0
        return sizes

    def learn(self, chosen: Any, samples: Samples, reach: Floats) -> None:
        """`reach` is the distance over which each chosen element's model should be accurate."""
        if self.hessians is None:
            self.gradients[chosen] = _linear_update(self.gradients[chosen], samples, reach)
        else:
            old = self.gradients[chosen], self.hessians[chosen]
            self.gradients[chosen], self.hessians[chosen] = _quadratic_update(*old, samples, reach)


def _linear_update(gradients: Floats, samples: Samples, reach: Floats) -> Floats:
    """There may be many outputs, so they enter only the last products."""
    s, (steepness, slope) = samples.offsets / reach, _gram(gradients)
    stretched = s + p.STEEP_WEIGHT * s @ steepness
    noise = _norms(samples.noise[..., None]) / (slope * reach**2)
    kernel, units = _kernel(s, stretched, 0 * s[..., :1], reach, noise)
    weights = p.LINEAR_WEIGHT / reach * units * np.linalg.solve(kernel, units * stretched)
    updated = (samples.values - samples.centre[:, None]).swapaxes(1, 2) @ weights
    updated += gradients @ (np.eye(s.shape[2]) - samples.offsets.swapaxes(1, 2) @ weights)
    return updated


def _quadratic_update(
    gradients: Floats, hessians: Floats, samples: Samples, reach: Floats
) -> tuple[Floats, Floats]:
    (q, m, w), s = gradients.shape, samples.offsets / reach
    curvature = _norms(hessians.reshape(q, m, w * w))
    if m == 1:
        bends = np.sum(s @ hessians[:, 0] * s, axis=2, keepdims=True)
        unit = np.where(curvature > 0, curvature, 1)
        shape, along = hessians[:, 0] / unit, bends / unit
        stretched = s + p.STIFF_WEIGHT * s @ (shape @ shape)
    else:
        bends, along = _outer(s) @ hessians.reshape(q, m, w * w).swapaxes(1, 2), 0 * s[..., :1]
        stretched = s + p.STEEP_WEIGHT * s @ _gram(gradients)[0]
    predicted = samples.offsets @ gradients.swapaxes(1, 2) + bends * reach**2 / 2
    misfits = samples.values - samples.centre[:, None] - predicted
    # A unit is taken for the distance over which a derivative changes by itself.
    size = (_norms(gradients) + curvature) * reach**2 / p.NOISE_WEIGHT
    kernel, units = _kernel(s, stretched, along, reach, _norms(samples.noise[..., None]) / size)
    misfits = np.where(units > 0, units * misfits, 0)
    weights = (units * np.linalg.solve(kernel, misfits)).swapaxes(1, 2)
    if m == 1:
        added = (stretched.swapaxes(1, 2) * weights) @ stretched
        added += p.RESCALING_WEIGHT * (weights @ along) * shape
    else:
        added = weights @ _outer(stretched)
    gradients = gradients + p.LINEAR_WEIGHT / reach * weights @ stretched
    return gradients, hessians + (2 * added / reach**2).reshape(hessians.shape)


def _kernel(
    s: Floats, stretched: Floats, along: Floats, reach: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """The covariance of the misfits, scaled to a diagonal of 1, and the scale of each sample.

    `along` is each sample's share in a rescaling of the Hessian.
    """
    locality, t = np.minimum(reach, 1) ** 2, s @ stretched.swapaxes(1, 2)
    quartic, noise = p.CUBIC_WEIGHT**2 * locality, np.nan_to_num(noise, posinf=0) ** 2
    kernel = t * (p.LINEAR_WEIGHT + t * (1 + t * (p.CUBIC_WEIGHT + t * quartic)))
    kernel += p.RESCALING_WEIGHT * along * along.swapaxes(1, 2) + noise  # all share the centre's
    lengths, variances = (np.diagonal(each, axis1=1, axis2=2)[..., None] for each in (t, kernel))
    # Terms beyond the fourth degree count as noise.
    variances = variances * (1 + p.JITTER) + noise + quartic * locality * lengths**5
    units = np.where((lengths > 0) & (variances < np.inf), 1 / np.sqrt(variances), 0)
    kernel *= units
    kernel *= units.swapaxes(1, 2)
    kernel[np.isnan(kernel)] = 0
    kernel[:, *np.diag_indices(kernel.shape[1])] = 1
    return kernel, units


def _norms(matrices: Floats) -> Floats:
    """Frobenius's, safe from overflow whatever the unit of f."""
    unit = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    scaled = matrices / np.where(unit > 0, unit, 1)
    return unit * np.sqrt(np.einsum("qab,qab->q", scaled, scaled))[:, None, None]


def _gram(gradients: Floats) -> tuple[Floats, Floats]:
    """JᵀJ, scaled to a trace of 1, and the norm of J."""
    gram = gradients.swapaxes(1, 2) @ gradients
    trace = np.trace(gram, axis1=1, axis2=2)[:, None, None]
    return np.nan_to_num(gram / trace, posinf=0, neginf=0), np.sqrt(trace)


def _outer(offsets: Floats) -> Floats:
    return (offsets[..., None] * offsets[..., None, :]).reshape(*offsets.shape[:2], -1)
