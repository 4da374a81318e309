"""Mark our tables where they differ from the paper's, or set its figures beside ours."""

from dataclasses import replace
from typing import Any

from psbench.paper.published import agrees, figures
from psbench.reports.table import Table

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
        is_exact = agrees(figure.printed, cell)
        if not figure.is_given:
            agreeing, total = agreeing + is_exact, total + 1
        if (place := figure.place(table)) is None:
            continue
        text = f"{cell.text} ({figure.printed})" if show_published else cell.text
        rows[place[0]][place[1]] = replace(cell, text=text + (" " if is_exact else MARK))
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
