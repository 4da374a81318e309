"""The options that tell M how far to go, and with what steps."""

import numpy as np
import pytest
from sample_problems import gaps
from scipy.optimize import rosen

from psbench import (
    InputError,
    least_squares,
    minimize,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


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


def test_an_initial_step_is_the_first_step():
    points = []
    minimize(lambda x: points.append(x) or rosen(x), [5, 7], initial_step=[0.25, 2], max_evals=3)
    assert np.array(points).tolist() == [[5, 7], [5.25, 7], [5, 9]]


@pytest.mark.parametrize(
    "f", [lambda x: x[0] ** 2 + (x[0] * x[1] - 1) ** 2, lambda x: -x[0] + (x[1] - x[0] ** 2) ** 2]
)
def test_a_valley_without_a_minimizer_ends_at_the_default_budget(f):
    result = minimize(f, [1, 1])
    assert result.status == "budget_exhausted" and 2990 < result.nfev <= 3000


def test_an_infinite_budget_lifts_the_default():
    def stop_late(intermediate_result):
        if intermediate_result.nfev > 3100:
            raise StopIteration

    def f(x):
        return -x[0] + (x[1] - x[0] ** 2) ** 2

    assert minimize(f, [1, 1], max_evals=np.inf, callback=stop_late).status == "callback_stopped"
