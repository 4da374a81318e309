"""The cost for each solver to reach each accuracy on each problem."""

import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psbench.experiments.experiment import Experiment
from psbench.experiments.lowest import GUESSED, Lowest
from psbench.harness.contest import UNSUPPORTED
from psbench.objective.arrays import Floats
from psbench.reports.comparison import profiles
from psbench.reports.tables.table import number_text
from psbench.runner.records import FAILED, TIMED_OUT, Failure, Record, Results, Run

SOLVED, NOT_REACHED, NOT_RUN = "solved", "not reached", "not run"
PROFILES = ("data", "performance", "stop")
NO_FEATURES = "none"

_ROUNDING = 1e-15  # of f*


def accuracy_text(accuracy: float) -> str:
    return re.sub(r"\.?0*e", "e", number_text(accuracy, ".6e"))


class Attempt(NamedTuple):
    record: Record | None  # up to the failure, if there was one
    failure: str = ""
    lowest: Lowest = Lowest(math.nan, GUESSED)
    budget: float = math.inf
    is_timeout: bool = False

    @property
    def took_part(self) -> bool:
        return self.record is None or self.record.status != UNSUPPORTED

    @property
    def paid(self) -> float:
        """The evaluations to the stop. A run that was lost is charged its budget."""
        return max(1.0, self.record.evaluations) if self.record else self.budget

    @property
    def span(self) -> float:
        """What an accuracy is a share of. An infeasible start may have any f, even f*."""
        assert self.record is not None
        gap = abs(self.record.start - self.lowest.value)
        if self.record.history["fun"][0] == math.inf or self.starts_at_optimum:
            return max(gap, abs(self.lowest.value)) or 1.0
        return gap

    @property
    def starts_at_optimum(self) -> bool:
        """A guessed f* is no proof: it is f(x0) too where every solver has failed to move."""
        if self.record is None or not self.lowest.is_confirmed:
            return False
        gap = self.record.history["fun"][0] - self.lowest.value
        return bool(gap <= _ROUNDING * abs(self.lowest.value) < math.inf)

    def target(self, accuracy: float) -> float:
        """Moré and Wild's test."""
        lowest = self.lowest.value
        return lowest + accuracy * self.span if math.isfinite(lowest) else lowest

    def cost(self, accuracy: float) -> float:
        if (record := self.record) is None or not self.took_part:
            return math.inf if self.took_part else math.nan
        if self.starts_at_optimum:
            return 1.0
        return profiles.cost_to_reach(
            record.history["nfev"], record.history["fun"], self.target(accuracy)
        )

    @property
    def final_accuracy(self) -> float:
        """Of the point that it returned."""
        if self.record is None or not (final := self.record.final_f or 0.0) < math.inf:
            return math.inf
        if final <= self.lowest.value:
            return 0.0
        return (final - self.lowest.value) / self.span if self.span > 0 else math.inf

    def is_false_success(self, accuracy: float) -> bool | None:
        """Whether the point that it returned misses the accuracy. None if it claimed nothing."""
        if self.record is None or not self.record.claims_success:
            return None
        return not self.final_accuracy <= accuracy


