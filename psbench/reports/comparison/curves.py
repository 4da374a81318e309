"""The charts of a comparison as plain data, which the page and the figure files both draw."""

import math
from typing import NamedTuple

import numpy as np

from psbench.objective.arrays import Floats, Integers
from psbench.reports.comparison.contests import Comparison, Contest, ProblemClass, accuracy_text
from psbench.reports.comparison.study import gaps_of, thinned
from psbench.reports.tables.table import number_text

_DECADES = 12  # of f - f* in a convergence chart
_BARE = 0.3  # of a line: its start has no markers, as all the lines lie together there
_STEPS = 250  # in one line, at most

UNITS = {
    "data": "evaluations / (n + 1)",
    "performance": "evaluations / fewest of any solver",
    "stop": "evaluations to the stop / (n + 1)",
}
GAP_UNIT = "(f − f*) / (f(x0) − f*)"


class Line(NamedTuple):
    """A staircase in the unit square, and perhaps a band around it."""

    solver: int  # its place in the comparison, which sets its style
    name: str
    x: Floats
    y: Floats
    band: tuple[Floats, Floats] | None = None


class Chart(NamedTuple):
    title: str
    unit: str  # of x
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    lines: list[Line]
    note: str  # its settings


def _logarithmic(values: Floats, low: float, high: float) -> Floats:
    return np.log(values / low) / math.log(high / low)


def _decades(low: float, high: float) -> list[tuple[float, str]]:
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    leads = (1, 2, 5) if high < 200 * low else (1,)
    marks = [lead * 10.0**power for power in powers[:: 1 + len(powers) // 8] for lead in leads]
    return [
        (
            math.log(mark / low, high / low),
            f"{mark:g}" if mark < 1e4 else number_text(mark, ".0e").replace("+", ""),
        )
        for mark in marks
        if low <= mark <= high
    ]


def _coarsened(x: Floats, y: Floats) -> Integers:
    """The corners that the eye can tell apart."""
    cells = np.floor(x * _STEPS)
    last_in_cell = np.flatnonzero(np.r_[cells[1:] != cells[:-1], True])
    is_corner = np.r_[True, np.any(np.atleast_2d(np.diff(y[..., last_in_cell])) != 0, axis=0)]
    is_corner[-1] = True
    return last_in_cell[is_corner]


def profile_chart(
    comparison: Comparison, problems: ProblemClass, kind: str, accuracy: float
) -> Chart:
    """The mean over the seeds, within the band from the lowest to the highest."""
    levels, lines = np.array([1.0, 10.0]), []
    if problems.solvers:
        levels, shares = problems.profile(kind, accuracy)
    x = _logarithmic(levels, levels[0], levels[-1])
    for column, solver in enumerate(problems.solvers):
        own = shares[:, :, column]
        own = own[:, kept := _coarsened(x, own)]
        band = (own.min(axis=0), own.max(axis=0)) if np.ptp(own, axis=0).any() else None
        lines.append(
            Line(comparison.solvers.index(solver), solver, x[kept], own.mean(axis=0), band)
        )
    lines.sort(key=lambda line: -np.diff(line.x) @ line.y[:-1])  # as they lie, for the legend
    y_ticks = [(share / 100, f"{share}%") for share in range(0, 101, 25)]
    note = f"accuracy {accuracy_text(accuracy)}; {problems.settings}"
    x_ticks = _decades(levels[0], levels[-1])
    return Chart(problems.heading, UNITS[kind], x_ticks, y_ticks, lines, note)


def convergence_chart(comparison: Comparison, contest: Contest) -> Chart:
    """Of each solver, the run that ends in the middle; of two, the worse."""
    last, lines = 1.2 * max([10, *(record.evaluations for record in contest.records)]), []
    for solver in contest.takers:
        if not (attempts := [each for each in contest.attempts[solver] if each.record]):
            continue
        attempt = sorted(attempts, key=lambda each: each.final_accuracy)[len(attempts) // 2]
        costs, values = thinned(attempt, 4)
        gaps = np.fmax(gaps_of(attempt, values), 1e-300)
        y = np.clip(1 + np.log10(np.r_[gaps, gaps[-1]]) / _DECADES, 0, 1)
        x = _logarithmic(np.maximum(np.r_[costs, attempt.paid], 1), 1, last)
        kept = _coarsened(x, y)
        lines.append(Line(comparison.solvers.index(solver), solver, x[kept], y[kept]))
    y_ticks = [
        (1 - power / _DECADES, f"1e-{power}" if power else "1")
        for power in range(0, _DECADES + 1, 4)
    ]
    title, note = (
        f"{contest.name}, n = {contest.n}",
        f"features: {contest.features}; budget: {contest.budget}",
    )
    return Chart(title, "evaluations", _decades(1, last), y_ticks, lines, note)


def staircase(x: Floats, y: Floats) -> Floats:
    """The corners, as rows of (x, y)."""
    return np.column_stack([np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1]])


def marks(chart: Chart, place: int, count: int) -> Floats:
    """Where this line's markers stand. Those of the lines take turns, so that few overlap."""
    line = chart.lines[place]
    turns = (np.arange(count) + (place + 1 / 2) / len(chart.lines)) / count
    x = line.x[0] + (line.x[-1] - line.x[0]) * (_BARE + (1 - _BARE) * turns)
    return np.column_stack([x, line.y[np.searchsorted(line.x, x, side="right") - 1]])


def outline(line: Line) -> Floats:
    assert line.band is not None
    return np.vstack([staircase(line.x, line.band[0]), staircase(line.x, line.band[1])[::-1]])
