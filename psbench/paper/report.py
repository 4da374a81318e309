"""The tables that `psbench verify` prints."""

from collections import Counter
from typing import Any

from psbench.paper import rounding
from psbench.paper.conclusions import Conclusion
from psbench.paper.verdicts import CLOSE, EXACT, MISPRINT, VERDICTS, Verdict, gap
from psbench.reports.tables.table import Cell, Table, plain

_GAPS = (0.01, 0.05, 0.25)

_DEFINITIONS = [
    "exact: equal to the printed digits.",
    "misprint: a listed erratum, whose corrected value we hit exactly.",
    f"rounding: no other cause is known, the figure lies within the range of {rounding.DRAWS} "
    "seeded draws, in which the start point and the problem's constants move by up to two ulps, "
    f"and one of them comes within {CLOSE:.0%} of it.",
    "differs: anything else. No draws are made for runs of more than "
    f"{rounding.MAX_CALLS:,} element calls.",
    "within: the figures, exact ones included, from which ours differs by at most that share.",
]


def verdict_data(verdicts: list[Verdict]) -> Table:
    """One row for each figure, for CSV and JSON."""
    records: list[dict[str, Any]] = [
        {
            "table": each.figure.table,
            "row": each.figure.row,
            "column": each.figure.column,
            "published": each.figure.value,
            "ours": each.ours.value,
            "verdict": each.verdict,
            "printed": each.figure.printed,
            "ratio": each.ratio,
            "range_low": each.span and each.span[0].value,
            "range_high": each.span and each.span[1].value,
            "nearest_draw": each.nearest and each.nearest.value,
            "expected_exact": not each.figure.is_open,
            "note": _note(each),
            "given": each.figure.is_given,
        }
        for each in verdicts
    ]
    rows = [[Cell(value, str(value)) for value in record.values()] for record in records]
    return Table("verification", "Verdicts", list(records[0]), rows)


def _is_unmeasured(verdict: Verdict) -> bool:
    return (
        verdict.verdict != MISPRINT and verdict.span is None and not verdict.figure.has_known_cause
    )


def _note(verdict: Verdict) -> str:
    if verdict.verdict == EXACT:
        return ""
    if verdict.is_regression:
        return "This figure should be exact: the code or the platform is at fault."
    is_unmeasured = _is_unmeasured(verdict)
    return (
        verdict.figure.explanation + " Rounding not measured: the run is too long." * is_unmeasured
    )


def verdict_tables(
    verdicts: list[Verdict], conclusions: list[Conclusion], caveats: list[str]
) -> list[Table]:
    numbers = dict.fromkeys(each.figure.table for each in verdicts)
    by_table = {n: [each for each in verdicts if each.figure.table == n] for n in numbers}
    groups = {f"Table {number}": group for number, group in by_table.items()}
    if len(groups) > 1:
        groups["All"] = verdicts
    rows = []
    for name, members in groups.items():
        group = [each for each in members if not each.figure.is_given]
        tally = Counter(each.verdict for each in group)
        near = [sum(gap(each.figure, each.ours) <= most for each in group) for most in _GAPS]
        counts = len(group), *(tally[kind] for kind in VERDICTS), *near
        rows.append([plain(name), *map(plain, counts)])
    computed = Counter(each.verdict == EXACT for each in verdicts if not each.figure.is_given)
    given = Counter(each.verdict == EXACT for each in verdicts if each.figure.is_given)
    title = (
        f"Price and Toint (2004): {computed[True]} of {computed.total()} computed figures are exact"
    )
    notes = [
        f"Not counted: {given.total()} figures that are given, of which {given[True]} agree. They "
        "are n, q, r, and the itn and nf of the start rows."
    ] * bool(given)
    within = {f"within {most:.0%}": "within" for most in _GAPS}
    columns = ["table", "computed", *VERDICTS, *within]
    tables = [Table("summary", title, columns, rows, notes + _DEFINITIONS + caveats, groups=within)]
    for number, group in by_table.items():
        if inexact := [each for each in group if each.verdict != EXACT]:
            tables.append(_inexact(number, inexact))
    if conclusions:
        rows = [
            [plain(claim), plain("holds" if holds else "does not hold"), plain(evidence)]
            for claim, holds, evidence in conclusions
        ]
        title, columns = "The paper's conclusions, on our numbers", ["claim", "result", "evidence"]
        notes = ["Ratios are geometric means over Table 2; exponents are fitted to Table 3."]
        tables.append(Table("conclusions", title, columns, rows, notes))
    return tables


def _inexact(number: int, verdicts: list[Verdict]) -> Table:
    notes = list(dict.fromkeys(map(_note, verdicts)))
    rows = [
        [
            plain(each.figure.row),
            plain(each.figure.column),
            Cell(each.figure.value, each.figure.printed),
            each.ours,
            Cell(each.ratio, "—" if each.ratio is None else f"{each.ratio:.3f}"),
            plain(each.verdict),
            plain(_span_text(each)),
            each.nearest or Cell(None, ""),
            plain(notes.index(_note(each)) + 1),
        ]
        for each in verdicts
    ]
    columns = ["row", "column", "published", "ours", "ratio", "verdict", "draws", "nearest", "note"]
    numbered = [f"({place}) {note}" for place, note in enumerate(notes, 1)]
    return Table(
        f"table{number}",
        f"Table {number}: the figures that are not exact",
        columns,
        rows,
        numbered,
        key_columns=2,
    )


def _span_text(verdict: Verdict) -> str:
    if verdict.span is None:
        return "not measured" * _is_unmeasured(verdict)
    return " to ".join(dict.fromkeys(cell.text for cell in verdict.span))
