"""Tables for pdflatex and the class `article`, with no package, that fit its page."""

import re
import unicodedata
from itertools import groupby

from psbench.reports.table import Cell, Table, one_line, plain, split_columns

# In points at the size \footnotesize, a little on the wide side.
_LINE, _GAP, _WRAPPED = 345, 6, 125
_WIDTHS = {" .,:;!()[]|'ijlftr-": 3.4, "mwMW%@#&<>=+—": 8.6, "ABCDEFGHKLNOPQRTUVXYZ": 6.7}
_LOWER_CASE, _OTHER = 4.4, 8.6
_LINES_PER_PAGE = 44
_SMALLER = 0.92  # \scriptsize against that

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


def _escaped(text: str, may_break: bool = False) -> str:
    def word(letters: str) -> str:
        is_long = may_break and _width(letters) > _WRAPPED / 1.5
        return (r"\allowbreak{}" * is_long).join(map(_spelled, letters))

    return " ".join(map(word, unicodedata.normalize("NFC", one_line(text)).split(" ")))


def _width(text: str) -> float:
    def of(character: str) -> float:
        if "U+" in _spelled(character):
            return 5 * _OTHER
        usual = _LOWER_CASE if character.isascii() else _OTHER
        return next((width for letters, width in _WIDTHS.items() if character in letters), usual)

    return sum(map(of, text))


def as_latex(table: Table) -> str:
    """A table too wide or too long for the page becomes several."""
    natural = [
        max(
            [
                _width(table.subheading(name)),
                *(
                    _width(row[place].text) * (1.15 if row[place].is_best else 1)
                    for row in table.rows
                ),
            ]
        )
        for place, name in enumerate(table.columns)
    ]
    widths = [min(width, _WRAPPED) for width in natural]
    blocks = []
    for part in split_columns([width + _GAP for width in widths], table.key_columns, _LINE):
        pages: list[list[list[Cell]]] = [[]]
        lines = 0
        for row in table.rows:
            height = 1 + int(max(_width(row[place].text) for place in part) / (0.8 * _WRAPPED))
            if (lines := lines + height) > _LINES_PER_PAGE and pages[-1]:
                pages, lines = [*pages, []], height
            pages[-1].append(row)
        blocks += [_tabular(table, part, rows, natural) for rows in pages]
    # LaTeX numbers tables itself.
    title = re.sub(r"^Table \d+: (.)", lambda match: match[1].upper(), table.title)
    notes = [rf"\par {_escaped(note, True)}" for note in table.notes]
    is_short = len(table.rows) + sum(2 + _width(note) / _LINE for note in table.notes) < 55
    floats = [
        [block, rf"\caption{{{_escaped(title, True)}{' (continued)' * (number > 0)}}}"]
        for number, block in enumerate(blocks)
    ]
    if notes and is_short:
        floats[-1].insert(1, "\n".join([r"\par\smallskip{\raggedright", *notes, r"\par}"]))
    start = r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"
    lines_out = [line for each in floats for line in (*start, *each, r"\end{table}")]
    if len(floats) > 8:  # LaTeX holds only so many tables back
        lines_out = [line + "\n\\clearpage" * (line == r"\end{table}") for line in lines_out]
    if notes and not is_short:
        lines_out += [r"{\footnotesize\raggedright", *notes, r"\par}"]
    return "\n".join(lines_out) + "\n"


def _spanning(heading: str, count: int) -> str:
    if not heading:
        return " & " * (count - 1)
    width = min(_width(heading), 28 * count)
    box = rf"\parbox[b]{{{width:.0f}pt}}{{\centering {_escaped(heading, True)}\strut}}"
    return rf"\multicolumn{{{count}}}{{c}}{{{box}}}"


