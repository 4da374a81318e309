"""The cost for each solver to reach a common accuracy on each problem."""

import math
from dataclasses import dataclass

import numpy as np

from psbench.experiments.experiment import Experiment
from psbench.experiments.runs import Record, Results
from psbench.reports import profiles
from psbench.reports.layouts import odd_endings
from psbench.reports.table import FAILED, MISSING, Cell, Table, number_text, plain, round_count


@dataclass(frozen=True)
class Contest:
    """One problem at one size, with the records of the solvers that finished."""

    label: str
    n: int
    records: dict[str, Record]
    failed: set[str]

    @property
    def start(self) -> float:
        return next((record.history["fun"][0] for record in self.records.values()), math.nan)

    @property
    def lowest(self) -> float:
        return min((record.f for record in self.records.values()), default=math.nan)

    def cost(self, solver: str, accuracy: float) -> float:
        if solver not in self.records or self.records[solver].evaluations == 0:
            return math.inf
        history = self.records[solver].history
        target = profiles.target_value(self.start, self.lowest, accuracy)
        return profiles.cost_to_reach(history["nfev"], history["fun"], target)


class Comparison:
    def __init__(self, experiment: Experiment, results: Results) -> None:
        self.experiment = experiment
        self.solvers = [solver.name for solver in experiment.solvers]
        self._notes = odd_endings(experiment, results)
        contests: dict[tuple[str, int], Contest] = {}
        for selection, run in experiment.cases():
            key = selection.label, run.n
            contest = contests.setdefault(key, Contest(*key, {}, set()))
            if isinstance(record := results[run], Record):
                contest.records[run.solver.name] = record
            else:
                contest.failed.add(run.solver.name)
        self.contests = list(contests.values())
        self.costs = np.array(
            [
                [each.cost(name, experiment.accuracy) for name in self.solvers]
                for each in self.contests
            ]
        )

    @property
    def accuracy_text(self) -> str:
        return number_text(self.experiment.accuracy, "g")

    def table(self) -> Table:
        rows = [
            [
                plain(contest.label),
                plain(contest.n),
                *(
                    FAILED if name in contest.failed else _cost_cell(cost)
                    for name, cost in zip(self.solvers, costs, strict=True)
                ),
            ]
            for contest, costs in zip(self.contests, self.costs, strict=True)
        ]
        ratios = profiles.performance_ratios(self.costs)
        notes = [
            f"Evaluations (element calls / q) until f - f* <= {self.accuracy_text} (f(x0) - f*), "
            "where f* is the lowest value that any solver reached. A dash: not reached.",
            f"Solved, of {len(rows)}: {self._tally(np.isfinite(ratios).sum(axis=0).tolist())}.",
            f"Cheapest, ties included: {self._tally((ratios == 1).sum(axis=0).tolist())}.",
            *self._notes,
        ]
        experiment = self.experiment
        return Table(
            experiment.name, experiment.title, ["Problem", "n", *self.solvers], rows, notes
        )

    def _tally(self, counts: list[int]) -> str:
        return ", ".join(
            f"{name} {count}" for name, count in zip(self.solvers, counts, strict=True)
        )


def _cost_cell(cost: float) -> Cell:
    return plain(round_count(cost)) if math.isfinite(cost) else MISSING
