"""The picture of a problem's structure: its elements against its variables, by subspace."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from psbench.objective import arrays
from psbench.objective.problem import Problem
from psbench.objective.structure import Structure, analyse
from psbench.reports.charts.drawing import literal

_MAX_CELLS = 400  # along each side
_MAX_NAMED = 40  # variables or elements
_COLOURS = ListedColormap(["white", "#08306B", "#6BAED6"])


def structure_chart(label: str, problem: Problem) -> Figure:
    structure = analyse(problem)
    variables = structure.variables.items
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    axes = figure.subplots()
    counts = f"{len(variables):,} free variables, q = {problem.q:,}, r = {structure.r:,}"
    figure.suptitle(literal(f"{label}: {counts}"))
    axes.set(xlabel="variables, in the order of their subspaces", ylabel="elements")
    if not len(variables):
        return figure
    extent = 0.5, len(variables) + 0.5, problem.q + 0.5, 0.5
    raster = _raster(problem, structure)
    axes.imshow(
        raster, _COLOURS, vmin=0, vmax=2, extent=extent, aspect="auto", interpolation="none"
    )
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    for spine in axes.spines.values():  # a variable that is in every element lies at the edge
        spine.set_position(("outward", 4))
    if problem.q <= _MAX_NAMED:
        axes.set_yticks(range(1, problem.q + 1), [f"f{i + 1}" for i in range(problem.q)], size=8)
        axes.hlines(np.arange(problem.q) + 0.5, *extent[:2], color="white", linewidth=1.5)
    if len(variables) <= _MAX_NAMED:
        _name_variables(axes, structure)
    return figure


def _raster(problem: Problem, structure: Structure) -> np.ndarray:
    """A cell is set if one of its elements uses one of its variables."""
    variables, slots = structure.variables.items, problem.layout.slots
    place_of = np.full(problem.n + problem.fixed.size, -1)
    place_of[variables] = np.arange(len(variables))
    is_free = place_of[slots.items] >= 0
    elements, used = arrays.owners(slots)[is_free].astype(np.int64), slots.items[is_free]
    height, width = min(problem.q, _MAX_CELLS), min(len(variables), _MAX_CELLS)
    raster = np.zeros((height, width), np.uint8)
    # Neighbouring subspaces differ in shade, where they can be told apart.
    shades = 1 + structure.subspace_of[used] % 2 if structure.r <= _MAX_NAMED else 1
    raster[elements * height // problem.q, place_of[used] * width // len(variables)] = shades
    return raster


def _name_variables(axes: Axes, structure: Structure) -> None:
    variables, edges = structure.variables.items, structure.variables.start + 0.5
    names = [f"x{j + 1}" for j in variables]
    axes.set_xticks(range(1, len(names) + 1), names, size=8, rotation=90 * (len(names) > 22))
    for edge in np.arange(len(names)) + 0.5:
        axes.axvline(edge, color="white", linewidth=1.5)
    for edge in edges[1:-1]:
        axes.axvline(edge, color="#777", linewidth=0.8)
    top = axes.secondary_xaxis("top")
    top.set_xticks((edges[:-1] + edges[1:]) / 2, map(str, range(1, structure.r + 1)), size=8)
    top.set_xlabel("subspace")
    top.tick_params(length=0, pad=7)
    top.spines["top"].set_visible(False)
