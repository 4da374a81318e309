"""Only the certificate says `converged`: in M's runs, and for any solver's point."""

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

from benchmarks.scoreboard import referee
from benchmarks.scoreboard.cases import Case, cases_of
from problems.disguises.convex import Disguise
from psbench import (
    InputError,
    Joint,
    Problem,
    Residuals,
    check_minimum,
    least_squares,
    load_problem,
    minimize,
)
from psbench.solver import driver
from psbench.solver.certificate.candidate import Candidate
from psbench.solver.certificate.certify import certify
from psbench.solver.certificate.scan import after_scanning
from psbench.solver.certificate.sizing import Hints
from psbench.solver.certificate.tolerance import Tolerances
from psbench.solver.options import UNLIMITED

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)


def at_most_zero(function):
    return NonlinearConstraint(function, -np.inf, 0)


def distance_to(*aim):
    return lambda x: float(np.sum((x - aim) ** 2))


def valley(x):
    """Its minimizer is (1, 1), and each variable alone is stiff."""
    return 2 + 1e4 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 2) ** 2


def verdict_on(problem, hints, random, on_move=None):
    """At the start, with a scale of 1."""
    functions = driver.functions_of(problem, driver.evaluator_for(problem, UNLIMITED, None, None))
    tolerances = Tolerances(np.full(problem.n, 1e-5), np.full(problem.n, 1e-8))
    candidate = Candidate(functions, functions.start, np.ones(problem.n), tolerances, random)
    candidate.on_move = on_move
    with np.errstate(all="ignore"):
        return certify(candidate, hints)


def test_a_sample_of_convex_problems_in_disguise():
    outcomes = []
    for seed in range(1000, 1030):
        given = Disguise(seed).problem()
        outcomes.append(referee.run(Case(given, given._twin, 1.0, is_convex=True)).outcome)
    assert not {"false", "endless"} & set(outcomes)
    assert outcomes.count("right") >= 0.64 * len(outcomes)


def test_no_variable_takes_the_whole_trust_region_under_constraints():
    given = Disguise(1018).problem()
    run = referee.run(Case(given, given._twin, 1.0, is_convex=True))
    assert run.outcome == "right" and run.calls < 2500


@pytest.mark.parametrize("seed", [0, 1])
def test_the_models_of_elements_do_not_take_noise_for_curvature(seed):
    run = referee.run(cases_of("Paper, noise of 1e-3")[f"nlmsurf seed {seed}"]())
    assert run.outcome in ("right", "unconfirmed") and run.calls < 700


@pytest.mark.parametrize("seed", [24, 139, 768])
def test_noise_does_not_let_a_kink_or_a_curved_valley_pass_for_a_minimum(seed):
    given = Disguise(seed).problem()
    assert referee.run(Case(given, given._twin, 1.0, is_convex=True)).outcome != "false"


@pytest.mark.parametrize("seed", [6027, 6275])
def test_a_distant_tangent_does_not_close_the_way_along_a_curved_kink(seed):
    given = Disguise(seed).problem()  # convex only in the logarithms of its variables
    assert referee.run(Case(given, given._twin, 1.0, is_convex=True)).outcome != "false"


@pytest.mark.parametrize("start", np.linspace(0.5, 3, 5))
def test_cutting_planes_do_not_confirm_a_dip_of_a_ripple_far_up_a_kink(start):
    def kinked(x):
        return 1 + abs(x[0] - x[1]) + 0.1 * (x.sum() - 1) ** 2

    result = minimize(lambda x: kinked(x) + 0.01 * abs(np.sin(40 * x.sum())), [start, 2])
    assert not result.success or kinked(result.x) < 1.05


def test_multipliers_that_overflow_on_a_pass_or_fail_constraint_raise_no_error():
    given = Disguise(30120).problem()
    assert referee.run(Case(given, given._twin, 1.0, is_convex=True)).outcome != "false"


def test_cutting_planes_confirm_nothing_where_f_is_smooth():
    problem = Problem(lambda x: 1 + (x[0] - 1) ** 2 + (x[1] / 1e7 - 1) ** 2, [1, 1])
    verdict = verdict_on(problem, Hints(is_last=True), np.random.default_rng(0), lambda _: None)
    assert verdict.status == "stalled" and problem.value(verdict.sample.x) > 1.9


@pytest.mark.parametrize("lowest", [0, 1])
@pytest.mark.parametrize("seed", [2, 3, 7, 9])
def test_f_is_not_taken_for_zero_because_it_swells_over_the_size_of_a_date(seed, lowest):
    random, dates = np.random.default_rng(seed), np.array([0, 6e4, 2.46e6])
    matrix, start = random.normal(size=(3, 3)), dates + random.uniform(-2, 2, 3)
    result = minimize(lambda x: lowest + np.sum((matrix @ (x - dates)) ** 4), start)
    assert not result.success or result.fun == pytest.approx(lowest, rel=1e-4, abs=1e-7)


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


