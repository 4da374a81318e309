"""The picture of one run: f and the step against the count, and the subspaces at work."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from psbench.reports.charts.activity import Activity
from psbench.reports.charts.drawing import literal, plain_axes
from psbench.reports.charts.styles import style
from psbench.reports.tables.table import number_text
from psbench.runner.records import Record

_POLLED, _MOVED = "#BFD7EA", "#08306B"
_NEAR_ZERO = 1e-2  # of the descent: an f that ends below this is drawn as it is
_MAX_POINTS = 4000


def run_chart(title: str, record: Record, activity: Activity | None) -> Figure:
    """Only psbench's variants tell their steps, and only the paper's their subspaces."""
    curves = 1 + ("step" in record.history)
    rasters = 0 if activity is None or not activity.iterations else 2 - activity.is_exact
    figure = Figure(figsize=(8, 1 + 2.1 * curves + 2.6 * rasters), layout="constrained")
    figure.suptitle(literal(title))
    panels = figure.subplots(
        curves + rasters, squeeze=False, height_ratios=[2.1] * curves + [2.6] * rasters
    )[:, 0]
    _draw_f(plain_axes(panels[0]), record)
    if curves > 1:
        panels[1].sharex(panels[0])
        _draw_curve(plain_axes(panels[1]), record, np.array(record.history["step"], float))
        panels[1].set(yscale="log", ylabel="largest step")
    panels[curves - 1].set_xlabel("evaluations, nf")
    if activity is not None and rasters:
        draw = _draw_exact if activity.is_exact else _draw_shares
        draw(list(panels[curves:]), activity)
    return figure


def _draw_curve(axes: Axes, record: Record, values: np.ndarray) -> None:
    kept = np.unique(np.linspace(0, len(values) - 1, _MAX_POINTS).round().astype(int))
    evaluations = np.array(record.history["nfev"])[kept]
    marker = "o" if len(kept) == 1 else ""
    axes.step(evaluations, values[kept], where="post", color=style(0).colour, marker=marker)


def _draw_f(axes: Axes, record: Record) -> None:
    """On a logarithmic scale: f if it falls towards 0, and else its height above the lowest."""
    values = np.array(record.history["fun"], float)
    values[~np.isfinite(values)] = np.nan
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    label = "f"
    if lowest < highest and not 0 <= lowest < _NEAR_ZERO * highest:
        values = values - lowest
        label = f"f {'−' if lowest > 0 else '+'} {number_text(abs(lowest), '.7g')}"
    if lowest < highest:
        axes.set_yscale("log", nonpositive="mask")
    _draw_curve(axes, record, values)
    axes.set_ylabel(label)


def _draw_raster(axes: Axes, activity: Activity, cells: np.ndarray, **colours: Any) -> Any:
    width = cells.shape[1] * activity.iterations_per_column
    # The paper calls its first iteration 2.
    extent = 1.5, 1.5 + width, activity.r + 0.5, 0.5
    image = axes.imshow(cells, extent=extent, aspect="auto", interpolation="none", **colours)
    axes.set(xlim=(1.5, 1.5 + activity.iterations), xlabel="iteration, itn", ylabel="subspace")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return image


def _draw_exact(panels: list[Axes], activity: Activity) -> None:
    colours = ListedColormap(["white", _POLLED, _MOVED])
    _draw_raster(panels[0], activity, activity.shares().sum(axis=0), cmap=colours, vmin=0, vmax=2)
    handles = [
        Patch(facecolor=colour, edgecolor="#555", label=label)
        for colour, label in (("white", "idle"), (_POLLED, "polled"), (_MOVED, "polled and moved"))
    ]
    panels[0].legend(
        handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False
    )


def _draw_shares(panels: list[Axes], activity: Activity) -> None:
    for axes, shares, name in zip(panels, activity.shares(), ("polled", "moved"), strict=True):
        image = _draw_raster(axes, activity, shares, cmap="Blues", vmin=0)
        axes.figure.colorbar(image, ax=axes, label=f"share {name}", pad=0.01)
