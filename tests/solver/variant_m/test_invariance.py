"""A constant in f, or another origin of x, changes M's answer and verdict only through rounding."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

from benchmarks.scoreboard.rewritings import BASES, REWRITINGS, Rewritten
from psbench import Joint, check_minimum, least_squares, minimize

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

UNIX_TIME = 1.7e9
SHAPES = {
    "quadratic": lambda z: z @ z,
    "well": lambda z: -1 / (1 + z @ z),
    "bowl": lambda z: np.hypot(1, z).sum(),
}


@pytest.mark.parametrize("rewriting", range(len(REWRITINGS)), ids=REWRITINGS)
def test_every_base_in_each_rewriting(rewriting):
    first = len(BASES) * (10 * len(REWRITINGS) + rewriting)  # the scoreboard has other seeds
    outcomes = [Rewritten(seed).run().outcome for seed in range(first, first + len(BASES))]
    assert "false" not in outcomes and outcomes.count("right") >= len(BASES) - 2


@pytest.mark.parametrize("constant", [1e6, -1e8])
def test_a_constant_does_not_end_the_way_along_a_valley(constant):
    result = minimize(lambda x: constant + rosen(x), [50, 80])
    assert result.success and rosen(result.x) < 1e-4


@pytest.mark.parametrize("constant", [0, -76.02, 1e6])
@pytest.mark.parametrize("origin", [100, UNIX_TIME])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_run_and_a_check_find_the_shape_wherever_it_lies(shape, origin, constant):
    best = np.array([origin, 1])

    def f(x):
        return constant + SHAPES[shape](x - best)

    result = minimize(f, best + np.array([0.9, -0.5]))
    assert result.success and result.x - best == pytest.approx([0, 0], abs=1e-3)
    assert check_minimum(f, best).success
    assert check_minimum(f, best + np.array([0.05, 0])).status == "not_minimal"


def test_a_likelihood_with_its_constant_is_left_within_a_small_part_of_a_standard_error():
    t, size = np.linspace(-1, 1, 101), 1e7

    def mean(p):
        return size * (p[0] + p[1] * np.exp(-(((t - p[2]) / 0.1) ** 2)))

    def f(p):
        return np.sum(mean(p) - counts * np.log(mean(p)))

    counts = np.random.default_rng(0).poisson(mean([1, 2e-3, 0.3]))
    result = minimize(f, [1.2, 1e-3, 0.25])
    best = least_squares(lambda p: (mean(p) - counts) / np.sqrt(counts), result.x)
    assert result.success and np.all(abs(result.x - best.x) < 0.5 * best.standard_errors)


@pytest.mark.parametrize("start", [1e-300, 1e-50, 1e-9])
def test_a_start_that_is_nearly_zero_may_have_far_to_go(start):
    result = minimize(lambda x: (x[0] + 2) ** 2 + (x[1] - 7) ** 2, [start, 1])
    assert result.success and result.x == pytest.approx([-2, 7])


@pytest.mark.parametrize(
    "constraint",
    [LinearConstraint([-1, 1], 10), NonlinearConstraint(lambda x: x[1] - x[0], 10, np.inf)],
)
@pytest.mark.parametrize("first", [5, 100])
def test_the_shortest_duration_between_two_dates(constraint, first):
    result = minimize(lambda x: x[1] - x[0], [UNIX_TIME, UNIX_TIME + first], constraints=constraint)
    assert result.success and result.fun == pytest.approx(10, abs=1e-4)
    assert result.multipliers[0] == pytest.approx([-1])


@pytest.mark.parametrize("slope", [1e-17, 1e-9])
def test_a_fit_from_its_own_answer_has_the_same_errors_although_a_slope_is_nearly_zero(slope):
    t = np.linspace(-1, 1, 21)
    data = 1 + t**2 + 0.05 * np.cos(40 * t) + slope * t
    first = least_squares(lambda p: np.polyval(p, t) - data, [2, 1, 2])
    again = least_squares(lambda p: np.polyval(p, t) - data, [first.x[0], slope, first.x[2]])
    assert again.success and len(again.undetermined) == 0
    assert again.standard_errors == pytest.approx(first.standard_errors, rel=1e-4)


def test_a_faint_peak_on_a_high_baseline_is_found_among_dates():
    def fitted(origin):
        t = origin + np.linspace(-0.3, 0.3, 150)

        def peak(p):
            return p[0] + p[1] * np.exp(-(((t - p[2]) / p[3]) ** 2))

        data = peak([500, 1, origin + 0.02, 0.07]) + 0.03 * np.sin(np.arange(150) ** 2)
        return least_squares(lambda p: peak(p) - data, [500.1, 0.9, origin + 0.01, 0.06])

    dated, plain = fitted(2_460_000.5), fitted(0)
    assert dated.success and dated.cost == pytest.approx(plain.cost, rel=1e-4)
    assert dated.standard_errors == pytest.approx(plain.standard_errors, rel=0.01)


def test_an_imaginary_part_that_is_only_rounding_is_no_datum():
    t = np.linspace(0, 4, 30)
    data = 2 * np.exp(-t) + 0.05 * np.sin(t**3)
    fit = least_squares(lambda p: p[0] * np.exp(-p[1] * t) * (1 + 1e-17j) - data, [1, 2])
    assert fit.degrees_of_freedom == 28


@pytest.mark.parametrize("weight", [1e-2, 1e-5, 1e-12])
def test_a_small_element_that_shares_no_variable_has_its_own_tolerance(weight):
    large = [(lambda x: 1 + (x[0] - 1) ** 2, [j]) for j in range(400)]
    result = minimize([*large, (lambda x: weight * rosen(x), [400, 401])], [0] * 400 + [-1.2, 1])
    assert result.success and result.x == pytest.approx(1, abs=1e-3)
    assert result.fun == pytest.approx(400) and result.history.nit.is_monotonic_increasing


def test_parts_of_three_sizes_in_one_call_and_under_a_budget():
    def values(x):
        return [1 + (x[0] - 1) ** 2, 1e-6 * rosen(x[1:3]), 1e-12 * rosen(x[3:])]

    joint, x0 = Joint(values, [[0], [1, 2], [3, 4]]), [0, -1.2, 1, -1.2, 1]
    whole = minimize(joint, x0)
    assert whole.success and whole.x == pytest.approx(1, abs=1e-3)
    cut_off = minimize(joint, x0, max_evals=whole.nfev - 5)
    assert cut_off.status == "budget_exhausted" and cut_off.fun == sum(values(cut_off.x))


@pytest.mark.parametrize("limits", [(-np.inf, 1), (1, 1)])
def test_any_feasible_point_is_a_minimizer_of_a_constant(limits):
    result = minimize(
        lambda x: 5, [3, 3], constraints=NonlinearConstraint(lambda x: x @ x, *limits)
    )
    assert result.success and result.maxcv < 1e-8


def test_a_fit_that_determines_no_parameter_is_flat():
    t = np.linspace(0, 1, 20)
    fit = least_squares(lambda p: 1e-13 * np.tanh(p[0] * t + p[1]) - np.cos(9 * t), [1, 1])
    assert fit.status == "flat"


@pytest.mark.parametrize("seed", range(16))
def test_a_corner_of_two_years_and_a_small_variable_is_confirmed_beside_a_constant(seed):
    random = np.random.default_rng(seed)
    normals = random.normal(size=(3, 3))
    pull = random.uniform(1, 10, 3) @ normals
    corner = np.array([2026, 1, 2026])
    result = minimize(
        lambda x: 1e7 + np.sum((x - corner) ** 2) - pull @ (x - corner),
        corner + random.normal(size=3),
        constraints=LinearConstraint(normals, ub=normals @ corner),
    )
    assert (result.success, result.x) == (True, pytest.approx(corner, abs=1e-3))


@pytest.mark.parametrize("seed", [253, 669, 1033, 1397, 2437])
def test_a_constant_grants_no_tolerance_at_a_kink(seed):
    assert Rewritten(seed).run().outcome != "false"


@pytest.mark.parametrize("constant", [3e7, -6e7])
@pytest.mark.parametrize("origin", [100, 2020, 6e4])
def test_a_constant_grants_no_tolerance_where_no_curvature_is_resolved(origin, constant):
    random = np.random.default_rng(0)
    for start in random.uniform(-2, 2, (10, 3)):
        shift = np.array([origin, origin, 0])
        result = minimize(lambda x, shift=shift: constant + rosen(x - shift), start + shift)
        assert not result.success or rosen(result.x - shift) < 1e-10 * abs(constant)


@pytest.mark.parametrize("constant", [0, 1e7])
@pytest.mark.parametrize("origin", [2_461_000, UNIX_TIME])
def test_a_slope_against_a_constraint_does_not_hide_a_well_far_from_the_origin(origin, constant):
    normal = np.array([1.0, -2, 0.5])

    def well(x):
        return -np.exp(-np.sum((x - origin) ** 2))

    result = minimize(
        lambda x: constant + well(x) + normal @ (x - origin),
        origin + np.array([0.6, 0.4, 0.4]),
        constraints=NonlinearConstraint(lambda x: normal @ (x - origin), 0, 0),
    )
    assert result.success and well(result.x) < -1 + 1e-3


@pytest.mark.parametrize("constant", [0, 1])
def test_a_flat_bottom_on_a_constraint_has_its_multiplier_even_where_f_is_zero(constant):
    normal = np.array([1.0, -2, 0.5, 1])
    best = np.array([0.3, -0.7, 0.5, 0.9])
    result = minimize(
        lambda x: constant + np.sum((x - best) ** 4) - 2 * normal @ (x - best),
        [1, 1, -1, 0.2],
        constraints=NonlinearConstraint(lambda x: normal @ (x - best), -np.inf, 0),
    )
    assert result.success and result.multipliers[0] == pytest.approx([2], rel=0.01)


def test_a_check_refutes_a_point_short_of_a_vertex_among_dates():
    def f(x):
        return 1e5 + np.sum(x - UNIX_TIME)

    corner = NonlinearConstraint(lambda x: x - UNIX_TIME, 0, np.inf)
    assert (
        check_minimum(f, [UNIX_TIME + 0.2, UNIX_TIME], constraints=corner).status == "not_minimal"
    )


def test_a_check_does_not_take_f_for_zero_because_it_explodes_far_off():
    def f(x):
        return 3000 + np.sum(np.cosh(1e5 * x - 273))

    assert not check_minimum(f, [274e-5, 272e-5]).success
