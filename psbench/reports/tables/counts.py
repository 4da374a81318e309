"""The cells of a table of counts: of one run, or of the runs from several seeds."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psbench.experiments.experiment import Experiment
from psbench.harness.contest import FINISHED, UNSUPPORTED
from psbench.reports.tables.table import MISSING, Cell, number_text, round_count
from psbench.runner.records import Record, Results, Run
from psbench.solver.status import SUCCESSES, Status

OTHER_MINIMUM = "‡"

_PLAIN_ENDINGS = (*SUCCESSES, Status.BUDGET_EXHAUSTED, FINISHED)
_SAME_MINIMUM = 1e-6  # of the descent from x0
_LAST_STRETCH = 0.25  # of a run's evaluations


class Place(NamedTuple):
    """Of a cell."""

    label: str
    n: int
    solver: str


def runs_by_cell(experiment: Experiment, results: Results) -> dict[Place, list[Run]]:
    """One for each seed. A run that no seed can change is made, and listed, only once."""
    runs: dict[Place, dict[Run, None]] = {}
    for selection, title, run in experiment.cases:
        if run in results:
            runs.setdefault(Place(selection.label, run.n, title), {})[run] = None
    return {place: list(own) for place, own in runs.items()}


def is_odd(record: Record) -> bool:
    """Whether it has neither converged nor spent its budget."""
    has_given_up = record.claims_success is False or record.f == -math.inf
    return (record.status == FINISHED and has_given_up) or record.status not in _PLAIN_ENDINGS


def count_cell(run: Run, results: Results) -> Cell:
    record = results[run]
    if not isinstance(record, Record):
        return Cell(None, record.word)
    if record.status == UNSUPPORTED:
        return MISSING
    if record.status == Status.BUDGET_EXHAUSTED and run.limits.max_evals is not None:
        budget = math.floor(run.limits.max_evals)
        is_round = budget >= 10_000 and len(str(budget).rstrip("0")) == 1
        return Cell(budget, f">{number_text(budget, '.0e') if is_round else budget}", run, True)
    count = round_count(record.evaluations)
    if is_odd(record):
        return Cell(count, f"({count})", run, is_odd=True)
    return Cell(count, str(count), run)


class Spread(NamedTuple):
    """The counts of one cell over its seeds."""

    median: Cell
    lowest: Cell
    highest: Cell
    at_other_minima: int  # runs

    @property
    def cell(self) -> Cell:
        text = self.median.text
        if self.lowest.text != self.highest.text:
            text += f" ({self.lowest.text}–{self.highest.text})"
        return replace(self.median, text=text + OTHER_MINIMUM * bool(self.at_other_minima))


def spreads(experiment: Experiment, results: Results) -> dict[Place, Spread]:
    cells = runs_by_cell(experiment, results)
    elsewhere = _at_other_minima(cells, results) if experiment.seeds > 1 else set()
    return {
        place: Spread(
            *_order_statistics([count_cell(run, results) for run in runs]),
            at_other_minima=len(elsewhere.intersection(runs)),
        )
        for place, runs in cells.items()
    }


def _order_statistics(cells: list[Cell]) -> tuple[Cell, Cell, Cell]:
    """The median, the lowest and the highest. A run without a count leaves the cell without one."""
    for cell in cells:
        if cell.value is None:
            return cell, cell, cell
    ordered = sorted(cells, key=lambda cell: (cell.value, cell.is_cut_off))
    below, above = ordered[(len(cells) - 1) // 2], ordered[len(cells) // 2]
    median = above
    if below.value != above.value:
        count = round_count((below.value + above.value) / 2)
        has_odd = below.is_odd or above.is_odd
        text = f">{count}" if above.is_cut_off else f"({count})" if has_odd else str(count)
        median = replace(above, value=count, text=text, is_odd=has_odd)
    return median, ordered[0], ordered[-1]


def _at_other_minima(cells: dict[Place, list[Run]], results: Results) -> set[Run]:
    """The runs that have come to rest above the lowest f of any run on the same function."""
    functions: dict[tuple[str, int, int], dict[Run, Record]] = {}
    for place, runs in cells.items():
        for run in runs:
            if isinstance(record := results[run], Record) and record.status != UNSUPPORTED:
                key = place.label, place.n, run.seed * record.is_built_at_random
                functions.setdefault(key, {})[run] = record
    found = set()
    for records in functions.values():
        lowest = min(record.f for record in records.values())
        found |= {run for run, record in records.items() if _rests_above(record, lowest)}
    return found


def _rests_above(record: Record, lowest: float) -> bool:
    """A run that is still closing in on the lowest f has lately gained more than is left."""
    if record.status == Status.BUDGET_EXHAUSTED:
        return False
    evaluations, values = (np.asarray(record.history[name]) for name in ("nfev", "fun"))
    earlier = values[evaluations <= max(evaluations[0], (1 - _LAST_STRETCH) * record.evaluations)]
    late_gain = earlier[-1] - record.f
    return bool(record.f - lowest > max(late_gain, _SAME_MINIMUM * (record.start - lowest)))


def notes_on_seeds(experiment: Experiment, found: dict[Place, Spread]) -> list[str]:
    if experiment.seeds == 1:
        return []
    notes = [f"Each count is the median of {experiment.seeds} seeds, with its range."]
    if marked := sum(each.at_other_minima for each in found.values()):
        notes.append(
            f"{OTHER_MINIMUM} marks the cells of the {marked} runs that ended at another minimum: "
            "above the lowest f of their row by more than a millionth of the descent, and by more "
            "than they gained in their last quarter."
        )
    return notes
