"""Rewrite the best known values that psbench ships, for the problems that state no optimum."""

import json
import math
import tomllib
from typing import Any

from benchmarks.common import compared
from psbench.experiments.config import read_config, suite_from
from psbench.experiments.lowest import BEST_KNOWN, attained
from psbench.resources import bundled
from psbench.solver.status import SUCCESSES

HEADING = """\
# The lowest f known from each problem's own start, for each n. None is proved to be a minimum.
# `python -m benchmarks.best_known` found them: each is the lowest that M, SLSQP, L-BFGS-B and
# SciPy's least squares reach with 500(n + 1) evaluations, on the exact f and at a feasible point.
# Beyond 100 variables only M is run, and a simulator's value is M's on its accurate twin.
# A value for the suite scalable is the f* of configs/structure.toml, where M confirms none there.
"""
SOLVERS = ["M", "slsqp", "l-bfgs-b", "least-squares"]


def wanted() -> list[dict[str, Any]]:
    listed = read_config(bundled("configs") / "comparison.toml").selections
    pairs = {(each.problem.name, n) for each in listed for n in each.sizes}
    pairs |= {(each.name, each.size(None)) for each in suite_from({"suite": ["paper", "designs"]})}
    pairs |= {
        (each.problem.name, n)
        for each in read_config(bundled("configs") / "table1.toml").selections
        for n in each.sizes
    }
    return [
        {"name": name, "n": n, "solvers": SOLVERS if n <= 100 else ["M"]}
        for name, n in sorted(pairs)
        if not name.startswith("simulators:")
    ]


def of_the_twins() -> dict[tuple[str, int], float]:
    """The harness gives solvers only the rough f, so these are fitted here."""
    import psbench

    found = {}
    for entry in suite_from({"suite": "simulators"}):
        rough = psbench.load_problem(entry.name)
        assert rough._twin is not None
        starts = rough.x0, psbench.minimize(rough).x
        fits = [psbench.minimize(rough._twin, start, ftol=1e-10) for start in starts]
        found[entry.name, rough.n] = min(fit.fun for fit in fits)
    return found


def of_the_scalable() -> dict[tuple[str, int], float]:
    """Without these, the study of structure would spend half as long again on reference runs."""
    config = tomllib.loads((bundled("configs") / "structure.toml").read_text(encoding="utf-8"))
    found = {}
    for contest in compared(**config).contests:
        record = contest.attempts["M"][0].record
        if record is not None and record.status not in SUCCESSES:
            found[record.settings["problem"], contest.n] = contest.lowest.value
    return found


if __name__ == "__main__":
    values = of_the_twins() | of_the_scalable()
    for contest in compared(problems=wanted()).contests:
        if contest.records and (first := contest.records[0]).optimum is None:
            values[first.settings["problem"], contest.n] = min(map(attained, contest.records))
    known = tomllib.loads(BEST_KNOWN.read_text(encoding="utf-8"))
    for (name, n), value in values.items():
        if math.isfinite(value):
            own = known.setdefault(name, {})
            own[str(n)] = min(value, own.get(str(n), value))
    lines = [
        f"{json.dumps(name)} = {{ {', '.join(f'{n} = {f!r}' for n, f in own.items())} }}\n"
        for name, own in sorted(known.items())
    ]
    BEST_KNOWN.write_text(HEADING + "".join(lines), encoding="utf-8")
