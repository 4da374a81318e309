import warnings

import numpy as np
import pytest
from conftest import Counted, chain
from scipy.optimize import Bounds, lsq_linear, rosen

from psbench import InputError, load_problem, minimize

variants = pytest.mark.parametrize("variant", ["G", "GR", "plain", "R", "O", "OR", "M"])


@variants
@pytest.mark.parametrize("corner", list(np.ndindex(2, 2, 2)))
def test_every_corner_is_reached_exactly(variant, corner):
    slopes = 1 - 2 * np.array(corner)
    result = minimize(lambda x: slopes @ x, [0.3] * 3, variant=variant, bounds=Bounds(0.1, 0.7))
    assert result.x.tolist() == [(0.1, 0.7)[side] for side in corner]


@variants
def test_a_start_on_a_bound_where_the_minimal_basis_would_stall(variant):
    """From (0, 0), e_1 and e_2 go uphill, and so does -(e_1 + e_2) if it leaves the bounds."""
    result = minimize(
        lambda x: 5 * x[0] + (x[1] + 2) ** 2 + (x[2] - x[1] - 2) ** 2 * 9,
        [0, 0, 2],
        variant=variant,
        bounds=[(0, None), (None, None), (None, None)],
    )
    assert result.x == pytest.approx([0, -2, 0], abs=1e-3)


@variants
@pytest.mark.parametrize("seed", range(3))
def test_against_bounded_least_squares(variant, seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(12, 5)), 4 * random.normal(size=12)
    expected = lsq_linear(matrix, target, (-0.4, 0.6), method="bvls").x
    result = minimize(
        lambda x: np.sum((matrix @ x - target) ** 2),
        np.zeros(5),
        variant=variant,
        bounds=[(-0.4, 0.6)] * 5,
    )
    assert result.x == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("variant", ["GR", "M"])
def test_rosenbrock_cut_off_by_a_bound(variant):
    result = minimize(rosen, [-1.2, 1], variant=variant, bounds=[(None, 0.5), (None, None)])
    assert result.x == pytest.approx([0.5, 0.25], abs=1e-4)


@variants
def test_equal_bounds_fix_a_variable(variant):
    counted = Counted(chain(3))
    bounds = [(None, None), (0.49, 0.49), (None, None)]
    result = minimize(counted.elements, [0, 0.49, 0], variant=variant, bounds=bounds)
    assert {x[1 - number] for number, x in counted.calls} == {0.49}
    assert result.x[2] == pytest.approx(0.49**2, abs=1e-4)
    fixed = minimize(chain(2), [1, 2], variant=variant, bounds=Bounds([1, 2], [1, 2]))
    assert (fixed.success, fixed.nfev, fixed.fun) == (True, 1, 10)


def test_a_start_outside_the_bounds_is_projected_with_a_warning():
    counted = Counted(chain(2))
    with pytest.warns(UserWarning, match=r"x0\[1\] lies outside"):
        minimize(counted.elements, [0, 9], bounds=[(0, 2)] * 2)
    assert counted.calls[0][1].tolist() == [0, 2]


@variants
@pytest.mark.parametrize("name", ["nzfl", "broyden3d"])
def test_bounds_that_are_never_near_change_no_count(variant, name):
    free = minimize(load_problem(name), variant=variant)
    assert minimize(load_problem(name), variant=variant, bounds=Bounds(-1e6, 1e6)).nfev == free.nfev


def test_two_arrays_in_place_of_pairs_are_pointed_out():
    hint = r"Bounds\(lower, upper\)"
    with pytest.warns(UserWarning, match=hint):
        minimize(rosen, [0.5, 2.5], bounds=(np.array([0, 1]), np.array([2, 3])))
    with pytest.warns(UserWarning, match=hint):
        minimize(rosen, [0.5, 0.5], bounds=[(0, 0), (2, 2)])
    for x0, bounds in [([0, 0], ([0, -1], [2, 3])), ([0, 0, 0], ([0, 0, 0], [1, 1, 1]))]:
        with pytest.raises(InputError, match=hint):
            minimize(rosen, x0, bounds=bounds)
    with warnings.catch_warnings(action="error"):
        minimize(rosen, [0.5, 2.5], bounds=[(0, 1), (2, 3)])


def test_m_follows_a_narrow_valley_along_a_bound():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    matrix, target = np.logspace(0, 4, 5)[:, None] * rotation, np.array([9.0, -9, 9, 9, -9])
    expected = lsq_linear(matrix, target, (-1, 1), method="bvls")
    result = minimize(
        lambda x: np.sum((matrix @ x - target) ** 2), np.zeros(5), bounds=Bounds(-1, 1)
    )
    assert result.success
    assert result.fun == pytest.approx(2 * expected.cost, rel=1e-6)
