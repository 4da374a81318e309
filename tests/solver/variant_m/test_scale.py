"""M finds the scale of each variable, and of f, whatever their units."""

import numpy as np
import pytest
from sample_problems import (
    COOLING,
    HOUR,
    LINE,
    RED,
    T,
    cooling,
    fit_with,
    gaps,
    line,
    rate,
)
from scipy.optimize import Bounds, rosen

from psbench import (
    least_squares,
    load_problem,
    minimize,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("lowest", [0, 1])
@pytest.mark.parametrize("seed", [2, 3, 7, 9])
def test_f_is_not_taken_for_zero_because_it_swells_over_the_size_of_a_date(seed, lowest):
    random, dates = np.random.default_rng(seed), np.array([0, 6e4, 2.46e6])
    matrix, start = random.normal(size=(3, 3)), dates + random.uniform(-2, 2, 3)
    result = minimize(lambda x: lowest + np.sum((matrix @ (x - dates)) ** 4), start)
    assert not result.success or result.fun == pytest.approx(lowest, rel=1e-4, abs=1e-7)


def test_a_huge_residual_that_no_variable_moves_hides_no_other():
    def spoiled(p):
        return gaps(p) - 1e25 * (np.arange(40) == 3)

    fit = least_squares(spoiled, [0.5, 2, 1.5], loss="huber", f_scale=0.1)
    assert fit.success and fit.x == pytest.approx([1, 4, 0.7], rel=0.05)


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


def misfit(model, times, truth):
    data = model(np.array(truth), times)
    return lambda p: float(np.sum((model(p, times) - data) ** 2))


def well(p, r):
    return p[0] * (1 - np.exp(-p[1] * (r - p[2]))) ** 2 + p[3]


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


def test_a_restart_at_the_solution_confirms_it():
    assert minimize(rosen, minimize(rosen, [-1.2, 1]).x).success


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
