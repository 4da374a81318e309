"""A table whose cells hold both a plain value and its printed form."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from psbench.runner.records import TIMED_OUT, Run


@dataclass(frozen=True)
class Cell:
    value: Any
    text: str
    run: Run | None = None  # the source of the value
    is_cut_off: bool = False  # the budget ended the run, so the value is a lower bound
    is_odd: bool = False  # the run ended without finding a minimizer
    is_best: bool = False

    @property
    def is_finished(self) -> bool:
        """Whether it holds a count that may be compared with others."""
        return bool(self.value) and not (self.is_cut_off or self.is_odd)


MISSING = Cell(None, "—")
NON_STANDARD = "†"  # after the name of a problem that is not the textbook's


def plain(value: str | int) -> Cell:
    return Cell(value, str(value))


def round_count(evaluations: float) -> int:
    """Halves go up, as in the paper."""
    return math.floor(evaluations + 0.5)


def number_text(value: float, number_format: str) -> str:
    """With exponents as the paper prints them: 2.2e-7, 6e+5."""
    return re.sub(r"e([+-])0(?=\d)", r"e\1", format(value, number_format))


def _distinct(names: list[str]) -> list[str]:
    """Users name columns too, and none may take the place of another."""
    found: list[str] = []
    for name in names:
        candidates = (name + f" ({number})" * (number > 1) for number in itertools.count(1))
        found.append(next(each for each in candidates if each not in found))
    return found


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def split_columns(widths: list[int], keys: int, limit: int) -> list[list[int]]:
    """The columns of each part that fits the limit. Every part begins with the first `keys`."""
    first = list(range(min(keys, len(widths))))
    parts: list[list[int]] = []
    for column in range(keys, len(widths)):
        if not parts or sum(widths[each] for each in (*parts[-1], column)) > limit:
            parts.append(list(first))
        parts[-1].append(column)
    return parts or [first]


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: list[str]
    rows: list[list[Cell]]
    notes: list[str] = field(default_factory=list)
    data_columns: dict[str, list[Any]] = field(default_factory=dict)  # for CSV and JSON only
    groups: dict[str, str] = field(default_factory=dict)  # a column's heading, where it has one
    key_columns: int = 1  # those that each part of a split table repeats

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", _distinct(self.columns))

    def only(self, places: Sequence[int]) -> "Table":
        rows = [[row[place] for place in places] for row in self.rows]
        return replace(self, columns=[self.columns[place] for place in places], rows=rows)

    def subheading(self, column: str) -> str:
        return column.removeprefix(self.groups.get(column, "")).strip()

    def values(self) -> pd.DataFrame:
        rows = [[cell.value for cell in row] for row in self.rows]
        frame = pd.DataFrame(rows, columns=self.columns, dtype=object)
        marks = {
            "cut off": self._columns_where(lambda cell: cell.is_cut_off),
            "not converged": self._columns_where(lambda cell: cell.is_odd),
            TIMED_OUT: self._columns_where(lambda cell: cell == Cell(None, TIMED_OUT)),
        }
        extra = self.data_columns | {name: each for name, each in marks.items() if any(each)}
        for name, column in zip(
            _distinct([*self.columns, *extra])[len(self.columns) :], extra.values(), strict=True
        ):
            frame[name] = pd.Series(column, dtype=object)
        return frame

    def _columns_where(self, is_marked: Callable[[Cell], bool]) -> list[str]:
        return [
            "; ".join(name for name, cell in zip(self.columns, row, strict=True) if is_marked(cell))
            for row in self.rows
        ]

    @property
    def alignments(self) -> list[str]:
        return [
            "left" if any(isinstance(row[column].value, str) for row in self.rows) else "right"
            for column in range(len(self.columns))
        ]
