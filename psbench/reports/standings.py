"""The cost of each problem in a comparison, and the tables that each format gets."""

from dataclasses import replace
from typing import Any

import numpy as np

from psbench.experiments.experiment import Experiment
from psbench.harness.contest import UNSUPPORTED
from psbench.reports import profiles
from psbench.reports.comparison import (
    NOT_REACHED,
    NOT_RUN,
    SOLVED,
    Comparison,
    Contest,
    ProblemClass,
    accuracy_text,
)
from psbench.reports.layouts import standing_notes
from psbench.reports.summaries import overview, summaries
from psbench.reports.table import Cell, Table, number_text, plain, round_count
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
        profiles.resamples(runs),
    )
    low, high = profiles.interval(profiles.expected_running_time(reached[draws], paid[draws]))
    word = (SOLVED if solved == runs else PARTLY_SOLVED) + ", then failed" * has_failed
    text = f"{count}{'!' * has_failed}" + f" ({solved}/{runs})" * (solved < runs)
    return Cell(count, text), facts | {"status": word, "low": round(low, 1), "high": round(high, 1)}


def costs(comparison: Comparison, accuracy: float, problems: ProblemClass | None = None) -> Table:
    experiment, text = comparison.experiment, accuracy_text(accuracy)
    contests = [each for each in (problems or comparison).contests if accuracy in each.accuracies]
    names = (problems or comparison).solvers
    rows, facts = [], []
    for contest in contests:
        standings = [_standing(contest, solver, accuracy) for solver in names]
        # A solver that misses more often is never the best.
        ranks = [
            (-each["solved"] / each["runs"], cell.value) if cell.value else None
            for cell, each in standings
        ]
        best = min(filter(None, ranks), default=())
        cells = [
            replace(cell, is_best=rank == best)
            for (cell, _), rank in zip(standings, ranks, strict=True)
        ]
        lowest = contest.lowest.value
        values = (
            Cell(contest.start, number_text(contest.start, ".3g")),
            Cell(lowest, number_text(lowest, ".4g") + "?" * (not contest.is_known)),
        )
        label = contest.name if problems and contest.group else contest.label
        rows.append([plain(label), plain(contest.n), *cells, *values])
        facts.append([each for _, each in standings])
    texts = {cell.text for row in rows for cell in row[2:]}
    notes = [
        f"Evaluations until f - f* <= {text} (f(x0) - f*); the fewest are marked."
        + " A dash: not reached."
        + " With several seeds it is the expected running time: what the runs spent until then, "
        "over the number that got there, which is shown where it is not all."
        * (experiment.seeds > 1)
        + " n/a: the solver cannot take the problem." * ("n/a" in texts)
        + " !: it raised an exception afterwards." * any("!" in each for each in texts),
        "f* is the stated optimum or the best known value. With a ?, it is a guess: the lowest "
        "that these runs, the stored ones and a reference run have reached.",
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
    fixed = ["Problem", "n", "f(x0)", "f*"]
    solvers = [each + " (solver)" * (each in (*fixed, *data)) for each in names]
    name = experiment.name + f"-{text}" * (len(comparison.accuracies) > 1)
    title = f"Evaluations to reach the accuracy {text}"
    return Table(name, title, [*fixed[:2], *solvers, *fixed[2:]], rows, notes, data, key_columns=2)


def all_costs(comparison: Comparison) -> Table:
    """One table for CSV and JSON, with the accuracy in a column."""
    tables = [costs(comparison, accuracy) for accuracy in comparison.accuracies]
    data = {
        name: [value for table in tables for value in table.data_columns[name]]
        for name in tables[0].data_columns
    }
    rows = [row for table in tables for row in table.rows]
    return replace(tables[0], name=comparison.experiment.name, rows=rows, data_columns=data)


def table_names(experiment: Experiment, as_data: bool) -> list[str]:
    name, accuracies = experiment.name, experiment.accuracies
    each = [name + f"-{accuracy_text(accuracy)}" * (len(accuracies) > 1) for accuracy in accuracies]
    return [name] if as_data else [f"{name}-summary", *each]


def tables(comparison: Comparison, style: str, are_apart: bool = False) -> list[Table]:
    if style in ("csv", "json"):
        return [all_costs(comparison)]
    if style == "latex" and not are_apart:
        return _for_a_paper(comparison)
    each = [costs(comparison, accuracy) for accuracy in comparison.accuracies]
    if are_apart:
        return [*summaries(comparison), *each]
    first = []
    if any(contest.group for contest in comparison.contests):
        first = [table for table in [overview(comparison)] if len(table.rows) > 1]
        each = [
            replace(table, title=f"{problems.title}: {table.title.lower()}")
            for problems in comparison.classes
            for table in (costs(comparison, at, problems) for at in problems.accuracies)
        ]
    # The notes on the problems are the same under each.
    each[:-1] = [replace(table, notes=table.notes[:1]) for table in each[:-1]]
    return [*first, *summaries(comparison), *each]


def _for_a_paper(comparison: Comparison) -> list[Table]:
    """The sections of one summary, and of one long table for an appendix."""
    title, classes = comparison.experiment.title, comparison.classes
    found = []
    for table, each in zip(summaries(comparison), classes, strict=True):
        heading = f"{each.heading}; {each.settings}"
        found.append(
            replace(
                table.only(range(table.columns.index("failed"))), title=heading, section_of=title
            )
        )
    for each in (each for each in classes if each.solvers):
        for accuracy in each.accuracies:
            table = costs(comparison, accuracy, each)
            count, heading = len(table.columns), f"{each.title}, accuracy {accuracy_text(accuracy)}"
            table = table.only([0, 1, count - 1, *range(2, count - 2)])
            notes = [
                table.notes[0].replace(accuracy_text(accuracy), "accuracy ×", 1),
                *table.notes[1:],
            ]
            caption = "Evaluations to reach each accuracy"
            found.append(
                replace(table, title=heading, notes=notes, section_of=caption, key_columns=3)
            )
    return found