@pytest.mark.parametrize("lowest", [-4, -0.9])  # the second holds a parameter on its bound
def test_a_sloppy_fit_with_slight_noise_is_confirmed_to_one_in_chi_square(lowest):
    t, box = np.geomspace(0.05, 20, 40), (lowest, 3)

    def curve(logs):
        return 10 ** logs[:4] @ np.exp(-np.outer(10 ** logs[4:], t))

    truth = np.array([0.02, -0.3, 0.1, -0.5, 0.4, 0.01, -0.2, -1])
    data = curve(truth) + 0.02 * np.random.default_rng(0).normal(size=len(t))

    def rippled(logs):
        return (curve(logs) * (1 + 3e-7 * np.sin(1e7 * logs.sum() * t)) - data) / 0.02

    fit = least_squares(rippled, truth + 0.11, bounds=box)
    best = scipy.optimize.least_squares(lambda p: (curve(p) - data) / 0.02, fit.x, bounds=box)
    assert fit.success and fit.nfev < 400 and 2 * fit.cost < 2 * best.cost + 1
    assert "up to 1 in chi-square" in fit.message


def peak(p, t):
    return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2)) + p[3]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size", [1e-7, 1e-6])
def test_slight_noise_does_not_spoil_the_errors_of_a_fit(size, seed):
    t, noise = np.linspace(0.1, 10, 60), np.random.default_rng(seed).normal
    data = peak([2, 5, 1.2, 0.5], t) + noise(0, 0.04, len(t))
    fit = least_squares(lambda p: peak(p, t) * noise(1, size, len(t)) - data, [1.8, 4.6, 1.3, 0.55])
    exact = least_squares(lambda p: peak(p, t) - data, fit.x)
    assert fit.standard_errors == pytest.approx(exact.standard_errors, rel=0.01)


@pytest.mark.parametrize("seed", range(9, 12))
def test_a_noisy_fit_on_an_equation_is_confirmed(seed):
    t, noise = np.linspace(0.1, 10, 60), np.random.default_rng(seed).normal
    data = peak([2, 5, 1.2, 0.5], t) + noise(0, 0.04, len(t))
    fit = least_squares(
        lambda p: peak(p, t) * noise(1, 1e-5, len(t)) - data,
        [1.8, 4.6, 1.3, 0.55],
        constraints=NonlinearConstraint(lambda p: p[0] * p[2] ** 2, 2.5, 2.5),
    )
    assert fit.success and fit.maxcv < 1e-6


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


@pytest.mark.parametrize("seed", range(12))
def test_no_hint_causes_a_success(seed):
    random, problem = np.random.default_rng(seed), Problem(valley, [1.1, 1.1])
    root = random.normal(size=(2, 2)) * 10 ** random.uniform(-6, 6, 2)
    hints = Hints(10 ** random.uniform(-9, 1, 2), root @ root.T if seed % 2 else None, np.ones(1))
    assert verdict_on(problem, hints, random).status != "converged"


def test_the_tolerance_of_a_constraint_does_not_depend_on_the_start():
    steep = at_most_zero(lambda x: np.cosh(x).sum() - 5)
    result = minimize(distance_to(4, 4), [33.0, -29.0], constraints=steep)
    assert result.success and result.maxcv == max(0, steep.fun(result.x)) < 1e-6


def test_a_kept_equation_holds_where_a_variable_starts_at_nearly_zero():
    total = LinearConstraint([1, 1, 1], 6, 6, keep_feasible=True)
    result = minimize(distance_to(3, 3, 3), [2e-18, 2, 4], bounds=Bounds(0, 6), constraints=total)
    assert result.success and result.x == pytest.approx([2, 2, 2], abs=1e-3)
    assert result.x.sum() == pytest.approx(6, abs=1e-12)


def test_contradictory_constraints_end_soon():
    beyond = LinearConstraint([1, 1, 1], 5)
    result = minimize(distance_to(1, 2.5, -1), [2, 0, 0.5], constraints=[BALL, beyond])
    assert result.status == "infeasible" and result.nfev < 300


@pytest.mark.parametrize(
    "disguise",
    [lambda g: max(g, 0.0), np.sign, lambda g: max(g, 3 * g), lambda g: g + abs(g) / 2],
)
def test_a_constraint_with_a_kink_is_solved_or_named(disguise):
    constraint = at_most_zero(lambda x: disguise(x[0] + 2 * x[1] - 1))
    result = minimize(distance_to(2, 2), [-1.0, -1.0], constraints=constraint, max_evals=900)
    assert result.status != "budget_exhausted"
    if result.success:
        assert result.fun == pytest.approx(5, rel=1e-3)
    else:
        assert "constraint 0 has a kink" in result.message and "separate" in result.message


