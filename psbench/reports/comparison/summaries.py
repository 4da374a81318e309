"""The tables that sum up a comparison: one line for each class, and one table for each class."""

import math
from collections.abc import Iterable
from dataclasses import replace

from psbench.harness.constrained import TOLERANCE
from psbench.harness.contest import UNSUPPORTED
from psbench.reports.comparison.caveats import caveats
from psbench.reports.comparison.contests import Comparison, ProblemClass, accuracy_text
from psbench.reports.comparison.scores import Ranking, rankings, scores_of
from psbench.reports.tables.table import MISSING, Cell, Table, number_text, plain

_LAST_DIGIT = 1e-16
_SCORE = (
    "Score: the least expected running time of any solver over this one's, averaged over the "
    "problems and accuracies."
)


def settings_text(comparison: Comparison) -> str:
    def each_of(values: Iterable[str]) -> str:
        return " | ".join(dict.fromkeys(values))

    contests = comparison.contests
    accuracies = (", ".join(map(accuracy_text, each.accuracies)) for each in contests)
    return (
        f"Features: {each_of(each.features for each in contests)}. "
        f"Budget: {each_of(each.budget for each in contests)} evaluations. "
        f"Accuracy: {each_of(accuracies)}. Seeds: {comparison.experiment.seeds}."
    )


def overview(comparison: Comparison) -> Table:
    """The two highest scores in each class, and whether the first is a winner."""
    rows = []
    for problems in (each for each in comparison.classes if len(each.solvers) > 1):
        ranking = rankings(problems)[None]
        first, second = ranking.order[:2]
        lead, level = ranking.difference(first, second), ranking.level[1:]
        verdict = f"{first} is level with {', '.join(level)}" if level else f"{first} wins"
        rows.append(
            [
                plain(problems.title),
                plain(verdict if len(problems.contests) > 1 else "too few problems"),
                plain(len(problems.contests)),
                *(plain(first), _score(ranking, first), plain(second), _score(ranking, second)),
                _interval(lead.low, lead.high, "+.2f", " to "),
            ]
        )
    columns = ["Class", "verdict", "problems", "first", "its score", "second", "score", "lead"]
    notes = [
        f"{_SCORE} Lead: the paired 90% bootstrap interval of the difference, over problems and "
        "seeds. A solver wins only if that interval excludes zero against every other solver.",
        *comparison.experiment.notes,
    ]
    return Table(f"{comparison.experiment.name}-overview", "Summary", columns, rows, notes)


def summaries(comparison: Comparison) -> list[Table]:
    """One for each class of problems. The last has the notes."""
    experiment, classes, tables = comparison.experiment, comparison.classes, []
    for number, each in enumerate(classes, 1):
        texts = list(map(accuracy_text, each.accuracies))
        columns = ["Solver", "score", "score interval"]
        columns += [f"score {text}" for text in texts] * (len(texts) > 1)
        columns += [f"solved {text}" for text in texts]
        columns += ["calls to stop", "final accuracy", "false successes", "failed"]
        columns += ["timed out"] * _has_timeouts(each) + ["given"]
        name = f"{experiment.name}-summary" + f"-{number}" * (number > 1)
        title = f"{each.heading}; {each.settings}" if len(classes) > 1 else experiment.title
        groups = {column: column.split()[0] for column in columns if " " in column}
        groups.pop("timed out", None)
        tables.append(Table(name, title, columns, _rows(each), groups=groups))
    return [*tables[:-1], replace(tables[-1], notes=summary_notes(comparison))]


def _has_timeouts(problems: ProblemClass) -> bool:
    return any(each.is_timeout for solver in problems.solvers for each in problems.attempts(solver))


def _rows(problems: ProblemClass) -> list[list[Cell]]:
    if not problems.solvers:
        return []
    overall, *parts = rankings(problems).values()
    return [
        [
            plain(each.solver),
            _score(overall, each.solver),
            _interval(*overall.interval(each.solver), ".2f", "–"),
            *(_score(part, each.solver) for part in parts if len(parts) > 1),
            *(_share(count, each.runs) for count in each.solved),
            Cell(each.evaluations_to_stop, f"{each.evaluations_to_stop:.0f}"),
            Cell(each.final_accuracy, _final_text(each.final_accuracy)),
            _share(each.false_successes, each.claims) if each.claims else Cell(None, "no claim"),
            plain(each.failed),
            *[plain(each.timed_out)] * _has_timeouts(problems),
            plain(each.given),
        ]
        for each in scores_of(problems)
    ]


def _score(ranking: Ranking, solver: str) -> Cell:
    score = float(ranking.scores[ranking.solvers.index(solver)])
    return Cell(score, f"{score:.2f}", is_best=ranking.is_winner(solver))


def _interval(low: float, high: float, form: str, dash: str) -> Cell:
    return MISSING if math.isnan(low) else Cell(None, f"{low:{form}}{dash}{high:{form}}")


def _share(part: int, whole: int) -> Cell:
    return Cell(part, f"{part}/{whole}")


def _final_text(accuracy: float) -> str:
    if accuracy == math.inf:
        return "—"
    return "0" if accuracy < _LAST_DIGIT else number_text(accuracy, ".0e")


def summary_notes(comparison: Comparison) -> list[str]:
    contests = comparison.contests
    strictest = {accuracy_text(min(each.accuracies)) for each in contests}
    target = f"accuracy {min(strictest)}" if len(strictest) == 1 else "class's strictest accuracy"
    records = [record for each in contests for record in each.records]
    refusals: dict[str, set[tuple[str, str, int]]] = {}
    for each in contests:
        for record in (record for record in each.records if record.status == UNSUPPORTED):
            refusals.setdefault(record.message, set()).add((each.group, each.label, each.n))
    guesses = sum(not each.is_known for each in contests)
    feasibility = (
        f"Only a feasible point counts: each constraint must hold to {accuracy_text(TOLERANCE)} "
        "of its scale, plus any noise at its bound."
    )
    return [
        f"{settings_text(comparison)} f* is a guess on {guesses} of {len(contests)} problems.",
        f"{_SCORE} Its interval is a 90% bootstrap interval, over problems and seeds. A score is "
        "marked only if the paired interval of its lead over each other solver excludes zero. "
        "Calls to stop: the geometric mean. Final accuracy: the median, of the points returned.",
        "False successes: of the runs that claim success, those whose returned point misses the "
        f"{target}, as another local minimizer does. Given: what it had beyond f.",
        *[feasibility] * any(record.violation is not None for record in records),
        *(
            f"n/a on {len(where)} of {len(contests)} problems: {why}."
            for why, where in refusals.items()
        ),
        *caveats(comparison),
    ]
