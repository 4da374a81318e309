"""One contract for every peer, so that a comparison measures the solvers and not their wrappers."""

import os
import signal
import time
import warnings
from functools import cache

import numpy as np
import pytest
from sample_problems import record

from psbench import Problem, Residuals, compare, load_problem
from psbench.harness.contest import let_solve
from psbench.harness.features import Features
from psbench.harness.meter import Meter
from psbench.harness.solvers import PEERS, find_solver
from psbench.solver.options import Limits

each_peer = pytest.mark.parametrize("peer", PEERS)
LOWEST = np.array([1.3, -0.4])


def gaps(x):
    a, b = x - LOWEST
    return np.array([a + 2 * b, np.expm1((a - b) / 2), 0.3 * b])


def run(peer, residuals=gaps, x0=(2.0, 1.0), budget=1500, seed=0, features=()):
    """The ending, the meter, and the points that the solver asked for."""
    points = []

    def noted(x):
        points.append(x.tolist())
        return residuals(x)

    limits = Limits(1e-6, budget)
    meter = Meter(Problem(Residuals(noted), x0), limits, Features.parse(features), seed)
    points.clear()
    return let_solve(find_solver(peer), meter, limits), meter, points


plain_run = cache(run)


def at_call(number, action):
    calls = []

    def residuals(x):
        calls.append(x)
        if len(calls) == number:
            action()
        return gaps(x)

    return residuals


def accuracy(meter):
    return meter.history[-1][1] / meter.start_value


@each_peer
def test_it_claims_success_when_it_converges(peer):
    ending, meter, _ = plain_run(peer)
    assert accuracy(meter) < 1e-9
    if peer != "cma-es":  # which restarts until the budget is spent
        assert (ending.status, ending.claims_success) == ("finished", True)
        assert ending.x == pytest.approx(LOWEST, abs=1e-4)


@each_peer
def test_the_budget_ends_it_with_no_claim(peer):
    ending, meter, points = run(peer, budget=8)
    assert (ending.status, ending.claims_success) == ("budget_exhausted", None)
    assert meter.evaluations == len(points) == 8


@pytest.mark.parametrize(
    "peer",
    [
        "nelder-mead(maxfev=8)",
        "powell(maxfev=8)",
        "cobyqa(maxfev=8)",
        "cobyla(maxiter=8)",
        "slsqp(maxiter=1)",
        "l-bfgs-b(maxiter=1)",
        "newuoa(maxeval=8)",
        "upoqa(maxfev=8)",
        "dfols(maxfun=5)",
        "least-squares(max_nfev=2)",
        "bobyqa(maxfun=8)",
        "nomad(max_bb_eval=8)",
    ],
)
def test_a_cap_of_its_own_is_no_success(peer):
    ending, _, _ = run(peer)
    assert (ending.status, ending.claims_success) == ("finished", False)


@each_peer
@pytest.mark.parametrize("number", [3, 9])
def test_an_exception_of_the_problem_fails_the_run(peer, number):
    ending, _, points = run(peer, at_call(number, lambda: 1 / 0))
    assert (ending.status, type(ending.error)) == ("error", ZeroDivisionError)
    assert len(points) == number - 2  # the meter made two calls


@each_peer
def test_ctrl_c_interrupts_it_and_still_works_afterwards(peer):
    def ctrl_c():
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(5)

    ending, _, points = run(peer, at_call(9, ctrl_c))
    assert (ending.status, len(points)) == ("interrupted", 7)
    with pytest.raises(KeyboardInterrupt):
        ctrl_c()


@each_peer
def test_the_seed_alone_decides_the_run(peer):
    first, again, other, last = (run(peer, budget=40, seed=seed)[2] for seed in (1, 1, 0, 1))
    assert first == again == last
    assert first == other or PEERS[peer].is_random
    assert first != other or peer not in ("cma-es", "nomad")


@each_peer
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_f_does_not_stop_it_early(peer, unit):
    assert accuracy(run(peer, lambda x: unit * gaps(x))[1]) < 1e-9


@each_peer
def test_it_leaves_a_start_at_zero_even_under_noise(peer):
    assert accuracy(run(peer, x0=(0, 0), budget=400)[1]) < 1e-7
    assert accuracy(run(peer, x0=(0, 0), budget=150, features=["noise=1e-3"])[1]) < 1e-2


@pytest.mark.parametrize("peer", ["slsqp", "l-bfgs-b"])
def test_scaling_f_costs_no_call(peer):
    assert plain_run(peer)[2].count([2.0, 1.0]) == 1


@pytest.mark.parametrize("peer", [name for name, each in PEERS.items() if each.takes_bounds])
def test_it_takes_one_variable_with_bounds(peer):
    limits = Limits(1e-6, 200)
    meter = Meter(Problem(Residuals(lambda x: x + 0.2), [0.5], bounds=[(0, 1)]), limits)
    assert let_solve(find_solver(peer), meter, limits).error is None
    assert meter.history[-1][1] == pytest.approx(0.04, rel=1e-2)


SMOOTH_PEERS = ["nelder-mead", "powell", "cobyqa", "l-bfgs-b", "newuoa", "upoqa"]


@pytest.mark.parametrize("solver", SMOOTH_PEERS)
def test_each_peer_solves_an_easy_problem_and_is_held_to_the_budget(solver):
    assert record(solver, load_problem("tridiagonal")).f < 1e-10
    limited = record(solver, load_problem("tridiagonal"), budget=6)
    assert (limited.status, 5 <= limited.evaluations <= 6) == ("budget_exhausted", True)


@pytest.mark.parametrize("solver", SMOOTH_PEERS)
def test_peers_with_bounds(solver):
    elements = [(lambda x: (x[0] - 2) ** 2 + (x[1] - x[0]) ** 2 + x[2], [0, 1, 2])]
    result = record(solver, Problem(elements, [0, 0, 3], bounds=[(-1, 1), (None, None), (3, 3)]))
    if solver == "upoqa":
        assert (result.status, result.evaluations) == ("unsupported", 0)
    else:
        assert result.f == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("solver", [*SMOOTH_PEERS[:-1], "dfols", "least-squares"])
@pytest.mark.parametrize("start", [0, 0.5, 1])
def test_each_peer_starts_well_within_a_box(solver, start):
    residuals = Residuals(lambda x: [x[0] - 0.3, x[1] - 0.8, x[0] * x[1] - 0.24])
    assert record(solver, Problem(residuals, [start] * 2, bounds=[(0, 1)] * 2)).f < 1e-7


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
