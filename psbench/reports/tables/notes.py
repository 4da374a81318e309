"""Notes that several tables of one document share."""

import re
from dataclasses import replace

from psbench.reports.tables.table import Table

_NUMBERED = re.compile(r"Table (\d+): ")


def owners_of_notes(tables: list[Table]) -> list[dict[str, list[int]]]:
    """For each table, the notes to print under it, with the places of the tables that they are of.

    A shared note is printed once, under the first of its tables.
    """
    owners: dict[str, list[int]] = {}
    for place, table in enumerate(tables):
        for note in dict.fromkeys(table.notes):
            owners.setdefault(note, []).append(place)
    return [
        {note: owners[note] for note in table.notes if owners[note][0] == place}
        for place, table in enumerate(tables)
    ]


def with_each_note_once(tables: list[Table]) -> list[Table]:
    def scoped(note: str, places: list[int]) -> str:
        return note if len(places) == 1 else f"{_scope(tables, places)}: {note}"

    return [
        replace(table, notes=[scoped(*each) for each in notes.items()])
        for table, notes in zip(tables, owners_of_notes(tables), strict=True)
    ]


def tables_named(numbers: list[str]) -> str:
    """Such as "Tables 3 and 4"."""
    *first, last = numbers
    return f"Tables {', '.join(first)} and {last}" if first else f"Table {last}"


def _scope(tables: list[Table], places: list[int]) -> str:
    numbers = [match[1] for at in places if (match := _NUMBERED.match(tables[at].title))]
    if len(set(numbers)) == len(places):
        return tables_named(numbers)
    others = len(places) - 1
    if places[-1] - places[0] == others:
        return "This table and the next" + f" {others}" * (others > 1)
    return "This table, and " + ", ".join(f"“{tables[place].title}”" for place in places[1:])
