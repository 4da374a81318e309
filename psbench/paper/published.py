"""The published figures, and what is known of those that psbench does not reproduce."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from psbench.reports.tables.table import NON_STANDARD, Cell, Table


@dataclass(frozen=True)
class Figure:
    table: int
    row: str
    column: str
    printed: str
    corrected: str | None  # for an erratum
    is_open: bool  # not expected to be reproduced
    explanation: str
    has_known_cause: bool  # other than rounding

    def __str__(self) -> str:
        return f"Table {self.table}, {self.row}, {self.column}"

    @property
    def is_given(self) -> bool:
        """A size of the problem, or the count at the start, which no run computes."""
        is_count = self.column.rpartition(" ")[2] in ("itn", "nf")
        return self.column in ("n", "q", "r") or (self.row == "start" and is_count)

    @property
    def value(self) -> int | float:
        """The number, which for a run that was cut off is the budget."""
        text = self.printed.lstrip(">")
        return int(float(text)) if text.isdigit() or text != self.printed else float(text)

    def place(self, table: Table) -> tuple[int, int] | None:
        """The row and column of this figure in our table."""
        labels = [row[0].text.removesuffix(NON_STANDARD) for row in table.rows]
        if self.row not in labels or self.column not in table.columns:
            return None
        return labels.index(self.row), table.columns.index(self.column)

    def cell(self, table: Table) -> Cell:
        place = self.place(table)
        return Cell(None, "—") if place is None else table.rows[place[0]][place[1]]


def agrees(printed: str, cell: Cell) -> bool:
    """Whether the cell's value, rounded to the printed significant digits, is the printed one."""
    if cell.value is None or cell.is_cut_off != printed.startswith(">"):
        return False
    figure = Decimal(printed.lstrip(">"))
    if isinstance(cell.value, int):
        return cell.value == figure
    return rounded_like(printed, cell.value) == figure


def rounded_like(printed: str, value: float) -> Decimal:
    digits = len(Decimal(printed.lstrip(">")).as_tuple().digits)
    return Decimal(f"{value:.{digits - 1}e}")


@cache
def _data() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))


def figures(number: int) -> Iterator[Figure]:
    table = _data()["tables"][str(number)]
    errata = {(item["table"], item["row"], item["column"]): item for item in _data()["errata"]}
    causes = {
        (group["table"], row, column): item
        for item in _data()["open"]
        for group in item["cells"]
        for row in group["rows"]
        for column in group["columns"]
    }
    for row, texts in table["rows"].items():
        for column, printed in zip(table["columns"], texts, strict=True):
            key = number, row, column
            erratum = errata.get(key, {})
            cause = causes.get(key, {})
            explanation = " ".join(erratum.get("evidence", cause.get("cause", "")).split())
            is_known = bool(cause) and not cause.get("may_be_rounding", False)
            if printed:
                yield Figure(
                    *key, printed, erratum.get("corrected"), bool(cause), explanation, is_known
                )
