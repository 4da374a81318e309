"""A table whose cells hold both a plain value and its printed form."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from psbench.experiments.runs import Run


@dataclass(frozen=True)
class Cell:
    value: Any
    text: str
    run: Run | None = None  # the source of the value
    is_cut_off: bool = False  # the budget ended the run, so the value is a lower bound


MISSING = Cell(None, "—")
FAILED = Cell(None, "failed")


def plain(value: str | int) -> Cell:
    return Cell(value, str(value))


def round_count(evaluations: float) -> int:
    """Halves go up, as in the paper."""
    return math.floor(evaluations + 0.5)


def number_text(value: float, number_format: str) -> str:
    """With exponents as the paper prints them: 2.2e-7, 6e+5."""
    return re.sub(r"e([+-])0(?=\d)", r"e\1", format(value, number_format))


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: list[str]
    rows: list[list[Cell]]
    notes: list[str] = field(default_factory=list)
    data_columns: dict[str, list[Any]] = field(default_factory=dict)  # for CSV and JSON only

    def values(self) -> pd.DataFrame:
        rows = [[cell.value for cell in row] for row in self.rows]
        frame = pd.DataFrame(rows, columns=self.columns, dtype=object)
        cut_off = [
            "; ".join(name for name, cell in zip(self.columns, row, strict=True) if cell.is_cut_off)
            for row in self.rows
        ]
        for name, column in (
            self.data_columns | ({"cut off": cut_off} if any(cut_off) else {})
        ).items():
            frame[name] = pd.Series(column, dtype=object)
        return frame

    def printed(self) -> pd.DataFrame:
        rows = [[cell.text for cell in row] for row in self.rows]
        return pd.DataFrame(rows, columns=self.columns, dtype=object)

    def is_numeric(self, column: int) -> bool:
        return not any(isinstance(row[column].value, str) for row in self.rows)
