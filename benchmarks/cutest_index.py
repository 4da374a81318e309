"""Rewrite the index of CUTEst's problems with at most bounds, which takes too long to do live."""

import json
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from psbench.catalog.cutest import INDEX, CutestEntry, cutest_entries, has_variable_size
from psbench.catalog.entry import shape_by_building

HEADING = """\
# Written by `python -m benchmarks.cutest_index`: each problem's structure at its default size.
# `source` is the start of the digest of its code. If that has changed, psbench builds it instead.
"""
LARGE_N = 240  # at half of this, even the widest bands of CUTEst have their full width
SLOW_FAMILIES = ("DIAMON", "DMN")  # dense fits of fixed size, which take minutes each


def is_wanted(entry: CutestEntry) -> bool:
    is_slow_to_build = entry.code.startswith(SLOW_FAMILIES)
    return not is_slow_to_build and not entry.traits(entry.size(None)).is_constrained


def is_scalable(entry: CutestEntry) -> bool:
    if entry.traits(entry.size(None)).is_equations or not has_variable_size(entry.code):
        return False
    shape = shape_by_building(entry, entry.nearest_size(LARGE_N // 4))
    if shape.widest == shape.free > LARGE_N // 8:  # dense, and slow to build at a larger size
        return False
    has_all_pairs = shape.q > shape.free**2 / 4  # of variables, so it is slow to build too
    large = entry.nearest_size(LARGE_N // 4 if has_all_pairs else LARGE_N)
    small = entry.nearest_size(large // 2)
    if small >= large:
        return False
    return shape_by_building(entry, large).widest <= shape_by_building(entry, small).widest


def facts_of(entry: CutestEntry) -> dict[str, Any]:
    n = entry.size(None)
    shape = shape_by_building(entry, n)._asdict()
    return {**shape, "is_scalable": is_scalable(entry), "source": entry.digest[:8]}


def line_of(entry: CutestEntry) -> str:
    pairs = ", ".join(f"{name} = {json.dumps(value)}" for name, value in facts_of(entry).items())
    return f"{json.dumps(entry.code)} = {{ {pairs} }}\n"


if __name__ == "__main__":
    entries = list(filter(is_wanted, cutest_entries()))
    with ProcessPoolExecutor() as pool:
        lines = list(pool.map(line_of, entries))
    INDEX.write_text(HEADING + "".join(lines), encoding="utf-8")
