"""How a count grows with n."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psbench.reports.table import Cell, Table


class Growth(NamedTuple):
    """count ≈ factor · n^exponent, by least squares on the logarithms."""

    sizes: list[int]
    counts: list[int]
    exponent: float | None  # None with fewer than two sizes
    factor: float | None
    unfinished: tuple[tuple[int, int], ...] = ()  # the n and the count of each run left out


def fit_growth(sizes: list[int], counts: list[int]) -> Growth:
    if len(sizes) < 2:
        return Growth(sizes, counts, None, None)
    exponent, intercept = np.polyfit(np.log(sizes), np.log(counts), 1)
    return Growth(sizes, counts, float(exponent), float(np.exp(intercept)))


def _is_finished(cell: Cell) -> bool:
    return bool(cell.value) and not (cell.is_cut_off or cell.is_odd)


def growths(table: Table) -> dict[str, Growth]:
    """For each column of a scaling table, leaving out the runs that did not finish."""
    fits = {}
    for column, name in enumerate(table.columns[1:], 1):
        rows = [row for row in table.rows if _is_finished(row[column])]
        others = [row for row in table.rows if row[column].value and not _is_finished(row[column])]
        fit = fit_growth([row[0].value for row in rows], [row[column].value for row in rows])
        fits[name] = fit._replace(
            unfinished=tuple((row[0].value, row[column].value) for row in others)
        )
    return fits


def with_growth(table: Table) -> Table:
    notes, columns = [], {}
    for name, (sizes, _, exponent, *_) in growths(table).items():
        columns[f"{name} exponent"] = [exponent and round(exponent, 4)] * len(table.rows)
        if exponent is None:
            notes.append(f"{name}: a growth exponent needs finished runs at two sizes or more.")
        else:
            fit = f"fitted to {len(sizes)} finished runs"
            notes.append(
                f"{name}: growth exponent {exponent:.2f} (count ~ n^{exponent:.2f}), {fit}."
            )
    return replace(table, notes=[*table.notes, *notes], data_columns=columns)
