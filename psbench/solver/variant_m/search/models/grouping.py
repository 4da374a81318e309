"""Sort the outputs into blocks of one shape."""

from collections.abc import Iterator

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Integers, Lists
from psbench.solver.variant_m.sampling.directions import Directions
from psbench.solver.variant_m.search.models.block import Block


def blocks_of(directions: Directions) -> Iterator[Block]:
    """Residuals with the same directions make one element, whose kernel they share.

    Every other output is an element by itself.
    """
    functions = directions.functions
    outputs = np.arange(functions.measured_count)
    is_residual = (outputs < functions.objective_count) & functions.is_least_squares
    labels = functions.element_count + outputs
    if functions.is_least_squares:
        twins = _first_with_same_list(directions.of_element)
        labels = np.where(is_residual, twins[functions.element_of], labels)

    order = np.argsort(labels, kind="stable")
    _, starts, heights = np.unique(labels[order], return_index=True, return_counts=True)
    first_outputs = order[starts]
    widths = arrays.lengths(directions.of_element)[functions.element_of[first_outputs]]
    shapes = np.column_stack([heights, widths, is_residual[first_outputs]])
    for shape in np.unique(shapes[widths > 0], axis=0):
        height, _, holds_residuals = shape
        has_shape = (shapes == shape).all(axis=1)
        rows = order[starts[has_shape, None] + np.arange(height)]
        yield Block(rows, bool(holds_residuals), directions)


def _first_with_same_list(lists: Lists) -> Integers:
    widths = arrays.lengths(lists)
    firsts = np.arange(len(widths))
    for width in np.unique(widths[widths > 0]):
        members = np.flatnonzero(widths == width)
        table = arrays.take(lists, members).items.reshape(-1, width)
        _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
        firsts[members] = members[first[inverse.ravel()]]
    return firsts
