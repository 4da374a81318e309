"""M under noise: it measures it, sees through it, and does not let it excuse a wrong point."""

import numpy as np
import pytest
import scipy.optimize
from sample_problems import distance_to, line
from scipy.optimize import NonlinearConstraint, rosen

from benchmarks.scoreboard import referee
from benchmarks.scoreboard.cases import cases_of
from benchmarks.scoreboard.ripples import Rippled
from psbench import (
    Problem,
    Status,
    check_minimum,
    least_squares,
    load_problem,
    minimize,
)
from psbench.harness.features import Features
from psbench.harness.meter import Meter
from psbench.solver.options import Limits
from psbench.solver.variant_m.search.surrogate import Surrogate

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def peak(p, t):
    return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2)) + p[3]


@pytest.mark.parametrize("seed", [0, 1])
def test_the_models_of_elements_do_not_take_noise_for_curvature(seed):
    run = referee.run(cases_of("Paper, noise of 1e-3")[f"nlmsurf seed {seed}"]())
    assert run.outcome in ("right", "unconfirmed") and run.calls < 700


@pytest.mark.parametrize("seed", [28, 71])
def test_ripples_that_move_in_step_do_not_pass_for_the_curvature_of_a_shared_variable(seed):
    assert Rippled(seed).run().outcome not in ("false", "endless")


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


def test_a_zero_under_relative_noise_is_confirmed_on_one_narrow_stencil():
    random = np.random.default_rng(0)

    def link(x):
        return (100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2) * (1 + 1e-3 * random.normal())

    chain = Problem([(link, [i, i + 1]) for i in range(9)], np.ones(10) + 1e-13)
    check = check_minimum(chain, chain.x0)
    assert check.success and check.nfev < 60


def test_relative_noise_costs_few_calls_where_f_falls_to_zero():
    def calls(noise, seed):
        random = np.random.default_rng(seed)
        elements = [
            (lambda x, i=i: (x[0] - i) ** 2 * (1 + noise * random.normal()), [i - 1])
            for i in range(1, 6)
        ]
        result = minimize(Problem(elements, np.full(5, 0.3)))
        assert result.success and result.x == pytest.approx(range(1, 6))
        return result.nfev

    assert np.mean([calls(1e-3, seed) for seed in range(5)]) < calls(0, 0) + 20


def test_the_peaks_of_a_tall_smooth_fit_are_not_taken_for_noise(monkeypatch):
    allowed_for = []
    monkeypatch.setattr(Surrogate, "set_noise", lambda _, here, noise: allowed_for.extend(noise))
    times, truth = np.linspace(0, 10, 5000), np.array([3, 3, 0.7, 2, 7, 0.9])

    def peaks(p):
        return line(p[:3], times) + line(p[3:], times)

    for seed in range(12):
        random = np.random.default_rng(seed)
        data = peaks(truth) + 0.05 * random.normal(size=len(times))
        start = truth * random.uniform(0.9, 1.1, 6)
        result = least_squares(lambda p, data=data: peaks(p) - data, start)
        assert result.success and not any(allowed_for)


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_measured_and_seen_through(seed):
    random = np.random.default_rng(seed)
    result = minimize(
        lambda x: np.sum((x - 3) ** 2) + 0.1 * random.normal(), [0] * 4, max_evals=1500
    )
    assert (result.status, result.success) == (Status.CONVERGED, True)
    assert 0.02 < result.noise < 0.4 and f"{result.noise:.1e}" in result.message
    assert np.sum((result.x - 3) ** 2) < 0.01 and result.nfev < 300
    assert np.all(np.abs(result.x - 3) < result.x_resolution) and np.all(result.x_resolution < 1)


def test_a_noisy_minimizer_is_refined_far_below_the_noise():
    gaps = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        result = minimize(lambda x, r=random: np.sum((x - 3) ** 2) + 0.1 * r.normal(), [0] * 4)
        gaps.append(np.sum((result.x - 3) ** 2))
    assert np.median(gaps) < 0.002


def test_coarse_output():
    result = minimize(lambda x: float(f"{5 + np.sum((x - 3) ** 2):.2f}"), [0, 0, 0])
    assert (result.status, 5e-4 < result.noise < 0.02) == (Status.CONVERGED, True)
    assert result.x == pytest.approx(3, abs=0.02)


def test_a_lucky_low_value_does_not_pin_the_iterate():
    calls = []

    def lucky(x):
        calls.append(x)
        return rosen(x) - 50 * (len(calls) == 8)

    assert minimize(lucky, [-1.2, 1]).x == pytest.approx([1, 1], abs=1e-3)
