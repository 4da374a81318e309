"""`check_minimum`, on points from any solver."""

import numpy as np
import pytest
from sample_problems import BALL, distance_to, valley
from scipy.optimize import Bounds, LinearConstraint, rosen

from psbench import (
    InputError,
    Joint,
    Problem,
    Residuals,
    check_minimum,
    load_problem,
    minimize,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def on_the_floor(problem, rates):
    """The point of MGH17 with these two rates, and the amplitudes that fit best with them."""
    residuals = problem.elements[0][0].function
    at_zero = np.array(residuals(np.r_[0, 0, 0, rates]))
    columns = np.transpose([residuals(np.r_[axis, rates]) - at_zero for axis in np.eye(3)])
    return np.r_[np.linalg.lstsq(columns, -at_zero, rcond=None)[0], rates]


@pytest.mark.parametrize("side", [1, -1])
def test_f_is_not_taken_for_zero_because_it_explodes_nearby(side):
    check = check_minimum(
        lambda x: (x[0] - 2) ** 2 + np.exp(900 * (side * (x[1] - 1) - 0.1)), [1, 1]
    )
    assert check.status == "not_minimal"


@pytest.mark.parametrize("seed", range(6))
def test_noise_does_not_hide_that_a_valley_falls(seed):
    noise = np.random.default_rng(seed).normal

    def f(x):
        return 1 + 100 * (x[0] - x[1]) ** 2 + 0.3 * (x[0] + x[1] - 2) ** 2 + 0.01 * noise()

    assert not check_minimum(f, [1.3, 1.3]).success


@pytest.mark.parametrize("seed", range(8, 18))
def test_a_dip_in_the_noise_does_not_pass_for_the_curvature_of_a_valley(seed):
    noise = np.random.default_rng(seed).normal

    def f(x):
        dip = 0.4 * np.exp(-np.sum((x - 1) ** 2) / 1e-3)
        return 30 + 300 * (x[0] - x[1]) ** 2 + (x.sum() - 4) ** 2 / 4 + 0.05 * noise() - dip

    assert not check_minimum(f, [1, 1]).success


def test_a_minimizer_is_confirmed_and_a_point_on_a_valley_floor_is_not():
    assert check_minimum(valley, [1, 1]).success
    found = check_minimum(valley, [1.2, 1.2])
    assert (found.success, found.status, found.x.tolist()) == (False, "not_minimal", [1.2, 1.2])
    assert found.lower_fun == valley(found.lower_x) < found.fun == valley([1.2, 1.2])


@pytest.mark.parametrize(
    "form",
    [
        lambda terms: lambda x: np.sum(terms(x) ** 2),
        lambda terms: [(lambda x, i=i: terms(x)[i] ** 2, [0, 1]) for i in range(3)],
        lambda terms: Joint(lambda x: terms(x) ** 2, [[0], [1], [0, 1]]),
        Residuals,
        lambda terms: Problem(Residuals(terms), [9, 9]),
    ],
)
def test_it_takes_the_forms_that_minimize_takes_and_counts_its_calls(form):
    calls = []

    def terms(x):
        calls.append(x)
        return np.array([x[0] - 1, x[1] - 1, x[0] + x[1] - 5])

    right = check_minimum(fun := form(terms), [2, 2])
    assert right.success and right.lower_x is None and right.noise is None
    assert len(calls) == right.nfev * (3 if isinstance(fun, list) else 1)
    assert check_minimum(fun, [2.2, 2]).status == "not_minimal"


def test_a_saddle_is_not_confirmed():
    assert check_minimum(lambda x: 1 + x[0] * x[1] + x @ x / 4, [0, 0]).status == "not_minimal"


def test_bounds_and_constraints_count_only_where_they_bar_the_way():
    f, corner = distance_to(3, 4), [0.6, 0.8]
    assert check_minimum(f, corner, constraints=BALL).success
    assert check_minimum(f, corner, bounds=Bounds(0, corner)).success
    assert check_minimum(f, corner, bounds=Bounds(corner, 9)).status == "not_minimal"
    along = check_minimum(f, [0.8, 0.6], constraints=BALL)
    assert along.status == "not_minimal" and along.lower_x @ along.lower_x < 1 + 1e-5


@pytest.mark.parametrize(
    ("keys", "violation"),
    [
        ({"constraints": BALL}, 24),
        ({"bounds": Bounds(0, 3.5)}, 0.5),
        ({"constraints": LinearConstraint([1, 1], 5, 5, keep_feasible=True)}, 2),
    ],
)
def test_an_infeasible_point_is_not_confirmed(keys, violation):
    found = check_minimum(distance_to(3, 4), [3, 4], **keys)
    assert (found.status, found.maxcv) == ("infeasible", pytest.approx(violation))


def test_a_dip_in_a_ripple_is_not_taken_for_the_minimum():
    def f(x):
        return 1 + (x[0] - 2) ** 2 - 0.002 * np.cos(2000 * np.pi * x[0])

    dip = minimize(f, [1.0], bounds=[(0.9998, 1.0002)]).x
    assert not check_minimum(f, dip).success


def test_a_large_sparse_point_takes_few_calls():
    problem = load_problem("broyden3d", 1000)
    found = check_minimum(problem, minimize(problem).x)
    assert found.success and found.nfev < 60


@pytest.mark.parametrize(
    ("arguments", "keys", "message"),
    [
        ((rosen, [1, 1]), {"scale": 0}, "scale must be positive"),
        ((rosen, [1, 1]), {"scale": [1, 2, 3]}, "scale"),
        ((Problem(rosen, [0, 0]), [1, 1, 1]), {}, "x has 3 values"),
    ],
)
def test_bad_arguments(arguments, keys, message):
    with pytest.raises(InputError, match=message):
        check_minimum(*arguments, **keys)


@pytest.mark.parametrize("slack", [0.02, 0.03, 0.05])
def test_a_clipped_constraint_that_is_near_is_not_taken_for_an_active_one(slack):
    clipped = {"type": "ineq", "fun": lambda x: -np.maximum(x - 1, 0)}
    for seed in range(8):
        random = np.random.default_rng(seed)

        def f(x, random=random):
            return 3 - x.sum() + np.sum((x - 1) ** 2) + 1e-3 * random.normal()

        assert not check_minimum(f, [1, 1 - slack], constraints=clipped).success


def test_a_minimizer_far_beyond_the_scale_is_found():
    problem = Problem(Residuals(lambda x: np.array([x[0] - 7, 300, -300])), [1])
    check = check_minimum(problem, [1], scale=0.1)
    assert check.status == "not_minimal" and check.lower_x == pytest.approx([7], rel=1e-3)


def test_a_fit_goes_on_from_a_slight_fall_at_the_edge_of_a_plateau():
    problem = load_problem("nist:MGH17-1")
    assert check_minimum(problem, on_the_floor(problem, (0.59, 3.89))).status == "not_minimal"


@pytest.mark.parametrize("rates", [(0.7, 3.7), (0.7, 4), (0.65, 2), (0.62, 3.5), (0.5, 3.5)])
def test_a_variable_without_effect_does_not_hide_a_valley_beside_it(rates):
    problem = load_problem("nist:MGH17-1")
    point, lower = on_the_floor(problem, rates), on_the_floor(problem, (rates[0] - 0.05, rates[1]))
    assert problem.value(lower) < (1 - 1e-4) * problem.value(point)
    assert not check_minimum(problem, point).success
    assert not check_minimum(problem.value, point).success
