"""Quadratic programs."""

import numpy as np

from psbench.solver.algebra.programs import projection


def test_a_projection_on_which_the_interior_point_method_cycles_is_solved():
    rows = np.array(
        [[79.279, -24.198, 14.739], [39.560, -19.496, 23.473], [-301.81, -3.1187, 14.305]]
    )
    target = np.array([-0.34763, -0.66540, 0.66060])
    found = projection(rows, np.full(3, -np.inf), np.zeros(3), np.ones(3, bool), target)
    assert found.is_optimal
    assert np.allclose(found.multipliers, np.linalg.solve(rows.T, target), rtol=1e-6)
