"""Variant M against GR and UPOQA: evaluations, solver time, and spoiled elements."""

import math
import zlib
from collections.abc import Callable
from functools import cache
from statistics import geometric_mean, median
from typing import NamedTuple

import numpy as np

from benchmarks.common import show, show_machine
from psbench import Problem, load_problem
from psbench.catalog.registry import find_problem
from psbench.experiments.config import paper_table
from psbench.harness.solvers import find_solver
from psbench.objective.elements import ElementFunction
from psbench.reports.profiles import cost_to_reach, target_value
from psbench.runner.records import Record, Run
from psbench.runner.single_run import execute_on
from psbench.solver.driver import Outcome, solve
from psbench.solver.options import Limits

ACCURACY = 1e-7
MARGIN = 1e-4  # of f(x0) - f, for "as good as GR's"
SEEDS = 5

NAMES = [selection.problem.name for selection in paper_table(1).selections]


def metered(name: str, solver: str, n: int | None = None, budget: float = 20_000) -> Record:
    problem = load_problem(name, n)
    run = Run(find_problem(name), problem.n, find_solver(solver), Limits(1e-8, budget), True)
    return execute_on(run, problem)


@cache
def own_stop(name: str, variant: str) -> Outcome:
    return solve(load_problem(name), variant, Limits())


def is_local_minimizer(problem: Problem, x: np.ndarray) -> bool:
    """By central differences: the Hessian is positive definite, and Newton's step is tiny."""
    h, f = 1e-4, problem.value
    steps = h * np.eye(problem.n)
    gradient = [(f(x + a) - f(x - a)) / (2 * h) for a in steps]
    hessian = np.array(
        [[f(x + a + b) - f(x + a - b) - f(x - a + b) + f(x - a - b) for b in steps] for a in steps]
    ) / (4 * h * h)
    return bool(
        np.linalg.eigvalsh(hessian)[0] > 0 and max(abs(np.linalg.solve(hessian, gradient))) < h
    )


def to_accuracy() -> None:
    rows, ratios = [], []
    for name in NAMES:
        records = [metered(name, solver) for solver in ("M", "upoqa", "GR")]
        lowest = min(record.f for record in records)
        target = target_value(records[0].history["fun"][0], lowest, ACCURACY)
        costs = [
            cost_to_reach(each.history["nfev"], each.history["fun"], target) for each in records
        ]
        rows.append([name, *(f"{cost:.0f}" if cost < math.inf else "—" for cost in costs)])
        if max(costs[:2]) < math.inf:
            ratios.append(costs[0] / costs[1])
    title = (
        f"Evaluations to accuracy {ACCURACY:g}: M / UPOQA = {geometric_mean(ratios):.2f} in "
        f"geometric mean, over the {len(ratios)} problems that both solve"
    )
    show(title, ["problem", "M", "UPOQA", "GR"], rows)


def to_own_stop() -> None:
    rows = []
    for name in NAMES:
        m, gr = own_stop(name, "M"), own_stop(name, "GR")
        remark = ""
        if m.fun > gr.fun + 1e-12 * max(1, abs(gr.fun)):
            is_other = is_local_minimizer(load_problem(name), m.x)
            remark = "another local minimizer" if is_other else "WORSE"
        rows.append(
            [name, f"{m.nfev:.0f}", f"{gr.nfev:.0f}", f"{m.fun:.7g}", f"{gr.fun:.7g}", remark]
        )
    mean = geometric_mean(own_stop(name, "M").nfev / own_stop(name, "GR").nfev for name in NAMES)
    title = f"To the solver's own stop: M / GR = {mean:.3f} in geometric mean"
    show(title, ["problem", "M", "GR", "f of M", "f of GR", "remark"], rows)


def larger_sizes() -> None:
    rows = []
    for name in ("broyden3d", "lminsurf"):
        m, upoqa = (metered(name, solver, 100, budget=100) for solver in ("M", "upoqa"))
        times = [record.seconds / record.evaluations for record in (m, upoqa)]
        rows.append(
            [name, *(f"{1e3 * each:.1f}" for each in times), f"1/{times[1] / times[0]:.0f}"]
        )
    title = "Milliseconds per evaluation at n = 100, within 100 evaluations, harness included"
    show(title, ["problem", "M", "UPOQA", "ratio"], rows)

    run = solve(load_problem("lminsurf", 5625), "M", Limits())
    row = [f"{run.nfev:.0f}", f"{run.fun - 9:.1e}", run.status, f"{run.seconds:.0f}"]
    show("Lminsurf, n = 5625, M", ["evaluations", "f - 9", "status", "seconds"], [row])


class Spoiler(NamedTuple):
    change: Callable[[float, np.ndarray, np.random.Generator], float]
    seeds: int = 1
    redefines_f: bool = False


SPOILERS = {
    "relative noise 1e-6": Spoiler(
        lambda value, _, random: value * (1 + 1e-6 * random.normal()), SEEDS
    ),
    "relative noise 1e-3": Spoiler(
        lambda value, _, random: value * (1 + 1e-3 * random.normal()), SEEDS
    ),
    "absolute values": Spoiler(lambda value, _, __: math.sqrt(value), redefines_f=True),
    "NaN in one call of ten": Spoiler(
        lambda value, _, random: math.nan if random.random() < 0.1 else value, SEEDS
    ),
    "NaN at one point of ten": Spoiler(
        lambda value, x, _: value if zlib.crc32(x.tobytes()) % 10 else math.nan
    ),
}


def spoiled(problem: Problem, spoiler: Spoiler, seed: int) -> Problem:
    random = np.random.default_rng(seed)

    def wrap(function: ElementFunction, start: np.ndarray) -> ElementFunction:
        def element(x: np.ndarray) -> float:
            value = function(x)
            changed = spoiler.change(value, x, random)
            return value if math.isnan(changed) and np.array_equal(x, start) else changed

        return element

    pairs = [
        (wrap(function, problem.x0[indices]), indices) for function, indices in problem.elements
    ]
    return Problem(pairs, problem.x0)


def spoiled_elements() -> None:
    """The final f is judged without noise or failures. Each figure is a median over the seeds."""
    rows = []
    for kind, spoiler in SPOILERS.items():
        ratios, worse = {}, []
        for name in NAMES:
            problem, counts, finals = load_problem(name), [], []
            judge = spoiled(problem, spoiler, 0) if spoiler.redefines_f else problem
            for variant in ("M", "GR"):
                runs = [
                    solve(spoiled(problem, spoiler, seed), variant, Limits(max_evals=50_000))
                    for seed in range(spoiler.seeds)
                ]
                counts.append(median(run.nfev for run in runs))
                finals.append(median(judge.value(run.x) for run in runs))
            ratios[name] = counts[0] / counts[1]
            if finals[0] - finals[1] > MARGIN * (judge.value(judge.x0) - finals[1]):
                worse.append(f"{name} ({finals[0]:.3g} against {finals[1]:.3g})")
        costly = [f"{name} ({ratio:.1f})" for name, ratio in ratios.items() if ratio > 1.5]
        mean = geometric_mean(ratios.values())
        rows.append([kind, f"{mean:.2f}", ", ".join(costly) or "none", ", ".join(worse) or "none"])
    headers = ["elements", "evaluations, M / GR", "above 1.5", "final f worse than GR's"]
    show(f"Spoiled elements, with a margin of {MARGIN:g} of GR's decrease", headers, rows)


if __name__ == "__main__":
    show_machine()
    for benchmark in (to_accuracy, to_own_stop, larger_sizes, spoiled_elements):
        benchmark()
