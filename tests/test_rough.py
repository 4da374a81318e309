"""Variant M on rough functions: it stops when it has the answer, and says so."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import Bounds, rosen

from psbench import InputError, least_squares, load_problem, minimize
from psbench.harness.features import Features
from psbench.harness.meter import Meter
from psbench.solver.options import Limits
from psbench.solver.sampling.functions import Sample
from psbench.solver.sampling.noise import slight_noise

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

T = np.linspace(0, 8, 40)
ERRORS = 0.05 * np.random.default_rng(1).normal(size=40)


def decay(p):
    return p[0] + p[1] * np.exp(-p[2] * T)


def gaps(p):
    return decay(p) - decay([1, 4, 0.7]) - ERRORS


def rippled(p):
    return gaps(p) + 2e-3 * np.sin(3e3 * (p @ [1, 0.7, 2.3]) * (1 + T / 9))


def true_gap(problem, x):
    return problem._twin.value(x) - minimize(problem._twin, x).fun


def calibrated_on_f_alone(problem):
    """From several starts, as the last bits decide which of a simulator's jumps a run meets."""
    box = Bounds(problem.lower, problem.upper)
    starts = [problem.x0 * (1 - 1e-9 * number) for number in range(5)]
    return [minimize(problem.value, start, bounds=box) for start in starts]


@pytest.mark.parametrize("name", ["circuit", "robertson", "dose", "wall", "diode", "emission"])
def test_a_simulator_is_calibrated_in_few_calls(name):
    problem = load_problem(f"simulators:{name}")
    result = minimize(problem)
    assert result.success and result.nfev < 100 and true_gap(problem, result.x) < 1


@pytest.mark.parametrize("name", ["circuit", "robertson", "dose", "wall", "emission"])
def test_a_simulator_is_calibrated_on_f_alone(name):
    problem = load_problem(f"simulators:{name}")
    results = calibrated_on_f_alone(problem)
    assert all(true_gap(problem, result.x) < 1 for result in results if result.success)
    assert sum(result.success and result.nfev < 400 for result in results) > len(results) / 2


def test_a_simulator_whose_lowest_point_is_at_a_jump_is_calibrated_or_says_what_stopped_it():
    problem = load_problem("simulators:diode")
    for result in calibrated_on_f_alone(problem):
        assert true_gap(problem, result.x) < 0.1 and result.nfev < 1500
        assert result.success or "a jump" in result.message or "Noise" in result.message


def test_a_sum_of_many_small_simulations_ends():
    problem = load_problem("simulators:reactors")
    values = [(lambda x, f=f: f(x), indices) for f, indices in problem.elements]
    result = minimize(values, problem.x0, max_evals=300)
    assert result.success and result.fun < minimize(problem).fun + 1


def test_the_jacobian_is_right_through_ripple():
    fit, best = least_squares(rippled, [0.5, 2, 1.5]), least_squares(gaps, [0.5, 2, 1.5])
    assert fit.success and fit.nfev < 70 and fit.noise > 0 and "roughness" in fit.message
    assert np.sum(gaps(fit.x) ** 2) < 2 * best.cost + 0.05**2
    assert np.linalg.norm(fit.jac - best.jac) < 0.02 * np.linalg.norm(best.jac)
    assert best.noise is None


def test_a_budget_is_not_spent_on_a_function_that_repeats():
    counts = {least_squares(rippled, [0.5, 2, 1.5], max_evals=each).nfev for each in (None, 9999)}
    assert len(counts) == 1


def test_a_direction_that_f_does_not_determine_is_named_and_is_no_failure():
    result = minimize(lambda x: 1 + (x[0] + x[1] - 3) ** 2 + (x[2] - 1) ** 2, [1, 1, 2])
    assert result.success and "x[0], x[1], alone" in result.message


def test_a_singular_minimum_is_confirmed():
    result = minimize(load_problem("cutest:BDQRTIC", 30))
    assert result.success and result.nfev < 150


