"""Build and evaluate every bundled problem. `make check-wheel` runs this on an installed wheel."""

import math
from pathlib import Path

from psbench.catalog.registry import bundled_entries
from psbench.experiments.suites import suite_entries

SOURCE = Path(__file__).parent.parent / "problems"


def main():
    folders = sorted({path.parent.name for path in SOURCE.glob("*/*.py")})
    suites = {name: suite_entries(name) for name in ["paper", *folders]}
    for name, entries in (suites | {"problems": bundled_entries()}).items():
        assert entries, f"{name} is empty"
        for entry in entries:
            with entry.built(entry.size(None)) as problem:
                assert math.isfinite(problem.value(problem.x0)), entry.name
        print(f"{name}: {len(entries)} problems load")


if __name__ == "__main__":
    main()
