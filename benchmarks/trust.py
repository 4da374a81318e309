"""Variant M given f alone, on fits and small CUTEst problems: is it right, and is it honest?"""

from functools import cache
from typing import Any

import numpy as np
import scipy.optimize

from benchmarks.common import HALVES, compared, half, show, show_machine
from psbench import Problem, load_problem
from psbench.experiments.config import suite_from
from psbench.reports.comparison import Comparison
from psbench.runner.records import Record

M = "M=M(tol=1e-5)"  # its default
PEERS = ["nelder-mead", "powell", "newuoa", "l-bfgs-b"]
MAX_GROUPS = 1000  # the four problems with more would take as long as all the others


@cache
def _loaded(name: str) -> Problem:
    return load_problem(name)


def is_premature(record: Record) -> bool:
    """Whether a method with derivatives, started at a claimed success, gains a thousandth of f.

    At a minimum of zero any gain is that much, so it must also exceed 1e-20 of f(x0).
    """
    if not record.claims_success or record.final_f is None:
        return False
    problem, x = _loaded(record.settings["problem"]), np.array(record.x)
    scale = np.where(x == 0, 1, np.abs(x))
    with np.errstate(all="ignore"):
        polished = scipy.optimize.minimize(
            lambda u: min(1e300, problem.value(x + scale * u)),
            np.zeros(problem.n),
            method="BFGS",
            jac="3-point",
            options={"gtol": 0, "maxiter": 30},
        )
    floor = 1e-20 * abs(record.history["fun"][0])
    return bool(record.final_f - polished.fun > 1e-3 * abs(record.final_f) + floor)


def tallies(title: str, keys: dict[str, Any], peers: list[str], is_fit: bool) -> None:
    plain = compared(**keys, solvers=[M, *peers], features=["whole"])
    rescaled = compared(**keys, solvers=[M], features=["whole", "units=9"])
    lowest = [
        min(a.lowest.value, b.lowest.value)
        for a, b in zip(plain.contests, rescaled.contests, strict=True)
    ]

    def row(label: str, comparison: Comparison, solver: str) -> list[str]:
        right, false, totals = (dict.fromkeys(HALVES, 0) for _ in range(3))
        for contest, best in zip(comparison.contests, lowest, strict=True):
            part, record = half(contest.label), contest.attempts[solver][0].record
            totals[part] += 1
            if record is None or record.final_f is None:
                continue
            # Lanczos1's certified f lies below what doubles can resolve.
            gap = 1e-4 * best + 1e-20 if is_fit else 1e-7 * (contest.start - best)
            right[part] += bool(record.final_f <= best + gap)
            if record.final_f - best > 1e-3 * abs(record.final_f):
                false[part] += is_premature(record)
        shares = [f"{right[part]}/{totals[part]}" for part in HALVES]
        whole = f"{sum(right.values())}/{sum(totals.values())}"
        return [label, *shares, whole, " + ".join(str(false[part]) for part in HALVES)]

    rows = [row("M", plain, "M"), row("M, in random units", rescaled, "M")]
    rows += [row(peer, plain, peer) for peer in peers]
    show(title, ["solver", *HALVES, "all", "premature successes"], rows)


if __name__ == "__main__":
    show_machine()
    tallies("NIST: f within 1e-4 of the certified one", {"suite": "nist"}, PEERS, is_fit=True)
    small = suite_from(
        {"suite": "cutest", "dimensions": "1..12", "only": ["unbounded", "minimization"]}
    )
    names = [entry.name for entry in small if _loaded(entry.name).q <= MAX_GROUPS]
    tallies("CUTEst, n <= 12: accuracy 1e-7", {"problems": names}, [*PEERS, "cobyqa"], is_fit=False)
