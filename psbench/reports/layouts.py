"""Arrange the results of an experiment as a table, in one of the paper's layouts."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import accumulate

from psbench.catalog.entry import caveat_of
from psbench.experiments.experiment import Case, Experiment
from psbench.harness.contest import FINISHED, UNSUPPORTED
from psbench.reports.table import (
    MISSING,
    NON_STANDARD,
    Cell,
    Table,
    number_text,
    plain,
    round_count,
)
from psbench.runner.records import Record, Results, Run
from psbench.solver.status import SUCCESSES, Status

Grid = tuple[list[str], list[list[Cell]]]

_PLAIN_ENDINGS = (*SUCCESSES, Status.BUDGET_EXHAUSTED, FINISHED)

_TIME = "time (s)"
_NAME_COLUMNS = "Function", "Problem"

_MARKED = (
    f"A problem marked {NON_STANDARD} is not the standard problem of that name, but the form "
    "that the paper evidently ran. To see how each differs, run psbench problems."
)

Q_AND_R = (
    "n variables, q elements, and r subspaces: groups of variables that occur in the same elements."
)


def lay_out(experiment: Experiment, results: Results) -> Table:
    """In any layout but that of a comparison."""
    columns, rows = _LAYOUTS[experiment.layout](experiment, results)
    notes = [Q_AND_R] * (experiment.layout == "problems") + _odd_endings(experiment, results)
    marked = set(_non_standard(experiment) if columns[0] in _NAME_COLUMNS else ())
    if len(marked) > 1:
        rows = [
            [replace(name, text=name.text + NON_STANDARD * (name.value in marked)), *rest]
            for name, *rest in rows
        ]
    notes += standing_notes(experiment, are_marked=len(marked) > 1)
    table = Table(experiment.name, experiment.title, columns, rows, notes)
    if experiment.layout == "progress":
        return replace(table, groups={name: name.rpartition(" ")[0] for name in columns[1:]})
    return replace(table, key_columns=1 if experiment.layout == "scaling" else 2)


def without_times(table: Table) -> Table:
    if table.columns[-1] != _TIME:
        return table
    return replace(table, columns=table.columns[:-1], rows=[row[:-1] for row in table.rows])


def _non_standard(experiment: Experiment) -> list[str]:
    """The labels of the bundled problems that differ from the textbook's of the same name."""
    bundled = (each for each in experiment.selections if each.problem.is_bundled)
    return [each.label for each in bundled if caveat_of(each.problem)]


def standing_notes(experiment: Experiment, are_marked: bool = False) -> list[str]:
    """What a reader must know of the problems and solvers, whatever the results."""
    places: dict[tuple[str, str], list[str]] = {}
    for selection, title, run in experiment.cases:
        if run.solver.options and title != run.solver.full_name:
            places.setdefault((title, run.solver.full_name), []).append(
                f"{selection.label}, n = {run.n}"
            )
    counts = Counter(case.solver for case in experiment.cases)
    options = [
        f"{title} is {name}" + f" for {'; '.join(where)}" * (len(where) < counts[title]) + "."
        for (title, name), where in places.items()
    ]
    problems = [each.problem for each in experiment.selections]
    caveats = dict.fromkeys(
        _MARKED if are_marked and each.is_bundled and caveat_of(each) else caveat_of(each)
        for each in problems
    )
    unnamed: dict[str, list[str]] = {}
    for each in experiment.selections:
        if str(each.features) not in each.label and not (each.group and experiment.is_comparison):
            unnamed.setdefault(str(each.features), []).append(each.label)
    features = [
        f"With {text}" + f": {', '.join(labels)}" * (len(labels) < len(experiment.selections)) + "."
        for text, labels in unnamed.items()
    ]
    return [*features, *options, *experiment.notes, *filter(None, caveats)]


def _odd_endings(experiment: Experiment, results: Results) -> list[str]:
    """Notes on the runs that neither converged nor spent their budget."""
    return [
        f"{run}: "
        + (
            f"{record.status}, so no minimizer is confirmed."
            if isinstance(record, Record)
            else f"{record.word}."
        )
        for run in dict.fromkeys(experiment.runs())
        if not isinstance(record := results[run], Record) or _is_odd(record)
    ]


def _is_odd(record: Record) -> bool:
    gave_up = record.status == FINISHED and (
        record.claims_success is False or record.f == -math.inf
    )
    return gave_up or record.status not in _PLAIN_ENDINGS


def count_cell(run: Run, results: Results) -> Cell:
    record = results[run]
    if not isinstance(record, Record):
        return Cell(None, record.word)
    if record.status == UNSUPPORTED:
        return MISSING
    if record.status == Status.BUDGET_EXHAUSTED and run.limits.max_evals is not None:
        budget = math.floor(run.limits.max_evals)
        is_round = budget >= 10_000 and len(str(budget).rstrip("0")) == 1
        return Cell(budget, f">{number_text(budget, '.0e') if is_round else budget}", run, True)
    count = round_count(record.evaluations)
    return Cell(count, f"({count})", run, is_odd=True) if _is_odd(record) else _whole(count, run)


