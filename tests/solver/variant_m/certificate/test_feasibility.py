"""When a point counts as feasible."""

import numpy as np
import pytest
from sample_problems import BALL, at_most_zero, distance_to
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from psbench import (
    minimize,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_the_tolerance_of_a_constraint_does_not_depend_on_the_start():
    steep = at_most_zero(lambda x: np.cosh(x).sum() - 5)
    result = minimize(distance_to(4, 4), [33.0, -29.0], constraints=steep)
    assert result.success and result.maxcv == max(0, steep.fun(result.x)) < 1e-6


def test_a_kept_equation_holds_where_a_variable_starts_at_nearly_zero():
    total = LinearConstraint([1, 1, 1], 6, 6, keep_feasible=True)
    result = minimize(distance_to(3, 3, 3), [2e-18, 2, 4], bounds=Bounds(0, 6), constraints=total)
    assert result.success and result.x == pytest.approx([2, 2, 2], abs=1e-3)
    assert result.x.sum() == pytest.approx(6, abs=1e-12)


def test_contradictory_constraints_end_soon():
    beyond = LinearConstraint([1, 1, 1], 5)
    result = minimize(distance_to(1, 2.5, -1), [2, 0, 0.5], constraints=[BALL, beyond])
    assert result.status == "infeasible" and result.nfev < 300


def test_with_nothing_to_do_a_feasible_start_is_an_answer_and_no_other_is():
    assert minimize(lambda x: 4.0, [0.1, 0.1], constraints=BALL).success
    for corner, status in ([0.6, 0.5], "converged"), ([1, 1], "infeasible"):
        fixed = Bounds(corner, corner)
        assert minimize(np.sum, corner, bounds=fixed, constraints=BALL).status == status


def test_an_error_in_a_constraint_names_it():
    def fragile(x):
        return 1 / int(x[0] > 0.9)

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(np.sum, [1.0, 0.0], constraints=[BALL, NonlinearConstraint(fragile, 0, 2)])
    assert caught.value.__notes__[0] == "raised in constraint 1"
