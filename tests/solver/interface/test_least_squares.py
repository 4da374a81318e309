import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from conftest import ROOT

from psbench import (
    Family,
    InputError,
    Joint,
    Problem,
    Residuals,
    find_variables,
    least_squares,
    load_problem,
    minimize,
)
from psbench.catalog.outside import nist_facts

T = np.linspace(0, 200, 40)
Y = 5000 + 2000 * np.exp(-0.03 * T) + 20 * np.sin(T) + 900 * (np.arange(40) == 9)
X0 = [0.02, 1800, 5200]


def decay(p, t=T, y=Y):
    return p[2] + p[1] * np.exp(-p[0] * t) - y


def broyden(x):
    padded = np.r_[0, x, 0]
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def band(n, offsets=(-1, 0, 1)):
    return scipy.sparse.diags_array([1.0] * len(offsets), offsets=offsets, shape=(n, n))


def counting(function, calls):
    return lambda x: calls.append(x.copy()) or function(x)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"args": (T,), "kwargs": {"y": 2 * Y}},
        {"bounds": ([0, 0, 5100], np.inf)},
        {"bounds": scipy.optimize.Bounds(0, [0.025, np.inf, np.inf])},
        {"x_scale": [0.01, 1000, 1000]},
        *({"loss": loss, "f_scale": 30} for loss in ("soft_l1", "huber", "cauchy")),
        {"loss": "arctan", "f_scale": 500},
        {"loss": lambda z: np.array([np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2]), "f_scale": 30},
    ],
)
def test_it_means_what_scipy_means(options):
    ours = least_squares(decay, X0, **options)
    theirs = scipy.optimize.least_squares(
        decay, 0.99 * ours.x + [0, 0, 60], ftol=1e-15, xtol=1e-15, gtol=1e-15, **options
    )
    assert ours.success
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-9)
    assert ours.x == pytest.approx(theirs.x, rel=1e-5)
    assert ours.fun == pytest.approx(theirs.fun, abs=0.01)
    assert ours.jac.T @ ours.jac == pytest.approx(theirs.jac.T @ theirs.jac, rel=1e-2)
    assert ours.active_mask.tolist() == theirs.active_mask.tolist()


@pytest.mark.parametrize("name", ["MISRA1A", "MGH10", "THURBER", "BENNETT5", "LANCZOS3"])
def test_standard_errors_match_the_certified_ones(name):
    problem, facts = load_problem(f"nist:{name}-2"), nist_facts()[name]
    fit = least_squares(problem.elements[0][0].function, problem.x0)
    assert (fit.success, 2 * fit.cost) == (True, pytest.approx(facts["optimum"], rel=1e-7))
    assert fit.standard_errors == pytest.approx(facts["standard_errors"], rel=1e-3)


def test_the_calls_do_not_grow_with_n():
    small, large = (least_squares(broyden, -np.ones(n), jac_sparsity=band(n)) for n in (50, 5000))
    assert (small.success, large.success, large.cost < 1e-18) == (True, True, True)
    assert large.nfev < 1.3 * small.nfev < 80
    assert scipy.sparse.issparse(large.jac)


@pytest.mark.parametrize("n", [2, 6])
def test_each_way_to_give_the_pattern(n):
    dense = band(n).toarray()
    patterns = [dense, dense > 0, dense.astype(int).tolist(), find_variables(broyden, -np.ones(n))]
    fits = [least_squares(broyden, -np.ones(n), jac_sparsity=each) for each in patterns]
    assert len({(fit.nfev, fit.cost) for fit in fits}) == 1


def test_a_pattern_that_lacks_one_entry_is_noticed():
    pattern = band(30).tolil()
    pattern[17, 18] = 0
    with pytest.warns(UserWarning, match="Residual 17 depends on a variable"):
        assert not least_squares(broyden, -np.ones(30), jac_sparsity=pattern).success


