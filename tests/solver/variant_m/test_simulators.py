"""M on simulators, whose outputs have ripple, jumps and few digits."""

import numpy as np
import pytest
from sample_problems import COOLING, HOUR, T, cooling, fit_with, gaps
from scipy.optimize import Bounds

from psbench import (
    least_squares,
    load_problem,
    minimize,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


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


@pytest.mark.parametrize("digits", [5, 7, 10])
@pytest.mark.parametrize("solver", [minimize, least_squares])
def test_a_simulator_that_prints_few_digits(solver, digits):
    data = cooling(COOLING, HOUR) + np.sin(np.arange(len(HOUR)) ** 2)
    best = least_squares(lambda p: cooling(p, HOUR) - data, COOLING)

    def residuals(p):
        return np.array([float(f"{each:.{digits}g}") for each in cooling(p, HOUR)]) - data

    result = fit_with(solver, residuals, [300, 50, 2e-3])
    assert result.success
    assert "kink" not in result.message
    true_f = np.sum((cooling(result.x, HOUR) - data) ** 2)
    assert true_f == pytest.approx(2 * best.cost, rel=max(1e-6, 10.0 ** (2 - digits)))


@pytest.mark.parametrize("pattern", [None, np.ones((len(T), 3))])
def test_a_model_may_return_the_same_array_from_every_call(pattern):
    kept = np.empty(len(T))

    def in_place(p):
        kept[:] = gaps(p)
        return kept

    fit, usual = (least_squares(each, [1, 3, 1], jac_sparsity=pattern) for each in (in_place, gaps))
    assert fit.success and np.array_equal(fit.x, usual.x) and np.array_equal(fit.fun, usual.fun)
