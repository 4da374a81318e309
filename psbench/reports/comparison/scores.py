"""How each solver fares on a class of problems, and how sure its lead over another is.

The intervals are 90% bootstrap intervals. Each resample draws the problems, and then the seeds of
each problem. All solvers share the draws, so the interval of a difference is a paired one.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from psbench.objective.arrays import Floats
from psbench.reports import bootstrap
from psbench.reports.comparison import profiles
from psbench.reports.comparison.contests import Contest, ProblemClass

_RESAMPLES = 2000


class Score(NamedTuple):
    solver: str
    score: float
    low: float  # of its interval
    high: float
    runs: int
    solved: list[int]  # at each accuracy
    evaluations_to_stop: float  # the geometric mean
    final_accuracy: float  # the median
    claims: int
    false_successes: int
    failed: int
    given: str
    timed_out: int


class Difference(NamedTuple):
    """One solver's score less another's."""

    solver: str
    other: str
    difference: float
    low: float
    high: float


@dataclass(frozen=True)
class Ranking:
    """The scores of a class, at one accuracy or over all."""

    solvers: list[str]
    scores: Floats
    resampled: Floats  # a row for each resample, or one row of NaN for a single problem

    def interval(self, solver: str) -> tuple[float, float]:
        return bootstrap.interval(self.resampled[:, self.solvers.index(solver)])

    def difference(self, solver: str, other: str) -> Difference:
        one, two = self.solvers.index(solver), self.solvers.index(other)
        interval = bootstrap.interval(self.resampled[:, one] - self.resampled[:, two])
        return Difference(solver, other, float(self.scores[one] - self.scores[two]), *interval)

    @property
    def order(self) -> list[str]:
        """The highest score first."""
        return [self.solvers[place] for place in np.argsort(-self.scores, kind="stable")]

    @cached_property
    def level(self) -> list[str]:
        """The first solver, and those whose difference from it may be zero."""
        first, *rest = self.order
        return [first, *(each for each in rest if not self.difference(first, each).low > 0)]

    def is_winner(self, solver: str) -> bool:
        return len(self.solvers) > 1 and self.level == [solver]


# Weak, so that a class's run records are freed with it.
_RANKED: WeakKeyDictionary[ProblemClass, dict[float | None, Ranking]] = WeakKeyDictionary()


def rankings(problems: ProblemClass) -> dict[float | None, Ranking]:
    """For each accuracy of the class, and under None for all together."""
    if problems not in _RANKED:
        _RANKED[problems] = _ranked(problems)
    return _RANKED[problems]


def _ranked(problems: ProblemClass) -> dict[float | None, Ranking]:
    random, count = np.random.default_rng(0), len(problems.contests)
    scores = np.zeros((len(problems.accuracies), len(problems.solvers)))
    resampled = np.zeros((_RESAMPLES, *scores.shape))
    # How often each resample draws each problem. Each draw then takes its own seeds.
    for contest, counts in zip(
        problems.contests, random.multinomial(count, [1 / count] * count, _RESAMPLES).T, strict=True
    ):
        own, drawn = _scores_on(contest, problems)
        scores += own / count
        places = np.repeat(np.arange(_RESAMPLES), counts)
        np.add.at(resampled, places, drawn[random.integers(len(drawn), size=len(places))] / count)
    resampled = resampled if count > 1 else np.nan * resampled[:1]
    found: dict[float | None, Ranking] = {
        accuracy: Ranking(problems.solvers, scores[place], resampled[:, place])
        for place, accuracy in enumerate(problems.accuracies)
    }
    return {None: Ranking(problems.solvers, scores.mean(axis=0), resampled.mean(axis=1))} | found


def _scores_on(contest: Contest, problems: ProblemClass) -> tuple[Floats, Floats]:
    """For each accuracy and solver: of the runs as they are, and of each resample of the seeds."""
    seeds = max(len(contest.attempts[solver]) for solver in problems.solvers)
    # A run that was made once stands for each seed.
    table = np.array(
        [
            [
                [np.resize(row, seeds) for row in contest.costs(solver, accuracy)]
                for solver in problems.solvers
            ]
            for accuracy in problems.accuracies
        ]
    )
    draws = np.vstack([np.arange(seeds), bootstrap.resamples(seeds)])
    times = profiles.expected_running_time(table[:, :, 0, draws], table[:, :, 1, draws])
    scores = 1 / profiles.performance_ratios(np.moveaxis(times, 2, 0))
    return scores[0], scores[1:]


def scores_of(problems: ProblemClass) -> list[Score]:
    found = []
    for place, solver in enumerate(problems.solvers):
        attempts, overall = problems.attempts(solver), rankings(problems)[None]
        verdicts = Counter(each.is_false_success(min(problems.accuracies)) for each in attempts)
        used = sorted({word for each in attempts if each.record for word in each.record.used})
        finals = sorted(each.final_accuracy for each in attempts)
        score = float(overall.scores[place])
        found.append(
            Score(
                solver,
                score,
                *(overall.interval(solver) if len(problems.contests) > 1 else (score, score)),
                runs=len(attempts),
                solved=[
                    sum(each.cost(accuracy) < np.inf for each in attempts)
                    for accuracy in problems.accuracies
                ],
                evaluations_to_stop=float(
                    np.exp(np.mean(np.log([each.paid for each in attempts])))
                ),
                final_accuracy=finals[len(finals) // 2],  # the worse of two
                claims=verdicts[True] + verdicts[False],
                false_successes=verdicts[True],
                failed=sum(bool(each.failure) and not each.is_timeout for each in attempts),
                given=", ".join(used) or "f alone",
                timed_out=sum(each.is_timeout for each in attempts),
            )
        )
    return found
