"""How each solver's line looks. Its marker is its own, so the lines differ in grey print too."""

from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats

# Okabe and Ito's colours and some of Tol's, in an order that keeps the like ones apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#882255"]
_COLOURS += ["#999933", "#56B4E9", "#777777", "#332288", "#A6611A", "#44AA99", "#CC3311"]
_COLOURS += ["#AA4499", "#117733"]
_DASHES = [(), (4, 2), (5, 1.5, 1, 1.5), (1, 1.5)]


def _polygon(corners: int, turn: float, size: float, waist: float = 1) -> Floats:
    angles = 2 * np.pi * (np.arange(corners + 1) / corners + turn)
    radii = size * np.resize([1, waist], corners + 1)
    return np.column_stack([radii * np.sin(angles), radii * np.cos(angles)])


# A circle, a square, a triangle, a diamond, the triangle upside down, a star, a cross, an arrow.
_MARKERS = [_polygon(12, 0, 1), _polygon(4, 1 / 8, 1.2), _polygon(3, 0, 1.3), _polygon(4, 0, 1.25)]
_MARKERS += [_polygon(3, 1 / 2, 1.3), _polygon(10, 0, 1.5, 0.45), _polygon(8, 1 / 8, 1.5, 0.35)]
_MARKERS += [_polygon(3, 1 / 4, 1.3)]


class Style(NamedTuple):
    colour: str
    dashes: tuple[float, ...]
    marker: Floats  # a closed polygon around the origin, of about radius 1
    fill: str  # of the marker


def style(solver: int) -> Style:
    colour, (laps, shape) = _COLOURS[solver % len(_COLOURS)], divmod(solver, len(_MARKERS))
    # Only the first solver's line is solid.
    dashes = _DASHES[1 + (solver - 1) % (len(_DASHES) - 1)] if solver else _DASHES[0]
    return Style(colour, dashes, _MARKERS[shape], "#FFFFFF" if laps % 2 else colour)
