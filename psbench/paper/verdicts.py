"""Give each published figure one verdict."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from psbench.experiments.experiment import Experiment
from psbench.experiments.runs import Record, Results
from psbench.paper import rounding
from psbench.paper.published import Figure, agrees, figures, rounded_like
from psbench.reports.layouts import lay_out
from psbench.reports.table import Cell

VERDICTS = EXACT, MISPRINT, ROUNDING, DIFFERS = "exact", "misprint", "rounding", "differs"


@dataclass(frozen=True)
class Verdict:
    figure: Figure
    ours: Cell
    verdict: str
    span: tuple[Cell, Cell] | None = None  # the lowest and highest under rounding, if measured

    @property
    def ratio(self) -> float | None:
        return None if self.ours.value is None else self.ours.value / self.figure.value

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
        if cell.run in draws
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
    low, *_, high = sorted([ours, *finished], key=lambda cell: cell.value)
    ends = [
        Decimal(cell.value)
        if isinstance(cell.value, int)
        else rounded_like(figure.printed, cell.value)
        for cell in (low, high)
    ]
    is_within = ends[0] <= Decimal(figure.printed.lstrip(">")) <= ends[1]
    return Verdict(figure, ours, ROUNDING if is_within else DIFFERS, (low, high))
