"""What `psbench problems` shows."""

import textwrap
from collections.abc import Sequence

from psbench.catalog.entry import Entry, caveat_of
from psbench.objective import arrays
from psbench.objective.arrays import Integers
from psbench.objective.problem import Problem, count_free
from psbench.objective.structure import analyse
from psbench.reports.tables.render import json_text, render
from psbench.reports.tables.table import MISSING, Cell, Table, one_line, plain

_SHOWN_SUBSPACES = 30
_SHOWN_MEMBERS = 12
_SHAPES = (
    "Free: the variables that the bounds do not fix. q: the elements. Widest: the most free "
    "variables in one element. With --n, all are computed, at each problem's nearest size."
)


def listing(entries: Sequence[Entry], n: int | None, with_shapes: bool) -> Table:
    """At each problem's own size, or at its nearest to n."""
    sizes = [entry.size(None) if n is None else entry.nearest_size(n) for entry in entries]
    columns = {
        "name": [plain(entry.name) for entry in entries],
        "label": [plain(entry.label) for entry in entries],
        "n": list(map(plain, sizes)),
        **(_shape_columns(entries, sizes, may_build=n is not None) if with_shapes else {}),
        "valid n": [plain(entry.facts()["sizes"]) for entry in entries],
        "form": [plain("not the standard one" if caveat_of(entry) else "") for entry in entries],
    }
    notes = [_SHAPES] * with_shapes + list(filter(None, map(caveat_of, entries)))
    rows = list(map(list, zip(*columns.values(), strict=True)))
    return Table("problems", "Problems", list(columns), rows, notes)


def _shape_columns(
    entries: Sequence[Entry], sizes: list[int], may_build: bool
) -> dict[str, list[Cell]]:
    """Unless a size is asked for, nothing is built that may be slow."""
    shapes = [
        entry.shape(size) if may_build or entry.has_quick_shape else None
        for entry, size in zip(entries, sizes, strict=True)
    ]
    return {
        name: [MISSING if shape is None else plain(getattr(shape, name)) for shape in shapes]
        for name in ("free", "q", "widest")
    }


def description(entry: Entry, problem: Problem, style: str) -> str:
    structure, n, free = analyse(problem), problem.n, count_free(problem)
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
        sizes = {"n": n, "free": free, "q": problem.q, "r": structure.r}
        return json_text({"name": entry.name, **facts, **sizes, "subspaces": subspaces})

    limit = None if style == "csv" else _SHOWN_MEMBERS
    table = Table(
        "subspaces",
        f"At n = {n}{f', of which {free} are free' * (free < n)}: "
        f"q = {problem.q} elements and r = {structure.r} subspaces, counted from 1",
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
