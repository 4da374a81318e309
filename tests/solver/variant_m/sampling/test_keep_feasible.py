"""f is never called outside a constraint that the user asked to keep."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from psbench import InputError, minimize
from psbench.solver.variant_m.sampling import space


def calls_of_a_run(constraints, n):
    calls = []

    def f(x):
        calls.append(x)
        return np.sum((x - 0.3) ** 2)

    minimize(f, np.full(n, 0.1), bounds=[(0, 1)] * n, constraints=constraints, max_evals=60)
    return np.array(calls)


@pytest.mark.parametrize("has_piqp_failed", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_ill_conditioned_rows_are_kept(seed, has_piqp_failed, monkeypatch):
    if has_piqp_failed:
        monkeypatch.setattr(space, "shortest_step", lambda *_: None)
    rows = np.vander(np.linspace(1990, 2030, 9), 3, increasing=True).T
    moments = rows @ np.random.default_rng(seed).dirichlet(np.ones(9))
    calls = calls_of_a_run(LinearConstraint(rows, moments, moments, keep_feasible=True), 9)
    assert np.abs(calls @ rows.T / moments - 1).max() < 1e-9


@pytest.mark.parametrize(
    "sides", [[(3, 3)], [(3, 4)], [(1, 1), (1.5, 1.5)], [(1, 1), (1 + 3e-8, 1 + 3e-8)]], ids=str
)
def test_constraints_that_cannot_be_kept_are_refused_before_any_call(sides):
    kept = [LinearConstraint([1, 1], *each, keep_feasible=True) for each in sides]
    with pytest.raises(InputError, match=r"meets constraints? 0.*keep_feasible"):
        minimize(lambda x: 1 / 0, [0.1, 0.1], bounds=[(0, 1)] * 2, constraints=kept)
