"""The tables of a comparison: a summary, and the cost of each problem."""

import math
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from psbench.experiments.experiment import Experiment
from psbench.harness.contest import UNSUPPORTED
from psbench.reports.comparison import (
    FAILED,
    NOT_REACHED,
    NOT_RUN,
    SOLVED,
    Comparison,
    Contest,
    outcome,
)
from psbench.reports.layouts import standing_notes
from psbench.reports.table import Cell, Table, number_text, plain, round_count

_MARKS = {NOT_REACHED: "—", FAILED: "failed", UNSUPPORTED: "n/a", NOT_RUN: "not run"}


def accuracy_text(accuracy: float) -> str:
    return re.sub(r"\.?0*e", "e", number_text(accuracy, ".6e"))


def summary(comparison: Comparison) -> Table:
    experiment, rows = comparison.experiment, []
    scores, strictest = comparison.scores, min(comparison.accuracies)
    best = max(filter(math.isfinite, scores), default=0)
    for column, solver in enumerate(comparison.solvers):
        attempts, costs = comparison.attempts(solver), comparison.costs[..., column]
        runs, score = int(np.sum(~np.isnan(costs[0]))), scores[column]
        verdicts = Counter(contest.is_false_success(each, strictest) for contest, each in attempts)
        claims = verdicts[True] + verdicts[False]
        used = sorted({word for _, each in attempts if each.record for word in each.record.used})
        rows.append(
            [
                plain(solver),
                Cell(score, f"{score:.2f}" if runs else "n/a", is_best=0 < score == best),
                *(_share(int(np.isfinite(each).sum()), runs) for each in costs),
                _share(verdicts[True], claims) if claims else Cell(None, "no claim"),
                plain(sum(bool(each.failure) for _, each in attempts)),
                plain(", ".join(used) or "f alone"),
            ]
        )
    solved = [f"solved {accuracy_text(accuracy)}" for accuracy in comparison.accuracies]
    notes = [
        "Score: the fewest evaluations of any solver over this one's, averaged over its runs and "
        "the accuracies; an unsolved run counts as 0. A solver is judged only on the problems that "
        "it was run on and can take.",
        "False successes: of the runs in which it claimed success, those whose returned point "
        f"misses the accuracy {accuracy_text(strictest)}, as another local minimizer does.",
        "Given: what it had beyond f, on the problems that offer it.",
        *doubts(comparison),
    ]
    columns = ["Solver", "score", *solved, "false successes", "failed", "given"]
    groups = dict.fromkeys(solved, "solved") | {"false successes": "false"}
    return Table(
        f"{experiment.name}-summary", experiment.title, columns, rows, notes, groups=groups
    )


def _share(part: int, whole: int) -> Cell:
    return Cell(part, f"{part}/{whole}")


def doubts(comparison: Comparison) -> list[str]:
    """What may make the figures mislead."""

    def listed(contests: list[Contest], sentence: str) -> list[str]:
        names = list(dict.fromkeys(each.label for each in contests))
        return [sentence.format(", ".join(names[:8]) + ", ..." * (len(names) > 8))] * bool(names)

    contests = comparison.contests
    noisy = [each for each in contests if not all(record.repeats for record in each.records)]
    beaten = [each for each in contests if each.optimum is not None and not each.is_known]
    return [
        *listed(
            noisy,
            "f does not repeat at x0 on {}, so lucky values count as progress there; state the "
            "problem without noise, and add that with a feature.",
        ),
        *listed(beaten, "A solver went below the stated optimum of {}, so f* is its value."),
    ]


def _standing(comparison: Comparison, place: int, row: int, column: int) -> tuple[Cell, str]:
    """The median cost over the seeds, and how the runs came out."""
    attempts = comparison.contests[row].attempts.get(comparison.solvers[column])
    if not attempts:
        return Cell(None, _MARKS[NOT_RUN]), NOT_RUN
    costs = comparison.costs[place, :, row]
    medians = np.sort(costs, axis=0)[(len(costs) - 1) // 2]
    outcomes = Counter(map(outcome, attempts, costs[:, column]))
    has_failed = any(each.failure for each in attempts)
    share = f" ({outcomes[SOLVED]}/{len(attempts)})" * (0 < outcomes[SOLVED] < len(attempts))
    if not math.isfinite(median := medians[column]):
        word = FAILED if has_failed else NOT_REACHED if outcomes[NOT_REACHED] else UNSUPPORTED
        return Cell(None, _MARKS[word] + share), word
    count = round_count(median)
    cell = Cell(count, f"{count}{'!' * has_failed}{share}", is_best=median == np.nanmin(medians))
    return cell, SOLVED + ", then failed" * has_failed


def costs(comparison: Comparison, place: int) -> Table:
    """At the accuracy in this place."""
    experiment, accuracy = comparison.experiment, accuracy_text(comparison.accuracies[place])
    rows, outcomes = [], []
    for row, contest in enumerate(comparison.contests):
        cells, words = zip(
            *(
                _standing(comparison, place, row, column)
                for column in range(len(comparison.solvers))
            ),
            strict=True,
        )
        lowest = number_text(contest.lowest, ".4g") + "?" * (not contest.is_known)
        values = (
            Cell(contest.start, number_text(contest.start, ".3g")),
            Cell(contest.lowest, lowest),
        )
        rows.append([plain(contest.label), plain(contest.n), *cells, *values])
        outcomes.append(words)
    texts = {cell.text for row in rows for cell in row[2:]}
    notes = [
        f"Evaluations until f - f* <= {accuracy} (f(x0) - f*); the fewest are marked."
        + " A dash: not reached."
        + f" Lower medians of {experiment.seeds} seeds, with the share solved where it is not all."
        * (experiment.seeds > 1)
        + " n/a: the solver cannot take the problem." * ("n/a" in texts)
        + " !: it raised an exception afterwards." * any("!" in text for text in texts),
        "f* is the known optimum or, with a ?, only the lowest value that a solver reached.",
        *standing_notes(experiment),
    ]
    data: dict[str, list[Any]] = {
        "f* known": [each.is_known for each in comparison.contests],
        "accuracy": [comparison.accuracies[place]] * len(rows),
    }
    data |= {
        f"{name} status": list(each)
        for name, each in zip(comparison.solvers, zip(*outcomes, strict=True), strict=True)
    }
    name = experiment.name + f"-{accuracy}" * (len(comparison.accuracies) > 1)
    fixed = ["Problem", "n", "f(x0)", "f*"]
    solvers = [each + " (solver)" * (each in (*fixed, *data)) for each in comparison.solvers]
    title = f"Evaluations to reach the accuracy {accuracy}"
    return Table(name, title, [*fixed[:2], *solvers, *fixed[2:]], rows, notes, data, key_columns=2)


def all_costs(comparison: Comparison) -> Table:
    """One table for CSV and JSON, with the accuracy in a column."""
    tables = [costs(comparison, place) for place in range(len(comparison.accuracies))]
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


def tables(comparison: Comparison, as_data: bool = False, are_apart: bool = False) -> list[Table]:
    if as_data:
        return [all_costs(comparison)]
    each = [costs(comparison, place) for place in range(len(comparison.accuracies))]
    if are_apart:
        return [summary(comparison), *each]
    # The notes on the problems are the same under each, so only the last keeps them.
    return [
        summary(comparison),
        *(replace(table, notes=table.notes[:1]) for table in each[:-1]),
        each[-1],
    ]
