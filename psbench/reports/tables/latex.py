"""Tables for pdflatex, as a person would type them: a `tabular` in a float, or a `longtable`."""

import re
import unicodedata
from collections import Counter
from itertools import groupby

from tabulate import tabulate

from psbench.files import file_name
from psbench.reports.tables.notes import owners_of_notes, tables_named
from psbench.reports.tables.table import Cell, Table, one_line, split_columns

_MAX_ROWS = 35  # in a float
_LINE = 81  # characters: a wider table is given as several, each with the first columns
_WRAPPED = 28  # characters: a column of longer texts is set as paragraphs

_SIGNS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these two would be read as part of the \\ before
    "*": "{*}",
    **{"—": "---", "–": "--", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\ldots{}"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{"−": "$-$", "×": r"$\times$", "·": r"$\cdot$", "±": r"$\pm$", "°": r"$^\circ$"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "≠": r"$\ne$", "≈": r"$\approx$", "∞": r"$\infty$"},
    **{"√": r"$\surd$", "→": r"$\to$", "½": "1/2", "ο": "o", "†": r"\dag{}", "ς": r"$\varsigma$"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"


def _spelled(character: str) -> str:
    """One that pdflatex has no glyph for is shown by its number."""
    if character in _SIGNS or character.isascii():
        return _SIGNS.get(character, character)
    kind, bare = unicodedata.decomposition(character), unicodedata.normalize("NFKD", character)
    if "α" <= character <= "ω" or character in _GREEK_CAPITALS:
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if character.isupper() else name}$"
    if kind.startswith(("<super>", "<sub>")) and bare.isascii() and bare.isalnum():
        return f"${'^' if kind.startswith('<super>') else '_'}{{{bare}}}$"
    if len(bare) == 2 and bare[0].isascii() and bare[0].isalpha() and bare[1] in _ACCENTS:
        return f"\\{_ACCENTS[bare[1]]}{{{bare[0]}}}"
    return (
        _spelled(bare) if len(bare) == 1 and bare != character else f"{{[}}U+{ord(character):04X}]"
    )


def _escaped(text: str) -> str:
    return "".join(map(_spelled, unicodedata.normalize("NFC", one_line(text))))


def as_latex(tables: list[Table]) -> str:
    labels, blocks = _labels(tables), []
    references = [rf"\ref{{{label}}}" for label in labels]
    for table, label, notes in zip(tables, labels, owners_of_notes(tables), strict=True):
        widths = [min(width, _WRAPPED) + 2 for width in _widths(table)]
        for number, part in enumerate(split_columns(widths, table.key_columns, _LINE), 1):
            blocks.append(_environment(table.only(part), label, number))
        # A float may move, so the notes name their tables.
        lines = [
            rf"\par {tables_named([references[place] for place in places])}: "
            + "\n".join(map(_escaped, own))
            for places, own in groupby(notes, notes.__getitem__)
        ]
        if lines:
            blocks.append("\n".join([r"{\footnotesize\raggedright", *lines, r"\par}"]))
    needs_package = any(len(table.rows) > _MAX_ROWS for table in tables)
    return "% Needs \\usepackage{longtable}\n" * needs_package + "\n\n".join(blocks) + "\n"


def _labels(tables: list[Table]) -> list[str]:
    labels, seen = [], Counter[str]()
    for name in (file_name(table.name) for table in tables):
        seen[name] += 1
        labels.append(f"tab:{name}" + f":{seen[name]}" * (seen[name] > 1))
    return labels


def _widths(table: Table) -> list[int]:
    return [
        max([len(table.subheading(name)), *(len(row[place].text) for row in table.rows)])
        for place, name in enumerate(table.columns)
    ]


def _environment(table: Table, label: str, part: int) -> str:
    # LaTeX numbers tables itself.
    title = re.sub(r"^Table \d+: (.)", lambda match: match[1].upper(), table.title)
    if part > 1:
        title, label = f"{title} (continued)", f"{label}:part{part}"
    caption = rf"\caption{{{_escaped(title)}}}\label{{{label}}}"
    specification = "".join(
        "p{4cm}" if width > _WRAPPED else side[0]
        for width, side in zip(_widths(table), table.alignments, strict=True)
    )
    head, body = _rows(table)
    size = r"\footnotesize\setlength{\tabcolsep}{4pt}"
    if len(table.rows) > _MAX_ROWS:
        lines = ["{" + size, rf"\begin{{longtable}}{{{specification}}}", caption + r" \\"]
        lines += [*head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}}"]
    else:
        lines = [r"\begin{table}[!htbp]", r"\centering" + size, caption]
        lines += [rf"\begin{{tabular}}{{{specification}}}", *head, *body]
        lines += [r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines)


def _rows(table: Table) -> tuple[list[str], list[str]]:
    """The lines of the head and of the body, each with its rules."""
    text = tabulate(
        [list(map(_cell_text, row)) for row in table.rows],
        headers=[_escaped(table.subheading(name)) for name in table.columns],
        tablefmt="latex_raw",
        colalign=table.alignments if table.rows else None,
        disable_numparse=True,
    )
    top_rule, headings, middle_rule, *body = text.splitlines()[1:-1]
    groups = [table.groups.get(name, "") for name in table.columns]
    spans = [_spanning(group, len(list(members))) for group, members in groupby(groups)]
    return [top_rule, *[" & ".join(spans) + r" \\"] * any(groups), headings, middle_rule], body


def _spanning(heading: str, count: int) -> str:
    if count == 1 or not heading:
        return _escaped(heading) + " & " * (count - 1)
    return rf"\multicolumn{{{count}}}{{c}}{{{_escaped(heading)}}}"


def _cell_text(cell: Cell) -> str:
    text = _escaped(cell.text.strip())
    return rf"\textbf{{{text}}}" if cell.is_best else text
