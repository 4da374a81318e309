"""The storage of the element models, and the evaluations that they learn from."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psbench.model import arrays
from psbench.model.arrays import Floats, Integers, Lists
from psbench.solver.jit import entry_point, inlined, signed
from psbench.solver.state import Batch

_SAMPLES_PER_VARIABLE = 5
_EXTRA_SAMPLES = 4


class ElementModels(NamedTuple):
    """A quadratic for each element, in its free variables, measured in initial steps."""

    slots: Lists
    is_free: NDArray[np.bool_]
    scale: Floats
    variables: Lists  # empty for an element that has no model here
    centre: Floats  # laid out like `variables`
    gradient: Floats  # likewise
    hessian_start: Integers
    hessian: Floats
    sample_start: Integers
    samples: Floats  # for each element a ring of its latest (variables, value)
    sample_count: Integers
    is_outdated: NDArray[np.bool_]


def new_models(
    slots: Lists, is_free: NDArray[np.bool_], scale: Floats, variables: Lists, x: Floats
) -> ElementModels:
    widths = arrays.lengths(variables)
    ring_sizes = np.where(widths > 0, sample_room(widths) * (widths + 1), 0)
    return ElementModels(
        slots=slots,
        is_free=is_free,
        scale=scale.copy(),
        variables=variables,
        centre=x[variables.items],
        gradient=np.zeros(len(variables.items)),
        hessian_start=np.cumsum(np.r_[0, widths**2]),
        hessian=np.zeros(np.sum(widths**2)),
        sample_start=np.cumsum(np.r_[0, ring_sizes]),
        samples=np.zeros(ring_sizes.sum()),
        sample_count=np.zeros(len(widths), np.int64),
        is_outdated=np.zeros(len(widths), bool),
    )


def sample_room(widths: Integers) -> Integers:
    return _SAMPLES_PER_VARIABLE * widths + _EXTRA_SAMPLES


@inlined
def width_of(models: ElementModels, element: int) -> int:
    return signed(models.variables.start[element + 1]) - signed(models.variables.start[element])


@inlined
def ring_size(models: ElementModels, element: int) -> int:
    length = models.sample_start[element + 1] - models.sample_start[element]
    return length // (width_of(models, element) + 1)


@inlined
def sample_position(models: ElementModels, element: int, number: int) -> int:
    place = number % ring_size(models, element)
    return models.sample_start[element] + place * (width_of(models, element) + 1)


@entry_point
def remember(models: ElementModels, batch: Batch, count: int) -> None:
    """Add each finite value in the batch to its element's ring."""
    for request in range(count):
        element, value = batch.elements[request], batch.values[request]
        if width_of(models, element) == 0 or not math.isfinite(value):
            continue
        position = sample_position(models, element, models.sample_count[element])
        argument = signed(batch.argument_start[request])
        for slot in range(models.slots.start[element], models.slots.start[element + 1]):
            if models.is_free[models.slots.items[slot]]:
                models.samples[position] = batch.arguments[argument]
                position += 1
            argument += 1
        models.samples[position] = value
        models.sample_count[element] += 1
        models.is_outdated[element] = True