@pytest.mark.parametrize("pattern", [None, band(9)])
@pytest.mark.parametrize("budget", [1, 3, 12, None])
def test_every_call_is_counted_and_within_the_bounds(pattern, budget):
    calls = []
    fit = least_squares(
        counting(broyden, calls),
        -np.ones(9),
        bounds=(-1, -0.6),
        jac_sparsity=pattern,
        max_nfev=budget,
    )
    assert fit.nfev == len(calls) <= (budget or np.inf)
    assert fit.success == (budget is None)
    assert (fit.fun.tolist(), fit.cost) == (
        broyden(fit.x).tolist(),
        pytest.approx(fit.fun @ fit.fun / 2),
    )
    assert np.all((np.array(calls) >= -1) & (np.array(calls) <= -0.6))


@pytest.mark.parametrize("pattern", [None, band(9)])
def test_the_executor_and_the_journal(pattern):
    calls, options = [], {"x0": -np.ones(9), "jac_sparsity": pattern}
    serial = least_squares(broyden, **options)
    with ThreadPoolExecutor(3) as threads:
        least_squares(broyden, **options, executor=threads, journal="journal", max_evals=15)
    resumed = least_squares(counting(broyden, calls), **options, journal="journal")
    assert (resumed.x.tolist(), resumed.nfev) == (serial.x.tolist(), serial.nfev)
    assert len(calls) == serial.nfev - 15 + 1
    with pytest.raises(InputError, match="another problem"):
        least_squares(lambda x: broyden(x) + 1e-6, **options, journal="journal")


def test_failures_exceptions_and_the_callback():
    random, calls = np.random.default_rng(0), []
    best = least_squares(decay, X0).cost
    flaky = least_squares(
        counting(
            lambda p: decay(p) * (np.nan if calls[1:] and random.random() < 0.2 else 1), calls
        ),
        X0,
    )
    assert (flaky.cost, flaky.failed_trials > 0) == (pytest.approx(best), True)
    with pytest.raises(ZeroDivisionError) as caught:
        least_squares(lambda p: decay(p) * (1 / int(p[0] < 0.021)), X0)
    assert caught.value.partial_result.fun.shape == (40,)

    def stop(intermediate_result):
        assert intermediate_result.cost == pytest.approx(np.sum(intermediate_result.fun**2) / 2)
        raise StopIteration

    assert least_squares(decay, X0, callback=stop).status == "callback_stopped"


def test_noise_is_reported_and_does_not_stop_the_fit():
    random, best = np.random.default_rng(0), least_squares(decay, X0).cost
    fit = least_squares(lambda p: decay(p) + 0.5 * random.normal(size=40), X0)
    assert (fit.status, fit.noise > 0) == ("converged", True)
    assert np.sum(decay(fit.x) ** 2) / 2 == pytest.approx(best, rel=1e-4)


