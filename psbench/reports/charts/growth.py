"""The picture of a table of counts by dimension, with a panel for each problem."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from psbench.reports.charts.drawing import line_style, literal, log_axis, plain_axes
from psbench.reports.charts.styles import style
from psbench.reports.tables.growth import Growth, Point

_PANELS_PER_ROW = 2
_MARKS: dict[str, dict[str, Any]] = {
    "published": {"marker": "o", "markersize": 11, "fillstyle": "none"},
    "unfinished, so at least this": {"marker": r"$\uparrow$", "markersize": 11},
    "ended far above the lowest f": {"marker": "x", "markersize": 12},
}


def growth_chart(title: str, growths: list[Growth]) -> Figure:
    problems = list(dict.fromkeys(each.problem for each in growths))
    solvers = list(dict.fromkeys(each.solver for each in growths))
    columns = min(len(problems), _PANELS_PER_ROW)
    rows = math.ceil(len(problems) / columns)
    figure = Figure(figsize=(2.5 + 4 * columns, 0.9 + 3.8 * rows), layout="constrained")
    figure.suptitle(literal(title))
    for place, problem in enumerate(problems, 1):
        axes = plain_axes(figure.add_subplot(rows, columns, place))
        axes.set(xlabel="free variables, n", ylabel="evaluations")
        axes.set_title(literal(problem) if len(problems) > 1 else "")
        _draw_panel(axes, [each for each in growths if each.problem == problem], solvers)
    return figure


def _draw_panel(axes: Axes, growths: list[Growth], solvers: list[str]) -> None:
    handles, used = [], set()
    for growth in growths:
        index = solvers.index(growth.solver)
        marker: dict[str, Any] = {"marker": style(index).marker, "markersize": 5}
        colour = style(index).colour
        axes.plot(*_coordinates(growth.finished), linestyle="", color=colour, **marker)
        label = growth.solver
        if growth.fit is not None:
            exponent, factor = growth.fit
            ends = np.array([growth.finished[0].free, growth.finished[-1].free])
            axes.plot(ends, factor * ends**exponent, linewidth=1, **line_style(index))
            label += f" (exponent {exponent:z.2f})"
        handles.append(Line2D([], [], label=literal(label), **line_style(index), **marker))
        for name, coordinates in zip(_MARKS, _marked(growth), strict=True):
            if coordinates.size:
                look = dict(_MARKS[name])
                if name == "published":
                    look["marker"] = style(index).marker
                axes.plot(*coordinates, linestyle="", color=colour, **look)
                used.add(name)
    for name in filter(used.__contains__, _MARKS):
        label = "open markers: published" if name == "published" else name
        handles.append(Line2D([], [], linestyle="", color="#555", label=label, **_MARKS[name]))
    if not any(growth.points for growth in growths):
        axes.set(xlim=(1, 10), ylim=(1, 10))
    log_axis(axes, "x")
    log_axis(axes, "y")
    # Below the axes, where it cannot be taken for data.
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)


def _coordinates(points: list[Point]) -> np.ndarray:
    return np.array([(point.free, point.cell.value) for point in points]).reshape(-1, 2).T


def _marked(growth: Growth) -> list[np.ndarray]:
    """The coordinates for each of `_MARKS`."""
    published = [(point.free, point.published) for point in growth.points if point.published]
    return [
        np.array(published).T,
        _coordinates([point for point in growth.points if not point.cell.is_finished]),
        _coordinates([point for point in growth.points if point.is_far_above]),
    ]
