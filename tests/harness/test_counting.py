"""Every solver is charged alike, and the report says truly what each was given."""

import copy
import json

import numpy as np
import pytest
from conftest import chain, psbench, write
from scipy.optimize import NonlinearConstraint

from psbench import InputError, Joint, Problem, compare, load_problem, minimize
from psbench.harness.constrained import ConstrainedMeter
from psbench.harness.contest import let_solve
from psbench.harness.features import Features
from psbench.harness.meter import Meter
from psbench.harness.solvers import find_solver
from psbench.solver.options import Limits

BOWL = """
import numpy as np
from psbench import Joint, Problem, Residuals, problem

@problem(n=3)
def bowl(n):
    return Problem({elements}, [2.0] * n, optimum=0)
"""
SEPARATE = BOWL.format(elements="[(lambda x: (x[0] - 1) ** 2, [i]) for i in range(n)]")
JOINT = BOWL.format(elements="Joint(Residuals(lambda x: x - 1), np.eye(n, dtype=bool))")


def only_run(problem, solver):
    write("bowl.py", problem), write("own.py", solver)
    (run,) = compare({"problems": "bowl.py", "solvers": "own.py"}).runs.itertuples()
    return run


@pytest.mark.parametrize("variant", ["O", "OR"])
def test_the_control_sees_f_alone_in_a_joint(variant):
    elements, calls = chain(6), []

    def values(x):
        calls.append(x)
        return [function(x[indices]) for function, indices in elements]

    apart = minimize(elements, np.zeros(6), variant=variant, tol=1e-2)
    joint = Joint(values, [indices for _, indices in elements])
    together = minimize(joint, np.zeros(6), variant=variant, tol=1e-2)
    assert together.x.tolist() == apart.x.tolist()
    assert together.nfev == apart.nfev == len(calls)


@pytest.mark.parametrize("variant", ["GR", "OR"])
def test_equations_cost_what_their_least_squares_twin_does(variant):
    equations, twin = (load_problem(f"cutest:BROYDN3D{each}", 9) for each in ("", "LS"))
    assert len(Meter(equations, Limits()).task.elements) == 9
    assert minimize(equations, variant=variant).nfev == minimize(twin, variant=variant).nfev


@pytest.mark.parametrize("source", [SEPARATE, JOINT], ids=["elements", "joint"])
def test_a_task_gives_all_the_values_and_their_pattern_for_one_evaluation(source):
    meter = Meter(load_problem(write("bowl.py", source)), Limits())
    assert meter.task.values([1, 3, 4]).tolist() == [0, 4, 9]
    assert [each.tolist() for each in meter.task.pattern] == [[0], [1], [2]]
    assert meter.evaluations == 1


@pytest.mark.parametrize(
    ("use", "given"),
    [
        ("task.elements[0][0](task.x0)", ""),
        ("task.residuals(task.x0)", "residuals"),
        ("task.residuals(task.x0), task.sparsity", "residuals structure"),
        ("task.values(task.x0)", "structure"),
        ("task.pattern", "structure"),
    ],
)
def test_the_report_says_what_a_solver_took_of_a_joint(use, given):
    assert only_run(JOINT, f"def solve(task):\n    {use}\n").given == given


FORKED = """
import multiprocessing

def solve(task):
    child = multiprocessing.get_context("fork").Process(target=task.fun, args=([1, 1, 1],))
    child.start(), child.join()
    return [1, 1, 1]
"""
PICKLED = """
import pickle

def solve(task):
    try:
        pickle.dumps({what})
    except Exception:
        {then}
"""


@pytest.mark.parametrize(
    "solver",
    [FORKED, *(PICKLED.format(what=each, then="1 / 0") for each in ("task", "task.fun"))],
    ids=["forked", "pickled task", "pickled function"],
)
def test_a_task_in_another_process_fails_the_run(solver):
    with pytest.warns(UserWarning, match="another process"):
        assert only_run(SEPARATE, solver).outcome == "failed"


def test_a_solver_that_cannot_pickle_may_go_on_in_series():
    solver = PICKLED.format(what="task", then="return [1, 1, 1]")
    assert only_run(SEPARATE, solver).outcome == "solved"


