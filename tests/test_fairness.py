"""Comparisons that flatter nobody: f*, classes, seeds, constraints and the peers' settings."""

import csv
import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import check_format, psbench, write
from scipy.optimize import NonlinearConstraint

from psbench import Problem, Residuals, compare, load_problem, minimize
from psbench.catalog.cutest import native
from psbench.harness.constrained import ConstrainedMeter
from psbench.harness.features import Features
from psbench.harness.meter import Meter
from psbench.harness.solvers import find_solver
from psbench.reports import profiles
from psbench.solver.options import Limits

WELLS = """
from psbench import Problem, problem

@problem(n=1)
def wells(n):
    return Problem(lambda x: (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + 1, [1.5]{more})
"""
LOWER_WELL = 0.6945715


def test_f_star_is_the_best_known_value_and_not_what_a_noisy_run_reached():
    keys = {"problems": "freudenstein-roth", "solvers": "l-bfgs-b", "features": "noise=1e-3"}
    (run,) = compare(keys | {"max_evals": 30}).runs.itertuples()
    assert (round(run.f_star), run.f_star_source, run.outcome) == (
        1014,
        "best known",
        "not reached",
    )


def test_a_reference_run_finds_f_star_and_stored_runs_lower_it():
    write("wells.py", WELLS.format(more=""))
    write("jump.py", "def solve(task):\n    return [-1.0355787]\n")
    keys = {"problems": "wells.py", "solvers": "GR(initial_step=0.01)", "max_evals": 3}
    (first,) = compare(keys).runs.itertuples()
    assert first.f_star == pytest.approx(minimize(load_problem("wells.py")).fun)
    assert not first.f_star_known and first.f_star < first.f_lowest
    compare(keys | {"solvers": "jump.py", "features": "noise=0.1"})
    for fresh_or_stored in keys | {"max_evals": 4}, keys:
        assert compare(fresh_or_stored).runs.f_star[0] == pytest.approx(LOWER_WELL)


def test_an_outdated_run_in_the_store_does_not_lower_f_star():
    source = WELLS.format(more="").replace("+ 1,", "+ 1 + (x[0] < -1) * float(open('h').read()),")
    write("wells.py", source), write("h", "0")
    write("jump.py", "def solve(task):\n    return [-1.0355787]\n")
    compare({"problems": "wells.py", "solvers": "jump.py"})
    write("h", "9")
    keys = {"problems": "wells.py", "solvers": "GR(initial_step=0.01)", "max_evals": 3}
    assert compare(keys).runs.f_star[0] > LOWER_WELL + 1e-3


def test_solvers_that_agree_above_the_stated_optimum_are_reported():
    write("wells.py", WELLS.format(more=f", optimum={LOWER_WELL}, initial_step=0.01"))
    with pytest.warns(UserWarning, match="every solver ends at one value above"):
        compare({"problems": "wells.py", "solvers": ["GR", "nelder-mead"]})


def test_a_score_has_one_set_of_problems():
    problems = ["nist:MISRA1A-1", {"name": "nist:MISRA1B-1", "features": "whole"}, "arrowhead"]
    study = compare({"problems": problems, "solvers": ["M", "least-squares"], "max_evals": 200})
    assert study.scores.groupby("class", sort=False).solver.agg(list).to_dict() == {
        "Exact": ["M", "least-squares"],
        "With whole": ["M"],
        "Exact, without least-squares": ["M"],
    }
    assert set(study.profiles["class"]) == set(study.scores["class"])
    runs, histories, _ = study
    assert {"features", "budget"} <= set(runs) & set(histories) & set(study.profiles)


def test_the_expected_running_time_charges_for_failures():
    costs, paid = np.array([40, np.inf, 60]), np.array([70, 500, 90])
    assert profiles.expected_running_time(costs, paid) == 300


def test_a_solver_that_solves_one_seed_of_two_is_not_marked_or_exported_as_solved():
    write("moody.py", "def solve(task):\n    task.fun([-1.0355787] if task.seed else [1.5])\n")
    write(
        "steady.py", "def solve(task):\n    for x in 2, 3, 4, -1.0355787:\n        task.fun([x])\n"
    )
    write("wells.py", WELLS.format(more=""))
    arguments = "compare", "--problems", "wells.py", "--solvers", "moody.py,steady.py", "--seeds", 2
    assert "| 2 (1/2) |    **4** |" in psbench(*arguments, "--format", "markdown").stdout
    (row,) = csv.DictReader(io.StringIO(psbench(*arguments, "--format", "csv").stdout))
    assert (row["moody status"], row["moody low"], row["moody high"]) == (
        "partly solved",
        "1.0",
        "inf",
    )


def test_runs_that_no_seed_can_change_are_made_once():
    write("wells.py", WELLS.format(more=""))
    problems = ["wells.py", "arrowhead", {"name": "broyden3d", "features": "permuted"}]
    runs = compare(
        {"problems": problems, "solvers": ["M", "powell"], "seeds": 3, "max_evals": 50}
    ).runs
    assert runs.groupby("problem", sort=False).size().tolist() == [2, 2, 6]


