"""The summary of a fit, and the minima of several starts, as tables and as data."""

from typing import Any

import numpy as np

from psbench.reports.tables.table import Cell, Table, number_text, plain
from psbench.solver.fits.summary import SHOWN, Summary

_SHOWN_VARIABLES = 4


def fit_table(fit: Summary) -> Table:
    rows = [
        [plain(name), Cell(fit.x[j], value), Cell(fit.errors[j], error), plain(remark)]
        for j, (name, value, error, remark) in enumerate(fit.rows())
    ]
    rest = [f"... and {len(fit.x) - SHOWN:,} more parameters."] * (len(fit.x) > SHOWN)
    notes = [*rest, *fit.facts(), *(f"Warning: {each}" for each in fit.warnings())]
    return Table("fit", "The fit", ["parameter", "value", "error", "remark"], rows, notes)


def fit_data(fit: Summary) -> dict[str, Any]:
    parameters = [
        {"name": fit.name(j), "value": value, "error": error, "remark": fit.remark(j)}
        for j, (value, error) in enumerate(zip(fit.x.tolist(), fit.errors.tolist(), strict=True))
    ]
    return {
        "parameters": parameters,
        "chi_square": fit.chi_square,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "strong_correlations": list(map(list, fit.correlations())),
        "roughness": fit.noise,
        "warnings": fit.warnings(),
    }


def fit_cells(fit: Summary) -> dict[str, Cell]:
    """Further columns for the one row of a CSV file."""
    values: dict[str, Any] = {
        "chi-square": fit.chi_square,
        "degrees of freedom": fit.degrees_of_freedom,
        "roughness": fit.noise,
        "strong correlations": "; ".join(f"{a}, {b}: {c:.4f}" for a, b, c in fit.correlations()),
        "warnings": " ".join(fit.warnings()),
    }
    for j in range(len(fit.x) if fit.uncertainty.is_small else 0):
        values |= {f"{fit.name(j)} value": fit.x[j], f"{fit.name(j)} error": fit.errors[j]}
    return {name: Cell(value, str(value)) for name, value in values.items()}


def minima_table(minima: Any, is_whole: bool) -> Table:
    def text(x: np.ndarray) -> str:
        if is_whole:
            return " ".join(map(repr, x.tolist()))
        shown = [number_text(value, ".4g") for value in x[:_SHOWN_VARIABLES]]
        return ", ".join(shown + ["..."] * (len(x) > len(shown)))

    rows = [
        [Cell(f, number_text(f, ".7g")), plain(count), plain(status), plain(text(x))]
        for f, count, status, x in minima.itertuples(index=False)
    ]
    return Table("minima", "Where the starts ended", ["f", "starts", "status", "x"], rows)
