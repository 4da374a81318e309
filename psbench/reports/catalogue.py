"""What `psbench problems` shows."""

import textwrap
from collections.abc import Sequence

from psbench.catalog.entry import Entry, caveat_of
from psbench.objective import arrays
from psbench.objective.arrays import Integers
from psbench.objective.structure import analyse
from psbench.reports.render import json_text, render
from psbench.reports.table import Table, one_line, plain

_SHOWN_SUBSPACES = 30
_SHOWN_MEMBERS = 12


def listing(entries: Sequence[Entry]) -> Table:
    rows = [
        [
            plain(entry.name),
            plain(entry.label),
            plain(entry.size(None)),
            plain(entry.facts()["sizes"]),
            plain("not the standard one" if caveat_of(entry) else ""),
        ]
        for entry in entries
    ]
    notes = list(filter(None, map(caveat_of, entries)))
    return Table("problems", "Problems", ["name", "label", "n", "valid n", "form"], rows, notes)


def description(entry: Entry, n: int, style: str) -> str:
    with entry.built(n) as problem:
        structure = analyse(problem)
    facts = {name: text for name, text in entry.facts().items() if text}
    if "caveat" in facts and entry.is_bundled:
        facts["caveat"] = f"Not the standard problem: it {facts['caveat']}."
    count = structure.r if style in ("json", "csv") else min(structure.r, _SHOWN_SUBSPACES)
    members = [
        (arrays.row(structure.variables, p) + 1, arrays.row(structure.elements, p) + 1)
        for p in range(count)
    ]
    if style == "json":
        subspaces = [{"variables": xs.tolist(), "elements": fs.tolist()} for xs, fs in members]
        sizes = {"n": n, "q": problem.q, "r": structure.r}
        return json_text({"name": entry.name, **facts, **sizes, "subspaces": subspaces})

    limit = None if style == "csv" else _SHOWN_MEMBERS
    table = Table(
        "subspaces",
        f"At n = {n}: q = {problem.q} elements and r = {structure.r} subspaces, counted from 1",
        ["subspace", "variables", "elements"],
        [
            [plain(p), plain(_names("x", xs, limit)), plain(_names("f", fs, limit))]
            for p, (xs, fs) in enumerate(members, 1)
        ],
        [f"... and {structure.r - count:,} more."] * (count < structure.r),
    )
    if style == "text":
        return _paragraphs(entry, facts) + render([table], style)
    about = [[plain(name), plain(text)] for name, text in facts.items()]
    heading = [] if style == "csv" else [Table("about", entry.name, ["item", "text"], about)]
    return render([*heading, table], style)


def _names(letter: str, numbers: Integers, limit: int | None) -> str:
    names = [f"{letter}{number}" for number in numbers[:limit]]
    return " ".join(names) + " ..." * (len(names) < len(numbers))


def _paragraphs(entry: Entry, facts: dict[str, str]) -> str:
    lines = [one_line(entry.name + f" ({entry.label})" * (entry.label != entry.name)), ""]
    for name, text in facts.items():
        pieces = [one_line(line) for line in text.splitlines()]
        wrapped = [textwrap.fill(piece, 70, break_on_hyphens=False) for piece in pieces]
        indented = textwrap.indent("\n".join(wrapped), " " * 10)
        lines.append(f"{name.capitalize() + ':':10}{indented.lstrip()}")
    return "\n".join(lines) + "\n\n"
