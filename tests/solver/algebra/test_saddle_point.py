import numpy as np
import pytest
from scipy import sparse

from psbench.solver.algebra import saddle_point


def curves(count, points):
    """The pattern of many curves, each with two parameters of its own and two that all share."""
    own = sparse.kron(sparse.eye_array(count), np.ones((points, 2)), format="csr")
    return sparse.hstack([np.ones((count * points, 2)), own], format="csr")


PATTERNS = {
    "long curves": curves(30, 200),
    "many curves": curves(2000, 3),
    "a sum of all": sparse.vstack([sparse.eye_array(3000), np.ones((1, 3000))], format="csr"),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_long_rows_cause_no_fill(name, monkeypatch):
    random, jacobian, fills = np.random.default_rng(0), PATTERNS[name].copy(), []
    jacobian.data = random.uniform(0.1, 1, jacobian.nnz)
    (m, n), splu = jacobian.shape, saddle_point.splu

    def measured(matrix, **options):
        factors = splu(matrix, **options)
        fills.append(factors.nnz / (m + n + 2 * jacobian.nnz))
        return factors

    monkeypatch.setattr(saddle_point, "splu", measured)
    solve = saddle_point.saddle_point_solver(sparse.eye_array(m), jacobian.T, 1e-24)
    u = random.normal(size=n)
    assert solve(np.r_[jacobian @ u, np.zeros(n)])[m:] == pytest.approx(u, abs=1e-9)
    assert max(fills) < 4
