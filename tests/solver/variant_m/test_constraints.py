"""General constraints: SciPy's forms, their structure, and what a result may claim."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from conftest import psbench as command
from sample_problems import at_most_zero
from scipy.optimize import LinearConstraint, NonlinearConstraint

import psbench
from psbench import InputError, least_squares, load_problem, minimize

# Problem 71 of Hock and Schittkowski.
X0, BOX, BEST = [1, 5, 5, 1], [(1, 5)] * 4, 17.0140173
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 2)


def hs71(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def forms(unit=1.0):
    return [
        NonlinearConstraint(lambda x: unit * np.prod(x), 25 * unit, np.inf),
        {"type": "eq", "fun": lambda x, r: (x @ x - r) / unit, "args": (40,)},
    ]


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_each_constraint_is_judged_in_its_own_scale(unit):
    result = minimize(hs71, X0, bounds=BOX, constraints=forms(unit))
    assert result.success and result.fun == pytest.approx(BEST, rel=1e-6)
    assert result.x @ result.x == pytest.approx(40, rel=1e-8)
    multipliers = np.concatenate(result.multipliers) * [unit, 1 / unit]
    assert multipliers == pytest.approx([-0.55229, 0.16147], rel=1e-2)


def test_it_works_through_scipy():
    result = scipy.optimize.minimize(
        hs71, X0, method=psbench.minimize, bounds=BOX, constraints=forms()
    )
    assert result.success and result.fun == pytest.approx(BEST, rel=1e-6) and result.maxcv < 1e-7


def test_f_and_the_constraints_are_asked_at_the_same_points_within_the_bounds():
    objective, constraint = [], []

    def noting(calls, function):
        return lambda x: calls.append(tuple(x)) or function(x)

    sphere = NonlinearConstraint(noting(constraint, lambda x: x @ x), 40, 40)
    result = minimize(noting(objective, hs71), X0, bounds=BOX, constraints=sphere)
    assert objective == constraint and len(objective) == result.nfev
    assert np.min(objective) >= 1 and np.max(objective) <= 5


def test_kept_linear_constraints_are_never_crossed():
    def mixture(x):
        assert abs(x.sum() - 1) < 1e-12 and x.min() >= 0 and x[0] - x[1] <= 0.1 + 1e-12
        return np.sum((x - [0.9, 0.3, -0.2, 0.1]) ** 2)

    kept = LinearConstraint(
        [[1, 1, 1, 1], [1, -1, 0, 0]], [1, -np.inf], [1, 0.1], keep_feasible=True
    )
    result = minimize(mixture, [0.5] * 4, bounds=[(0, 1)] * 4, constraints=kept)
    assert result.success and result.x == pytest.approx([0.55, 0.45, 0, 0], abs=1e-4)


def test_a_fit_keeps_to_its_constraint():
    t = np.linspace(0, 3, 20)
    y = 0.7 * np.exp(-t) + 0.4 * np.exp(-3 * t)
    arguments = lambda p: p[0] * np.exp(-t) + p[1] * np.exp(-p[2] * t) - y, [0.5, 0.5, 2]
    fit = least_squares(*arguments, constraints=LinearConstraint([1, 1, 0], 1, 1))
    reduced = scipy.optimize.least_squares(lambda p: arguments[0]([p[0], 1 - p[0], p[1]]), [0.5, 2])
    assert fit.success and fit.x[[0, 2]] == pytest.approx(reduced.x, rel=1e-3)
    assert fit.standard_errors[0] == pytest.approx(fit.standard_errors[1], rel=1e-3)


def test_contradictory_constraints_are_named():
    constraints = [LinearConstraint([0, 1], -9, 9), DISC, LinearConstraint([1, 0], 3, np.inf)]
    result = minimize(lambda x: x.sum(), [0.5, 0.5], constraints=constraints)
    assert not result.success and result.status == "infeasible" and result.maxcv > 0.1
    assert "violated: constraint" in result.message and "constraint 0" not in result.message


@pytest.mark.parametrize("budget", [4, 9, 15])
def test_a_run_that_ends_early_returns_its_best_feasible_point(budget):
    seen = []
    result = minimize(
        lambda x: seen.append(x.copy()) or x.sum(), [0.5, 0.2], constraints=DISC, max_evals=budget
    )
    assert result.status == "budget_exhausted" and len(seen) == budget
    assert result.fun <= min(x.sum() for x in seen if x @ x <= 2) and result.maxcv < 1e-7


def test_a_saddle_along_the_constraint_is_left():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = minimize(lambda x: x[0], [1.0, 0.0], constraints=circle)
    assert result.success and result.fun == pytest.approx(-1, abs=1e-6)


def test_a_smooth_f_on_a_bound_is_not_taken_for_a_rough_one():
    result = minimize(hs71, X0, bounds=BOX, constraints=forms(), tol=1e-8)
    assert result.noise is None


@pytest.mark.parametrize("seed", range(3))
def test_noise_at_a_start_where_the_constraint_has_no_slope(seed):
    random = np.random.default_rng(seed)

    def noisy(function):
        return lambda x: function(x) * (1 + 1e-3 * random.standard_normal())

    f = noisy(lambda x: x[0] ** 2 / 2 + x[1] ** 2 - x[0] * x[1] - 7 * x.sum())
    ellipse = {"type": "ineq", "fun": noisy(lambda x: 25 - 4 * x[0] ** 2 - x[1] ** 2)}
    assert minimize(f, [0.0, 0.0], constraints=ellipse).fun == pytest.approx(-30, abs=0.5)


def test_calls_that_fail_are_stepped_around():
    disc = NonlinearConstraint(lambda x: x @ x if x @ x < 2.2 else np.nan, -np.inf, 2)
    result = minimize(lambda x: x.sum(), [0.9, 0.2], constraints=disc)
    assert result.success and result.x == pytest.approx([-1, -1], abs=1e-3)


def test_executors_and_journals_change_nothing(tmp_path):
    calls = []
    keys = {"bounds": BOX, "constraints": forms()}
    whole = minimize(hs71, X0, **keys)
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(minimize(hs71, X0, executor=pool, **keys).x, whole.x)
    minimize(hs71, X0, journal=tmp_path / "j", max_evals=25, **keys)
    resumed = minimize(lambda x: calls.append(1) or hs71(x), X0, journal=tmp_path / "j", **keys)
    assert np.array_equal(resumed.x, whole.x) and len(calls) < whole.nfev - 15


def test_several_starts_find_both_ends_of_a_hyperbola():
    hyperbola = NonlinearConstraint(np.prod, 1, 1)
    result = minimize(
        lambda x: x @ x + x.sum() / 2, [2, 2], bounds=[(-3, 3)] * 2, constraints=hyperbola, starts=8
    )
    assert result.x == pytest.approx([-1, -1], abs=1e-3)
    assert list(result.minima["fun"][:2]) == pytest.approx([1, 3], abs=1e-5)


def test_calls_do_not_grow_with_sparse_constraints():
    small, large = (minimize(load_problem("designs:control", n)) for n in (100, 1000))
    assert small.success and large.success and small.nfev <= 150 and large.nfev <= 300


def test_a_constraint_may_be_a_function_of_its_own_variables():
    n = 40
    discs = [(DISC, [i, i + 1]) for i in range(0, n, 2)]
    result = minimize(
        [(np.sum, [i]) for i in range(n)], np.linspace(0.1, 0.5, n), constraints=discs
    )
    assert result.success and result.x == pytest.approx(-np.ones(n), abs=1e-3) and result.nfev < 150


def test_the_chain_hangs_as_a_catenary():
    result = minimize(load_problem("designs:chain"))
    a = scipy.optimize.brentq(lambda a: 2 * a * np.sinh(0.5 / a) - 1.5, 0.1, 1)
    assert result.success and result.nfev <= 1500
    assert result.x[1::2].min() == pytest.approx(a - a * np.cosh(0.5 / a), rel=2e-3)


@pytest.mark.parametrize(
    ("name", "best"),
    [("spring", 0.0126652), ("vessel", 5885.33), ("welded-beam", 1.72485), ("exchangers", 7049.25)],
)
def test_designs_reach_their_published_costs(name, best):
    result = minimize(load_problem(f"designs:{name}"))
    assert result.success and result.fun == pytest.approx(best, rel=2e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraints": DISC, "variant": "GR"}, 'use variant "M"'),
        ({"constraints": [np.sum]}, "constraint 0 must be a LinearConstraint"),
        ({"constraints": {"type": "le", "fun": np.sum}}, '"eq" or "ineq"'),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "each of the 2 variables"),
        ({"constraints": NonlinearConstraint(np.sum, 2, 1)}, "give lb <= ub"),
        ({"constraints": NonlinearConstraint(np.sin, [0] * 3, 1)}, "returned 2 values"),
        ({"constraints": [(DISC, [0, 2])]}, "from 0 to 1"),
        (
            {"constraints": NonlinearConstraint(lambda x: np.nan, 0, 1)},
            "constraint 0 is not finite",
        ),
    ],
)
def test_bad_constraints_are_explained(keys, message):
    with pytest.raises(InputError, match=message):
        minimize(np.sum, [0.5, 0.5], **keys)


def test_solve_chooses_m_and_shows_the_violation():
    data = json.loads(command("solve", "designs:truss", "--format", "json").stdout)
    assert (data["variant"], data["status"]) == ("M", "converged")
    assert data["violation"] < 1 and len(data["multipliers"][0]) == 3


def test_a_fall_outside_the_constraints_is_not_called_unbounded():
    never = at_most_zero(lambda x: 1 + np.exp(-(x[0] ** 2)) + 1 / (1 + abs(x[1])))
    assert minimize(lambda x: -x[1], [1.0, 1.0], constraints=never).status != "unbounded"


def test_a_fall_within_the_constraints_is_called_unbounded():
    half_plane = at_most_zero(lambda x: -x[0])
    result = minimize(lambda x: x[0] - x[1] ** 2, [1.0, 1.0], constraints=half_plane)
    assert result.status == "unbounded"
