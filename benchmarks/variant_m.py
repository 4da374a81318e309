"""Variant M on well-scaled test problems: against GR."""

from statistics import geometric_mean

import numpy as np

from benchmarks.common import compared, costs_of, show, show_machine
from psbench import load_problem, minimize
from psbench.reports.comparison import Contest

FEATURES = ["noise=1e-6", "noise=1e-3", "digits=4", "failures=0.1"]
MARGIN = 1e-4  # of GR's decrease, for "as low as GR's"


def _median(contest: Contest, solver: str, field: str) -> float:
    return float(np.median([getattr(each.record, field) for each in contest.attempts[solver]]))


def against_gr() -> None:
    rows = []
    for feature in [[], *([each] for each in FEATURES)]:
        comparison = compared(
            suite="paper",
            solvers=["M", "GR"],
            features=feature,
            seeds=3 if feature else 1,
            tol=1e-5,
            max_evals=2000 if feature else 20_000,
        )
        ratios, worse = [], []
        for contest in comparison.contests:
            m, gr = (_median(contest, solver, "final_f") for solver in ("M", "GR"))
            ratios.append(
                _median(contest, "M", "evaluations") / _median(contest, "GR", "evaluations")
            )
            if m - gr > MARGIN * (contest.start - gr):
                worse.append(f"{contest.label.split(' (')[0]} ({m:.3g} against {gr:.3g})")
        solved = np.isfinite(costs_of(comparison)).mean(axis=(0, 1))
        shares = (f"{share:.0%}" for share in solved)
        rows.append(
            [*(feature or ["none"]), f"{geometric_mean(ratios):.2f}", *shares, ", ".join(worse)]
        )
    headers = ["feature", "evaluations, M / GR", "M solves", "GR solves", "M's final f is worse on"]
    show("The paper's 16 problems, to each solver's own stop", headers, rows)


def a_fine_mesh() -> None:
    result = minimize(load_problem("lminsurf", 5625))
    row = [f"{result.nfev:.0f}", f"{result.fun - 9:.1e}", result.status]
    show("Lminsurf, n = 5625", ["evaluations", "f - 9", "status"], [row])


if __name__ == "__main__":
    show_machine()
    for benchmark in (against_gr, a_fine_mesh):
        benchmark()