def test_it_leaves_a_saddle_that_the_jacobian_cannot_see():
    t = np.linspace(0, 5, 30)
    fit = least_squares(
        lambda p: np.exp(-p[0] * t) + np.exp(-p[1] * t) - np.exp(-t) - np.exp(-4 * t), [2, 2]
    )
    assert np.sort(fit.x) == pytest.approx([1, 4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fun": lambda p: decay(p)[: 40 - (p[0] != 0.02)]}, "39 residuals, but 40"),
        ({"fun": lambda p: "none"}, "real numbers"),
        ({"xtol": -1}, "xtol must be"),
        ({"max_nfev": 0}, "max_nfev must be"),
        ({"names": ["a", "a", "b"]}, "3 different texts"),
        ({"nan_policy": "omits"}, "did you mean omit"),
        ({"starts": 0}, "starts must be from 1"),
        ({"starts": [[1, 2]]}, "a row of 3 values"),
        ({"jac_sparsity": np.ones((39, 3))}, "listed for 39"),
        ({"jac_sparsity": np.ones((40, 2))}, "a column for each of the 3"),
        ({"bounds": [(0, 1)] * 3}, "not a pair for each variable"),
        ({"loss": "hubert"}, "did you mean huber"),
        ({"x_scale": 0}, "x_scale must be positive"),
        ({"max_evals": 5, "max_nfev": 5}, "give one of them"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        least_squares(**{"fun": decay, "x0": X0, **options})


def test_arguments_without_a_meaning_get_a_warning():
    with pytest.warns(UserWarning, match="ignores method, gtol"):
        assert least_squares(decay, X0, method="lm", gtol=1e-3).success


@pytest.mark.parametrize("variant", ["GR", "M"])
def test_residual_elements_that_are_called_apart(variant):
    link = Residuals(lambda x, c: [x[0] - c[0], 3 * (x[1] - x[0] ** 2)])
    problem = Problem(
        [Family(link, [[0, 1], [1, 2]], [1]), (Residuals(lambda x: x[0] - 1), [2])], [0, 0, 0]
    )
    assert minimize(problem, variant=variant).x == pytest.approx(1, abs=1e-3)
    assert problem.value([0, 0, 0]) == 3


@pytest.mark.parametrize("variant", ["GR", "M"])
def test_joint_values_need_few_calls_whatever_n_is(variant):
    calls, n = [], 300
    result = minimize(
        Joint(counting(lambda x: broyden(x) ** 2, calls), band(n)), -np.ones(n), variant=variant
    )
    assert (result.success, result.nfev, result.fun < 1e-6) == (True, len(calls), True)
    assert len(calls) < {"M": 150, "GR": 10 * result.nit}[variant]


def test_the_example_calibrates_its_program_and_resumes():
    command = [sys.executable, ROOT / "examples/calibrate.py"]
    first, second = (subprocess.check_output(command, text=True) for _ in range(2))
    assert first == second
    assert float(first.split("rate")[1].split()[0]) == pytest.approx(8e-4, rel=0.02)


@pytest.mark.parametrize("scatter", [0, 1e-3])
@pytest.mark.parametrize("seed", range(6))
def test_rounding_in_the_residuals_is_no_kink_and_does_not_spoil_the_jacobian(seed, scatter):
    random, t = np.random.default_rng(seed), np.linspace(7, 12, 150)
    truth = np.array([-2500, 46, 0.93])

    def model(p):
        return p[0] * (p[1] + t) ** (-1 / p[2])

    y = model(truth) + scatter * random.normal(size=len(t))
    fit = least_squares(lambda p: model(p) - y, truth * random.uniform(0.7, 1.3, 3))
    exact = np.transpose([model(fit.x + 1e-30j * axis).imag / 1e-30 for axis in np.eye(3)])
    assert fit.success and "kink" not in fit.message
    np.testing.assert_allclose(fit.jac, exact, rtol=1e-8)


def test_a_curved_valley_takes_far_fewer_calls_than_with_straight_steps():
    def chain(x):
        return np.r_[x[0] - 1, 10 * (x[1:] - x[:-1] ** 3)]

    ours, theirs = [], []
    assert least_squares(counting(chain, ours), np.full(8, 0.5)).cost < 1e-20
    scipy.optimize.least_squares(counting(chain, theirs), np.full(8, 0.5))
    assert len(ours) < len(theirs) / 2


def test_a_fit_too_large_for_hessians_agrees_with_scipy():
    t = np.linspace(0, 200, 230_000)
    data = t, 5000 + 2000 * np.exp(-0.03 * t) + 20 * np.sin(t)
    ours, theirs = (
        each(decay, X0, args=data) for each in (least_squares, scipy.optimize.least_squares)
    )
    assert ours.success
    np.testing.assert_allclose(ours.x, theirs.x, rtol=1e-6)


def test_a_variable_that_the_pattern_leaves_out_altogether_is_noticed():
    with pytest.warns(UserWarning) as caught:
        fit = least_squares(lambda x: [x[0] + x[1] - 3, x[0] - 1], [0, 0], jac_sparsity=[[0], [0]])
    assert not fit.success and "leaves out" in str(caught[-1].message)