@pytest.mark.parametrize("option", [{"ftol": 1e-2}, {"min_gain": 1e-2}])
def test_a_stated_gain_ends_the_run_sooner(option):
    def f(x):
        return 1 + rosen(x)

    coarse, fine = minimize(f, [1.3, 2], **option), minimize(f, [1.3, 2])
    assert coarse.success and coarse.fun < 1.02 and coarse.nfev < fine.nfev
    coarse, fine = least_squares(gaps, [0.5, 2, 1.5], **option), least_squares(gaps, [0.5, 2, 1.5])
    assert coarse.success and coarse.cost < fine.cost + 0.01 and coarse.nfev < fine.nfev
    with pytest.raises(InputError, match=next(iter(option))):
        minimize(f, [0, 0], **dict.fromkeys(option, -1))


def test_diff_step_is_the_first_width_and_the_least():
    points = []
    fit = least_squares(lambda p: points.append(p) or gaps(p), [0.5, 2, 1.5], diff_step=0.05)
    assert points[1] == pytest.approx([0.525, 2, 1.5])
    along_one = [np.max(np.abs(p / fit.x - 1)) for p in points if np.sum(p != fit.x) == 1]
    assert fit.success and all(width > 0.049 for width in along_one)


def test_a_huge_residual_that_no_variable_moves_hides_no_other():
    def spoiled(p):
        return gaps(p) - 1e25 * (np.arange(40) == 3)

    fit = least_squares(spoiled, [0.5, 2, 1.5], loss="huber", f_scale=0.1)
    assert fit.success and fit.x == pytest.approx([1, 4, 0.7], rel=0.05)


# From 164 and 180 the jump is exactly at the start.
@pytest.mark.parametrize("start", [100, 124, 134, 138, 140, 152, 164, 180, 186])
def test_a_staircase_is_climbed_down_to_its_lowest_step(start):
    days = np.arange(300.0)
    data = np.where(days < 88.5, 2, 5) + 0.2 * np.sin(days**2)
    fit = least_squares(lambda p: np.where(days < p[0], p[1], p[2]) - data, [start, 1, 4])
    assert not fit.success or 88 <= fit.x[0] <= 89


@pytest.mark.parametrize("start", [1e-300, 1e-40, 3e-17])
def test_a_start_that_is_zero_but_for_rounding(start):
    assert minimize(lambda x: 1 + (x[0] - 3) ** 2 + x[1] ** 2, [start, 1]).fun < 1 + 1e-8
    design = np.column_stack([np.ones(40), T])
    fit = least_squares(lambda p: design @ p - 2, [2, start])
    assert fit.success and np.allclose(fit.jac, design, atol=1e-3)


def test_a_first_difference_that_crosses_a_peak_is_shortened():
    problem = load_problem("nist:ECKERLE4-1")
    assert minimize(problem).fun == pytest.approx(problem.optimum)


def test_a_narrow_peak_far_from_zero():
    t = 60_000.4 + np.linspace(-0.2, 0.2, 60)

    def peak(p):
        return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2))

    data = peak([2, 60_000.4, 0.05]) + 0.02 * np.sin(np.arange(60) ** 2)
    fit = least_squares(lambda p: peak(p) - data, [1.5, 60_000.42, 0.06])
    column = 2 * peak(fit.x) * (t - fit.x[1]) / fit.x[2] ** 2
    assert fit.success and np.linalg.norm(fit.jac[:, 1] - column) < 1e-3 * np.linalg.norm(column)


def test_a_variable_that_the_pattern_leaves_out_altogether_is_noticed():
    with pytest.warns(UserWarning) as caught:
        fit = least_squares(lambda x: [x[0] + x[1] - 3, x[0] - 1], [0, 0], jac_sparsity=[[0], [0]])
    assert not fit.success and "leaves out" in str(caught[-1].message)


