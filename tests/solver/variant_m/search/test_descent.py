"""M's search gets to the minimum, and in few calls."""

import numpy as np
import pytest
from sample_problems import rate

from psbench import (
    least_squares,
    load_problem,
    minimize,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_a_tall_fit_does_not_creep_on_with_an_inexact_jacobian():
    t = np.linspace(0, 10, 5000)

    def model(p):
        return p[0] + p[1] * t + p[2] * np.exp(-p[3] * t) + p[4] / (1 + ((t - p[5]) / p[6]) ** 2)

    truth = np.array([1, 0.2, 3, 0.8, 2, 5, 0.5])
    data = model(truth) + 0.05 * np.random.default_rng(0).normal(size=len(t))
    fit = least_squares(lambda p: model(p) - data, truth * np.linspace(0.85, 1.1, 7))
    assert fit.success and fit.nit < 20 and np.all(abs(fit.x - truth) < 4 * fit.standard_errors)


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
