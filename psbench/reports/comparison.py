"""The cost for each solver to reach each accuracy on each problem."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psbench.experiments.experiment import Experiment
from psbench.harness.contest import UNSUPPORTED
from psbench.objective.arrays import Floats
from psbench.reports import profiles
from psbench.runner.records import Failure, Record, Results

SOLVED, NOT_REACHED, FAILED, NOT_RUN = "solved", "not reached", "failed", "not run"
PROFILES = ("data", "performance")


class Attempt(NamedTuple):
    record: Record | None  # up to the failure, if there was one
    failure: str = ""

    @property
    def took_part(self) -> bool:
        return self.record is None or self.record.status != UNSUPPORTED


@dataclass(frozen=True)
class Contest:
    """One problem at one size, with each solver's attempts: one for each seed."""

    label: str
    n: int
    attempts: dict[str, list[Attempt]] = field(default_factory=dict)

    @cached_property
    def records(self) -> list[Record]:
        return [each.record for row in self.attempts.values() for each in row if each.record]

    @cached_property
    def start(self) -> float:
        """The median, if the seed moves it."""
        starts = [record.history["fun"][0] for record in self.records]
        return float(np.median(starts)) if starts else math.nan

    @cached_property
    def optimum(self) -> float | None:
        return next((record.optimum for record in self.records), None)

    @cached_property
    def lowest(self) -> float:
        """f*: the known optimum, unless a solver went lower."""
        known = [] if self.optimum is None else [self.optimum]
        return min([*known, *(record.f for record in self.records)], default=math.nan)

    @property
    def is_known(self) -> bool:
        """Whether f* is the stated optimum, but for its last digits."""
        if self.optimum is None:
            return False
        slack = 1e-5 * abs(self.optimum) + 1e-15 * abs(self.start)
        return self.optimum - self.lowest <= slack

    def target(self, record: Record, accuracy: float) -> float:
        return profiles.target_value(record.history["fun"][0], self.lowest, accuracy)

    def cost(self, attempt: Attempt, accuracy: float) -> float:
        if (record := attempt.record) is None or not attempt.took_part:
            return math.inf if attempt.took_part else math.nan
        history = record.history
        return profiles.cost_to_reach(
            history["nfev"], history["fun"], self.target(record, accuracy)
        )

    def is_false_success(self, attempt: Attempt, accuracy: float) -> bool | None:
        """Whether the point that it returned misses the accuracy. None if it claimed nothing."""
        if (record := attempt.record) is None or not record.claims_success:
            return None
        return record.final_f is None or not record.final_f <= self.target(record, accuracy)


def outcome(attempt: Attempt, cost: float) -> str:
    if math.isfinite(cost):
        return SOLVED
    return FAILED if attempt.failure else NOT_REACHED if attempt.took_part else UNSUPPORTED


class Profile(NamedTuple):
    levels: Floats
    shares: Floats  # for each seed, level and solver


class Comparison:
    def __init__(self, experiment: Experiment, results: Results) -> None:
        self.experiment, self.accuracies = experiment, experiment.accuracies
        self.solvers = list(experiment.solvers)
        contests: dict[tuple[str, int], Contest] = {}
        for selection, solver, run in experiment.cases:
            key, result = (selection.label, run.n), results[run]
            attempts = contests.setdefault(key, Contest(*key)).attempts.setdefault(solver, [])
            if len(attempts) == run.seed:  # else the same run is listed again
                attempts.append(
                    Attempt(result.record, result.reason)
                    if isinstance(result, Failure)
                    else Attempt(result)
                )
        self.contests = list(contests.values())
        shape = len(self.accuracies), experiment.seeds, len(self.contests), len(self.solvers)
        self.costs = np.full(shape, np.nan)
        for row, contest in enumerate(self.contests):
            for column, solver in enumerate(self.solvers):
                for seed, attempt in enumerate(contest.attempts.get(solver, ())):
                    costs = [contest.cost(attempt, accuracy) for accuracy in self.accuracies]
                    self.costs[:, seed, row, column] = costs

    def attempts(self, solver: str) -> list[tuple[Contest, Attempt]]:
        return [
            (each, attempt) for each in self.contests for attempt in each.attempts.get(solver, ())
        ]

    @cached_property
    def problem_counts(self) -> list[int]:
        """The problems in which each solver took part."""
        return np.sum(~np.isnan(self.costs[0]).all(axis=0), axis=0).tolist()

    @cached_property
    def scores(self) -> list[float]:
        """The mean of the fewest evaluations of any solver over its own; unsolved counts as 0."""
        shares = 1 / profiles.performance_ratios(self.costs)
        counts = np.sum(~np.isnan(shares), axis=(0, 1, 2))
        return np.where(
            counts, np.nansum(shares, axis=(0, 1, 2)) / np.maximum(counts, 1), np.nan
        ).tolist()

    def legend(self, column: int) -> str:
        count, total = self.problem_counts[column], len(self.contests)
        return self.solvers[column] + f" (on {count} of {total})" * (count < total)

    def profile(self, kind: str, place: int) -> Profile:
        """At the accuracy in this place."""
        measures = profiles.performance_ratios(self.costs[place])
        if kind == "data":
            measures = profiles.simplex_gradients(
                self.costs[place], [each.n for each in self.contests]
            )
        finite = measures[np.isfinite(measures)]
        left = min(1, finite.min(initial=1.5) / 1.5) if kind == "data" else 1
        levels = np.unique(np.r_[left, finite, max(10, 1.5 * finite.max(initial=1))])
        return Profile(levels, np.array([profiles.profile(each, levels) for each in measures]))
