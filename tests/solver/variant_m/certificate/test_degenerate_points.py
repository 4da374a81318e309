"""Saddles, plateaus, zeros and minimizers that are not unique."""

import numpy as np
import pytest

from psbench import least_squares, load_problem, minimize

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_a_direction_that_f_does_not_determine_is_named_and_is_no_failure():
    result = minimize(lambda x: 1 + (x[0] + x[1] - 3) ** 2 + (x[2] - 1) ** 2, [1, 1, 2])
    assert result.success and "x[0], x[1], alone" in result.message


def test_a_singular_minimum_is_confirmed():
    result = minimize(load_problem("cutest:BDQRTIC", 30))
    assert result.success and result.nfev < 150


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


@pytest.mark.parametrize("lowest", [0, 1e-6, 1])
def test_a_minimum_flatter_than_a_quadratic_is_confirmed(lowest):
    result = minimize(lambda x: lowest + np.sum(x**4), [1, 2])
    assert (result.success, result.fun) == (True, pytest.approx(lowest, rel=1e-6, abs=1e-20))


@pytest.mark.parametrize("amplitude", [20, 50, 100, 200, 400])
@pytest.mark.parametrize("origin", [0, 2_461_000])
def test_two_exponentials_that_decay_alike_are_not_confirmed_above_the_best_fit(origin, amplitude):
    t = np.linspace(0, 320, 33)
    y = 0.4 + 2 * np.exp(-0.012 * t) - 1.5 * np.exp(-0.024 * t) + 1e-3 * np.sin(t**2)

    def misfit(p):
        return p[0] - origin + p[1] * np.exp(-p[3] * t) + p[2] * np.exp(-p[4] * t) - y

    best = least_squares(misfit, [origin + 0.4, 2, -1.5, 0.012, 0.024])
    start = [origin + 0.4, amplitude, 0.5 - amplitude, 0.017, 0.017 + 0.02 / amplitude]
    fit = least_squares(misfit, start)
    assert best.success
    assert not (fit.success and fit.cost > 1.001 * best.cost)