def _tabular(table: Table, part: list[int], rows: list[list[Cell]], natural: list[float]) -> str:
    def entry(text: str, place: int, is_best: bool = False) -> str:
        if natural[place] > _WRAPPED:
            return rf"\parbox[t]{{{_WRAPPED}pt}}{{\raggedright {_escaped(text, True)}\strut}}"
        return rf"\textbf{{{_escaped(text)}}}" if is_best else _escaped(text)

    sides = "".join(table.alignments[place][0] for place in part)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline"]
    groups = [table.groups.get(table.columns[place], "") for place in part]
    if any(groups):
        spans = [(group, len(list(members))) for group, members in groupby(groups)]
        cells = [_spanning(group, count) for group, count in spans]
        lines.append(" & ".join(cells) + r" \\")
    headings = [entry(table.subheading(table.columns[place]), place) for place in part]
    lines += [" & ".join(headings) + r" \\", r"\hline"]
    lines += [
        " & ".join(entry(row[place].text, place, row[place].is_best) for place in part) + r" \\"
        for row in rows
    ]
    return "\n".join([*lines, r"\hline", r"\end{tabular}"])


def as_long_latex(sections: list[Table]) -> str:
    """One table that may run over pages. Each row is a line of boxes, as that takes no package."""
    lines = [
        r"\par\bigskip\begingroup\setlength{\parindent}{0pt}\setlength{\parskip}{0pt}\raggedright",
        rf"\refstepcounter{{table}}\tablename~\thetable: {_escaped(sections[0].section_of, True)}",
        r"\par\nopagebreak\scriptsize\nopagebreak",
    ]
    for table in sections:
        names = [
            max(map(_width, re.split(r" |(?<=-)(?!\d)", name))) if place else 0
            for place, name in enumerate(table.columns)
        ]
        cells = [
            max(
                (_width(row[place].text) * (1 + 0.15 * row[place].is_best) for row in table.rows),
                default=0,
            )
            for place in range(len(table.columns))
        ]
        widths = [
            min(_SMALLER * max(*pair, 24 * (not at)), 0.6 * _WRAPPED) + 4
            for at, pair in enumerate(zip(names, cells, strict=True))
        ]
        for part in split_columns(widths, table.key_columns, _LINE):
            stretch = min(1.5, _LINE / sum(widths[place] for place in part))
            boxes = [(place, int(stretch * widths[place])) for place in part]
            lines += [
                (r"\medskip" if table is sections[0] else r"\medbreak")
                + rf"\emph{{{_escaped(table.title, True)}}}\par",
                r"\nopagebreak\smallskip\hrule\nopagebreak\smallskip",
                _boxes([plain(name) for name in table.columns], boxes, "b")
                + r"\nopagebreak\hrule\nopagebreak\smallskip",
                *(_boxes(row, boxes, "t") for row in table.rows),
            ]
    notes = [rf"\par {_escaped(note, True)}" for note in sections[-1].notes]
    return "\n".join([*lines, r"\hrule\smallskip", *notes, r"\par\endgroup\bigskip"]) + "\n"


def _boxes(row: list[Cell], boxes: list[tuple[int, int]], anchor: str) -> str:
    def box(place: int, width: int) -> str:
        text, side = row[place].text, "left" if place else "right"
        text = _escaped(text) if _SMALLER * _width(text) < width else _breakable(text)
        text = re.sub(r"(?<=\de)-(?=\d)", r"\\mbox{-}", text)
        text = rf"\textbf{{{text}}}" if row[place].is_best else text
        return rf"\parbox[{anchor}]{{{width - 3}pt}}{{\ragged{side}\strut {text}\strut}}\kern3pt"

    return r"\mbox{" + "".join(box(*each) for each in boxes) + r"}\par"


def _breakable(text: str) -> str:
    """After a sign, or anywhere in a long word."""
    pieces = re.findall(r"[^\W_]{1,12}[\W_]?|.", unicodedata.normalize("NFC", one_line(text)))
    return r"\allowbreak{}".join("".join(map(_spelled, piece)) for piece in pieces)
