"""Mark our tables where they differ from the paper's, or set its figures beside ours."""

from dataclasses import replace
from typing import Any

from psbench.experiments.config import paper_table
from psbench.experiments.experiment import Experiment
from psbench.paper.published import Figure, agrees, figures
from psbench.reports.tables.table import Cell, Table
from psbench.runner.records import Run
from psbench.solver.options import Limits

MARK = "*"


def with_marks(number: int, table: Table) -> Table:
    return _annotated(number, table, show_published=False)


def beside_published(number: int, table: Table) -> Table:
    return _annotated(number, table, show_published=True)


def _annotated(number: int, table: Table, show_published: bool) -> Table:
    rows = [list(row) for row in table.rows]
    published: dict[str, list[Any]] = {}
    agreeing = total = 0
    for figure in figures(number):
        cell = figure.cell(table)
        if not figure.is_given:
            agreeing, total = agreeing + agrees(figure.printed, cell), total + 1
        if (place := figure.place(table)) is None:
            continue
        rows[place[0]][place[1]] = _marked(cell, figure, show_published)
        column = published.setdefault(f"{figure.column} published", [None] * len(rows))
        column[place[0]] = figure.value
    has_given = any(figure.is_given for figure in figures(number))
    tally = f"{agreeing} of {total} {'computed ' * has_given}figures equal the paper's"
    tally += " (in parentheses)" * show_published
    if agreeing < total:
        tally += f"; {MARK} marks the rest (see psbench verify)"
    return replace(
        table,
        rows=rows,
        notes=[*table.notes, f"{tally}."],
        data_columns=published if show_published else {},
    )


def _marked(cell: Cell, figure: Figure, show_published: bool) -> Cell:
    """The mark is on our figure. A blank in its place keeps a column in line."""
    mark = "" if agrees(figure.printed, cell) else MARK
    if show_published:
        return replace(cell, text=f"{cell.text}{mark} ({figure.printed})")
    return replace(cell, text=cell.text + (mark or " "))


def published_counts(experiment: Experiment) -> dict[Run, Figure]:
    """For each run that the paper made too: from Table 3, or else from Table 2."""
    known: dict[tuple[str, int, str], tuple[Figure, Run]] = {}
    for number in (2, 3):
        by_place = {(each.row, each.column): each for each in figures(number)}
        for selection, title, run in paper_table(number).cases:
            label = selection.label
            place = (label, title) if number == 2 else (str(run.n), f"{label} {title}")
            known[run.problem.name, run.n, run.solver.name] = by_place[place], run
    found = {}
    for run in experiment.runs():
        figure, papers = known.get((run.problem.name, run.n, run.solver.name), (None, run))
        has_its_rules = run.solver.is_variant and run.solver.options in ({}, papers.solver.options)
        has_its_settings = run.limits.tol == Limits.tol and not str(run.features)
        if figure and run.problem.is_bundled and has_its_rules and has_its_settings:
            found[run] = figure
    return found


def beside_counts(table: Table, counts: dict[Run, Figure]) -> Table:
    """For the table of a sweep."""
    rows, data, exact = [list(row) for row in table.rows], dict(table.data_columns), 0
    for place, row in enumerate(table.rows):
        for column, (name, cell) in enumerate(zip(table.columns, row, strict=True)):
            if cell.run is not None and (figure := counts.get(cell.run)):
                rows[place][column] = _marked(cell, figure, show_published=True)
                data.setdefault(f"{name} published", [None] * len(rows))[place] = figure.value
                exact += agrees(figure.printed, cell)
    note = f"{exact} of {len(counts)} counts equal the paper's (in parentheses)"
    note += f"; {MARK} marks the rest (see psbench verify)" * (exact < len(counts))
    return replace(table, rows=rows, notes=[*table.notes, f"{note}."], data_columns=data)
