"""Variant M on the problems that people bring: right, or saying that it is not."""

import numpy as np
import pytest
from scipy.optimize import Bounds, rosen

from psbench import Problem, Status, check_minimum, least_squares, load_problem, minimize
from psbench.solver.models.surrogate import Surrogate

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def misfit(model, times, truth):
    data = model(np.array(truth), times)
    return lambda p: float(np.sum((model(p, times) - data) ** 2))


def cooling(p, t):
    return p[0] + p[1] * np.exp(-p[2] * t)


def line(p, wavelength):
    return p[0] / (1 + ((wavelength - p[1]) / p[2]) ** 2)


HOUR, RED = np.linspace(0, 3600, 25), np.linspace(656.0e-9, 656.6e-9, 60)
COOLING, LINE = (294, 70, 8e-4), (3e-15, 656.28e-9, 4e-11)


@pytest.mark.parametrize(
    ("model", "times", "truth", "x0", "bounds"),
    [
        (cooling, HOUR, COOLING, [300, 50, 2e-3], None),
        (cooling, HOUR, COOLING, [0, 50, 2e-3], None),
        (cooling, HOUR, COOLING, [300, 1e-11, 2e-3], None),  # tiny by accident
        (cooling, HOUR, COOLING, [300, 50, 0], None),
        (cooling, HOUR, COOLING, [300, 50, 2e-3], Bounds(-1e300, 1e300)),
        (line, RED, LINE, [2e-15, 656.3e-9, 6e-11], None),  # a fine feature far from zero
        (line, RED, LINE, [0, 656.3e-9, 6e-11], [(0, 1e-14), (None, None), (None, None)]),
    ],
)
def test_fits_in_physical_units(model, times, truth, x0, bounds):
    result = minimize(misfit(model, times, truth), x0, bounds=bounds, max_evals=2000)
    assert result.success
    assert result.x == pytest.approx(truth, rel=1e-5, abs=0)


@pytest.mark.parametrize("unit_of_f", [2.0**-600, 1, 2.0**600])
def test_a_change_of_units_changes_nothing(unit_of_f):
    f, x0, units = (
        misfit(cooling, HOUR, COOLING),
        np.array([300, 50, 2e-3]),
        2.0 ** np.r_[-40, 7, 50],
    )
    plain, changed = minimize(f, x0), minimize(lambda x: unit_of_f * f(x / units), x0 * units)
    assert changed.nfev == pytest.approx(plain.nfev, rel=0.15)
    assert changed.x / units == pytest.approx(COOLING, rel=1e-6)


def test_thousands_of_variables_in_units_of_their_own():
    units = 10.0 ** np.random.default_rng(0).integers(-9, 10, 1000)

    def link(own):
        return lambda x: (x[0] / own[0] - 2) ** 2 + (x[0] / own[0] - x[1] / own[1]) ** 4

    result = minimize(
        [(link(units[i : i + 2]), [i, (i + 1) % 1000]) for i in range(999)], 0 * units
    )
    assert (result.success, result.nfev < 600) == (True, True)
    assert (result.x / units)[:-1] == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "lowest"),
    [
        ("MEYER3", 87.945855),
        ("PALMER1C", 0.09759799),
        ("OSBORNEA", 5.4648947e-5),
        ("LANCZOS3LS", 1.6117194e-8),
    ],
)
def test_narrow_valleys_given_f_alone(name, lowest):
    problem = load_problem(f"cutest:{name}")
    result = minimize(problem.value, problem.x0)
    assert (result.success, result.fun) == (True, pytest.approx(lowest, rel=1e-4))


@pytest.mark.parametrize("copies", [1, 40])
def test_it_leaves_a_saddle(copies):
    elements = [(lambda x: (x[0] * x[1] - 3) ** 2, [2 * i, 2 * i + 1]) for i in range(copies)]
    result = minimize(elements, np.zeros(2 * copies))
    assert (result.success, result.fun < 1e-15) == (True, True)


@pytest.mark.parametrize("f", [lambda x: 7.0, lambda x: -np.exp(-np.sum((x - 500) ** 2))])
def test_a_flat_start_is_no_success(f):
    result = minimize(f, [0, 0])
    assert (result.status, result.success, "x[0], x[1]" in result.message) == ("flat", False, True)


def test_it_looks_beyond_a_plateau():
    assert minimize(lambda x: min(9, (x[0] - 9) ** 2), [1]).x == pytest.approx([9])


