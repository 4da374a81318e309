"""A comparison as tidy DataFrames: `psbench.compare`."""

import os
import warnings
from collections.abc import Mapping
from itertools import permutations, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from psbench.errors import InputError
from psbench.experiments.config import experiment_from, read_config
from psbench.experiments.lowest import GUESSED, lowest_values
from psbench.experiments.running import run_experiments
from psbench.objective.arrays import Floats
from psbench.reports.comparison.caveats import caveats
from psbench.reports.comparison.contests import (
    NOT_RUN,
    PROFILES,
    Attempt,
    Comparison,
    Contest,
    outcome,
)
from psbench.reports.comparison.scores import Difference, rankings, scores_of
from psbench.runner.campaign import Runner
from psbench.runner.records import Failure
from psbench.runner.store import Store


class _Frames(NamedTuple):
    runs: pd.DataFrame  # a row for each run and accuracy
    histories: pd.DataFrame  # a row for each new lowest f of each run
    profiles: pd.DataFrame  # a row for each step of each profile


class Study(_Frames):
    """It unpacks into its first three DataFrames."""

    scores: pd.DataFrame  # a row for each class of problems, solver and accuracy
    differences: pd.DataFrame  # a row for each class, pair of solvers and accuracy


def compare(
    experiment: str | os.PathLike[str] | Mapping[str, Any],
    *,
    store: str | os.PathLike[str] = ".psbench",
    jobs: int = 1,
) -> Study:
    """Run a comparison, or load its stored runs, and return its data as DataFrames.

    `experiment` is a TOML file with ``layout = "comparison"``, or a dictionary of its keys.
    """
    if isinstance(experiment, Mapping):
        keys = {
            key: list(value) if type(value) is tuple else value for key, value in experiment.items()
        }
        defined = experiment_from({"layout": "comparison", **keys}, "comparison")
    else:
        defined = read_config(Path(experiment))
    if not defined.is_comparison:
        raise InputError('this experiment is no comparison; give it layout = "comparison"')
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs must be a whole number of at least 1, not {jobs!r}")
    runner = Runner(Store(Path(store)), jobs=jobs)
    results = run_experiments(runner, [defined])
    comparison = Comparison(defined, results, lowest_values(runner, defined, results))
    failures = [
        f"{run} failed: {each.reason}" for run, each in results.items() if isinstance(each, Failure)
    ]
    for message in (*caveats(comparison), *failures):
        warnings.warn(message, stacklevel=2)
    study = Study(runs_frame(comparison), histories_frame(comparison), profiles_frame(comparison))
    study.scores, study.differences = scores_frame(comparison), differences_frame(comparison)
    return study


def _settings(contest: Contest) -> dict[str, str]:
    return {"features": contest.features, "budget": contest.budget}


def runs_frame(comparison: Comparison) -> pd.DataFrame:
    rows = []
    for contest in comparison.contests:
        for solver in comparison.solvers:
            for seed, attempt in enumerate(contest.attempts.get(solver, [Attempt(None)])):
                keys = {"problem": contest.label, "n": contest.n, "solver": solver, "seed": seed}
                facts = _facts(contest, attempt) | _settings(contest)
                facts["class"] = comparison.class_of(contest)
                for accuracy in contest.accuracies:
                    cost = attempt.cost(accuracy)
                    verdict = {
                        "accuracy": accuracy,
                        "outcome": outcome(attempt, cost)
                        if solver in contest.attempts
                        else NOT_RUN,
                        "cost": cost if np.isfinite(cost) else np.nan,
                        "false_success": attempt.is_false_success(accuracy),
                    }
                    rows.append(keys | verdict | facts)
    return pd.DataFrame(rows)


def _facts(contest: Contest, attempt: Attempt) -> dict[str, Any]:
    record = attempt.record
    lowest = attempt.lowest if record else contest.lowest
    return {
        "claims_success": record and record.claims_success,
        "f_start": record and record.start,
        "f_star": lowest.value,
        "f_star_known": lowest.source != GUESSED,
        "f_lowest": record and record.f,
        "f_final": record and record.final_f,
        "evaluations": record and record.evaluations,
        "stop": record and record.status,
        "failure": attempt.failure,
        "given": record and " ".join(record.used),
        "seconds": record and record.seconds,
        "final_accuracy": attempt.final_accuracy if record and attempt.took_part else None,
        "violation": record and record.violation,
        "f_star_source": lowest.source,
    }


