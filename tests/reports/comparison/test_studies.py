"""Suites, features, seeds and labels, and comparisons that must not mislead."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from click.shell_completion import ShellComplete
from conftest import CHAIN, ROOT, chain, psbench, refusal, write
from formats import check_format

import psbench as library
from psbench import Problem, load_problem
from psbench.cli import cli
from psbench.harness.features import Features
from psbench.harness.meter import Meter
from psbench.solver.options import Limits

RESAMPLER = "def solve(task):\n    while True:\n        task.fun(task.x0)"


def compared(*arguments, status=0):
    return json.loads(psbench("compare", *arguments, "--format", "json", status=status).stdout)


@pytest.mark.parametrize(
    ("flags", "count"),
    [
        ("paper", 16),
        ("paper --dimensions 1..10", 8),
        ("nist", 54),
        ("more-wild", 53),
        ("cartis-roberts", 59),
        ("nist --dimensions 2 --only bounded", 0),
        ("cutest --dimensions 1 --only unbounded,minimization,least-squares", 1),
        (f"{ROOT}/examples", 1),
        (f"{ROOT}/problems/woods.py --only structured", 2),
    ],
)
def test_suites_and_their_filters(flags, count):
    if count:
        assert (
            len(
                json.loads(
                    psbench("problems", "--suite", *flags.split(), "--format", "json").stdout
                )
            )
            == count
        )
    else:
        assert "loosen them" in refusal("problems", "--suite", *flags.split())


@pytest.mark.parametrize(
    "name", ["cutest:BROYDN3D", "cutest:BRATU2D", "cutest:MISRA1ALS", "cartis-roberts:broydn_3d"]
)
def test_outside_problems_give_their_residuals(name):
    problem = load_problem(name)
    task = Meter(problem, Limits()).task
    assert np.sum(task.residuals(task.x0) ** 2) == pytest.approx(problem.value(problem.x0))
    assert (task.sparsity is None) == ("MISRA" in name)


@pytest.mark.parametrize(
    "feature",
    ["permuted", "units=9", "moved-start=0.1", "digits=12", "noise=1e-12", "failures=0.05"],
)
def test_a_feature_keeps_the_structure_and_the_minimum(feature):
    problem = Problem(chain(5), np.linspace(0.2, 0.8, 5), bounds=[(0, 3)] * 5)
    meter, plain = Meter(problem, Limits(), Features.parse([feature])), Meter(problem, Limits())
    seen = meter.problem()
    assert [len(indices) for _, indices in seen.elements] == [2] * 4
    assert meter.view.original(library.minimize(seen).x) == pytest.approx(1, abs=1e-4)
    values = [
        [each.task.fun(each.task.x0 + np.arange(5) / k) for k in range(7, 40)]
        for each in (meter, plain)
    ]
    assert values[0] != values[1]


def test_no_progress_solves_nothing_and_the_optimum_is_used():
    (row,) = compared("--solvers", "GR,M,powell", "--problems", "broyden3d", "--max-evals", 5)
    assert (row["f(x0)"], row["f*"], row["f* known"]) == (21, 0, True)
    assert {row[f"{name} status"] for name in ("GR", "M", "powell")} == {"not reached"}
    (row,) = compared("--solvers", "GR", "--problems", "nlmsurf", "--n", 9, "--max-evals", 1)
    assert (row["GR"], row["f* known"]) == (None, False)


def test_resampling_gains_nothing_and_a_noisy_f_is_pointed_out():
    write("lucky.py", RESAMPLER)
    flags = "--solvers", "M,lucky.py", "--max-evals", "50n", "--accuracy", 0.1
    (row,) = compared(*flags, "--problems", "nlmsurf", "--feature", "noise=0.01")
    assert (row["M status"], row["lucky status"]) == ("solved", "not reached")
    write("noisy.py", "import random" + CHAIN.replace("return (x", "return random.random() + (x"))
    assert "does not repeat" in psbench("compare", *flags, "--problems", "noisy.py").output


def test_each_outcome_has_its_own_word_and_false_successes_are_tallied():
    write("late.py", "def solve(task):\n    task.fun(0 * task.x0)\n    1 / 0")
    write("n.py", "def solve(task):\n    return {'x': task.x0, 'success': True}")
    config = """
        layout = "comparison"
        tol = 1e-5  # rounding in this f hides a finer one, and M would claim nothing
        solvers = ["M", "late.py", "n.py", "dfols"]
        problems = ["arrowhead-textbook", { name = "cutest:POWER", solvers = ["late.py", "GR"] }]
        """
    rows = json.loads(psbench("run", write("my.toml", config), "--format", "json", status=1).stdout)
    assert [
        [row[f"{name} status"] for name in ("M", "late", "n", "dfols", "GR")] for row in rows
    ] == [
        ["solved", "failed", "not reached", "unsupported", "not run"],
        ["not run", "solved, then failed", "not run", "not run", "solved"],
    ]
    assert rows[0]["n"] == 10
    scores = pd.read_csv("comparison/scores.csv").set_index("solver")
    facts = ["score", "solved", "false_successes", "claims", "failed", "given"]
    assert scores.loc["M", facts].tolist() == [1, 1, 0, 1, 0, "structure"]
    assert scores.loc["n", facts].tolist() == [0, 0, 1, 1, 0, "f alone"]
    runs = pd.read_csv("comparison/runs.csv")
    assert set(runs.outcome) == {"solved", "not reached", "failed", "unsupported", "not run"}


@pytest.mark.parametrize("returned", ["task.x0, 1.0", "1.0", "'done'", "{'f': 1}"])
def test_what_a_solver_may_not_return(returned):
    write("mine.py", f"def solve(task):\n    return {returned}")
    assert (
        "return None, x as 3 numbers"
        in psbench("compare", "--solvers", "mine.py", "--problems", "tridiagonal", status=1).stderr
    )


def test_flags_toml_and_the_library_agree_with_any_number_of_jobs():
    write(
        "dice.py",
        """
        import numpy as np
        def solve(task, spread):
            for _ in range(99):
                task.fun(task.x0 + spread * np.random.normal(size=len(task.x0)) + task.seed / 9)
        """,
    )
    solvers = ["M", "short=M(initial_step=0.01)", "dice.py(spread=1)"]
    flags = [
        *("compare", "--solvers", ",".join(solvers), "--problems", "tridiagonal,broyden3d"),
        *("--feature", "noise=1e-3", "--seeds", 3, "--max-evals", "30n", "--format", "csv"),
        *("--accuracy", "0.5,1e-1", "--accuracy", "1e-3"),
    ]
    serial = psbench(*flags).stdout
    assert psbench(*flags, "--jobs", 2, "--fresh").stdout == serial
    assert pd.read_csv(io.StringIO(serial)).accuracy.unique().tolist() == [0.5, 0.1, 0.001]
    keys = {
        "solvers": solvers,
        "problems": ["tridiagonal", "broyden3d"],
        "features": ["noise=1e-3"],
        "seeds": 3,
        "max_evals": "30n",
        "accuracy": [0.5, 0.1, 1e-3],
        "layout": "comparison",
    }
    config = write(
        "my.toml", "\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())
    )
    from_file = psbench("run", config, "--format", "csv")
    assert (from_file.stdout, "Reused 18 of 18" in from_file.stderr) == (serial, True)
    study = library.compare(keys)
    assert len(study.runs) == 54 and study.runs.evaluations.max() <= 300
    assert study.runs.groupby(["problem", "solver"]).f_lowest.nunique().median() == 3
    assert study.histories.groupby(["problem", "solver", "seed"], observed=True).ngroups == 18
    assert (study.profiles.lowest < study.profiles.highest).any()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--feature nois=1", "did you mean noise"),
        ("--feature noise", "as in noise=1e-3"),
        ("--feature digits=2.5", "whole number"),
        ("--feature permuted=2", "takes no value"),
        ("--suite nost", "did you mean nist"),
        ("--only bounded", "name one with --suite"),
        ("--suite paper --only bonded", "did you mean bounded"),
        ("--max-evals 100m", "write 5000, 100n"),
        ("--accuracy tight", "takes numbers"),
        ("--solvers M(step=1)", "did you mean initial_step"),
        ("--solvers M(poll_all_twice=true)", "not to M"),
        ("--solvers M(tol)", "cannot read the options"),
        ("--solvers newuoa(speed=1)", "unknown option of newuoa"),
        ("--solvers a=M,a=GR", "two different solvers"),
    ],
)
def test_bad_studies(flags, message):
    assert message in refusal("compare", *flags.split())


@pytest.mark.parametrize("style", ["text", "markdown", "csv", "json", "latex", "html"])
def test_each_command_in_each_format(style):
    label = "Rosenbrock α=100 é 測定 " + "long_" * 12
    config = f'solvers = ["G"]\nproblems = [{{ name = "woods", label = "{label}" }}]'
    for command in (
        "solve woods --trace",
        "solve woods --variant M --trace",
        "sweep woods --n 4,8",
        "problems",
        "problems woods",
        "compare --solvers G,GR,R,plain,O,OR,M --problems woods --accuracy 0.1,0.01 --max-evals 99",
        f"run {write('my.toml', config)}",
    ):
        output = psbench(*command.split(), "--format", style).stdout
        check_format(output, style)
        assert style in ("csv", "json") or "standard problem" in " ".join(output.split())


def test_peers_and_users_solvers_in_solve_and_sweep():
    write("mine.py", "def solve(task):\n    return 0 * task.x0 + 0.3"), write("chain.py", CHAIN)
    for solver in ("powell", "mine.py"):
        result = json.loads(
            psbench("solve", "chain.py", "--solver", solver, "--format", "json").stdout
        )
        assert result["x"] == pytest.approx([0.3] * 4, abs=1e-4)
    rows = json.loads(
        psbench(
            "sweep", "chain.py", "--n", "2,3", "--solvers", "mine.py,powell", "--format", "json"
        ).stdout
    )
    assert [(row["mine"], row["powell"] > 9) for row in rows] == [(1, True)] * 2
    assert "--variant M" in psbench("solve", "chain.py").stderr
    assert "needs residuals" in refusal("solve", "chain.py", "--solver", "dfols")


@pytest.mark.parametrize(
    ("words", "typed", "expected"),
    [
        (["solve"], "lmin", ["lminsurf"]),
        (["solve"], "nist:MGH10", ["nist:MGH10-1", "nist:MGH10-2"]),
        (["compare", "--solvers"], "M,ne", ["M,nelder-mead", "M,newuoa"]),
        (["compare", "--suite"], "mo", ["more-wild"]),
    ],
)
def test_shell_completion(words, typed, expected):
    found = ShellComplete(cli, {}, "psbench", "_PSBENCH_COMPLETE").get_completions(words, typed)
    assert [item.value for item in found] == expected


def test_noise_is_not_pointed_out_where_a_twin_is_scored():
    flags = "--problems", "disguises:10", "--solvers", "M", "--max-evals", "20"
    assert "does not repeat" not in psbench("compare", *flags).output
