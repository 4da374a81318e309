"""A row for each iteration of the paper's method. Subspaces and variables count from 1."""

from typing import Any

from psbench.reports.tables.table import Cell, Table, number_text
from psbench.solver.running.iteration_log import COUNTED, IterationLog

_SHOWN_MEMBERS = 12
_SHOWN_ROWS = 10_000
_NOTE = (
    "Subspaces are numbered as by psbench problems. A candidate is a subspace that can lower f, "
    "shown with its increment. Steps are halved at a grid local minimizer. The paper's itn is one "
    "more than the iterations made."
)


def iteration_table(log: IterationLog) -> Table:
    """For people to read, so its lists and its length are cut short."""
    rows = [
        [
            Cell(row["nit"], str(row["nit"])),
            *map(_text_cell, (_ranges(row, "polled"), _candidates(row), _ranges(row, "chosen"))),
            _text_cell(_resized(row)),
            Cell(row["nfev"], f"{row['nfev']:.1f}"),
            Cell(row["fun"], number_text(row["fun"], ".6g")),
        ]
        for row in log.rows[:_SHOWN_ROWS]
    ]
    notes = [_NOTE, *log.omissions]
    if len(rows) < len(log.rows):
        notes.append(f"These are the first {len(rows):,} iterations. CSV and JSON hold more.")
    columns = ["itn", "polled", "candidates", "chosen", "steps", "nf", "f"]
    return Table("iterations", "Each iteration", columns, rows, notes)


def iteration_records(log: IterationLog) -> list[dict[str, Any]]:
    """For JSON."""

    def from_1(members: Any) -> list[int] | None:
        return None if members is None else (members + 1).tolist()

    return [
        {
            "itn": row["nit"],
            "polled": from_1(row["polled"]),
            "candidates": from_1(row["candidates"]),
            "increments": None if row["increments"] is None else row["increments"].tolist(),
            **{name: from_1(row[name]) for name in ("chosen", "doubled", "halved")},
            "grid_minimizer": row["grid_minimizer"],
            "max_h": row["step"],
            "nf": row["nfev"],
            "f": row["fun"],
            **{f"{name}_count": row[f"{name}_count"] for name in COUNTED},
        }
        for row in log.rows
    ]


def iteration_data(log: IterationLog) -> Table:
    """For CSV. A list is written as in JSON, which no spreadsheet takes for a formula or a date."""
    records = iteration_records(log)
    rows = [
        [Cell(str(value) if isinstance(value, list) else value, "") for value in record.values()]
        for record in records
    ]
    return Table("iterations", "", list(records[0]) if records else ["itn"], rows)


def _text_cell(text: str) -> Cell:
    return Cell(text, text)


def _ranges(row: dict[str, Any], name: str, letter: str = "") -> str:
    """Such as 1-4 7."""
    count = row[f"{name}_count"]
    if row[name] is None:
        return f"({count:,})" if count else ""
    runs: list[list[int]] = []
    for number in sorted((row[name] + 1).tolist()):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    texts = [f"{letter}{a}" + f"-{b}" * (b > a) for a, b in runs[:_SHOWN_MEMBERS]]
    return " ".join(texts) + f" ... ({count:,})" * (len(texts) < len(runs))


def _candidates(row: dict[str, Any]) -> str:
    if row["candidates"] is None:
        return _ranges(row, "candidates")
    shown = zip(row["candidates"][:_SHOWN_MEMBERS], row["increments"], strict=False)
    texts = [f"{subspace + 1}:{number_text(increment, '.3g')}" for subspace, increment in shown]
    count = row["candidates_count"]
    return " ".join(texts) + f" ... ({count:,})" * (len(texts) < count)


def _resized(row: dict[str, Any]) -> str:
    for name in ("doubled", "halved"):
        if row[f"{name}_count"]:
            return f"{name} {_ranges(row, name, 'x')}"
    return ""