def test_a_copy_of_the_function_is_charged_too():
    meter = Meter(Problem(chain(3), np.zeros(3)), Limits())
    copy.deepcopy(meter.task.fun)(np.ones(3))
    assert meter.evaluations == 1


BY_ELEMENTS = """
def solve(task):
    x = task.x0.copy()
    for function, indices in task.elements:
        x[indices] = min([0.0], [1.0], [3.0], key=function)
        {report}
    return x
"""


def test_a_solver_that_never_reports_is_pointed_out():
    write("bowl.py", SEPARATE)
    write("silent.py", BY_ELEMENTS.format(report=""))
    write("frank.py", BY_ELEMENTS.format(report="task.report(x)"))
    write(
        "whole.py",
        "def solve(task):\n    for t in 3, 2, 1:\n        [f([t]) for f, _ in task.elements]",
    )
    result = psbench(
        "compare", "--problems", "bowl.py", "--solvers", "silent.py,frank.py,whole.py,GR"
    )
    (warning,) = [line for line in result.stderr.splitlines() if "task.report" in line]
    assert warning.startswith("Warning: silent calls") and "task.report" in result.stdout


@pytest.mark.parametrize("optimum", ["optimum=0", ""])
def test_a_start_at_the_optimum_is_solved(optimum):
    write("bowl.py", SEPARATE.replace("2.0", "1.0").replace("optimum=0", optimum))
    with pytest.warns(UserWarning, match="already optimal"):
        runs = compare({"problems": "bowl.py", "solvers": ["GR", "nelder-mead"]}).runs
    assert runs[["outcome", "cost", "false_success"]].values.tolist() == [["solved", 1, False]] * 2


@pytest.mark.parametrize("peer", ["cobyqa", "slsqp"])
@pytest.mark.parametrize("name", ["cutest:HS106", "cutest:HS100", "cutest:HS43"])
def test_a_peer_pays_only_for_the_points_at_which_it_wants_f(peer, name, monkeypatch):
    limits, wanted = Limits(1e-8, 160), []
    meter = ConstrainedMeter(load_problem(name), limits, Features(), 0)
    whole = meter._whole
    monkeypatch.setattr(meter, "_whole", lambda x: (whole(x), wanted.append(x))[0])
    assert let_solve(find_solver(peer), meter, limits).error is None
    assert meter.evaluations == len(wanted)


def test_the_constraints_at_an_old_point_stay_paid_for():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 2)
    meter = ConstrainedMeter(Problem(np.sum, [3.0, 3.0], constraints=disc), Limits(), Features(), 0)
    for step in range(100):
        meter.task.fun([step, 1])
    assert meter.task.constraints[0].fun([0, 1]) == [1]
    assert meter.evaluations == 100


def test_the_meter_names_a_constraint_whose_length_changes():
    varying = NonlinearConstraint(lambda x: x[: 1 + (x[0] > 5)], -np.inf, 9)
    problem = Problem(np.sum, [3.0, 3.0], constraints=varying)
    with pytest.raises(InputError, match="constraint 0 returned 2 values, but 1 at x0"):
        ConstrainedMeter(problem, Limits(), Features(), 0).task.fun([6, 0])


@pytest.mark.parametrize(("features", "is_handled"), [(["noise=1e-3"], True), ([], False)])
def test_pycma_gets_its_noise_handler_under_noise(features, is_handled, monkeypatch):
    with find_solver("cma-es").function() as solve:
        import cma

        seen = {}
        monkeypatch.setattr(cma, "fmin2", lambda *_, **keys: (seen.update(keys), None))
        solve(Meter(Problem(chain(3), np.zeros(3)), Limits(), Features.parse(features)).task)
    assert seen["noise_handler"] is is_handled


def test_nomad_solves_a_problem_with_an_equation():
    flags = "--solver", "nomad", "--tol", 1e-8, "--max-evals", 400, "--format", "json"
    result = json.loads(psbench("solve", "cutest:HS6", *flags).stdout)
    assert result["f"] < 1e-8 and result["violation"] < 1e-6


def test_a_peer_that_is_stopped_before_its_first_iterate_is_not_told_to_report():
    flags = "--solvers", "upoqa", "--problems", "nzfl", "--max-evals", 4
    assert "task.report" not in psbench("compare", *flags).output
