"""Time and memory: against the bare kernel, across sizes, and against SciPy's solvers."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import psbench
from benchmarks.common import best_time, show, show_machine
from benchmarks.floor import in_a_plain_loop, on_ready_batches
from psbench import Problem, load_problem
from psbench.objective.structure import analyse
from psbench.runner.precompile import compile_solver
from psbench.solver.options import Limits, Method
from psbench.solver.running.driver import solve

_TIMES = np.linspace(0, 10, 20_000)


class Measured(NamedTuple):
    seconds: float
    calls: int
    f: float
    gigabytes: float

    @property
    def nanoseconds(self) -> float:
        return 1e9 * self.seconds / self.calls


def _solve_here(name: str, n: int, variant: str, repeats: int) -> Measured:
    compile_solver(variant)
    solve(load_problem(name), Method(variant), Limits())  # compiles its elements
    problem, times = load_problem(name, n), []
    for _ in range(repeats):
        started = time.perf_counter()
        outcome = solve(problem, Method(variant), Limits())
        times.append(time.perf_counter() - started)
    return Measured(min(times), outcome.calls, outcome.fun, _peak_gigabytes())


def _peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def _in_a_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that the peak memory is this work's. A spawned process would inherit its parent's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def measure(name: str, n: int, variant: str = "GR", repeats: int = 3) -> Measured:
    return _in_a_new_process(_solve_here, name, n, variant, repeats)


def large_problems() -> None:
    runs = [("broyden3d", n, "GR") for n in (10**4, 10**5, 10**6)]
    runs += [("arrowhead", n, "GR") for n in (10**4, 10**5, 10**6)]
    rows = []
    smallest: dict[tuple[str, str], float] = {}
    for name, n, variant in [*runs, *(("broyden3d", n, "M") for n in (10**4, 10**5))]:
        run = measure(name, n, variant, repeats=3 if n < 10**6 and variant == "GR" else 1)
        first = smallest.setdefault((name, variant), run.nanoseconds)
        figures = f"{run.seconds:.2f}", f"{run.nanoseconds:.1f}", f"{run.nanoseconds / first:.2f}"
        rows.append([name, variant, f"{n:,}", *figures, f"{run.gigabytes:.2f}", f"{run.f:.1e}"])
    headers = [
        "problem",
        "variant",
        "n",
        "seconds",
        "ns per call",
        "ratio to first",
        "peak GB",
        "f",
    ]
    show("Growth with n", headers, rows)


def against_the_floor() -> None:
    run, problem = measure("lminsurf", 5625), load_problem("lminsurf", 5625)
    single, batched = in_a_plain_loop(problem, run.calls), on_ready_batches(problem, run.calls)
    rows = [
        [name, f"{seconds:.2f}", f"{1e9 * seconds / run.calls:.1f}", f"{run.seconds / seconds:.1f}"]
        for name, seconds in [
            ("the solver", run.seconds),
            ("floor: the element in a plain loop", single),
            ("the kernel on ready batches, vectorized", batched),
        ]
    ]
    title = f"Lminsurf, n = 5625, GR: {run.calls:,} element calls"
    show(title, ["work", "seconds", "ns per call", "solver / this"], rows)


def structure_analysis() -> None:
    rows = []
    for name in ("broyden3d", "arrowhead", "lminsurf"):
        problem = load_problem(name, 10**6)
        analysis = best_time(lambda: analyse(problem))  # noqa: B023
        sorting = best_time(lambda: np.argsort(problem.layout.slots.items))  # noqa: B023
        rows.append([name, f"{analysis:.2f}", f"{sorting:.2f}", f"{analysis / sorting:.1f}"])
    headers = ["problem", "analysis, seconds", "argsort of the index lists", "ratio"]
    show("Structure analysis, n = 1,000,000", headers, rows)


def _trivial(x: np.ndarray) -> float:
    return (x[0] - x[1]) ** 2


def _overhead(minimize: Callable[[], int]) -> tuple[float, float]:
    """The time per call beyond the element's own: in seconds, and as a multiple of that.

    The two are timed by turns, because a shared machine changes its pace.
    """
    calls = minimize()
    bare = timeit.Timer("f(x)", globals={"f": _trivial, "x": np.array([1.0, 2.0])})
    turns = np.array([(best_time(minimize, 1), bare.timeit(calls)) for _ in range(21)]) / calls
    extra = turns[:, 0] - turns[:, 1]
    return float(np.median(extra)), float(np.median(extra / turns[:, 1]))


def python_elements() -> None:
    from scipy.optimize import minimize

    def start(n: int) -> np.ndarray:
        return np.random.default_rng(0).normal(size=n)

    def ours(n: int, variant: str, budget: int) -> Any:
        problem = Problem([(_trivial, [i, i + 1]) for i in range(n - 1)], start(n))
        return lambda: solve(problem, Method(variant), Limits(max_evals=budget)).calls

    def theirs(method: str) -> Any:
        return lambda: minimize(_trivial, start(100), method=method, options={"maxfev": 3000}).nfev

    rows = []
    for name, work in [
        ("GR, n = 10", ours(10, "GR", 10_000)),
        ("GR, n = 100", ours(100, "GR", 2000)),
        ("GR, n = 1000", ours(1000, "GR", 200)),
        ("M, n = 100", ours(100, "M", 2000)),
        ("SciPy's Powell, n = 100", theirs("Powell")),
        ("SciPy's Nelder-Mead, n = 100", theirs("Nelder-Mead")),
    ]:
        seconds, ratio = _overhead(work)
        rows.append([name, f"{1e9 * seconds:,.0f}", f"{ratio:.1f}"])
    title = "The Python element (x[0] - x[1]) ** 2"
    show(title, ["solver", "overhead, ns per call", "overhead / call"], rows)


def one_element() -> None:
    from scipy.optimize import minimize

    def rosenbrock(x: np.ndarray) -> float:
        return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))

    def per_evaluation(solver: Callable[..., Any], n: int, **options: str) -> float:
        started = time.perf_counter()
        evaluations = solver(rosenbrock, -np.ones(n), **options).nfev
        return (time.perf_counter() - started) / evaluations

    rows = []
    for n in (2, 3, 5, 9):
        turns = np.array(
            [
                (
                    per_evaluation(psbench.minimize, n),
                    per_evaluation(minimize, n, method="Nelder-Mead"),
                )
                for _ in range(11)
            ]
        )
        times = (f"{1e6 * each:.0f}" for each in np.median(turns, axis=0))
        rows.append([n, *times, f"{np.median(turns[:, 0] / turns[:, 1]):.1f}"])
    show(
        "Microseconds per evaluation of Rosenbrock's function",
        ["n", "M", "Nelder-Mead", "ratio"],
        rows,
    )


def _bell(height: float, centre: float, width: float) -> np.ndarray:
    return height * np.exp(-(((_TIMES - centre) / width) ** 2))


def _lorentzian(height: float, centre: float, width: float) -> np.ndarray:
    return height / (1 + ((_TIMES - centre) / width) ** 2)


def _logistic(height: float, centre: float, width: float) -> np.ndarray:
    return height / (1 + np.exp((centre - _TIMES) / width))


def tall_fits() -> None:
    """Two features on a sloping line, from eight starts within a tenth of the truth."""
    from scipy.optimize import least_squares

    truth = np.array([1, 0.2, 3, 3, 0.7, 2, 7, 0.9])

    def ratio(shape: Callable[..., np.ndarray], seed: int) -> float:
        def model(p: np.ndarray) -> np.ndarray:
            return p[0] + p[1] * _TIMES + shape(*p[2:5]) + shape(*p[5:])

        random = np.random.default_rng(seed)
        data = model(truth) + 0.05 * random.normal(size=len(_TIMES))
        problem = lambda p: model(p) - data, truth * random.uniform(0.9, 1.1, len(truth))
        ours = best_time(lambda: psbench.least_squares(*problem))
        return ours / best_time(lambda: least_squares(*problem))

    rows = []
    for name, shape in ("Gaussian", _bell), ("logistic", _logistic), ("Lorentzian", _lorentzian):
        rows.append([name])
        for threads in 1, None:
            with threadpool_limits(threads):
                rows[-1].append(f"{geometric_mean(ratio(shape, seed) for seed in range(8)):.1f}")
    title = f"A fit of 8 parameters to {len(_TIMES):,} points: time, over SciPy's"
    show(title, ["shape", "one BLAS thread", "all threads"], rows)


def _fit_shared_rate(curves: int, points: int) -> tuple[int, float, float, float]:
    """The nonzeros, our seconds, SciPy's, and the peak GB, for decays with one shared rate."""
    from scipy import sparse
    from scipy.optimize import least_squares

    random, times = np.random.default_rng(0), np.linspace(0, 4, points)

    def model(p: np.ndarray) -> np.ndarray:
        return (p[1:, None] * np.exp(-p[0] * times)).ravel()

    data = model(np.r_[0.7, random.uniform(0.5, 2, curves)])
    data += 0.01 * random.normal(size=len(data))
    own = sparse.kron(sparse.eye_array(curves), np.ones((points, 1)))
    pattern = sparse.hstack([np.ones((len(data), 1)), own]).tocsr()
    problem = lambda p: model(p) - data, np.ones(curves + 1)
    ours = best_time(lambda: psbench.least_squares(*problem, jac_sparsity=pattern), 2)
    theirs = best_time(lambda: least_squares(*problem, jac_sparsity=pattern), 2)
    return pattern.nnz, ours, theirs, _peak_gigabytes()