def test_the_report_states_its_settings_and_why_a_solver_is_left_out():
    arguments = "--problems", "designs:truss", "--solvers", "M,GR", "--feature", "digits=9"
    output = psbench("compare", *arguments, "--max-evals", "40n", "--accuracy", "1e-3,1e-5").stdout
    assert "GR takes no constraints" in output and "must hold to 1e-6" in " ".join(output.split())
    folder = Path("comparison")
    for name in "index.html", "stop-profile.svg", "convergence-1.svg":
        text = (folder / name).read_text(encoding="utf-8")
        assert "digits=9" in text and "budget: 40n" in text
    assert (folder / "stop-profile.svg").read_text(encoding="utf-8").count("digits=9") == 1
    assert pd.read_csv(folder / "scores.csv").solver.tolist() == ["M", "M"]
    latex = (folder / "evaluations.tex").read_text(encoding="utf-8")
    assert latex.count(r"\begin{tabular}") == latex.count(r"\label{") >= 3
    check_format(latex, "latex")


def test_a_character_that_no_font_has_gets_a_warning():
    with pytest.warns(UserWarning, match="PDF shows boxes"):
        psbench("compare", "--problems", "arrowhead", "--solvers", "\U00020000=M")


def disc_meter():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 2)
    return ConstrainedMeter(Problem(np.sum, [3.0, 3.0], constraints=disc), Limits(), Features(), 0)


def test_a_point_is_charged_once_and_credited_only_if_feasible():
    meter = disc_meter()
    (disc,) = meter.task.constraints
    disc.fun([-5, -5]), meter.task.fun([0, 1]), meter.task.fun([-5, -5]), disc.fun([0, 1])
    assert (meter.evaluations, meter.history) == (2, [(0, np.inf), (2, 1)])


def test_a_success_at_an_infeasible_point_is_false():
    write("cheat.py", "def solve(task):\n    return {'x': task.x0 / 100, 'success': True}\n")
    (run,) = compare({"problems": "designs:truss", "solvers": "cheat.py"}).runs.itertuples()
    assert run.false_success and run.outcome == "not reached" and run.f_star > 2e-4


@pytest.mark.parametrize("solver", ["M", "cobyqa", "cobyla", "slsqp", "nomad"])
def test_solvers_take_constraints_in_any_units_and_order(solver):
    keys = {"problems": "designs:column", "features": ["units=3", "permuted"], "accuracy": 1e-3}
    assert compare(keys | {"solvers": solver, "max_evals": 300}).runs.outcome[0] == "solved"


@pytest.mark.parametrize(
    "solver",
    [
        "bobyqa",
        "cma-es",
        "newuoa(ftol_rel=1e-12)",
        {"name": "dfols", "options": {"user_params": {"tr_radius": {"eta1": 0.2}}}},
    ],
    ids=str,
)
def test_peers_and_their_options(solver):
    keys = {"problems": "more-wild:rosenbrock_good_start", "accuracy": 1e-3, "solvers": [solver]}
    assert compare(keys).runs.outcome[0] == "solved"


def test_scipy_gets_wide_differences_under_noise():
    keys = {"problems": "nist:MISRA1A-2", "features": "noise=1e-3", "accuracy": 1e-1}
    assert compare(keys | {"solvers": "least-squares"}).runs.outcome[0] == "solved"


def test_dfols_takes_its_first_step_from_the_problem():
    calls = []
    residuals = Residuals(lambda x: calls.append(x[0]) or x - 7)
    meter = Meter(Problem(residuals, [2.0], initial_step=0.5), Limits(max_evals=200))
    with find_solver("dfols").function() as solve, warnings.catch_warnings(action="ignore"):
        solve(meter.task)
    assert next(x for x in calls if x != 2) in (1.5, 2.5)


def test_a_simulator_is_scored_by_its_accurate_twin():
    problem = load_problem("simulators:diode")
    meter = Meter(problem, Limits())
    assert meter.history[0][1] == problem._twin.value(problem.x0) != problem.value(problem.x0)


@pytest.mark.parametrize("name", ["DIXMAANE1", "HS71", "HS118", "LUKVLI1"])
def test_cutest_keeps_its_values_when_split_or_constrained(name):
    problem, own = load_problem(f"cutest:{name}"), native(name)
    x = problem.x0 + np.linspace(0, 0.1, problem.n)
    assert problem.value(x) == pytest.approx(own.fx(x[:, None]), rel=1e-12)
    if problem.constraints is None:
        assert max(len(indices) for _, indices in problem.elements) == 2
    else:
        values, rows = problem.constraints.at(x)
        theirs = own.cx(x[:, None]).ravel()
        excess = np.maximum(0, np.maximum(own.clower.ravel() - theirs, theirs - own.cupper.ravel()))
        assert np.sort(rows.violations(values)) == pytest.approx(np.sort(excess))


def test_cutest_lists_constrained_problems_only_when_asked():
    listing = "problems", "--suite", "cutest", "--dimensions", 1, "--format", "csv"
    assert "BURKEHAN" in psbench(*listing, "--only", "constrained").stdout
    assert "BURKEHAN" not in psbench(*listing).stdout


@pytest.mark.parametrize("name", ["qr3d", "qr3dbd"])
def test_the_diagonal_of_r_is_bounded(name):
    problem = load_problem(f"cartis-roberts:{name}")
    assert problem.x0[problem.lower == 0] == pytest.approx([0.4, 0.8, 1.2, 1.6, 10])