@dataclass(frozen=True)
class Contest:
    """One problem at one size, with each solver's attempts: one for each seed that matters."""

    group: str
    label: str
    n: int
    features: str
    budget: str
    accuracies: tuple[float, ...]
    attempts: dict[str, list[Attempt]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The label, for a place that names the features itself."""
        return self.label.removesuffix(f" ({self.features})")

    @cached_property
    def recorded(self) -> list[Attempt]:
        return [each for row in self.attempts.values() for each in row if each.record]

    @cached_property
    def records(self) -> list[Record]:
        return [each.record for each in self.recorded if each.record]

    @property
    def free(self) -> int | None:
        """The variables that the bounds do not fix."""
        return self.records[0].free if self.records else None

    @cached_property
    def start(self) -> float:
        """The median, if the seed moves it."""
        return float(np.median([each.start for each in self.records])) if self.records else math.nan

    @cached_property
    def lowest(self) -> Lowest:
        """The lowest, if each seed builds a problem of its own."""
        found = (each.lowest for each in self.recorded)
        return min(found, key=lambda each: each.value, default=Lowest(math.nan, GUESSED))

    @property
    def is_known(self) -> bool:
        return self.lowest.source != GUESSED

    @cached_property
    def takers(self) -> list[str]:
        """A crash does not make a taker of a solver that has declined on another seed."""
        return [name for name, row in self.attempts.items() if all(each.took_part for each in row)]

    def costs(self, solver: str, accuracy: float) -> tuple[Floats, Floats]:
        """For each run, the cost of the accuracy, and of the stop."""
        row = self.attempts[solver]
        return np.array([each.cost(accuracy) for each in row]), np.array(
            [each.paid for each in row]
        )


def outcome(attempt: Attempt, cost: float) -> str:
    if math.isfinite(cost):
        return SOLVED
    if attempt.failure:
        return TIMED_OUT if attempt.is_timeout else FAILED
    return NOT_REACHED if attempt.took_part else UNSUPPORTED


class Profile(NamedTuple):
    levels: Floats
    shares: Floats  # for each seed, level and solver


@dataclass(frozen=True, eq=False)
class ProblemClass:
    """Problems with the same settings, all of which each of its solvers has taken."""

    title: str
    solvers: list[str]
    contests: list[Contest]

    @property
    def accuracies(self) -> tuple[float, ...]:
        return self.contests[0].accuracies

    @property
    def settings(self) -> str:
        """Those that the title does not give."""
        features, budget = self.contests[0].features, self.contests[0].budget
        is_named = features != NO_FEATURES and features in self.title
        return f"features: {features}; " * (not is_named) + f"budget: {budget}"

    @property
    def heading(self) -> str:
        return f"{self.title} ({len(self.contests)} problem{'s' * (len(self.contests) != 1)})"

    def attempts(self, solver: str) -> list[Attempt]:
        return [attempt for each in self.contests for attempt in each.attempts[solver]]

    def profile(self, kind: str, accuracy: float) -> Profile:
        def cost(attempt: Attempt) -> float:
            if kind == "stop":
                return attempt.paid if attempt.final_accuracy <= accuracy else math.inf
            return attempt.cost(accuracy)

        rows = [each.attempts[solver] for each in self.contests for solver in self.solvers]
        seeds = max(map(len, rows))  # a run that was made once stands for each of them
        costs = np.transpose([np.resize(list(map(cost, row)), seeds) for row in rows])
        costs = costs.reshape(seeds, len(self.contests), -1)
        measures = profiles.simplex_gradients(costs, [each.n for each in self.contests])
        measures = profiles.performance_ratios(costs) if kind == "performance" else measures
        finite = measures[np.isfinite(measures)]
        left = 1 if kind == "performance" else min(1, finite.min(initial=1.5) / 1.5)
        levels = np.unique(np.r_[left, finite, max(10, 1.5 * finite.max(initial=1))])
        return Profile(levels, np.array([profiles.profile(each, levels) for each in measures]))


class _Kind(NamedTuple):
    """What the problems of one class share."""

    name: str
    settings: tuple[str, ...]
    takers: tuple[str, ...]


class Comparison:
    def __init__(self, experiment: Experiment, results: Results, lowest: dict[Run, Lowest]) -> None:
        self.experiment, self.accuracies = experiment, experiment.accuracies
        self.solvers = list(experiment.solvers)
        contests: dict[tuple[str, str, int], Contest] = {}
        for selection, solver, run in experiment.cases:
            if (key := (selection.group, selection.label, run.n)) not in contests:
                settings = str(selection.features) or NO_FEATURES, str(experiment.budget(selection))
                contests[key] = Contest(*key, *settings, experiment.contests[key])
            attempts = contests[key].attempts.setdefault(solver, [])
            if run in results and len(attempts) == run.seed:  # else it is listed again
                result = results[run]
                made = (
                    Attempt(result.record, result.reason, is_timeout=result.is_timeout)
                    if isinstance(result, Failure)
                    else Attempt(result)
                )
                budget = run.limits.max_evals or math.inf
                attempts.append(made._replace(lowest=lowest.get(run, made.lowest), budget=budget))
        self.contests = list(contests.values())

    @cached_property
    def classes(self) -> list[ProblemClass]:
        members: dict[_Kind, list[Contest]] = {}
        for each in self.contests:
            takers = tuple(solver for solver in self.solvers if solver in each.takers)
            plain = "Exact" if each.features == NO_FEATURES else f"With {each.features}"
            accuracies = "accuracy " + ", ".join(map(accuracy_text, sorted(each.accuracies)))
            kind = _Kind(each.group or plain, (each.features, each.budget, accuracies), takers)
            members.setdefault(kind, []).append(each)
        return [
            ProblemClass(self._title(kind, list(members)), list(kind.takers), contests)
            for kind, contests in members.items()
        ]

    def _title(self, kind: _Kind, kinds: list[_Kind]) -> str:
        """Its name, and whatever tells it from other classes of that name."""
        namesakes = [each for each in kinds if each.name == kind.name]
        parts = [
            setting
            for place, setting in enumerate(kind.settings)
            if any(each.settings[place] != setting for each in namesakes)
        ]
        missing = {solver for each in namesakes for solver in each.takers}.difference(kind.takers)
        without = " and ".join(solver for solver in self.solvers if solver in missing)
        return ", ".join([kind.name, *parts, *[f"without {without}"] * bool(missing)])

    def class_of(self, contest: Contest) -> str:
        return self._titles[id(contest)]

    @cached_property
    def _titles(self) -> dict[int, str]:
        return {id(contest): each.title for each in self.classes for contest in each.contests}
