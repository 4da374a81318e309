"""Profiles and their measures, worked by hand."""

from types import SimpleNamespace

import numpy as np

from psbench.experiments.lowest import Lowest
from psbench.reports.comparison import profiles
from psbench.reports.comparison.contests import Attempt

# Worked by hand. Problem sizes: 1, 4, 9. No solver solves the last.
COSTS = np.array([[10, 20], [40, 10], [30, np.inf], [np.inf, np.inf]])


def test_a_performance_profile_worked_by_hand():
    shares = profiles.profile(profiles.performance_ratios(COSTS), np.array([1, 1.9, 2, 4, 1e9]))
    assert (4 * shares.T).tolist() == [[2, 2, 2, 3, 3], [1, 1, 2, 2, 2]]


def test_a_data_profile_worked_by_hand():
    budgets = profiles.simplex_gradients(COSTS, [1, 4, 9, 9])  # 5, 8, 3 and 10, 2
    shares = profiles.profile(budgets, np.array([1, 2, 3, 5, 8, 10]))
    assert (4 * shares.T).tolist() == [[0, 0, 1, 2, 3, 3], [0, 1, 1, 1, 1, 2]]


def test_the_convergence_test_worked_by_hand():
    started = SimpleNamespace(start=12, history={"fun": [12]})
    target = Attempt(started, lowest=Lowest(2, "stated")).target(0.1)
    assert target == 3
    assert profiles.cost_to_reach([0, 5, 9, 20], [12, 4, 3, 2], target) == 9
    assert profiles.cost_to_reach([0, 5], [12, 4], target) == np.inf


def test_the_expected_running_time_charges_for_failures():
    costs, paid = np.array([40, np.inf, 60]), np.array([70, 500, 90])
    assert profiles.expected_running_time(costs, paid) == 300