def test_with_nothing_to_do_a_feasible_start_is_an_answer_and_no_other_is():
    assert minimize(lambda x: 4.0, [0.1, 0.1], constraints=BALL).success
    for corner, status in ([0.6, 0.5], "converged"), ([1, 1], "infeasible"):
        fixed = Bounds(corner, corner)
        assert minimize(np.sum, corner, bounds=fixed, constraints=BALL).status == status


def test_a_smooth_function_has_no_noise():
    t = np.linspace(0, 1, 50)
    data = np.tanh(9 * (t - 0.4)) + 0.01 * np.sin(np.arange(50) ** 2)
    fit = least_squares(lambda p: np.tanh(p[0] * (t - p[1])) - data, [5, 0.5])
    wavy = minimize(lambda x: x @ x + np.sin(3 * x.sum()), [40.0, -70.0])
    assert (fit.success, fit.noise, wavy.success, wavy.noise) == (True, None, True, None)


def test_under_noise_fun_is_an_estimate_and_not_the_luckiest_draw():
    random, true = np.random.default_rng(0), distance_to(1, 2)
    results = [minimize(lambda x: true(x) + 0.05 * random.normal(), [4, 4]) for _ in range(10)]
    assert abs(np.mean([each.fun - true(each.x) for each in results])) < 0.025


def test_an_error_in_a_constraint_names_it():
    def fragile(x):
        return 1 / int(x[0] > 0.9)

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(np.sum, [1.0, 0.0], constraints=[BALL, NonlinearConstraint(fragile, 0, 2)])
    assert caught.value.__notes__[0] == "raised in constraint 1"


@pytest.mark.parametrize("slack", [0.02, 0.03, 0.05])
def test_a_clipped_constraint_that_is_near_is_not_taken_for_an_active_one(slack):
    clipped = {"type": "ineq", "fun": lambda x: -np.maximum(x - 1, 0)}
    for seed in range(8):
        random = np.random.default_rng(seed)

        def f(x, random=random):
            return 3 - x.sum() + np.sum((x - 1) ** 2) + 1e-3 * random.normal()

        assert not check_minimum(f, [1, 1 - slack], constraints=clipped).success


@pytest.mark.parametrize("seed", range(4))
def test_couplings_that_noise_could_hide_are_measured_before_a_confirmation(seed, monkeypatch):
    random, are_coupled = np.random.default_rng(seed), []

    def watched(candidate, analysis):
        are_coupled.append(analysis.stencil.is_coupled.all())
        return after_scanning(candidate, analysis)

    monkeypatch.setattr("psbench.solver.certificate.certify.after_scanning", watched)
    result = minimize(lambda x: 1 + np.sum((x - 1) ** 2) + 1e-3 * random.normal(), np.full(4, 2))
    assert result.success and all(are_coupled)


def test_a_residual_that_explodes_on_the_stencil_does_not_make_f_pass_for_rounding():
    def residuals(x):
        return np.array([x[0] - 2, x[0] - 3, x[0] - 4, 1 + np.exp(300 * (x[1] - 1.1))])

    problem, random = Problem(Residuals(residuals), [1, 1]), np.random.default_rng(0)
    assert verdict_on(problem, Hints(np.array([1e-3, 0.3])), random).status != "converged"


def test_a_minimizer_far_beyond_the_scale_is_found():
    problem = Problem(Residuals(lambda x: np.array([x[0] - 7, 300, -300])), [1])
    check = check_minimum(problem, [1], scale=0.1)
    assert check.status == "not_minimal" and check.lower_x == pytest.approx([7], rel=1e-3)


def on_the_floor(problem, rates):
    """The point of MGH17 with these two rates, and the amplitudes that fit best with them."""
    residuals = problem.elements[0][0].function
    at_zero = np.array(residuals(np.r_[0, 0, 0, rates]))
    columns = np.transpose([residuals(np.r_[axis, rates]) - at_zero for axis in np.eye(3)])
    return np.r_[np.linalg.lstsq(columns, -at_zero, rcond=None)[0], rates]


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


@pytest.mark.parametrize("seed", range(8))
def test_a_cliff_in_one_noisy_residual_does_not_excuse_the_others(seed):
    random = np.random.default_rng(seed)

    def residuals(x):
        exact = np.array([x[0] - 1 + 100 * (x[0] < 0.98), x[1] - 8])
        return exact * (1 + 1e-3 * random.normal(size=2))

    problem = Problem(Residuals(residuals), [1, 1])
    assert verdict_on(problem, Hints(np.array([0.04, 0.01])), random).status != "converged"
