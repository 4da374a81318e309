"""f*, the lowest value of each true function, from all that is known of it."""

import math
import tomllib
from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from psbench.experiments.experiment import COMPARISON_BUDGET, COMPARISON_TOL, Experiment
from psbench.harness.solvers import Solver
from psbench.runner.campaign import Runner, Tally
from psbench.runner.records import Failure, Record, Results, Run
from psbench.solver.options import Limits
from psbench.solver.status import SUCCESSES

BEST_KNOWN = Path(__file__).with_name("best_known.toml")
STATED, SHIPPED, GUESSED = "stated", "best known", "guessed"

_FEASIBLE = 1e-9  # in a constraint's scale: any more could buy an f that no feasible point has
_SAME_PROBLEM = ("problem", "problem_source", "n")


class Lowest(NamedTuple):
    value: float
    source: str
    stated: float | None = None
    is_confirmed: bool = False  # it is known, or M has confirmed a minimizer


Function = tuple[Any, ...]


def function_of(record: Record) -> Function:
    """Runs on one true function share this, whatever their features."""
    settings, answers = record.settings, record.fingerprint
    return (
        *(settings[name] for name in _SAME_PROBLEM),
        settings["seed"] if record.is_built_at_random else None,
        # A user's file may read other data than it did for a stored run.
        answers.get("layout"),
        str([answers.get("start"), answers.get("nearby")]) if record.repeats else None,
    )


def attained(record: Record) -> float:
    final = math.inf if record.final_f is None or math.isnan(record.final_f) else record.final_f
    if record.violation is None:
        return min(record.f, final)
    return final if record.violation <= _FEASIBLE else math.inf


@cache
def _best_known() -> dict[str, dict[str, float]]:
    return tomllib.loads(BEST_KNOWN.read_text(encoding="utf-8"))


def best_known(name: str, n: int) -> float | None:
    return _best_known().get(name, {}).get(str(n))


def _shipped(run: Run) -> float | None:
    return None if run.has_own_problem else best_known(run.problem.name, run.n)


def _records(results: Results) -> dict[Run, Record]:
    found = (
        (run, each.record if isinstance(each, Failure) else each) for run, each in results.items()
    )
    return {run: record for run, record in found if record is not None}


def lowest_values(runner: Runner, experiment: Experiment, results: Results) -> dict[Run, Lowest]:
    """For each run that has a record. Where nothing is known, M makes a reference run."""
    own = _records({run: results[run] for run in experiment.runs() if run in results})
    runs: dict[tuple[Any, ...], list[Run]] = defaultdict(list)
    for run, record in own.items():
        runs[run.problem, run.n, run.seed * record.is_built_at_random].append(run)
    references = {
        key: Run(
            key[0],
            key[1],
            Solver("M"),
            Limits(COMPARISON_TOL, COMPARISON_BUDGET.of(key[1])),
            True,
            seed=key[2],
        )
        for key, same in runs.items()
        if own[same[0]].optimum is None
        and _shipped(same[0]) is None
        and not any(_is_confirmed_by_m(own[run]) for run in same)
    }
    missing = [run for run in references.values() if run not in results]
    made = _records(replace(runner, tally=Tally()).results(missing)) if missing else {}
    stored: dict[Function, list[Record]] = defaultdict(list)
    for record in () if runner.fresh else runner.store.others([*own, *made]):
        if record.settings.get("metered") and record.repeats and record.start_f is not None:
            stored[function_of(record)].append(replace(record, history={}))
    found: dict[Run, Lowest] = {}
    for key, same in runs.items():
        records = [own[run] for run in same]
        records += [made[references[key]]] if references.get(key) in made else []
        reached = min(map(attained, records))
        others = [each for kind in set(map(function_of, records)) for each in stored[kind]]
        lower = sorted((each for each in others if attained(each) < reached), key=attained)
        plain = replace(same[0], solver=Solver("M"))  # only the problem is in question
        valid = (attained(each) for each in lower if runner.still_holds(plain, each))
        lowest = _lowest(records[0], _shipped(same[0]), next(valid, reached))
        is_confirmed = lowest.source != GUESSED or any(map(_is_confirmed_by_m, records))
        found |= dict.fromkeys(same, lowest._replace(is_confirmed=is_confirmed))
    return found


def _is_confirmed_by_m(record: Record) -> bool:
    settings = record.settings
    is_m = settings["solver"] == "M" and not settings["solver_version"]  # a user's file has one
    return is_m and not settings["features"] and record.status in SUCCESSES


def _lowest(record: Record, shipped: float | None, reached: float) -> Lowest:
    """A known value stays known if a run has only lowered its last digits."""
    for known, source in (record.optimum, STATED), (shipped, SHIPPED):
        if known is not None and known - reached <= 1e-5 * abs(known) + 1e-15 * abs(record.start):
            return Lowest(min(known, reached), source, record.optimum)
    return Lowest(reached, GUESSED, record.optimum)
