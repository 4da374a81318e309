"""The cost of each problem in a comparison."""

from dataclasses import replace
from typing import Any

import numpy as np

from psbench.experiments.experiment import Experiment
from psbench.harness.contest import UNSUPPORTED
from psbench.reports import bootstrap
from psbench.reports.comparison import profiles
from psbench.reports.comparison.contests import (
    NOT_REACHED,
    NOT_RUN,
    SOLVED,
    Comparison,
    Contest,
    ProblemClass,
    accuracy_text,
)
from psbench.reports.tables.layouts import FREE, standing_notes
from psbench.reports.tables.table import MISSING, Cell, Table, number_text, plain, round_count
from psbench.runner.records import FAILED, TIMED_OUT

PARTLY_SOLVED = "partly solved"
_MARKS = {NOT_REACHED: "—", UNSUPPORTED: "n/a"}


def _standing(contest: Contest, solver: str, accuracy: float) -> tuple[Cell, dict[str, Any]]:
    """The expected running time, and how the runs came out."""
    facts: dict[str, Any] = dict.fromkeys(["status", "solved", "runs", "low", "high"])
    if solver not in contest.takers:
        word = UNSUPPORTED if solver in contest.attempts else NOT_RUN
        return Cell(None, _MARKS.get(word, word)), facts | {"status": word}
    reached, paid = contest.costs(solver, accuracy)
    solved, runs = int(np.isfinite(reached).sum()), len(reached)
    has_failed = any(each.failure and not each.is_timeout for each in contest.attempts[solver])
    has_timed_out = any(each.is_timeout for each in contest.attempts[solver])
    facts |= {"solved": solved, "runs": runs}
    if not solved:
        word = FAILED if has_failed else TIMED_OUT if has_timed_out else NOT_REACHED
        return Cell(None, _MARKS.get(word, word)), facts | {"status": word}
    count, draws = (
        round_count(profiles.expected_running_time(reached, paid)),
        bootstrap.resamples(runs),
    )
    low, high = bootstrap.interval(profiles.expected_running_time(reached[draws], paid[draws]))
    word = (SOLVED if solved == runs else PARTLY_SOLVED) + ", then failed" * has_failed
    text = f"{count}{'!' * has_failed}" + f" ({solved}/{runs})" * (solved < runs)
    return Cell(count, text), facts | {"status": word, "low": round(low, 1), "high": round(high, 1)}


def cost_cells(
    contest: Contest, solvers: list[str], accuracy: float
) -> list[tuple[Cell, dict[str, Any]]]:
    """With the best marked. A solver that misses more often than another is never the best."""
    standings = [_standing(contest, solver, accuracy) for solver in solvers]
    ranks = [
        (-facts["solved"] / facts["runs"], cell.value) if cell.value else None
        for cell, facts in standings
    ]
    best = min(filter(None, ranks), default=())
    return [
        (replace(cell, is_best=rank == best), facts)
        for (cell, facts), rank in zip(standings, ranks, strict=True)
    ]


def free_cell(contest: Contest) -> Cell:
    return MISSING if contest.free is None else plain(contest.free)


def cost_note(experiment: Experiment) -> str:
    note = (
        "Evaluations until f - f* <= accuracy × (f(x0) - f*); the fewest are marked. A dash: not "
        "reached. n/a: the solver cannot take the problem. !: it raised an exception afterwards."
    )
    if experiment.seeds > 1:
        note += (
            " With several seeds it is the expected running time: what the runs spent until then, "
            "over the number that got there, which is shown where it is not all."
        )
    return note


def costs(comparison: Comparison, accuracy: float, problems: ProblemClass | None = None) -> Table:
    experiment, text = comparison.experiment, accuracy_text(accuracy)
    contests = [each for each in (problems or comparison).contests if accuracy in each.accuracies]
    names = (problems or comparison).solvers
    has_fixed = any(each.free not in (None, each.n) for each in (problems or comparison).contests)
    rows, facts = [], []
    for contest in contests:
        standings = cost_cells(contest, names, accuracy)
        cells = [free_cell(contest)] * has_fixed + [cell for cell, _ in standings]
        lowest = contest.lowest.value
        values = (
            Cell(contest.start, number_text(contest.start, ".3g")),
            Cell(lowest, number_text(lowest, ".4g") + "?" * (not contest.is_known)),
        )
        label = contest.name if problems and contest.group else contest.label
        rows.append([plain(label), plain(contest.n), *cells, *values])
        facts.append([each for _, each in standings])
    notes = [
        cost_note(experiment),
        "f* is the stated optimum or the best known value. With a ?, it is a guess: the lowest "
        "that these runs, the stored ones and a reference run have reached.",
        *[FREE] * has_fixed,
        *standing_notes(experiment),
    ]
    data: dict[str, list[Any]] = {
        "f* known": [each.is_known for each in contests],
        "accuracy": [accuracy] * len(rows),
        **{f"{name} status": [row[at]["status"] for row in facts] for at, name in enumerate(names)},
        "features": [each.features for each in contests],
        "budget": [each.budget for each in contests],
    }
    for at, name in enumerate(names if experiment.seeds > 1 else []):
        data |= {
            f"{name} {fact}": [row[at][fact] for row in facts]
            for fact in ("solved", "runs", "low", "high")
        }
    data["class"] = list(map(comparison.class_of, contests))
    keys, ends = ["Problem", "n", *["free"] * has_fixed], ["f(x0)", "f*"]
    solvers = [each + " (solver)" * (each in (*keys, *ends, *data)) for each in names]
    name = experiment.name + f"-{text}" * (len(comparison.accuracies) > 1)
    title = f"Evaluations to reach the accuracy {text}"
    return Table(name, title, [*keys, *solvers, *ends], rows, notes, data, key_columns=len(keys))


def all_costs(comparison: Comparison, tables: list[Table]) -> Table:
    """Those of each accuracy as one, for CSV and JSON."""
    data = {
        name: [value for table in tables for value in table.data_columns[name]]
        for name in tables[0].data_columns
    }
    rows = [row for table in tables for row in table.rows]
    return replace(tables[0], name=comparison.experiment.name, rows=rows, data_columns=data)