@pytest.mark.parametrize("wall", [np.nan, 1e10])
def test_a_wall_across_the_way_is_no_success(wall):
    result = minimize(lambda x: wall if x.sum() > 1 else (x[0] - 2) ** 2 + (x[1] - 1) ** 2, [0, 0])
    assert not result.success or result.fun == pytest.approx(2, rel=1e-4)


def test_a_kinked_valley_is_followed_to_its_end():
    result = minimize(lambda x: 100 * abs(x[0] - x[1]) + (x[0] + x[1] - 4) ** 2, [0, 1])
    assert (result.success, result.x) == (True, pytest.approx([2, 2], abs=1e-3))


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


def test_an_initial_step_is_the_first_step():
    points = []
    minimize(lambda x: points.append(x) or rosen(x), [5, 7], initial_step=[0.25, 2], max_evals=3)
    assert np.array(points).tolist() == [[5, 7], [5.25, 7], [5, 9]]


def test_a_restart_at_the_solution_confirms_it():
    assert minimize(rosen, minimize(rosen, [-1.2, 1]).x).success


def fit_with(solver, residuals, x0):
    if solver is least_squares:
        return least_squares(residuals, x0, max_evals=4000)
    return minimize(lambda p: np.sum(residuals(p) ** 2), x0, max_evals=4000)


def rate(p, temperature):
    return p[0] * np.exp(-p[1] / (8.314 * temperature))


def well(p, r):
    return p[0] * (1 - np.exp(-p[1] * (r - p[2]))) ** 2 + p[3]


@pytest.mark.parametrize("solver", [minimize, least_squares])
@pytest.mark.parametrize(
    ("model", "times", "truth", "x0"),
    [
        (rate, np.linspace(300, 400, 25), [2e11, 8e4], [2.2e11, 0]),
        (
            well,
            np.linspace(5e-11, 3e-10, 30),
            [8e-19, 2e10, 7e-11, -7e-19],
            [1, 2e10, 7e-11, -7e-19],
        ),
        (cooling, HOUR, COOLING, [300, 50, -0.02]),
    ],
)
def test_a_fall_of_twenty_orders_from_a_bad_start_is_not_yet_a_minimum(
    solver, model, times, truth, x0
):
    data = model(np.array(truth), times)
    data += 0.01 * np.ptp(data) * np.sin(np.arange(len(times)) ** 2)

    def residuals(p):
        return model(p, times) - data

    result = fit_with(solver, residuals, x0)
    is_right = np.linalg.norm(residuals(result.x)) <= np.linalg.norm(residuals(truth))
    # A valley that leads off to infinity has a lowest f too, and its parameters are undetermined.
    assert is_right == (result.success and not len(result.get("undetermined", ())))
    assert is_right or model is not rate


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


@pytest.mark.parametrize("lowest", [0, 1e-6, 1])
def test_a_minimum_flatter_than_a_quadratic_is_confirmed(lowest):
    result = minimize(lambda x: lowest + np.sum(x**4), [1, 2])
    assert (result.success, result.fun) == (True, pytest.approx(lowest, rel=1e-6, abs=1e-20))


@pytest.mark.parametrize("prefactor", [2.24e11, 2.29e11, 2.38e11])
def test_a_search_whose_curvature_has_gone_wrong_does_not_leave_the_work_to_the_certificate(
    prefactor,
):
    times = np.linspace(300, 400, 25)
    data = rate([2e11, 8e4], times)
    data += 0.01 * np.ptp(data) * np.sin(np.arange(len(times)) ** 2)
    result = minimize(lambda p: np.sum((rate(p, times) - data) ** 2), [prefactor, 0])
    assert result.success and result.nfev < 1500


def test_a_fit_in_a_curved_valley_goes_on_from_a_partial_gain():
    times, calls = np.linspace(0, 3, 30), 0

    def decays(p):
        return np.exp(-np.outer(times, p[1::2])) @ p[::2]

    for seed in 4, 26, 93:
        errors = 0.02 * np.random.default_rng(seed).normal(size=len(times))
        data = decays(np.array([1, 1, 1, 3, 1, 9])) + errors
        result = least_squares(lambda p, y=data: decays(p) - y, [1.2, 0.8, 0.9, 3.5, 1.1, 8])
        assert result.success
        calls += result.nfev
    assert calls < 380  # a second stencil at each point would take about 435