@pytest.mark.parametrize("seed", range(3))
def test_roughness_is_measured_again_in_elements_that_have_grown(seed):
    """The inner elements of this surface start near zero, and so does their relative noise."""
    meter = Meter(load_problem("nlmsurf"), Limits(), Features(noise=0.01), seed)
    result = minimize(meter.problem())
    assert meter.true_value(result.x) - 35.403 < 10 * result.noise


@pytest.mark.parametrize("seed", range(3))
def test_failed_calls_are_not_taken_for_roughness(seed):
    meter = Meter(load_problem("nzfl"), Limits(), Features(failures=0.1), seed)
    result = minimize(meter.problem())
    assert result.success and result.noise is None and meter.true_value(result.x) < 1e-12


def shows_slight_noise(residuals, scale):
    functions = SimpleNamespace(
        n=3,
        count=len(T),
        element_of=T,
        inwards=np.ones_like,
        sample=lambda x: Sample(x, residuals(x)),
    )
    here = functions.sample(np.array([1, 4, 0.7]))
    return slight_noise(functions, here, np.full(3, scale), np.random.default_rng(0)).any()


@pytest.mark.parametrize("scale", [1e-2, 1, 10])
@pytest.mark.parametrize("size", [0, 1e-6])
def test_slight_noise_is_shown_only_where_there_is_some_whatever_the_scale(scale, size):
    noise, deviation = np.random.default_rng(0).normal, size * scale
    assert shows_slight_noise(lambda x: gaps(x) + noise(0, deviation, len(T)), scale) == (size > 0)


def test_rare_jumps_are_slight_noise():
    assert shows_slight_noise(lambda x: gaps(x) + 1e-6 * np.floor(30 * x[1] + T), 1)


@pytest.mark.parametrize("frequency", [1, 3, 10, 30, 100, 300])
def test_the_waves_of_a_smooth_model_are_no_slight_noise(frequency):
    assert not shows_slight_noise(lambda x: np.sin(frequency * x[0] * (1 + T / 8) + T), 1)


def test_a_run_that_is_stopped_by_a_jump_claims_no_success():
    def f(x):
        return 1 + (x[0] - 2) ** 2 + 10 * (x[1] - x[0]) ** 2 + 0.5 * (x[0] + x[1] > 3)

    results = [minimize(f, start) for start in np.random.default_rng(0).uniform(0.5, 1.4, (8, 2))]
    assert all(each.success == (abs(each.x[0] - 2) < 1e-2) for each in results)


def test_a_tall_fit_does_not_creep_on_with_an_inexact_jacobian():
    t = np.linspace(0, 10, 5000)

    def model(p):
        return p[0] + p[1] * t + p[2] * np.exp(-p[3] * t) + p[4] / (1 + ((t - p[5]) / p[6]) ** 2)

    truth = np.array([1, 0.2, 3, 0.8, 2, 5, 0.5])
    data = model(truth) + 0.05 * np.random.default_rng(0).normal(size=len(t))
    fit = least_squares(lambda p: model(p) - data, truth * np.linspace(0.85, 1.1, 7))
    assert fit.success and fit.nit < 20 and np.all(abs(fit.x - truth) < 4 * fit.standard_errors)


@pytest.mark.parametrize("pattern", [None, np.ones((len(T), 3))])
def test_a_model_may_return_the_same_array_from_every_call(pattern):
    kept = np.empty(len(T))

    def in_place(p):
        kept[:] = gaps(p)
        return kept

    fit, usual = (least_squares(each, [1, 3, 1], jac_sparsity=pattern) for each in (in_place, gaps))
    assert fit.success and np.array_equal(fit.x, usual.x) and np.array_equal(fit.fun, usual.fun)


def test_slight_noise_is_shown_although_most_residuals_never_move():
    noise = np.random.default_rng(0).normal
    assert shows_slight_noise(lambda x: (gaps(x) + noise(0, 1e-6, len(T))) * (T < 3), 1)
