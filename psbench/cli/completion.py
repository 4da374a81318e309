"""Shell completion for the names of problems, solvers and suites."""

import contextlib
import glob
import os
from collections.abc import Iterable
from typing import Any

from psbench.errors import InputError


def _completed(typed: str, names: Iterable[str]) -> list[str]:
    """The last name in a list with commas, or a Python file."""
    before, comma, last = typed.rpartition(",")
    paths = glob.glob(glob.escape(last) + "*")  # noqa: PTH207
    files = [path for path in paths if path.endswith(".py") or os.path.isdir(path)]  # noqa: PTH112
    fitting = [name for name in names if name.casefold().startswith(last.casefold())]
    return [before + comma + name for name in (*fitting, *sorted(files))]


def problems(context: Any, parameter: Any, typed: str) -> list[str]:
    from psbench.catalog.registry import bundled_entries
    from psbench.experiments.suites import SUITES, suite_entries

    suite, colon, _ = typed.rpartition(",")[2].partition(":")
    prefixes = [each for each in SUITES if each not in ("paper", "scalable")]
    names = [*(entry.name for entry in bundled_entries()), *(f"{each}:" for each in prefixes)]
    if colon and suite in prefixes:
        with contextlib.suppress(InputError):  # its extra is not installed
            names = [entry.name for entry in suite_entries(suite)]
    return _completed(typed, names)


def solvers(context: Any, parameter: Any, typed: str) -> list[str]:
    from psbench.harness.solvers import PEERS
    from psbench.solver.options import VARIANTS

    return _completed(typed, [*VARIANTS, *PEERS])


def suites(context: Any, parameter: Any, typed: str) -> list[str]:
    from psbench.experiments.suites import SUITES

    return _completed(typed, SUITES)
