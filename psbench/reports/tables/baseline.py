"""The summary of a table of counts: each solver against a baseline."""

import math
from collections import Counter

import numpy as np

from psbench.experiments.experiment import Experiment
from psbench.objective.arrays import Floats
from psbench.reports import bootstrap
from psbench.reports.tables.counts import Place, count_cell, runs_by_cell, spreads
from psbench.reports.tables.table import MISSING, Cell, Table, plain
from psbench.runner.records import Results

_RESAMPLES = 2000
_OUTCOMES = ("wins", "losses", "ties", "undecided")

Pair = tuple[Place, Place]  # a solver's cell, and the baseline's in the same row


def summary_name(experiment: Experiment) -> str:
    return f"{experiment.name}-summary"


def against_baseline(experiment: Experiment, results: Results) -> Table:
    medians = {place: each.median for place, each in spreads(experiment, results).items()}
    counts = {
        place: np.resize([count_cell(run, results).value or 0 for run in runs], experiment.seeds)
        for place, runs in runs_by_cell(experiment, results).items()
    }
    rows, intervals = [], []
    for solver in (title for title in experiment.solvers if title != experiment.baseline):
        pairs = [
            (place, base)
            for place in medians
            if place.solver == solver
            and (base := place._replace(solver=experiment.baseline)) in medians
        ]
        finished = [pair for pair in pairs if all(medians[each].is_finished for each in pair)]
        ratios = [medians[own].value / medians[base].value for own, base in finished]
        outcomes = Counter(_outcome(medians[own], medians[base]) for own, base in pairs)
        intervals.append(_interval(finished, counts, experiment.seeds))
        rows.append(
            [
                plain(solver),
                _ratio_cell(ratios),
                _interval_cell(*intervals[-1]),
                plain(len(finished)),
                *(plain(outcomes[name]) for name in _OUTCOMES),
            ]
        )
    note = (
        f"Ratio: the geometric mean of a solver's counts over those of {experiment.baseline}, in "
        "the rows where both finished, with a 90% bootstrap interval over rows and seeds. A win is "
        "a lower count, or a finished run where the other has spent its budget."
    )
    return Table(
        summary_name(experiment),
        f"Against {experiment.baseline}",
        ["solver", "ratio", "interval", "rows", *_OUTCOMES],
        rows,
        [note],
        data_columns={
            "low": [low for low, _ in intervals],
            "high": [high for _, high in intervals],
        },
    )


def _outcome(own: Cell, base: Cell) -> str:
    if own.is_finished and base.is_finished and own.value == base.value:
        return "ties"
    if _is_fewer(own, base):
        return "wins"
    return "losses" if _is_fewer(base, own) else "undecided"


def _is_fewer(one: Cell, other: Cell) -> bool:
    return one.is_finished and (other.is_finished or other.is_cut_off) and one.value <= other.value


def _interval(pairs: list[Pair], counts: dict[Place, Floats], seeds: int) -> tuple[float, float]:
    """Each resample draws the rows, and then the seeds of each, which both solvers share."""
    if not pairs or len(pairs) == seeds == 1:
        return math.nan, math.nan
    random = np.random.default_rng(0)
    table = np.array([[counts[own], counts[base]] for own, base in pairs], float)
    means = np.empty(_RESAMPLES)
    for resample in range(_RESAMPLES):
        rows = table[random.integers(len(pairs), size=len(pairs))]
        drawn = random.integers(seeds, size=(len(pairs), 1, seeds))
        own, base = np.median(np.take_along_axis(rows, drawn, axis=2), axis=2).T
        means[resample] = np.exp(np.mean(np.log(own / base)))
    return bootstrap.interval(means)


def _ratio_cell(ratios: list[float]) -> Cell:
    if not ratios:
        return MISSING
    mean = float(np.exp(np.mean(np.log(ratios))))
    return Cell(mean, f"{mean:.2f}")


def _interval_cell(low: float, high: float) -> Cell:
    return MISSING if math.isnan(low) else Cell(None, f"{low:.2f}–{high:.2f}")
