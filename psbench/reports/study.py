"""A comparison as tidy DataFrames: `psbench.compare`."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from psbench.errors import InputError
from psbench.experiments.config import experiment_from, read_config
from psbench.objective.arrays import Floats
from psbench.reports.comparison import NOT_RUN, PROFILES, Attempt, Comparison, Contest, outcome
from psbench.reports.standings import doubts
from psbench.runner.campaign import Runner
from psbench.runner.records import Failure, Record
from psbench.runner.store import Store


class Study(NamedTuple):
    runs: pd.DataFrame  # a row for each run and accuracy
    histories: pd.DataFrame  # a row for each new lowest f of each run
    profiles: pd.DataFrame  # a row for each step of each profile


def compare(
    experiment: str | os.PathLike[str] | Mapping[str, Any],
    *,
    store: str | os.PathLike[str] = ".psbench",
    jobs: int = 1,
) -> Study:
    """Run a comparison, or load its stored runs, and return its data as three DataFrames.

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
    results = Runner(Store(Path(store)), jobs=jobs).results(defined.runs())
    comparison = Comparison(defined, results)
    failures = [
        f"{run} failed: {each.reason}" for run, each in results.items() if isinstance(each, Failure)
    ]
    for message in (*doubts(comparison), *failures):
        warnings.warn(message, stacklevel=2)
    return Study(runs_frame(comparison), histories_frame(comparison), profiles_frame(comparison))


def runs_frame(comparison: Comparison) -> pd.DataFrame:
    rows = []
    for row, contest in enumerate(comparison.contests):
        for column, solver in enumerate(comparison.solvers):
            for seed in range(comparison.experiment.seeds):
                attempt = contest.attempts[solver][seed] if solver in contest.attempts else None
                keys = {"problem": contest.label, "n": contest.n, "solver": solver, "seed": seed}
                facts = _facts(contest, attempt or Attempt(None))
                for accuracy, cost in zip(
                    comparison.accuracies, comparison.costs[:, seed, row, column], strict=True
                ):
                    verdict = {
                        "accuracy": accuracy,
                        "outcome": outcome(attempt, cost) if attempt else NOT_RUN,
                        "cost": cost if np.isfinite(cost) else np.nan,
                        "false_success": attempt and contest.is_false_success(attempt, accuracy),
                    }
                    rows.append(keys | verdict | facts)
    return pd.DataFrame(rows)


def _facts(contest: Contest, attempt: Attempt) -> dict[str, Any]:
    record = attempt.record
    return {
        "claims_success": record and record.claims_success,
        "f_start": record and record.history["fun"][0],
        "f_star": contest.lowest,
        "f_star_known": contest.is_known,
        "f_lowest": record and record.f,
        "f_final": record and record.final_f,
        "evaluations": record and record.evaluations,
        "stop": record and record.status,
        "failure": attempt.failure,
        "given": record and " ".join(record.used),
        "seconds": record and record.seconds,
    }


def thinned(record: Record, lowest: float, per_decade: float | None) -> tuple[Floats, Floats]:
    """Its history, with at most so many rows for each tenfold fall in f − f*."""
    evaluations, values = (np.asarray(record.history[name], float) for name in ("nfev", "fun"))
    if per_decade is None:
        return evaluations, values
    with np.errstate(all="ignore"):
        bins = np.floor(
            per_decade * np.log10(np.fmax((values - lowest) / (values[0] - lowest), 1e-16))
        )
    is_kept = np.r_[True, bins[1:] != bins[:-1]]
    is_kept[-1] = True
    return evaluations[is_kept], values[is_kept]


def histories_frame(comparison: Comparison, per_decade: float | None = None) -> pd.DataFrame:
    keys, parts = [], [np.zeros((2, 0))]
    for contest in comparison.contests:
        for solver, attempts in contest.attempts.items():
            for seed, (record, _) in enumerate(attempts):
                if record is not None:
                    keys.append((contest.label, contest.n, solver, seed))
                    parts.append(np.array(thinned(record, contest.lowest, per_decade)))
    runs = pd.DataFrame(keys, columns=["problem", "n", "solver", "seed"])
    runs = runs.astype({"problem": "category", "solver": "category"})
    frame = runs.take(np.repeat(np.arange(len(keys)), [part.shape[1] for part in parts[1:]]))
    frame = frame.reset_index(drop=True)
    frame["evaluations"], frame["f"] = np.hstack(parts)
    return frame


def profiles_frame(comparison: Comparison) -> pd.DataFrame:
    """`level` is evaluations / (n + 1) for a data profile, and a ratio for a performance one."""
    frames = []
    for kind in PROFILES:
        for place, accuracy in enumerate(comparison.accuracies):
            levels, shares = comparison.profile(kind, place)
            for column, solver in enumerate(comparison.solvers):
                own = shares[:, :, column]
                is_step = np.r_[True, np.any(own[:, 1:] != own[:, :-1], axis=0)]
                keys = {"profile": kind, "accuracy": accuracy, "solver": solver}
                spread = {
                    "share": own.mean(axis=0),
                    "lowest": own.min(axis=0),
                    "highest": own.max(axis=0),
                }
                frames.append(pd.DataFrame({**keys, "level": levels, **spread})[is_step])
    return pd.concat(frames, ignore_index=True)
