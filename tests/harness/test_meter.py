"""What a solver is charged, and what it gets credit for."""

import numpy as np
import pytest
from conftest import chain
from sample_problems import record
from scipy.optimize import NonlinearConstraint

from psbench import Problem, compare
from psbench.harness.constrained import ConstrainedMeter
from psbench.harness.features import Features
from psbench.harness.meter import BudgetSpent, Meter
from psbench.solver.options import Limits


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


def disc_meter():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 2)
    return ConstrainedMeter(Problem(np.sum, [3.0, 3.0], constraints=disc), Limits(), Features(), 0)


def test_a_point_is_charged_once_and_credited_only_if_feasible():
    meter = disc_meter()
    (disc,) = meter.task.constraints
    disc.fun([-5, -5]), meter.task.fun([0, 1]), meter.task.fun([-5, -5]), disc.fun([0, 1])
    assert (meter.evaluations, meter.history) == (2, [(0, np.inf), (2, 1)])


@pytest.mark.parametrize("solver", ["M", "cobyqa", "cobyla", "slsqp", "nomad"])
def test_solvers_take_constraints_in_any_units_and_order(solver):
    keys = {"problems": "designs:column", "features": ["units=3", "permuted"], "accuracy": 1e-3}
    assert compare(keys | {"solvers": solver, "max_evals": 300}).runs.outcome[0] == "solved"
