"""Quadratic models, each updated by the least change that explains its recent values.

The change is a polynomial of degree four, found by kernel interpolation. Only its linear and
quadratic terms are kept. The higher ones absorb what distant samples say about anything but the
gradient and the Hessian at the iterate. Without them this is Powell's least Frobenius norm update.

An *offset* s is that of a sample from the iterate, divided by the reach of the model. The kernel is
a polynomial in sᵀ(I + A)s', where the *metric* I + A favours the directions that change most.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from psbench.objective.arrays import Floats

# The prior variance of each kind of change, relative to that of a quadratic one.
_LINEAR_WEIGHT = 1e4
_CUBIC_WEIGHT = 3e-3
_RESCALING_WEIGHT = 30.0  # of the whole Hessian by one factor
_STIFF_WEIGHT = 5.0  # curvature changes most along the directions in which it is large
_STEEP_WEIGHT = 30.0  # and for residuals, along those in which they are steep

_NOISE_WEIGHT = 30.0  # times the noise in each value: with less, a quadratic takes it for curvature
_JITTER = 1e-12  # of the diagonal: keeps a nearly singular kernel solvable


class Samples(NamedTuple):
    """Each of q elements has k of them. One with an offset of zero is none."""

    offsets: Floats  # q × k × w, from the iterate
    values: Floats  # q × k × m
    centre: Floats  # q × m: the values at the iterate
    noise: Floats  # q × m: their standard deviations

    @property
    def changes(self) -> Floats:
        return self.values - self.centre[:, None]

    @property
    def noise_norms(self) -> Floats:
        return _norms(self.noise[..., None])


@dataclass
class Quadratics:
    """The models of q elements, each with m outputs and w directions, in the coordinates u."""

    gradients: Floats  # q × m × w
    hessians: Floats | None  # q × m × w × w, or None if the models are linear

    def gradients_at(self, u: Floats) -> Floats:
        """The gradients after the steps u, which are q × w."""
        if self.hessians is None:
            return self.gradients
        q, m, w = self.gradients.shape
        return self.gradients + (self.hessians.reshape(q, m * w, w) @ u[..., None]).reshape(q, m, w)

    def largest_derivatives(self) -> tuple[Floats, Floats]:
        """The largest slope and curvature of each element. One that has overflowed becomes 0."""
        slopes = _largest_after_reset(self.gradients)
        if self.hessians is None:
            return slopes, np.zeros(len(slopes))
        return slopes, _largest_after_reset(self.hessians)

    def learn(self, chosen: Any, samples: Samples, reach: Floats) -> None:
        """`reach` is the distance over which each chosen element's model should be accurate."""
        gradients = self.gradients[chosen]
        if self.hessians is None:
            self.gradients[chosen] = _linear_update(gradients, samples, reach)
            return
        hessians = self.hessians[chosen]
        update = _value_update if gradients.shape[1] == 1 else _residual_update
        to_gradients, to_hessians = update(gradients, hessians, samples, reach)
        self.gradients[chosen] = gradients + to_gradients
        self.hessians[chosen] = hessians + (2 * to_hessians / reach**2).reshape(hessians.shape)


def _largest_after_reset(derivatives: Floats) -> Floats:
    flat = derivatives.reshape(len(derivatives), -1)
    largest = np.maximum(flat.max(axis=1), -flat.min(axis=1))
    has_overflowed = ~(largest < np.inf)
    derivatives[has_overflowed] = 0
    largest[has_overflowed] = 0
    return largest


def _linear_update(gradients: Floats, samples: Samples, reach: Floats) -> Floats:
    """The new gradients. There may be many outputs, so they enter only the last products."""
    offsets = samples.offsets / reach
    steepness, slope = _gram(gradients)
    in_metric = offsets + _STEEP_WEIGHT * offsets @ steepness
    noise = samples.noise_norms / (slope * reach**2)
    kernel, units = _kernel(offsets, in_metric, 0 * offsets[..., :1], reach, noise)
    # The change in a gradient, for each unit of misfit at each sample.
    gains = _LINEAR_WEIGHT / reach * units * np.linalg.solve(kernel, units * in_metric)
    kept = np.eye(offsets.shape[2]) - _transposed(samples.offsets) @ gains
    updated = _transposed(samples.changes) @ gains
    updated += gradients @ kept
    return updated


