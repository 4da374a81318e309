"""Arrange the results of an experiment as a table, in one of the paper's layouts."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import accumulate
from typing import Any

from psbench.catalog.entry import caveat_of
from psbench.experiments.experiment import COUNT_LAYOUTS, Case, Experiment
from psbench.reports.tables.counts import Place, Spread, count_cell, is_odd, notes_on_seeds, spreads
from psbench.reports.tables.table import (
    MISSING,
    NON_STANDARD,
    Cell,
    Table,
    number_text,
    plain,
    round_count,
)
from psbench.runner.records import Record, Results, Run

Grid = tuple[list[str], list[list[Cell]]]

_TIME = "time (s)"
_NAME_COLUMNS = "Function", "Problem"

_MARKED = (
    f"A problem marked {NON_STANDARD} is not the standard problem of that name, but the form "
    "that the paper evidently ran. To see how each differs, run psbench problems."
)

FREE = "Free: the variables that the bounds do not fix."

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
    data: dict[str, list[Any]] = {}
    if experiment.layout in COUNT_LAYOUTS and experiment.seeds > 1:
        notes = notes_on_seeds(experiment, spreads(experiment, results)) + notes
        data = _ranges(experiment, results)
    notes += standing_notes(experiment, are_marked=len(marked) > 1)
    table = Table(experiment.name, experiment.title, columns, rows, notes, data)
    if experiment.layout == "progress":
        return replace(table, groups={name: name.rpartition(" ")[0] for name in columns[1:]})
    table = replace(table, key_columns=1 if experiment.layout == "scaling" else 2)
    return _with_free_variables(table, results)


def _with_free_variables(table: Table, results: Results) -> Table:
    """After n, where bounds fix some variables, and all the runs of each row agree."""
    at = table.key_columns

    def free_cell(row: list[Cell]) -> Cell:
        records = (results[cell.run] for cell in row if cell.run)
        counts = {
            each.free for each in records if isinstance(each, Record) and each.free is not None
        }
        return plain(counts.pop()) if len(counts) == 1 else MISSING

    cells = list(map(free_cell, table.rows))
    if all(cell in (MISSING, row[at - 1]) for cell, row in zip(cells, table.rows, strict=True)):
        return table
    return replace(
        table,
        columns=[*table.columns[:at], "free", *table.columns[at:]],
        rows=[[*row[:at], cell, *row[at:]] for row, cell in zip(table.rows, cells, strict=True)],
        notes=[FREE, *table.notes],
        key_columns=at + 1,
    )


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
        f"{title} is {name}"
        + f" for {'; '.join(dict.fromkeys(where))}" * (len(where) < counts[title])
        + "."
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
    endings = Counter[tuple[Run, str]]()
    for run in dict.fromkeys(experiment.runs()):
        if (result := results.get(run)) is None:
            continue
        if not isinstance(result, Record):
            endings[replace(run, seed=0), result.word] += 1
        elif is_odd(result):
            endings[replace(run, seed=0), f"{result.status}, so no minimizer is confirmed"] += 1
    return [
        f"{run}: {ending}" + f" (seeds: {count})" * (experiment.seeds > 1) + "."
        for (run, ending), count in endings.items()
    ]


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
    """Tables 2 and 3."""
    return _arranged(
        experiment, {at: each.cell for at, each in spreads(experiment, results).items()}
    )


def _arranged(experiment: Experiment, cells: dict[Place, Cell]) -> Grid:
    if experiment.layout == "counts":
        triples = (((at.label, at.n), at.solver, cell) for at, cell in cells.items())
        return pivot(["Function", "n"], triples)
    has_several = len({at.label for at in cells}) > 1
    columns, rows = pivot(
        ["n"],
        (((at.n,), f"{at.label} " * has_several + at.solver, cell) for at, cell in cells.items()),
    )
    return columns, sorted(rows, key=lambda row: row[0].value)


def _ranges(experiment: Experiment, results: Results) -> dict[str, list[Any]]:
    """For CSV and JSON, what the text of each cell says of its seeds."""
    found, data = spreads(experiment, results), {}
    parts: dict[str, Callable[[Spread], Cell]] = {
        "lowest": lambda each: each.lowest,
        "highest": lambda each: each.highest,
        "at other minima": lambda each: plain(each.at_other_minima),
    }
    for name, part in parts.items():
        columns, rows = _arranged(experiment, {at: part(each) for at, each in found.items()})
        for place in range(2 if experiment.layout == "counts" else 1, len(columns)):
            data[f"{columns[place]} {name}"] = [row[place].value for row in rows]
    return data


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
    "scaling": _counts,
    "details": _details,
    "progress": _progress,
}
