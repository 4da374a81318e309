"""Give each published figure one verdict."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from psbench.experiments.experiment import Experiment
from psbench.paper import rounding
from psbench.paper.published import Figure, agrees, figures, rounded_like
from psbench.reports.tables.layouts import lay_out
from psbench.reports.tables.table import Cell
from psbench.runner.records import Record, Results

VERDICTS = EXACT, MISPRINT, ROUNDING, DIFFERS = "exact", "misprint", "rounding", "differs"

CLOSE = 0.01  # how near to the published figure a draw must come, as a share of it


@dataclass(frozen=True)
class Verdict:
    figure: Figure
    ours: Cell
    verdict: str
    span: tuple[Cell, Cell] | None = None  # the lowest and highest under rounding, if measured
    nearest: Cell | None = None  # of those draws, to the published figure

    @property
    def ratio(self) -> float | None:
        if self.ours.value == self.figure.value:
            return 1.0
        is_defined = self.ours.value is not None and self.figure.value != 0
        return self.ours.value / self.figure.value if is_defined else None

    @property
    def is_regression(self) -> bool:
        return not self.figure.is_open and self.verdict not in (EXACT, MISPRINT)


def judge(
    experiments: dict[int, Experiment], results: Results, show: Callable[[str], None]
) -> list[Verdict]:
    tables = {number: lay_out(experiment, results) for number, experiment in experiments.items()}
    cells = {each: each.cell(table) for number, table in tables.items() for each in figures(number)}
    runs = dict.fromkeys(
        cell.run
        for figure, cell in cells.items()
        if cell.run is not None
        and _by_digits(figure, cell) is None
        and not figure.has_known_cause
        and isinstance(record := results[cell.run], Record)
        and rounding.is_measurable(record)
    )
    draws = rounding.draw_records(runs, show)
    drawn_results = [
        results | {run: records[draw] for run, records in draws.items()}
        for draw in range(rounding.DRAWS)
    ]
    drawn_tables = {
        number: [lay_out(experiment, each) for each in drawn_results]
        for number, experiment in experiments.items()
    }
    return [
        verdict_on(figure, cell, [figure.cell(table) for table in drawn_tables[figure.table]])
        if cell.run in draws and not figure.has_known_cause
        else verdict_on(figure, cell, [])
        for figure, cell in cells.items()
    ]


def _by_digits(figure: Figure, cell: Cell) -> str | None:
    if agrees(figure.printed, cell):
        return EXACT
    return MISPRINT if figure.corrected and agrees(figure.corrected, cell) else None


def verdict_on(figure: Figure, ours: Cell, drawn: list[Cell]) -> Verdict:
    if verdict := _by_digits(figure, ours):
        return Verdict(figure, ours, verdict)
    # A draw that the budget cut off would stretch the range over almost any figure.
    finished = [cell for cell in drawn if cell.value is not None and not cell.is_cut_off]
    if not finished:
        return Verdict(figure, ours, DIFFERS)
    finished.sort(key=lambda cell: cell.value)
    low, high = finished[0], finished[-1]
    nearest = min(finished, key=lambda cell: gap(figure, cell))
    is_within = _as_printed(figure, low) <= _printed(figure) <= _as_printed(figure, high)
    is_rounding = is_within and gap(figure, nearest) <= CLOSE and not figure.has_known_cause
    return Verdict(figure, ours, ROUNDING if is_rounding else DIFFERS, (low, high), nearest)


def gap(figure: Figure, cell: Cell) -> float:
    """As a share of the published figure, after rounding to its digits."""
    if agrees(figure.printed, cell):
        return 0.0
    if cell.value is None or cell.is_cut_off or figure.printed.startswith(">") or not figure.value:
        return math.inf
    return float(abs(_as_printed(figure, cell) / _printed(figure) - 1))


def _printed(figure: Figure) -> Decimal:
    return Decimal(figure.printed.lstrip(">"))


def _as_printed(figure: Figure, cell: Cell) -> Decimal:
    is_whole = isinstance(cell.value, int)
    return Decimal(cell.value) if is_whole else rounded_like(figure.printed, cell.value)
