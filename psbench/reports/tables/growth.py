"""How a count grows with n, and where a lower count was bought with a higher f."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from psbench.experiments.experiment import Experiment
from psbench.harness.contest import UNSUPPORTED
from psbench.reports.tables.counts import Place, spreads
from psbench.reports.tables.table import Cell, Table, number_text
from psbench.runner.records import Record, Results, Run

FAR_ABOVE = "↑"

# A run is far above the lowest f of its row if it has left this share of the descent from x0,
_UNFINISHED = 1e-5
# or if it is so many times that f, by more than the rounding of the descent.
_MANY_TIMES, _ROUNDING = 1e3, 1e-14


class Point(NamedTuple):
    free: int  # variables
    cell: Cell
    f: float
    lowest_f: float  # of any solver at this size
    is_far_above: bool
    published: float | None


class Growth(NamedTuple):
    """count ≈ factor · n^exponent, by least squares on the logarithms of the finished runs."""

    problem: str
    solver: str
    points: list[Point]

    @property
    def finished(self) -> list[Point]:
        return [point for point in self.points if point.cell.is_finished and point.free]

    @property
    def fit(self) -> tuple[float, float] | None:
        return fit_growth([(point.free, point.cell.value) for point in self.finished])


def fit_growth(counts: list[tuple[int, float]]) -> tuple[float, float] | None:
    """The exponent and the factor, from pairs of n and a count. None with fewer than two sizes."""
    if len({n for n, _ in counts}) < 2:
        return None
    log_sizes, log_counts = np.log(counts).T
    exponent, intercept = np.polyfit(log_sizes, log_counts, 1)
    return float(exponent), float(np.exp(intercept))


def growths(
    experiment: Experiment, results: Results, published: Mapping[Run, float] | None = None
) -> list[Growth]:
    """One for each problem and solver."""
    cells = {place: each.median for place, each in spreads(experiment, results).items()}
    records: dict[Place, Record] = {}
    for place, cell in cells.items():
        record = cell.run and results[cell.run]
        if isinstance(record, Record) and record.status != UNSUPPORTED:
            records[place] = record
    found = {(place.label, place.solver): list[Point]() for place in cells}
    for place, record in sorted(records.items(), key=lambda item: item[0].n):
        lowest = min(other.f for at, other in records.items() if at[:2] == place[:2])
        cell = cells[place]
        found[place.label, place.solver].append(
            Point(
                free=place.n if record.free is None else record.free,
                cell=cell,
                f=record.f,
                lowest_f=lowest,
                is_far_above=cell.is_finished and _is_far_above(record, lowest),
                published=published.get(cell.run) if published and cell.run else None,
            )
        )
    return [Growth(*names, points) for names, points in found.items()]


def _is_far_above(record: Record, lowest: float) -> bool:
    gap, descent = record.f - lowest, record.start - lowest
    return gap > _UNFINISHED * descent or gap > max(_MANY_TIMES * abs(lowest), _ROUNDING * descent)


def with_growth(table: Table, found: list[Growth]) -> Table:
    """For the table of one problem: add the exponents, and mark the runs that end far above."""
    far = {point.cell.run for each in found for point in each.points if point.is_far_above}
    rows = [
        [replace(cell, text=FAR_ABOVE + cell.text) if cell.run in far else cell for cell in row]
        for row in table.rows
    ]
    columns: dict[str, list[Any]] = dict(table.data_columns)
    for each in found:
        columns[f"{each.solver} exponent"] = [each.fit and round(each.fit[0], 4)] * len(rows)
    for each in found:
        values = {point.cell.run: point.f for point in each.points}
        columns[f"{each.solver} f"] = [
            next((values[cell.run] for cell in row if cell.run in values), None) for row in rows
        ]
    notes = [*filter(None, map(_far_above_note, found)), *map(_exponent_note, found)]
    return replace(table, rows=rows, notes=[*table.notes, *notes], data_columns=columns)


def _exponent_note(growth: Growth) -> str:
    if growth.fit is None:
        return f"{growth.solver}: a growth exponent needs finished runs at two sizes or more."
    exponent = f"{growth.fit[0]:z.2f}"
    return (
        f"{growth.solver}: growth exponent {exponent} (count ~ n^{exponent}), "
        f"fitted to {len(growth.finished)} finished runs."
    )


def _far_above_note(growth: Growth) -> str:
    if not (points := [point for point in growth.points if point.is_far_above]):
        return ""
    worst = max(points, key=lambda point: point.f - point.lowest_f)
    # Enough digits to tell the two apart.
    digits = 2 + int(np.log10(max(1, abs(worst.f) / (worst.f - worst.lowest_f))))
    own, lowest = (number_text(value, f".{digits}g") for value in (worst.f, worst.lowest_f))
    return (
        f"{FAR_ABOVE} {growth.solver} ended far above the lowest f of the row, so its count buys "
        f"less: at worst f = {own}, where another solver reached {lowest}."
    )
