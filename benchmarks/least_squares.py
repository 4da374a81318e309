"""M on residuals, against DFO-LS and SciPy: calls, standard errors, time and memory."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse

import psbench
from benchmarks.common import HALVES, best_time, compared, costs_of, half, show, show_machine
from psbench.catalog.outside import nist_facts
from psbench.objective.outputs import unmarked

DFOLS, SCIPY = "DFO-LS=dfols(scaled=false)", "SciPy=least-squares(scaled=false)"
SCALED_DFOLS = "DFO-LS, given the scale=dfols"


def calls(title: str, peers: list[str], **keys: Any) -> None:
    comparison = compared(solvers=["M", *peers], **keys)
    costs, contests = costs_of(comparison)[0], comparison.contests
    parts = {part: np.array([half(each.label) == part for each in contests]) for part in HALVES}
    parts["all"] = np.ones(len(contests), bool)
    rows = []
    for column, solver in enumerate(comparison.solvers):
        is_solved = np.isfinite(costs[:, column])
        both, ratios = (
            is_solved & np.isfinite(costs[:, 0]),
            costs[:, 0] / np.minimum(costs[:, column], 1e300),
        )
        row = [solver, *(f"{np.sum(is_solved & part)}/{part.sum()}" for part in parts.values())]
        row += [f"{geometric_mean(ratios[both & part]):.2f}" for part in parts.values()]
        row.append(str(np.sum(costs[:, column] < costs[:, 0])))
        if keys["suite"] == "nist":
            ends = [(each.attempts[solver][0].record, each.lowest.value) for each in contests]
            row.append(
                str(sum(bool(end and end.f <= best * (1 + 1e-4) + 1e-20) for end, best in ends))
            )
        rows.append(row)
    headers = [
        "solver",
        *(f"solved: {part}" for part in parts),
        *(f"M / it: {part}" for part in parts),
    ]
    show(title, [*headers, "beats M on", *["right"] * (keys["suite"] == "nist")], rows)


def standard_errors() -> None:
    errors = {}
    for name, facts in nist_facts().items():
        problem = psbench.load_problem(f"nist:{name}-2")
        fit = psbench.least_squares(unmarked(problem.elements[0][0]), problem.x0)
        errors[name] = np.abs(fit.standard_errors / facts["standard_errors"] - 1).max()
    others = [f"{name} ({error:.0e})" for name, error in errors.items() if not error < 1e-4]
    row = [f"{len(errors) - len(others)}/{len(errors)}", ", ".join(others)]
    show("NIST's certified standard errors, from start 2", ["within 1e-4", "others"], [row])


def _peak(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def sparse_growth() -> None:
    def broyden(x: np.ndarray) -> np.ndarray:
        padded = np.r_[0, x, 0]
        return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1

    rows = []
    for n in (100, 1000, 10_000, 100_000):
        band = scipy.sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n))
        fit = partial(psbench.least_squares, broyden, -np.ones(n), jac_sparsity=band)
        rows.append(
            [f"{n:,}", fit().nfev, f"{1e6 * best_time(fit, 2) / n:.0f}", f"{_peak(fit) / n:.0f}"]
        )
    show("Broyden 3D", ["n", "calls", "microseconds / n", "bytes in arrays / n"], rows)


def dense_growth() -> None:
    def peaks(b: np.ndarray, t: np.ndarray, y: Any) -> np.ndarray:
        bumps = b[2] * np.exp(-(((t - b[3]) / b[4]) ** 2)) + b[5] * np.exp(
            -(((t - b[6]) / b[7]) ** 2)
        )
        return b[0] * np.exp(-b[1] * t) + bumps - y

    rows, truth = [], np.array([99, 0.0105, 100, 67, 23, 72, 179, 18])
    for m in (10_000, 100_000):
        t = np.linspace(0, 250, m)
        y = peaks(truth, t, np.random.default_rng(0).normal(0, 2.5, m))
        arguments = partial(peaks, t=t, y=y), [97, 0.009, 100, 65, 20, 70, 178, 16.5]
        ours, theirs = (
            partial(each.least_squares, *arguments) for each in (psbench, scipy.optimize)
        )
        times = [best_time(each) for each in (ours, theirs)]
        figures = *(f"{each:.2f}" for each in times), f"{times[0] / times[1]:.1f}"
        rows.append([f"{m:,}", *figures, f"{_peak(ours) / m:.0f}"])
    show(
        "A fit of 8 parameters",
        ["points", "seconds", "SciPy", "ratio", "bytes in arrays / point"],
        rows,
    )


if __name__ == "__main__":
    show_machine()
    everyone = [DFOLS, SCALED_DFOLS, SCIPY]
    calls("NIST, both starts: calls to 1e-7", everyone, suite="nist")
    calls("Moré and Wild's: calls to 1e-7", everyone, suite="more-wild")
    calls(
        "Cartis and Roberts': calls to 1e-7", [SCIPY], suite="cartis-roberts", max_evals="20(n+1)"
    )
    noisy = {"features": ["noise=1e-3"], "accuracy": 1e-3, "max_evals": "100(n+1)"}
    calls(
        "Moré and Wild's with noise of 1e-3: calls to 1e-3",
        [DFOLS, SCIPY],
        suite="more-wild",
        **noisy,
    )
    standard_errors()
    sparse_growth()
    dense_growth()
