"""M at kinks, jumps and walls."""

import numpy as np
import pytest
from sample_problems import at_most_zero, distance_to

from benchmarks.scoreboard.kinks import KINKS
from benchmarks.scoreboard.rewritings import Rewritten
from psbench import (
    check_minimum,
    least_squares,
    minimize,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("start", np.linspace(0.5, 3, 5))
def test_cutting_planes_do_not_confirm_a_dip_of_a_ripple_far_up_a_kink(start):
    def kinked(x):
        return 1 + abs(x[0] - x[1]) + 0.1 * (x.sum() - 1) ** 2

    result = minimize(lambda x: kinked(x) + 0.01 * abs(np.sin(40 * x.sum())), [start, 2])
    assert not result.success or kinked(result.x) < 1.05


@pytest.mark.parametrize(
    "disguise",
    [lambda g: max(g, 0.0), np.sign, lambda g: max(g, 3 * g), lambda g: g + abs(g) / 2],
)
def test_a_constraint_with_a_kink_is_solved_or_named(disguise):
    constraint = at_most_zero(lambda x: disguise(x[0] + 2 * x[1] - 1))
    result = minimize(distance_to(2, 2), [-1.0, -1.0], constraints=constraint, max_evals=900)
    assert result.status != "budget_exhausted"
    if result.success:
        assert result.fun == pytest.approx(5, rel=1e-3)
    else:
        assert "constraint 0 has a kink" in result.message and "separate" in result.message


# From 164 and 180 the jump is exactly at the start.
@pytest.mark.parametrize("start", [100, 124, 134, 138, 140, 152, 164, 180, 186])
def test_no_step_of_a_staircase_is_confirmed(start):
    days = np.arange(300.0)
    data = np.where(days < 88.5, 2, 5) + 0.2 * np.sin(days**2)
    fit = least_squares(lambda p: np.where(days < p[0], p[1], p[2]) - data, [start, 1, 4])
    assert fit.status in ("stalled", "noise_limited")


def test_a_run_that_is_stopped_by_a_jump_claims_no_success():
    def f(x):
        return 1 + (x[0] - 2) ** 2 + 10 * (x[1] - x[0]) ** 2 + 0.5 * (x[0] + x[1] > 3)

    results = [minimize(f, start) for start in np.random.default_rng(0).uniform(0.5, 1.4, (8, 2))]
    stopped = [each for each in results if each.x.sum() <= 3]
    assert stopped and not any(each.success for each in stopped)


@pytest.mark.parametrize("wall", [np.nan, 1e10])
def test_a_wall_across_the_way_is_no_success(wall):
    result = minimize(lambda x: wall if x.sum() > 1 else (x[0] - 2) ** 2 + (x[1] - 1) ** 2, [0, 0])
    assert not result.success


def test_a_kinked_valley_is_followed_to_its_end():
    result = minimize(lambda x: 100 * abs(x[0] - x[1]) + (x[0] + x[1] - 4) ** 2, [0, 1])
    assert (result.success, result.x) == (True, pytest.approx([2, 2], abs=1e-3))


JOINED = {"largest": np.max, "clipped": lambda g: np.maximum(g, 0)}


@pytest.mark.parametrize("written", JOINED)
@pytest.mark.parametrize("seed", range(12))
def test_planes_that_meet_at_the_minimizer_are_followed_however_they_are_joined(written, seed):
    random = np.random.default_rng(seed)
    normals = random.normal(size=(3, 4))
    pull = random.uniform(0.2, 1, 3) @ normals
    constraint = at_most_zero(lambda x: JOINED[written](normals @ x))
    result = minimize(
        lambda x: 1 + x @ x - pull @ x, random.uniform(-2, 2, 4), constraints=constraint
    )
    assert (result.status, result.fun) == ("converged", pytest.approx(1, abs=1e-4))


def test_constraints_that_contradict_each_other_are_not_blamed_on_a_kink():
    apart = at_most_zero(lambda x: [np.sum((x - 2) ** 2) - 1, np.sum((x + 2) ** 2) - 1])
    result = minimize(distance_to(1, 1, 1), [0.5, 1.5, 2.5], constraints=apart)
    assert result.status == "infeasible" and "kink" not in result.message


def test_a_start_beside_a_kink_is_not_taken_for_a_scale():
    seeds = range(len(KINKS.seeds), len(KINKS.seeds) + 20)  # the scoreboard has other ones
    outcomes = [Rewritten(seed, KINKS).run().outcome for seed in seeds]
    assert "false" not in outcomes
    assert outcomes.count("right") + outcomes.count("unconfirmed") >= 12


@pytest.mark.parametrize("seed", range(6))
def test_a_confirmed_point_of_a_pyramid_is_refined_to_its_tip(seed):
    random = np.random.default_rng(seed)
    rotation = np.linalg.qr(random.normal(size=(3, 3)))[0]

    def height(x):
        return np.abs(rotation @ (x - 20)).max()

    result = minimize(lambda x: 1e3 + height(x), 20 + 10 * random.normal(size=3))
    assert not result.success or height(result.x) < 2e-6


@pytest.mark.parametrize("constant", [5e5, 6e5, 7e5, 8e5, 9e5, 1e6])
def test_a_newton_step_that_a_kink_stops_takes_back_the_tolerance(constant):
    matrix = np.array([[-0.4031055744, -2.6603928404], [-0.6437479735, 1.6658991225]])
    units = np.array([897.2812321964573, 0.06435253777729907])

    def height(x):
        y = matrix @ (x / units - [2026, 0] - [2.864858892110315, -1.893266584076753])
        return abs(y[0]) + y @ y / 4

    result = minimize(lambda x: constant + height(x), [1818862.4238759088, -0.10444999405534751])
    assert not result.success or height(result.x) < 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_the_least_height_above_a_pyramid_is_not_unbounded(seed):
    random = np.random.default_rng(seed)
    rotation = np.linalg.qr(random.normal(size=(4, 4)))[0]
    above = at_most_zero(lambda x: 1 + np.abs(rotation @ (x[:-1] - 2)).sum() - x[-1])
    result = minimize(lambda x: x[-1], np.r_[2 + random.normal(size=4), 8], constraints=above)
    assert result.status in ("converged", "stalled") and result.fun == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("shape", [lambda y: y, np.arctan])
@pytest.mark.parametrize("origin", [2_461_000, 1.8e9])
def test_a_check_refutes_a_point_on_the_edge_of_a_pyramid_among_dates(shape, origin):
    def f(x):
        y = x - origin
        return 1e6 + shape(3 * abs(y[0] - y[1]) + abs(y[0] + y[1]))

    assert not check_minimum(f, [origin + 0.25, origin + 0.25]).success


@pytest.mark.parametrize("seed", range(12))
def test_a_check_does_not_take_a_high_plateau_for_a_cone(seed):
    matrix, units = np.random.default_rng(seed).normal(size=(2, 2)), np.array([150, 13])

    def f(x):
        y = matrix @ (x / units - 2026)
        return 1e8 + max(y[0], -2 * y[0]) + np.cosh(np.clip(y, -50, 50)).sum()

    assert not check_minimum(f, units * (2026 + np.linalg.solve(matrix, [0, 0.6]))).success


@pytest.mark.parametrize("seed", [113, 413, 433, 633])
def test_a_scale_from_far_outside_a_kinked_constraint_confirms_no_wrong_point(seed):
    assert Rewritten(seed, KINKS).run().outcome != "false"
