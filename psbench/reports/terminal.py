"""Tables as plain text that fits the terminal, or 80 columns where there is none."""

import shutil
import textwrap
from itertools import groupby

from tabulate import tabulate
from wcwidth import wcswidth

from psbench.reports.table import Table, one_line, split_columns

_GAP = 2
_LEAST_WRAPPED = 28


def as_text(table: Table) -> str:
    limit = max(shutil.get_terminal_size().columns, 40)
    has_best = any(cell.is_best for row in table.rows for cell in row)
    columns = [
        [
            one_line(row[place].text)
            + ("*" if row[place].is_best else " ") * (has_best and side == "right")
            for row in table.rows
        ]
        for place, side in enumerate(table.alignments)
    ]
    # tabulate pads each heading by two.
    least = [_width(one_line(table.subheading(name))) + 2 for name in table.columns]
    widths = _narrowed(
        table, [max([a, *map(_width, b)]) for a, b in zip(least, columns, strict=True)], limit
    )
    widths = [max(pair) for pair in zip(widths, least, strict=True)]
    blocks = [_wrapped(table.title, limit)]
    for part in split_columns([width + _GAP for width in widths], table.key_columns, limit + _GAP):
        blocks.append(_grid(table, part, columns, widths))
    if table.notes:
        blocks.append("\n".join(_wrapped(note, limit, "  ") for note in table.notes))
    return "\n".join(line.rstrip() for line in "\n\n".join(blocks).split("\n")) + "\n"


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
    if not any(map(table.groups.get, names)):
        return grid
    rules, headings = grid.split("\n")[1].split(), []
    for group, members in groupby(
        zip(names, rules, strict=True), lambda pair: table.groups.get(pair[0], "")
    ):
        headings.append(one_line(group).center(len((" " * _GAP).join(rule for _, rule in members))))
    return (" " * _GAP).join(headings) + "\n" + grid