def _whole(value: int | None, run: Run) -> Cell:
    return MISSING if value is None else Cell(value, str(value), run)


def _f_cell(value: float, case: Case, row: int = 0) -> Cell:
    return Cell(value, number_text(value, case.selection.f_format(row)), case.run)


def pivot(headers: list[str], cells: Iterable[tuple[tuple[str | int, ...], str, Cell]]) -> Grid:
    """Place (row, column, cell) triples; rows and columns keep the order of first mention."""
    rows: dict[tuple[str | int, ...], dict[str, Cell]] = {}
    columns: dict[str, None] = {}
    for row, column, cell in cells:
        rows.setdefault(row, {})[column] = cell
        columns[column] = None
    return [*headers, *columns], [
        [*map(plain, row), *(found.get(column, MISSING) for column in columns)]
        for row, found in rows.items()
    ]


def _counts(experiment: Experiment, results: Results) -> Grid:
    """Table 2."""
    cells = (
        ((selection.label, run.n), title, count_cell(run, results))
        for selection, title, run in experiment.cases
    )
    return pivot(["Function", "n"], cells)


def _scaling(experiment: Experiment, results: Results) -> Grid:
    """Table 3."""
    has_several = len({selection.label for selection in experiment.selections}) > 1
    cells = (
        ((run.n,), f"{selection.label} " * has_several + title, count_cell(run, results))
        for selection, title, run in experiment.cases
    )
    columns, rows = pivot(["n"], cells)
    return columns, sorted(rows, key=lambda row: row[0].value)


def _row_per_run(
    experiment: Experiment,
    results: Results,
    columns: list[str],
    cells: Callable[[Case, Record], list[Cell]],
) -> Grid:
    solver_columns = ["solver"] if len(experiment.solvers) > 1 else []
    rows = []
    for case in experiment.cases:
        record = results[case.run]
        solver = [plain(case.solver) for _ in solver_columns]
        if isinstance(record, Record):
            figures = cells(case, record)
        else:
            figures = [Cell(None, record.word)] * len(columns[2:])
        rows.append([plain(case.selection.label), plain(case.run.n), *solver, *figures])
    return [*columns[:2], *solver_columns, *columns[2:]], rows


def _problems(experiment: Experiment, results: Results) -> Grid:
    """Table 1."""

    def cells(case: Case, record: Record) -> list[Cell]:
        return [_whole(record.q, case.run), _whole(record.r, case.run), _f_cell(record.f, case)]

    return _row_per_run(experiment, results, ["Function", "n", "q", "r", "final f"], cells)


def _details(experiment: Experiment, results: Results) -> Grid:
    """Table 4."""

    def cells(case: Case, record: Record) -> list[Cell]:
        time = Cell(round(record.seconds, 4), f"{record.seconds:.2f}")
        iterations = _whole(record.iterations, case.run)
        return [iterations, count_cell(case.run, results), _f_cell(record.f, case), time]

    return _row_per_run(experiment, results, ["Problem", "n", "itn", "nf", "f", _TIME], cells)


def milestones(record: Record) -> dict[str, tuple[int, float, float]]:
    """(itn, nf, f) at the start, and at the first grid local minimizer below each power of ten."""
    history = record.history
    if "nit" not in history or not history["nit"]:
        return {}
    rows = list(zip(history["nit"], history["nfev"], history["fun"], strict=True))
    found, tol, power = {"start": rows[0]}, record.settings["tol"], 0
    steps, minimizers = history["step"], history["grid_minimizer"]
    if record.settings["solver"] == "M":  # it has no grid, so take the longest step still to come
        steps, minimizers = list(accumulate(steps[::-1], max))[::-1], [True] * len(rows)
    for row, step, is_minimizer in zip(rows, steps, minimizers, strict=True):
        while is_minimizer and step < (size := float(f"1e-{power}")) and size > tol / 10:
            found[f"1e-{power}" if power else "1"] = row
            power += 1
    return found


def _progress(experiment: Experiment, results: Results) -> Grid:
    """Tables 5 and 6."""
    cases = list(experiment.cases)
    has_sizes = len({(each.label, run.n) for each, _, run in cases}) > len(
        {case.selection.label for case in cases}
    )
    cells = []
    for case in cases:
        run, record = case.run, results[case.run]
        prefix = f"{case.selection.label} " * (len(cases) > 1) + f"n={run.n} " * has_sizes
        prefix += f"{case.solver} " * (len(experiment.solvers) > 1)
        found = milestones(record) if isinstance(record, Record) else {}
        for row, (label, (itn, nf, f)) in enumerate(found.items()):
            figures = _whole(itn, run), _whole(round_count(nf), run), _f_cell(f, case, row)
            for name, cell in zip(("itn", "nf", "f"), figures, strict=True):
                cells.append(((label,), prefix + name, cell))
    return pivot(["max(|h|)"], cells)


_LAYOUTS = {
    "counts": _counts,
    "problems": _problems,
    "scaling": _scaling,
    "details": _details,
    "progress": _progress,
}
