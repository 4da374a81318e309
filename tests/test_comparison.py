"""The harness, the peers, the profiles and the report."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import CHAIN, chain, psbench, refusal, write

from psbench import Problem, Residuals, load_problem
from psbench.catalog.registry import find_problem
from psbench.experiments.lowest import Lowest
from psbench.harness.meter import BudgetSpent, Meter
from psbench.harness.solvers import find_solver
from psbench.reports import profiles
from psbench.reports.comparison import Attempt
from psbench.runner.records import Run
from psbench.runner.single_run import execute_on
from psbench.solver.options import Limits

PEERS = ["nelder-mead", "powell", "cobyqa", "l-bfgs-b", "newuoa", "upoqa"]


def record(solver, problem, budget=3000, is_metered=True):
    run = Run(
        find_problem("woods"), problem.n, find_solver(solver), Limits(1e-8, budget), is_metered
    )
    return execute_on(run, problem)


def separable_meter(budget=None):
    square = [(lambda x: x[0] ** 2, [i]) for i in range(3)]
    return Meter(
        Problem(square, [2, 2, 2], bounds=[(-5, 5), (-5, 5), (1, 5)]), Limits(max_evals=budget)
    )


def test_whole_and_separate_calls_earn_the_same_credit():
    whole, separate = separable_meter(), separable_meter()
    whole.task.fun([1, 1, 1])
    for function, _ in separate.task.elements:
        function([1])
    assert whole.history == separate.history == [(0, 12), (1, 3)]


def test_a_report_is_charged_for_just_the_values_not_yet_paid_for():
    meter = separable_meter()
    first, second, _ = (function for function, _ in meter.task.elements)
    first([0]), first([3]), second([1])
    meter.task.report([0, 1, 1])
    assert meter.history[-1] == (4 / 3, 2)


def test_no_credit_outside_the_bounds_and_no_call_beyond_the_budget():
    meter = separable_meter(budget=1.5)
    assert meter.task.fun([0, 0, 0]) == 0
    with pytest.raises(BudgetSpent):
        meter.task.fun([1, 1, 1])
    assert (meter.calls, meter.history) == (3, [(0, 12)])


@pytest.mark.parametrize("variant", ["GR", "OR", "M"])
def test_the_harness_counts_our_variants_as_the_engine_does(variant):
    problem = Problem(chain(4), np.zeros(4))
    metered, direct = (
        record(variant, problem, 9000),
        record(variant, problem, 9000, is_metered=False),
    )
    assert (metered.evaluations, metered.f) == (direct.evaluations, direct.f)


@pytest.mark.parametrize("solver", PEERS)
def test_each_peer_solves_an_easy_problem_and_is_held_to_the_budget(solver):
    assert record(solver, load_problem("tridiagonal")).f < 1e-10
    limited = record(solver, load_problem("tridiagonal"), budget=6)
    assert (limited.status, 5 <= limited.evaluations <= 6) == ("budget_exhausted", True)


@pytest.mark.parametrize("solver", PEERS)
def test_peers_with_bounds(solver):
    elements = [(lambda x: (x[0] - 2) ** 2 + (x[1] - x[0]) ** 2 + x[2], [0, 1, 2])]
    result = record(solver, Problem(elements, [0, 0, 3], bounds=[(-1, 1), (None, None), (3, 3)]))
    if solver == "upoqa":
        assert (result.status, result.evaluations) == ("unsupported", 0)
    else:
        assert result.f == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("solver", [*PEERS[:-1], "dfols", "least-squares"])
@pytest.mark.parametrize("start", [0, 0.5, 1])
def test_each_peer_starts_well_within_a_box(solver, start):
    residuals = Residuals(lambda x: [x[0] - 0.3, x[1] - 0.8, x[0] * x[1] - 0.24])
    assert record(solver, Problem(residuals, [start] * 2, bounds=[(0, 1)] * 2)).f < 1e-7


# Worked by hand. Problem sizes: 1, 4, 9. No solver solves the last.
COSTS = np.array([[10, 20], [40, 10], [30, np.inf], [np.inf, np.inf]])


def test_a_performance_profile_worked_by_hand():
    shares = profiles.profile(profiles.performance_ratios(COSTS), np.array([1, 1.9, 2, 4, 1e9]))
    assert (4 * shares.T).tolist() == [[2, 2, 2, 3, 3], [1, 1, 2, 2, 2]]


def test_a_data_profile_worked_by_hand():
    budgets = profiles.simplex_gradients(COSTS, [1, 4, 9, 9])  # 5, 8, 3 and 10, 2
    shares = profiles.profile(budgets, np.array([1, 2, 3, 5, 8, 10]))
    assert (4 * shares.T).tolist() == [[0, 0, 1, 2, 3, 3], [0, 1, 1, 1, 1, 2]]


def test_the_convergence_test_worked_by_hand():
    started = SimpleNamespace(start=12, history={"fun": [12]})
    target = Attempt(started, lowest=Lowest(2, "stated")).target(0.1)
    assert target == 3
    assert profiles.cost_to_reach([0, 5, 9, 20], [12, 4, 3, 2], target) == 9
    assert profiles.cost_to_reach([0, 5], [12, 4], target) == np.inf


def test_compare_with_a_users_solver_that_ignores_the_budget():
    write("chain.py", CHAIN)
    write(
        "mine.py",
        """
        def solve(task):
            for _ in range(6):
                task.fun(task.x0)
            while True:
                try:
                    task.fun(0 * task.x0 + 0.3)
                except Exception:
                    pass
        """,
    )
    arguments = "--solvers", "M,mine.py", "--problems", "chain.py,cutest:BEALE", "--max-evals", 99
    rows = json.loads(psbench("compare", *arguments, "--format", "json").stdout)
    assert [(row["Problem"], row["mine"]) for row in rows] == [("chain", 7), ("cutest:BEALE", None)]
    page = Path("comparison/index.html").read_text(encoding="utf-8")
    links = re.findall(r'href="(.*?)"', page)
    assert "src=" not in page and all(Path("comparison", link).exists() for link in links)
    assert (page.count("<figure>"), "runs.csv" in links) == (5, True)
    assert Path("comparison/data-profile.pdf").read_bytes().startswith(b"%PDF")


def test_a_solver_that_crashes_is_reported_beside_the_others():
    write("mine.py", "def solve(task):\n    raise RuntimeError('no luck')")
    result = psbench("compare", "--solvers", "mine.py", "--problems", "woods", status=1)
    assert "woods n=16 mine: mine.py, line 2: RuntimeError: no luck" in result.stderr
    assert Path("comparison/index.html").exists()
    assert "define solve(task)" in refusal("compare", "--solvers", write("empty.py", ""))


def test_users_text_stays_text():
    label = r"=<b>a|b</b> $\x$ *_%&"
    write(
        "my.toml",
        f"""
        layout = "comparison"
        title = '<script>$x</script>'
        solvers = ["M"]
        problems = [{{ name = "tridiagonal", label = '{label}' }}]
        """,
    )
    psbench("run", "my.toml", "--report", "out")
    paths = [*Path("out").glob("evaluations.*"), Path("out/index.html")]
    text = {path.suffix: path.read_text("utf-8") for path in paths}
    for name in ("runs", "histories"):
        assert f"\n'{label}," in Path(f"out/{name}.csv").read_text("utf-8")
    assert "<script>" not in text[".html"] and "=&lt;b&gt;a|b&lt;/b&gt;" in text[".html"]
    assert r"=\<b>a\|b\</b> \$\\x\$ \*\_%\&" in text[".md"]
    assert (
        r"a\textbar{}b\textless{}/b\textgreater{} \$\textbackslash{}x\$ {*}\_\%\&" in text[".tex"]
    )
    assert f"\n'{label}," in text[".csv"]


def test_a_name_cannot_lead_a_file_out_of_its_folder():
    write("chain.py", CHAIN.replace("n=4", "n=4, name='../../up'"))
    psbench("sweep", "chain.py", "--n", 2, "--variant", "G", "--output", "out/")
    assert [path.name for path in Path("out").glob("[!.]*")] == ["up.txt"]
    assert len(list(Path(".psbench").iterdir())) == 1