def shared_parameters() -> None:
    rows = []
    for curves, points in (30, 200), (300, 200), (1000, 3), (10_000, 3):
        nonzeros, ours, theirs, peak = _in_a_new_process(_fit_shared_rate, curves, points)
        figures = f"{ours:.2f}", f"{1e6 * ours / nonzeros:.0f}", f"{ours / theirs:.0f}"
        rows.append([f"{curves + 1:,}", f"{nonzeros:,}", *figures, f"{peak:.2f}"])
    headers = ["n", "nonzeros", "seconds", "µs per nonzero", "over SciPy's", "peak GB"]
    show("A sparse fit of many curves that share a parameter", headers, rows)


def _slow(x: np.ndarray) -> float:
    time.sleep(0.01)
    return (x[0] - 0.3) ** 2 + (x[0] - x[1]) ** 2


def executor() -> None:
    problem, rows = Problem([(_slow, [i, i + 1]) for i in range(32)], np.zeros(33)), []
    for variant in ("GR", "M"):
        limits = Limits(max_evals=25)
        serial = solve(problem, Method(variant), limits).seconds
        with ThreadPoolExecutor(8) as threads:
            parallel = solve(problem, Method(variant), limits, executor=threads).seconds
        rows.append([variant, f"{serial:.1f}", f"{parallel:.1f}", f"{serial / parallel:.1f}"])
    show("32 elements of 10 ms each", ["variant", "in series, s", "on 8 threads, s", "ratio"], rows)


