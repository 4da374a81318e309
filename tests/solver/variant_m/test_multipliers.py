"""Multipliers are right, or are NaN with a reason."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from psbench import minimize


@pytest.mark.parametrize("seed", range(20))
def test_those_of_a_convex_quadratic_program(seed):
    random = np.random.default_rng(seed)
    rows, root, best = random.normal(size=(3, 4)), random.normal(size=(4, 4)), random.normal(size=4)
    multipliers, units = random.uniform(1, 10, 3), 10 ** random.uniform(-3, 3, 4)

    def f(x):
        offset = x / units - best
        return 1e4 * (seed % 2) + np.sum((root @ offset) ** 2) - multipliers @ rows @ offset

    constraint = LinearConstraint(rows / units, ub=rows @ best)
    result = minimize(f, units * random.normal(size=4), constraints=constraint)
    assert result.success and result.multipliers[0] == pytest.approx(multipliers, rel=1e-3)


def test_noise_leaves_those_of_nearly_parallel_constraints_unknown():
    noise, rows = np.random.default_rng(0).normal, np.array([[1, 1e-4], [1, -1e-4]])
    result = minimize(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2 + 1e-3 * noise(),
        [0.5, 0.5],
        constraints=LinearConstraint(rows, [1, 1], [1, 1]),
    )
    assert result.success and np.isnan(result.multipliers[0]).all()
    assert "errors of the slopes" in result.message


@pytest.mark.parametrize(
    ("constraint", "reason"),
    [
        (NonlinearConstraint(lambda x: abs(x).sum(), -np.inf, 1), "need smooth functions"),
        (LinearConstraint([1, 1], 1, 1, keep_feasible=True), "keep_feasible"),
    ],
)
def test_a_success_without_them_says_why(constraint, reason):
    result = minimize(lambda x: (x[0] - 3) ** 2 + x[1] ** 2, [0.4, 0.6], constraints=constraint)
    assert result.success and np.isnan(result.multipliers[0]).all() and reason in result.message