def scores_frame(comparison: Comparison) -> pd.DataFrame:
    """Only `solved` and `score_at_accuracy` are of one accuracy. The rest hold for all together."""
    return pd.DataFrame(
        {"class": each.title, "problems": len(each.contests), "accuracy": accuracy}
        | score._asdict()
        | {"solved": solved, **_settings(each.contests[0])}
        | {"score_at_accuracy": rankings(each)[accuracy].scores[place]}
        for each in comparison.classes
        for place, score in enumerate(scores_of(each))
        for accuracy, solved in zip(each.accuracies, score.solved, strict=True)
    )


def differences_frame(comparison: Comparison) -> pd.DataFrame:
    """The rows without an accuracy are of the overall score."""
    rows = [
        (each.title, accuracy or np.nan, *ranking.difference(*pair))
        for each in comparison.classes
        for pair in permutations(each.solvers, 2)
        for accuracy, ranking in rankings(each).items()
    ]
    return pd.DataFrame(rows, columns=["class", "accuracy", *Difference._fields])


def gaps_of(attempt: Attempt, values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.nan_to_num((values - attempt.lowest.value) / attempt.span, nan=1, posinf=1)


def thinned(attempt: Attempt, per_decade: float | None) -> tuple[Floats, Floats]:
    """Its history, with at most so many rows for each tenfold fall in f − f*."""
    assert attempt.record is not None
    history = attempt.record.history
    evaluations, values = (np.asarray(history[name], float) for name in ("nfev", "fun"))
    if per_decade is None:
        return evaluations, values
    bins = np.floor(per_decade * np.log10(np.fmax(gaps_of(attempt, values), 1e-16)))
    is_kept = np.r_[True, bins[1:] != bins[:-1]]
    is_kept[-1] = True
    return evaluations[is_kept], values[is_kept]


def histories_frame(comparison: Comparison, per_decade: float | None = None) -> pd.DataFrame:
    keys: dict[tuple[Any, ...], None] = {}
    parts = [np.zeros((2, 0))]
    for contest in comparison.contests:
        for solver, attempts in contest.attempts.items():
            for seed, attempt in enumerate(attempts):
                key = contest.label, contest.n, solver, seed, contest.features, contest.budget
                if attempt.record is not None and key not in keys:  # it may be in two classes
                    keys[key] = None
                    parts.append(np.array(thinned(attempt, per_decade)))
    runs = pd.DataFrame(
        list(keys), columns=["problem", "n", "solver", "seed", "features", "budget"]
    )
    runs = runs.astype(dict.fromkeys(["problem", "solver", "features", "budget"], "category"))
    frame = runs.take(np.repeat(np.arange(len(keys)), [part.shape[1] for part in parts[1:]]))
    frame = frame.reset_index(drop=True)
    for place, name, column in zip((4, 5), ("evaluations", "f"), np.hstack(parts), strict=True):
        frame.insert(place, name, column)
    return frame


def profiles_frame(comparison: Comparison) -> pd.DataFrame:
    """`level` is a ratio for a performance profile, and else evaluations / (n + 1)."""
    frames, classes = [], [each for each in comparison.classes if each.solvers]
    for kind, accuracy, problems in product(PROFILES, comparison.accuracies, classes):
        if accuracy not in problems.accuracies:
            continue
        levels, shares = problems.profile(kind, accuracy)
        settings = {"class": problems.title, **_settings(problems.contests[0])}
        for column, solver in enumerate(problems.solvers):
            own = shares[:, :, column]
            is_step = np.r_[True, np.any(own[:, 1:] != own[:, :-1], axis=0)]
            keys = {"profile": kind, "accuracy": accuracy, "solver": solver, "level": levels}
            spread = {
                "share": own.mean(axis=0),
                "lowest": own.min(axis=0),
                "highest": own.max(axis=0),
            }
            frames.append(pd.DataFrame(keys | spread | settings)[is_step])
    empty = pd.DataFrame(columns=["profile", "accuracy", "solver", "level", "share"])
    return pd.concat(frames or [empty], ignore_index=True)
