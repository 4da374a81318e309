"""M and its peers on simulators and under constraints: what a user gets, and what they pay."""

import time
import tracemalloc
from typing import Any

import psbench
from benchmarks.common import compared, show, show_machine
from psbench.experiments.config import suite_from
from psbench.reports.scores import scores_of

M = "M=M(tol=1e-5)"  # its default
CONSTRAINED = [M, "cobyqa", "slsqp"]
MAX_CONSTRAINTS = 60


def standings(title: str, **keys: Any) -> None:
    comparison, rows = compared(**keys), []
    for problems in comparison.classes:
        for each in scores_of(problems, comparison.accuracies):
            right = sum(
                attempt.final_accuracy <= comparison.accuracies[0]
                for attempt in problems.attempts(each.solver)
            )
            counts = f"{each.solved[0]}/{each.runs}", right, each.false_successes
            rows.append(
                [each.solver, *counts, f"{each.score:.2f}", f"{each.evaluations_to_stop:.0f}"]
            )
    show(
        title,
        ["solver", "solved", "right at the stop", "false successes", "score", "calls to stop"],
        rows,
    )


def held_out_cutest() -> list[str]:
    """Every second one in the catalogue's order. M's constants were chosen on the others."""
    from psbench.catalog.cutest import _catalog

    entries = suite_from({"suite": "cutest", "dimensions": "1..12", "only": "constrained"})
    facts = {each.name: _catalog()[each.name.partition(":")[2]] for each in entries}
    return [
        name
        for name, own in facts.items()
        if own["isfeasibility"] != "1" and int(own["mcon"]) <= MAX_CONSTRAINTS
    ][1::2]


def large() -> None:
    rows = []
    for name, n in ("chain", 98), ("control", 100), ("control", 10_000):
        problem, started = psbench.load_problem(f"designs:{name}", n), time.perf_counter()
        tracemalloc.start()
        result = psbench.minimize(problem)
        costs = (
            f"{time.perf_counter() - started:.0f}",
            f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}",
        )
        tracemalloc.stop()
        rows.append([name, n, f"{result.nfev:.0f}", result.status, *costs])
    show("Sparse constraints", ["problem", "n", "calls", "status", "seconds", "MB in arrays"], rows)


if __name__ == "__main__":
    show_machine()
    rough = {"suite": "simulators", "accuracy": 1e-4, "max_evals": "100(n+1)"}
    standings("Simulators, from residuals", solvers=[M, "dfols", "least-squares"], **rough)
    standings(
        "The nine smallest, from f alone",
        solvers=[M, "cobyqa", "nelder-mead"],
        features="whole",
        dimensions="1..12",
        **rough,
    )
    designs = {"suite": "designs", "dimensions": "1..12", "features": "moved-start=0.3", "seeds": 4}
    standings(
        "Designs", solvers=[*CONSTRAINED, "cobyla"], accuracy=1e-4, max_evals="100(n+1)", **designs
    )
    cutest = {"problems": held_out_cutest(), "solvers": CONSTRAINED, "max_evals": "100(n+1)"}
    standings("CUTEst with constraints", accuracy=1e-4, **cutest)
    standings("The same with noise of 1e-3", accuracy=1e-2, features="noise=1e-3", **cutest)
    large()
