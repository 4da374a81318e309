"""Figures. They are drawn without pyplot, so they need no screen and keep no global state."""

import io
import math
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from psbench.model.arrays import Floats
from psbench.reports import profiles
from psbench.reports.comparison import Comparison, Contest
from psbench.reports.growth import Growth
from psbench.reports.render import one_line

# Okabe and Ito's colours, with dashes that tell the lines apart in grey print too.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
_DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]

# TrueType, which journals ask for, and no dates or random ids, so that files change with the data.
_SAVING: Any = {"pdf.fonttype": 42, "svg.hashsalt": "psbench"}
_METADATA = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

_PANELS_PER_ROW = 4
_SMALLEST_GAP = 1e-12


def image_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with mpl.rc_context(_SAVING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=150, metadata=_METADATA.get(kind))
    return buffer.getvalue()


def _literal(text: str) -> str:
    """Keep matplotlib from reading users' text as mathematics, or hiding it for a leading _."""
    text = one_line(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def _new_axes(title: str, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.set(title=_literal(title), xlabel=x_label, ylabel=y_label, xscale="log")
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def growth_plot(title: str, fits: dict[str, Growth]) -> Figure:
    figure, axes = _new_axes(title, "variables, n", "evaluations")
    axes.set_yscale("log")
    for index, (name, (sizes, counts, exponent, factor)) in enumerate(fits.items()):
        slope = "" if exponent is None else f" (exponent {exponent:.2f})"
        axes.plot(sizes, counts, "o", color=_style(index)["color"], label=_literal(name + slope))
        if exponent is not None and factor is not None:
            axes.plot(sizes, factor * np.power(sizes, exponent), **_style(index))
    if not any(fit.sizes for fit in fits.values()):
        axes.set(xlim=(1, 10), ylim=(1, 10))
    axes.legend(frameon=False)
    return figure


def performance_profile(comparison: Comparison) -> Figure:
    ratios = profiles.performance_ratios(comparison.costs)
    return _profile(comparison, ratios, "Performance", "evaluations / fewest of any solver", 1)


def data_profile(comparison: Comparison) -> Figure:
    budgets = profiles.simplex_gradients(comparison.costs, [each.n for each in comparison.contests])
    return _profile(comparison, budgets, "Data", "evaluations / (n + 1)", budgets.min() / 1.5)


def _profile(comparison: Comparison, measures: Floats, kind: str, unit: str, left: float) -> Figure:
    title = f"{kind} profile: {len(measures)} problems, accuracy {comparison.accuracy_text}"
    figure, axes = _new_axes(title, unit, "share of problems solved")
    finite = measures[np.isfinite(measures)]
    left = min(left, 1)
    levels = np.unique(np.r_[left, finite, max(10, 1.5 * finite.max(initial=1))])
    shares = profiles.profile(measures, levels)
    for index, name in enumerate(comparison.solvers):
        axes.step(levels, shares[:, index], where="post", label=_literal(name), **_style(index))
    axes.set(xlim=(levels[0], levels[-1]), ylim=(-0.02, 1.02))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside right center", frameon=False)
    return figure


def convergence_plots(comparison: Comparison, contests: list[Contest]) -> Figure:
    columns = min(_PANELS_PER_ROW, len(contests))
    rows = math.ceil(len(contests) / columns)
    figure = Figure(figsize=(max(6, 2.7 * columns), 2.2 * rows + 0.9), layout="constrained")
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, contest in zip(panels, contests, strict=False):
        _draw_convergence(axes, comparison, contest)
    for axes in panels[len(contests) :]:
        axes.set_visible(False)
    figure.supxlabel("evaluations")
    figure.supylabel("(f − f*) / (f(x₀) − f*)")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=2 * columns, frameon=False)
    return figure


def _draw_convergence(axes: Axes, comparison: Comparison, contest: Contest) -> None:
    last = max([10, *(record.evaluations for record in contest.records.values())])
    axes.set(xscale="log", yscale="log", xlim=(1, 1.2 * last), ylim=(_SMALLEST_GAP / 3, 3))
    for index, name in enumerate(comparison.solvers):
        costs = gaps = np.zeros(0)
        if (record := contest.records.get(name)) is not None:
            costs = np.maximum([*record.history["nfev"], record.evaluations], 1)
            values = np.array([*record.history["fun"], record.f])
            with np.errstate(invalid="ignore"):
                gaps = np.fmax(
                    (values - contest.lowest) / (contest.start - contest.lowest), _SMALLEST_GAP
                )
        axes.step(costs, gaps, where="post", label=_literal(name), linewidth=1.2, **_style(index))
    axes.axhline(comparison.experiment.accuracy, color="#BBBBBB", linewidth=0.6, zorder=0)
    axes.set_title(_literal(f"{contest.label}, n = {contest.n}"), fontsize=9)
    axes.tick_params(labelsize=8)
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