def _value_update(
    gradients: Floats, hessians: Floats, samples: Samples, reach: Floats
) -> tuple[Floats, Floats]:
    """For elements of one output: the change in the gradient, and in the form of the offsets."""
    offsets = samples.offsets / reach
    curvature = _hessian_norms(hessians)
    unit = np.where(curvature > 0, curvature, 1)
    shape = hessians[:, 0] / unit
    forms = np.sum(offsets @ hessians[:, 0] * offsets, axis=2, keepdims=True)  # sᵀHs
    in_metric = offsets + _STIFF_WEIGHT * offsets @ (shape @ shape)
    rescaling = forms / unit
    weights = _sample_weights(gradients, curvature, samples, reach, forms, in_metric, rescaling)
    to_hessians = (_transposed(in_metric) * weights) @ in_metric
    to_hessians += _RESCALING_WEIGHT * (weights @ rescaling) * shape
    return _LINEAR_WEIGHT / reach * weights @ in_metric, to_hessians


def _residual_update(
    gradients: Floats, hessians: Floats, samples: Samples, reach: Floats
) -> tuple[Floats, Floats]:
    """Likewise for elements of several outputs, which share one kernel."""
    q, m, w = gradients.shape
    offsets = samples.offsets / reach
    forms = _outer_products(offsets) @ _transposed(hessians.reshape(q, m, w * w))
    in_metric = offsets + _STEEP_WEIGHT * offsets @ _gram(gradients)[0]
    no_rescaling = 0 * offsets[..., :1]
    curvature = _hessian_norms(hessians)
    weights = _sample_weights(gradients, curvature, samples, reach, forms, in_metric, no_rescaling)
    return _LINEAR_WEIGHT / reach * weights @ in_metric, weights @ _outer_products(in_metric)


def _sample_weights(
    gradients: Floats,
    curvature: Floats,
    samples: Samples,
    reach: Floats,
    forms: Floats,
    in_metric: Floats,
    rescaling: Floats,
) -> Floats:
    """The weight of each sample's kernel function in the change that removes the misfits."""
    predicted = samples.offsets @ _transposed(gradients) + forms * reach**2 / 2
    # A unit is taken for the distance over which a derivative changes by itself.
    usual_change = (_norms(gradients) + curvature) * reach**2 / _NOISE_WEIGHT
    noise = samples.noise_norms / usual_change
    kernel, units = _kernel(samples.offsets / reach, in_metric, rescaling, reach, noise)
    misfits = np.where(units > 0, units * (samples.changes - predicted), 0)
    return _transposed(units * np.linalg.solve(kernel, misfits))


def _kernel(
    offsets: Floats, in_metric: Floats, rescaling: Floats, reach: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """The covariance of the misfits, scaled to a diagonal of 1, and the scale of each sample.

    `rescaling` is each sample's change when the whole Hessian is rescaled.
    """
    locality = np.minimum(reach, 1) ** 2  # high terms matter less in a small region
    quartic_weight = _CUBIC_WEIGHT**2 * locality
    noise_variance = np.nan_to_num(noise, posinf=0) ** 2
    t = offsets @ _transposed(in_metric)
    kernel = t * (_LINEAR_WEIGHT + t * (1 + t * (_CUBIC_WEIGHT + t * quartic_weight)))
    # All the misfits share the noise of the centre's value.
    kernel += _RESCALING_WEIGHT * rescaling * _transposed(rescaling) + noise_variance

    squared_lengths = _diagonals(t)
    beyond_quartic = quartic_weight * locality * squared_lengths**5  # which counts as noise
    variances = _diagonals(kernel) * (1 + _JITTER) + noise_variance + beyond_quartic
    is_usable = (squared_lengths > 0) & (variances < np.inf)
    units = np.where(is_usable, 1 / np.sqrt(variances), 0)
    kernel *= units
    kernel *= _transposed(units)
    kernel[np.isnan(kernel)] = 0
    kernel[:, *np.diag_indices(kernel.shape[1])] = 1
    return kernel, units


def _gram(gradients: Floats) -> tuple[Floats, Floats]:
    """JᵀJ, scaled to a trace of 1, and the Frobenius norm of J."""
    gram = _transposed(gradients) @ gradients
    trace = np.trace(gram, axis1=1, axis2=2)[:, None, None]
    return np.nan_to_num(gram / trace, posinf=0, neginf=0), np.sqrt(trace)


def _norms(matrices: Floats) -> Floats:
    """The Frobenius norm of each, safe from overflow whatever the unit of f."""
    unit = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    scaled = matrices / np.where(unit > 0, unit, 1)
    return unit * np.sqrt(np.einsum("qab,qab->q", scaled, scaled))[:, None, None]


def _hessian_norms(hessians: Floats) -> Floats:
    return _norms(hessians.reshape(*hessians.shape[:2], -1))


def _outer_products(offsets: Floats) -> Floats:
    return (offsets[..., None] * offsets[..., None, :]).reshape(*offsets.shape[:2], -1)


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(1, 2)


def _diagonals(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=1, axis2=2)[..., None]
