"""Write tables as text, Markdown, CSV, JSON, LaTeX or HTML. Users' text stays text in each."""

import json
import math
import re
from typing import Any

import pandas as pd
from tabulate import tabulate

from psbench.reports.tables.latex import as_latex
from psbench.reports.tables.markup import html_page, html_section
from psbench.reports.tables.notes import with_each_note_once
from psbench.reports.tables.table import Table, one_line
from psbench.reports.tables.terminal import as_text


def render(tables: list[Table], style: str) -> str:
    if style == "json":
        data = {table.name: _records(table) for table in tables}
        return json_text(data[tables[0].name] if len(tables) == 1 else data)
    if style == "latex":
        return as_latex(tables)
    tables = with_each_note_once(tables)
    if style == "html":
        return html_page(tables[0].title, "".join(map(html_section, tables)))
    return "\n".join(_STYLES[style](table) for table in tables)


def json_text(data: Any) -> str:
    return json.dumps(_finite(data), indent=2, allow_nan=False) + "\n"


def _finite(data: Any) -> Any:
    """JSON has no infinity or NaN, so they become null."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def _records(table: Table) -> list[dict[str, Any]]:
    return table.values().to_dict("records")


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<|&~$#])", r"\\\1", one_line(text))


def _markdown(table: Table) -> str:
    grid = tabulate(
        [
            [
                f"**{_escape_markdown(cell.text)}**"
                if cell.is_best
                else _escape_markdown(cell.text)
                for cell in row
            ]
            for row in table.rows
        ],
        headers=[_escape_markdown(name) for name in table.columns],
        tablefmt="pipe",
        colalign=table.alignments if table.rows else None,
        disable_numparse=True,
        preserve_whitespace=True,
    )
    notes = [re.sub(r"^([-+>=])", r"\\\1", _escape_markdown(note)) for note in table.notes]
    return "\n\n".join([f"## {_escape_markdown(table.title)}", grid, *notes]) + "\n"


def _defuse(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def _csv(table: Table) -> str:
    return csv_text(table.values())


def csv_text(frame: pd.DataFrame) -> str:
    frame = frame.rename(columns=_defuse)
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            frame[name] = column.map(_defuse)
        elif not pd.api.types.is_numeric_dtype(column):
            frame[name] = pd.Series(list(map(_defuse, column)), frame.index, object)
    return frame.to_csv(index=False, lineterminator="\n")


_STYLES = {"text": as_text, "markdown": _markdown, "csv": _csv}
