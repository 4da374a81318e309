"""Write tables as text, Markdown, CSV, JSON, LaTeX or HTML. Users' text stays text in each."""

import html
import json
import math
import re
from collections.abc import Callable
from typing import Any

from tabulate import tabulate

from psbench.reports.table import Table

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these two would be read as part of the \\ before
    "*": "{*}",
    "—": "---",
    **{character: "\\" + character for character in "&%$#_{}"},
}


def render(tables: list[Table], style: str) -> str:
    if style == "json":
        data = {table.name: _records(table) for table in tables}
        return json_text(data[tables[0].name] if len(tables) == 1 else data)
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


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def _grid(table: Table, style: str, escape: Callable[[str], str]) -> str:
    printed = table.printed().map(escape)
    aligned = ["right" if table.is_numeric(i) else "left" for i in range(len(table.columns))]
    return tabulate(
        printed.to_numpy().tolist(),
        headers=[escape(name) for name in table.columns],
        tablefmt=style,
        colalign=aligned if table.rows else None,
        disable_numparse=True,
        preserve_whitespace=True,
    )


def _text(table: Table) -> str:
    lines = [one_line(table.title), "", _grid(table, "simple", one_line)]
    if table.notes:
        lines += ["", *map(one_line, table.notes)]
    return "\n".join(line.rstrip() for line in "\n".join(lines).split("\n")) + "\n"


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<|&~$#])", r"\\\1", one_line(text))


def _markdown(table: Table) -> str:
    notes = [re.sub(r"^([-+>=])", r"\\\1", _escape_markdown(note)) for note in table.notes]
    blocks = [f"## {_escape_markdown(table.title)}", _grid(table, "pipe", _escape_markdown), *notes]
    return "\n\n".join(blocks) + "\n"


def _defuse(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def _csv(table: Table) -> str:
    frame = table.values().rename(columns=_defuse)
    frame[:] = [[_defuse(value) for value in row] for row in frame.to_numpy().tolist()] or None
    return frame.to_csv(index=False, lineterminator="\n")


def _escape_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in one_line(text))


def _latex(table: Table) -> str:
    lines = [r"\begin{table}", r"\centering", _grid(table, "latex_raw", _escape_latex)]
    lines += [rf"\par{{\footnotesize {_escape_latex(note)}}}" for note in table.notes]
    lines += [rf"\caption{{{_escape_latex(table.title)}}}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def _html(table: Table) -> str:
    notes = "".join(f"<p class='note'>{html.escape(note)}</p>\n" for note in table.notes)
    return f"{_grid(table, 'unsafehtml', html.escape)}\n{notes}"


_STYLES = {"text": _text, "markdown": _markdown, "csv": _csv, "latex": _latex, "html": _html}
