"""The charts of a comparison as figures, for PDF and SVG files."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from wcwidth import wcswidth

from psbench.objective.arrays import Floats
from psbench.reports.charts.drawing import line_style, literal
from psbench.reports.charts.styles import style
from psbench.reports.comparison import curves
from psbench.reports.comparison.curves import Chart
from psbench.reports.tables.table import one_line

_PANELS_PER_ROW = 3

# In inches.
_LEAST_LEGEND = 0.8
_LEGEND_ROW = 0.135
_MARKER = 0.032


def sheet(shown: list[Chart], title: str, y_unit: str) -> Figure:
    """Charts in a grid. All are drawn on one canvas, in inches: an Axes for each is far slower."""
    columns = min(_PANELS_PER_ROW, len(shown))
    (width, height), size = ((6.0, 4.2), 10) if len(shown) == 1 else ((3.3, 3.1), 8)
    names = [_shortened(line.name, 36) for chart in shown for line in chart.lines]
    legend = max(_LEAST_LEGEND, 0.55 + 0.065 * max(map(wcswidth, names), default=0))
    height = max(height, 1.15 + _LEGEND_ROW * max(len(chart.lines) for chart in shown))
    whole = columns * (width + legend) + 0.1, math.ceil(len(shown) / columns) * height + 0.4
    figure = Figure(figsize=whole)
    canvas = figure.add_axes((0, 0, 1, 1), xlim=(0, whole[0]), ylim=(0, whole[1]))
    canvas.set_axis_off()
    for place, chart in enumerate(shown):
        row, column = divmod(place, columns)
        corner = np.array([column * (width + legend) + 0.7, whole[1] - (row + 1) * height + 0.15])
        extent = np.array([width - 0.7, height - 1.15])
        _draw(canvas, chart, corner, extent, size)
        _draw_legend(canvas, chart, corner + extent + (0.08, -0.05))
    canvas.text(whole[0] / 2, whole[1] - 0.2, title, ha="center", va="center", size=size + 3)
    canvas.text(0.15, whole[1] / 2, y_unit, rotation=90, ha="center", va="center", size=size)
    return figure


def _shortened(text: str, most: int) -> str:
    """By leaving out the middle, as labels tend to differ at their ends."""
    text = one_line(text)
    if (width := wcswidth(text)) <= most:
        return text
    half = max(1, (most - 1) * len(text) // width // 2)
    return f"{text[:half]}…{text[-half:]}"


def _two_lines(text: str, most: int) -> list[str]:
    text = _shortened(text, 2 * most - 8)
    per_line = most * len(text) // max(1, wcswidth(text))
    first, *rest = textwrap.wrap(text, max(1, per_line)) or [""]
    return [first, _shortened(" ".join(rest), most)] if rest else [first]


def _draw(canvas: Axes, chart: Chart, corner: Floats, extent: Floats, size: int) -> None:
    def write(x: float, y: float, shift: tuple[float, float], text: str, side: str) -> None:
        x, y = corner + extent * (x, y) + shift
        canvas.text(x, y, text, ha=side, va="center", size=size)

    rules = [[(x, 0), (x, 1)] for x, _ in chart.x_ticks] + [
        [(0, y), (1, y)] for y, _ in chart.y_ticks
    ]
    canvas.add_collection(
        LineCollection(list(corner + extent * np.array(rules)), colors="#DDDDDD", linewidths=0.6)
    )
    for x, label in chart.x_ticks:
        write(x, 0, (0, -0.13), label, "center")
    for y, label in chart.y_ticks:
        write(0, y, (-0.05, 0), label, "right")
    write(0.5, 0, (0, -0.33), chart.unit, "center")
    room = (extent[0] + _LEAST_LEGEND) / size  # the words may run on above the legend
    lines = _two_lines(chart.title, round(144 * room))
    left, top = corner + extent * (0, 1) + (0, 0.13)
    note = literal(_shortened(chart.note, round(175 * room)))
    canvas.text(left, top, note, size=size - 1.5, color="#555")
    write(0, 1, (0, 0.27 + 0.07 * len(lines)), "\n".join(map(literal, lines)), "left")
    for place, line in reversed(list(enumerate(chart.lines))):
        if line.band is not None:
            band, colour = corner + extent * curves.outline(line), style(line.solver).colour
            canvas.add_artist(Polygon(band, color=colour, alpha=0.1, linewidth=0))
        corners = corner + extent * curves.staircase(line.x, line.y)
        _draw_line(canvas, line.solver, corners, corner + extent * curves.marks(chart, place, 3))


def _draw_legend(canvas: Axes, chart: Chart, corner: Floats) -> None:
    for place, line in enumerate(chart.lines):
        x, y = corner - (0, place * _LEGEND_ROW)
        sample = np.array([(x, y), (x + 0.36, y)])
        _draw_line(canvas, line.solver, sample, sample.mean(axis=0)[None])
        canvas.text(x + 0.41, y, literal(_shortened(line.name, 36)), va="center", size=7.5)


def _draw_line(canvas: Axes, solver: int, corners: Floats, marks: Floats) -> None:
    own = style(solver)
    canvas.add_artist(Line2D(*corners.T, linewidth=1.1, **line_style(solver)))
    shapes = list(marks[:, None] + _MARKER * own.marker)
    canvas.add_collection(
        PolyCollection(
            shapes, facecolors=own.fill, edgecolors=own.colour, linewidths=0.7, zorder=3
        ),
        autolim=False,
    )
