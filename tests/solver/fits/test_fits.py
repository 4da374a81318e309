"""A fit that can be reported: its errors, its summary, and data as people have them."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from conftest import psbench, write
from formats import check_format
from scipy.optimize import LinearConstraint

from psbench import InputError, least_squares

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

T, TRUTH, X0 = np.linspace(0, 8, 40), np.array([1, 4, 0.7]), [0.5, 2, 1.5]


def decay(p):
    return p[0] + p[1] * np.exp(-p[2] * T)


def data(seed=0):
    return decay(TRUTH) + 0.05 * np.random.default_rng(seed).normal(size=len(T))


Y = data()
BEST = least_squares(lambda p: decay(p) - Y, X0)


def test_a_straight_line_has_the_textbook_covariance_in_any_units():
    units, design = np.array([1e-12, 1e15]), np.column_stack([np.ones(40), T])
    for is_absolute in (False, True):
        fit = least_squares(lambda p: design @ (p / units) - Y, units, absolute_sigma=is_absolute)
        variance = 1 if is_absolute else 2 * fit.cost / 38
        expected = variance * np.linalg.inv(design.T @ design) * np.outer(units, units)
        np.testing.assert_allclose(fit.covariance, expected, rtol=1e-6)
        np.testing.assert_allclose(fit.standard_errors**2, np.diag(expected), rtol=1e-6)


def rounded(p):
    return np.round(decay(p), 2)


@pytest.mark.parametrize(
    ("model", "options"),
    [(decay, {}), (rounded, {}), (decay, {"loss": "soft_l1", "f_scale": 0.05})],
)
def test_the_errors_cover_the_truth_as_often_as_they_should(model, options):
    scores = []
    for seed in range(80):
        y = data(seed) + 2 * (np.arange(40) == seed % 40) * (-1) ** seed * bool(options)
        fit = least_squares(lambda p, y=y: model(p) - y, X0, **options)
        assert fit.success
        scores.append(np.abs(fit.x - TRUTH) / fit.standard_errors)
    assert 0.58 < np.mean(np.array(scores) < 1) < 0.78 and np.mean(np.array(scores) < 2) > 0.9


def test_a_fixed_parameter_has_no_error_and_costs_no_degree_of_freedom():
    fit = least_squares(lambda p: decay(p) - Y, [1, 2, 1.5], bounds=([1, 0, 0], [1, 9, 9]))
    reduced = least_squares(lambda p: decay([1, *p]) - Y, [2, 1.5])
    assert fit.standard_errors == pytest.approx([0, *reduced.standard_errors], rel=1e-6)
    assert (fit.degrees_of_freedom, len(fit.undetermined), fit.covariance[0].any()) == (
        38,
        0,
        False,
    )
    assert "fixed" in fit.summary()


@pytest.mark.parametrize("digits", [None, 7, 4])
@pytest.mark.parametrize(
    ("merged", "undetermined", "others"),
    [
        (lambda p: [p[0], p[1] * p[3], p[2]], [1, 3], [0, 2]),
        (lambda p: [p[0], p[1], p[2] / p[3]], [2, 3], [0, 1]),
        (lambda p: [p[0] + p[3], p[1], p[2]], [0, 3], [1, 2]),
        (lambda p: p[:3], [3], [0, 1, 2]),
    ],
)
def test_undetermined_parameters_leave_the_others_errors_right(
    merged, undetermined, others, digits
):
    def gaps(p):
        return (decay(merged(p)) if digits is None else np.round(decay(merged(p)), digits)) - Y

    fit = least_squares(gaps, [*X0, 1.3])
    assert (fit.success, fit.undetermined.tolist()) == (True, undetermined)
    assert np.isinf(fit.standard_errors[undetermined]).all()
    assert fit.standard_errors[others] == pytest.approx(BEST.standard_errors[others], rel=0.05)


def test_the_summary():
    fit = least_squares(
        lambda p: decay(p) - Y, X0, names=["floor", "height", "rate"], bounds=(0, 3.9)
    )
    lines = str(fit).splitlines()
    name, value, _, error = lines[2].split()
    assert (name, float(value)) == ("floor", pytest.approx(fit.x[0], abs=1e-3))
    assert float(error) == pytest.approx(fit.standard_errors[0], rel=0.05) and len(error) == 5
    assert "on its upper bound" in lines[3] and fit.on_bound.tolist() == [1]
    assert (
        "37 degrees of freedom" in fit.summary() and "Warning: On a bound: height" in fit.summary()
    )
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


def test_an_unfinished_fit_gives_no_errors():
    fit = least_squares(lambda p: decay(p) - Y, X0, max_evals=9)
    assert np.isnan(fit.standard_errors).all() and np.isnan(fit.covariance).all()
    assert "±" not in fit.summary() and "has not converged" in fit.summary()


def test_a_large_sparse_fit_gives_its_errors_only_on_request():
    n, random = 2500, np.random.default_rng(0)
    y, pattern = random.normal(size=(2, n)), scipy.sparse.vstack([scipy.sparse.eye_array(n)] * 2)
    least_squares(lambda x: (x - y).ravel(), np.ones(n), jac_sparsity=pattern)
    tracemalloc.start()
    fit = least_squares(
        lambda x: (x - y).ravel(), np.ones(n), jac_sparsity=pattern, absolute_sigma=True
    )
    assert "on request" in fit.summary() and tracemalloc.get_traced_memory()[1] < n * n
    tracemalloc.stop()
    assert (fit.standard_errors, len(fit.undetermined)) == (pytest.approx(0.5**0.5), 0)


@pytest.mark.parametrize("padding", [lambda r: np.r_[r, np.zeros(60)], lambda r: r + 0j])
def test_residuals_that_are_always_zero_are_no_degrees_of_freedom(padding):
    fit = least_squares(lambda p: padding(decay(p) - Y), X0)
    assert fit.degrees_of_freedom == 37 and "Missing" not in fit.summary()
    assert fit.standard_errors == pytest.approx(BEST.standard_errors, rel=1e-5)


@pytest.mark.parametrize(("f_scale", "is_too_small"), [(5e-4, True), (0.05, False)])
def test_a_robust_loss_far_below_the_scatter_is_warned_of(f_scale, is_too_small):
    fit = least_squares(lambda p: decay(p) - Y, X0, loss="soft_l1", f_scale=f_scale)
    assert fit.success and ("Warning: f_scale" in fit.summary()) == is_too_small


def test_an_active_inequality_is_treated_as_a_bound_is():
    on_bound = least_squares(lambda p: decay(p) - Y, X0, bounds=(0, [9, 3.9, 9]))
    fit = least_squares(lambda p: decay(p) - Y, X0, constraints=LinearConstraint([0, 1, 0], ub=3.9))
    assert fit.standard_errors == pytest.approx(on_bound.standard_errors, rel=1e-3)
    assert "Warning: An inequality is active" in fit.summary()
    assert fit.optimality < 1e-4 * np.abs(fit.grad).max()


def test_columns_of_the_jacobian_that_a_kept_equation_hides_are_nan():
    kept = LinearConstraint([1, 1, 0], 5, 5, keep_feasible=True)
    fit = least_squares(lambda p: decay(p) - Y, X0, constraints=kept)
    assert fit.success and np.isnan(fit.jac[:, :2]).all() and np.isfinite(fit.standard_errors).all()
    assert fit.jac[:, 2] == pytest.approx(-fit.x[1] * T * np.exp(-fit.x[2] * T), abs=1e-6)


def test_the_origin_of_a_parameter_changes_neither_its_error_nor_the_calls_much():
    def fit_from(day):
        def peak(p):
            return p[0] * np.exp(-((day + T - p[1]) ** 2))

        y = 3 * np.exp(-((T - 4) ** 2)) + Y - decay(TRUTH)
        return least_squares(lambda p: peak(p) - y, [2, day + 3.7], bounds=([0, day], [9, day + 8]))

    plain, julian = fit_from(0), fit_from(2.46e6)
    assert julian.standard_errors == pytest.approx(plain.standard_errors, rel=1e-3)
    assert julian.noise is None and julian.nfev <= 1.5 * plain.nfev


@pytest.mark.parametrize("seed", range(4))
def test_simulated_moments_determine_their_parameters(seed):
    random, times = np.random.default_rng(seed), np.array([0.5, 1, 2, 3, 5])
    draws, lives = random.exponential(size=300), 2 * random.exponential(size=3000) ** 0.8

    def shares(lifetimes):
        return (lifetimes[:, None] < times).mean(axis=0)

    fit = least_squares(lambda p: shares(p[0] * draws ** p[1]) - shares(lives), [1.5, 1])
    assert len(fit.undetermined) == 0 and fit.x == pytest.approx([2, 0.8], rel=0.25)


GAPS = np.isin(np.arange(40), [7, 30])


@pytest.mark.parametrize("sparsity", [None, np.ones((40, 3))])
@pytest.mark.parametrize(
    ("y", "policy"), [(np.where(GAPS, np.nan, Y), "omit"), (np.ma.array(Y, mask=GAPS), "raise")]
)
def test_missing_data(y, policy, sparsity):
    options = {"nan_policy": policy, "jac_sparsity": sparsity, "journal": "journal"}
    least_squares(lambda p: decay(p) - y, X0, max_evals=9, **options)
    fit = least_squares(lambda p: decay(p) - y, X0, **options)
    cut = least_squares(lambda p: (decay(p) - Y)[~GAPS], X0)
    assert (fit.fun.shape, fit.jac.shape, fit.degrees_of_freedom) == ((38,), (38, 3), 35)
    assert fit.standard_errors == pytest.approx(cut.standard_errors, rel=1e-5)


def test_a_nan_is_named_and_a_later_gap_is_a_failed_call():
    with pytest.raises(InputError, match=r'residual 7 is nan at x0.*nan_policy="omit"'):
        least_squares(lambda p: decay(p) - np.where(GAPS, np.nan, Y), X0)
    fit = least_squares(
        lambda p: np.ma.array(decay(p) - Y, mask=(T > 1) & (p[2] < 0.6)), [0.5, 2, 3]
    )
    assert fit.x == pytest.approx(BEST.x, rel=1e-5)


@pytest.mark.parametrize("sparsity", [None, np.ones((30, 2))])
def test_complex_residuals_of_any_shape(sparsity):
    omega = np.logspace(2, 6, 30).reshape(5, 6)

    def impedance(p):
        return p[0] / (1 + 1j * omega * p[0] * p[1])

    for _ in range(2):
        options = {"jac_sparsity": sparsity, "journal": "journal"}
        fit = least_squares(lambda p: impedance(p) - impedance([470, 2e-7]), [100, 1e-6], **options)
        assert (fit.x, fit.fun.shape) == (pytest.approx([470, 2e-7]), (60,))


@pytest.mark.parametrize("sparsity", [None, np.ones((40, 3))])
@pytest.mark.parametrize("failure", [np.inf, np.nan])
def test_a_bare_infinity_is_a_failed_call(failure, sparsity):
    calls = []

    def fragile(p):
        calls.append(p)
        return failure if len(calls) in (3, 7, 12) else decay(p) - Y

    fit = least_squares(fragile, X0, jac_sparsity=sparsity, xtol=0, ftol=None, gtol=None)
    assert (fit.x, fit.failed_trials) == (pytest.approx(BEST.x, rel=1e-5), 3)


FILE = """
import numpy as np
from psbench import Problem, Residuals, problem
t = np.linspace(0, 8, 40)
y = 1 + 4 * np.exp(-0.7 * t) + 0.05 * np.sin(t * t * 9)
@problem(n=3)
def decay(n):
    gaps = Residuals(lambda p: p[0] + p[1] * np.exp(-p[2] * t) - y)
    return Problem(gaps, [0.5, 2, 1.5], bounds=[(0, 9)] * 3, names=["floor", "=<a_b>", "rate"])
"""


@pytest.mark.parametrize("style", ["text", "markdown", "csv", "json", "latex", "html"])
def test_solve_shows_the_fit_and_its_starts(style):
    arguments = write("decay.py", FILE), "--variant", "M", "--starts", 3, "--format", style
    output = psbench("solve", *arguments).stdout
    check_format(output, style)
    assert "floor" in output and "freedom" in output and "starts" in output
    if style == "json":
        result = json.loads(output)
        assert result["fit"]["parameters"][2]["error"] == pytest.approx(0.01, rel=0.3)
        assert sum(row["starts"] for row in result["minima"]) == 3
