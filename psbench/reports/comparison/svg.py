"""The charts of the page, as SVG within its HTML."""

from html import escape

import numpy as np

from psbench.objective.arrays import Floats
from psbench.reports.charts.styles import style
from psbench.reports.comparison import curves
from psbench.reports.comparison.curves import Chart

_MARKER = 2.8  # pixels


def _path(points: Floats) -> str:
    return "M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in points.tolist())


def _line(solver: int, corners: Floats, marks: Floats) -> str:
    own = style(solver)
    pattern = " ".join(f"{1.5 * length:g}" for length in own.dashes)
    dashes = f' stroke-dasharray="{pattern}"' * bool(pattern)
    shapes = "".join(_path(mark + own.marker * (_MARKER, -_MARKER)) for mark in marks)
    return (
        f'<path stroke="{own.colour}"{dashes} d="{_path(corners)}"/>'
        f'<path class="mark" stroke="{own.colour}" style="fill:{own.fill}" d="{shapes}"/>'
    )


def legend(lines: list[curves.Line]) -> str:
    sample = np.array([(0, 6), (34, 6)])
    items = (
        f'<span><svg width="34" height="12">{_line(line.solver, sample, sample.mean(axis=0)[None])}'
        f"</svg> {escape(line.name)}</span>"
        for line in lines
    )
    return f'<div class="legend">{"".join(items)}</div>'


def figure(chart: Chart, caption: str, is_large: bool) -> str:
    """The browser sets the words, so any label wraps and any script has its glyphs."""
    width, height = (340, 240) if is_large else (240, 165)
    left, right, top, bottom = 38, width - 12, 8, height - 34

    def placed(points: Floats) -> Floats:
        return (left, bottom) + points * (right - left, top - bottom)

    parts, grid = [], ""
    for share, label in chart.x_ticks:
        x = left + share * (right - left)
        grid += f"M{x:.1f} {top}V{bottom}"
        parts.append(f'<text x="{x:.1f}" y="{bottom + 14}" text-anchor="middle">{label}</text>')
    for share, label in chart.y_ticks:
        y = bottom + share * (top - bottom)
        grid += f"M{left} {y:.1f}H{right}"
        parts.append(f'<text x="{left - 4}" y="{y + 4:.1f}" text-anchor="end">{label}</text>')
    parts.append(
        f'<text x="{(left + right) / 2}" y="{height - 5}" text-anchor="middle">{chart.unit}</text>'
    )
    parts.append(f'<path class="grid" d="{grid}"/>')
    for place, line in reversed(list(enumerate(chart.lines))):
        if line.band is not None:
            fill, band = style(line.solver).colour, _path(placed(curves.outline(line)))
            parts.append(f'<path class="band" style="fill:{fill}" d="{band}"/>')
        corners, marks = curves.staircase(line.x, line.y), curves.marks(chart, place, 1 + is_large)
        parts.append(_line(line.solver, placed(corners), placed(marks)))
    return (
        f"<figure><figcaption>{escape(caption)}</figcaption>"
        f'<svg class="chart" viewBox="0 0 {width} {height}" role="img" '
        f'aria-label="{escape(caption)}">{"".join(parts)}</svg>'
        f"{legend(chart.lines) * is_large}</figure>\n"
    )
