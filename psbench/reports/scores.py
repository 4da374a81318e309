"""How each solver fares on a class of problems."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from psbench.reports import profiles
from psbench.reports.comparison import ProblemClass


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


def scores_of(problems: ProblemClass, accuracies: tuple[float, ...]) -> list[Score]:
    if not problems.solvers:
        return []
    found = []
    for solver, own in zip(problems.solvers, problems.scores(accuracies).T, strict=True):
        attempts = problems.attempts(solver)
        verdicts = Counter(each.is_false_success(min(accuracies)) for each in attempts)
        used = sorted({word for each in attempts if each.record for word in each.record.used})
        finals = sorted(each.final_accuracy for each in attempts)
        found.append(
            Score(
                solver,
                float(own.mean()),
                *profiles.interval(own[profiles.resamples(len(own))].mean(axis=1)),
                runs=len(attempts),
                solved=[
                    sum(each.cost(accuracy) < np.inf for each in attempts)
                    for accuracy in accuracies
                ],
                evaluations_to_stop=float(
                    np.exp(np.mean(np.log([each.paid for each in attempts])))
                ),
                final_accuracy=finals[len(finals) // 2],  # the worse of two
                claims=verdicts[True] + verdicts[False],
                false_successes=verdicts[True],
                failed=sum(bool(each.failure) for each in attempts),
                given=", ".join(used) or "f alone",
            )
        )
    return found