def commands() -> None:
    def seconds(*arguments: str, repeats: int = 3, **environment: str) -> float:
        def run() -> None:
            with tempfile.TemporaryDirectory() as folder:
                command, env = [sys.executable, *arguments], os.environ | environment
                subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)

        return best_time(run, repeats)

    table = "-m", "psbench", "run", "--table", "2"
    first = "import psbench; psbench.minimize(lambda x: (x[0]-1)**2 + (x[1]-x[0]**2)**2, [0, 0])"
    imports = seconds("-c", "import numba, pandas, scipy.optimize")
    with tempfile.TemporaryDirectory() as empty:
        times = {
            "importing Numba, pandas and scipy.optimize": imports,
            "a first minimize, nothing compiled": seconds("-c", first, NUMBA_CACHE_DIR=empty),
            "psbench --help": seconds("-m", "psbench", "--help"),
            "psbench run --table 2": seconds(*table),
            "the same, compiling everything": seconds(*table, repeats=1, NUMBA_CACHE_DIR=empty),
        }
    rows = [[name, f"{each:.2f}", f"{each / imports:.1f}"] for name, each in times.items()]
    show("Commands, with nothing stored", ["command", "seconds", "ratio to first"], rows)


if __name__ == "__main__":
    show_machine()
    for variant in ("M", "GR"):
        compile_solver(variant)
    for benchmark in (
        against_the_floor,
        large_problems,
        structure_analysis,
        python_elements,
        one_element,
        tall_fits,
        shared_parameters,
        executor,
        commands,
    ):
        benchmark()
