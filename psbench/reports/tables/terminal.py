"""Tables as plain text that fits the terminal, or 80 columns where there is none."""

import re
import shutil
import textwrap
from itertools import groupby, zip_longest

from tabulate import simple_separated_format, tabulate
from wcwidth import wcswidth

from psbench.reports.tables.table import Cell, Table, one_line, split_columns

_GAP = 2
_LEAST_WRAPPED = 28


def as_text(table: Table) -> str:
    limit = max(shutil.get_terminal_size().columns, 40)
    columns = [_texts([row[place] for row in table.rows]) for place in range(len(table.columns))]
    # tabulate pads each heading by two.
    least = [_width(one_line(table.subheading(name))) + 2 for name in table.columns]
    widths = _narrowed(
        table, [max([a, *map(_width, b)]) for a, b in zip(least, columns, strict=True)], limit
    )
    widths = [max(pair) for pair in zip(widths, least, strict=True)]
    blocks = [_wrapped(table.title, limit)]
    parts = split_columns([width + _GAP for width in widths], table.key_columns, limit + _GAP)
    if len(parts) > 1 and (tight := _tight_grid(table, columns, limit)):
        blocks.append(tight)
    else:
        blocks += [_grid(table, part, columns, widths) for part in parts]
    if table.notes:
        blocks.append("\n".join(_wrapped(note, limit, "  ") for note in table.notes))
    return "\n".join(line.rstrip() for line in "\n\n".join(blocks).split("\n")) + "\n"


def _texts(cells: list[Cell]) -> list[str]:
    """Of one column. The best is in brackets, and a blank keeps the others in line with it."""
    blank = " " * any(cell.is_best for cell in cells)
    return [
        f"[{one_line(cell.text)}]" if cell.is_best else one_line(cell.text) + blank
        for cell in cells
    ]


def _width(text: str) -> int:
    return max(wcswidth(text), len(text) * text.isascii())


def _wrapped(text: str, limit: int, indent: str = "") -> str:
    return textwrap.fill(
        one_line(text),
        limit,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _narrowed(table: Table, widths: list[int], limit: int) -> list[int]:
    """Wrap the longest texts if that makes the table fit, and in any case those that hog a part."""
    is_text = [side == "left" for side in table.alignments]
    for most in range(max(widths), _LEAST_WRAPPED - 1, -1):
        narrow = [
            min(width, most) if text else width for width, text in zip(widths, is_text, strict=True)
        ]
        if sum(narrow) + _GAP * (len(narrow) - 1) <= limit:
            return narrow
    return [
        min(width, limit // 2) if text else width
        for width, text in zip(widths, is_text, strict=True)
    ]


def _grid(table: Table, part: list[int], columns: list[list[str]], widths: list[int]) -> str:
    def folded(text: str, width: int) -> str:
        if _width(text) <= width:
            return text
        return textwrap.fill(
            text, max(1, width * len(text) // _width(text)), break_on_hyphens=False
        )

    names = [table.columns[place] for place in part]
    grid = tabulate(
        list(
            zip(
                *([folded(text, widths[place]) for text in columns[place]] for place in part),
                strict=True,
            )
        ),
        headers=[one_line(table.subheading(name)) for name in names],
        tablefmt="simple",
        colalign=[table.alignments[place] for place in part] if table.rows else None,
        disable_numparse=True,
        preserve_whitespace=True,
    )
    return _with_groups(table, names, grid, list(map(len, grid.split("\n")[1].split())), _GAP)


def _tight_grid(table: Table, columns: list[list[str]], limit: int) -> str | None:
    """Keeps each row whole, by wrapping headings and cells between their words, if that fits."""
    texts = [
        [one_line(table.subheading(name)), *column]
        for name, column in zip(table.columns, columns, strict=True)
    ]
    words = [max(_width(word) for text in each for word in _words(text)) for each in texts]
    cells = [
        max(least, *map(_width, each[1:]), 1) for least, each in zip(words, texts, strict=True)
    ]
    for most in range(max(cells), 0, -1):
        widths = [max(least, min(cell, most)) for least, cell in zip(words, cells, strict=True)]
        gap = next((g for g in (_GAP, 1) if sum(widths) + g * (len(widths) - 1) <= limit), None)
        if gap is not None:
            break
    else:
        return None
    folded = [
        [_folded(heading, width), "-" * width, *_folded_alike(rest, width)]
        for (heading, *rest), width in zip(texts, widths, strict=True)
    ]
    lines = [
        line
        for row in zip(*folded, strict=True)
        for line in zip_longest(*(text.split("\n") for text in row), fillvalue="")
    ]
    grid = tabulate(
        lines,
        tablefmt=simple_separated_format(" " * gap),
        colalign=table.alignments,
        disable_numparse=True,
        preserve_whitespace=True,
    )
    return _with_groups(table, table.columns, grid, widths, gap)


def _words(text: str) -> list[str]:
    """With the blank at the end that keeps the figures of a column in line."""
    return re.findall(r"\S+(?: $)?", text) or [""]


def _folded_alike(texts: list[str], width: int) -> list[str]:
    """If one figure in parentheses must go on a line of its own, all do."""
    is_cramped = any(_width(text) > width for text in texts)
    parts = [re.split(r" (?=\([\d>])", text) if is_cramped else [text] for text in texts]
    return ["\n".join(_folded(part, width) for part in each) for each in parts]


def _folded(text: str, width: int) -> str:
    lines = [""]
    for word in _words(text):
        if lines[-1] and _width(f"{lines[-1]} {word}") > width:
            lines.append("")
        lines[-1] += " " * bool(lines[-1]) + word
    return "\n".join(lines)


def _with_groups(table: Table, names: list[str], grid: str, widths: list[int], gap: int) -> str:
    if not any(map(table.groups.get, names)):
        return grid
    headings = [
        one_line(group).center(sum(width + gap for _, width in members) - gap)
        for group, members in groupby(
            zip(names, widths, strict=True), lambda pair: table.groups.get(pair[0], "")
        )
    ]
    return (" " * gap).join(headings) + "\n" + grid
