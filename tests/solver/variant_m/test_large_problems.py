import tracemalloc
from statistics import geometric_mean

import numpy as np
import pytest
from conftest import ROOT

from psbench import load_problem, minimize
from psbench.experiments.config import paper_table


def test_a_fifth_of_the_evaluations_of_gr_and_an_end_as_good():
    ratios = []
    for selection in paper_table(1).selections:
        problem = load_problem(selection.problem.name)
        m, gr = minimize(problem), minimize(problem, variant="GR")
        ratios.append(m.nfev / gr.nfev)
        if m.fun > gr.fun + 1e-12 * max(1, gr.fun):  # then it must be another local minimizer
            polished = minimize(problem, m.x, variant="GR", initial_step=1e-2, tol=1e-6)
            assert polished.fun == pytest.approx(m.fun, rel=1e-8)
            assert np.abs(m.x - gr.x).max() > 1e-2
    assert geometric_mean(ratios) < 0.2


def test_a_fine_mesh():
    result = minimize(load_problem("lminsurf", 1600))
    assert result.success
    assert result.nfev < 1000
    assert result.fun - 9 < 1e-5


@pytest.mark.parametrize("noise", [1e-6, 1e-3])
def test_noise(noise):
    problem, random = load_problem("broyden3d"), np.random.default_rng(0)
    noisy = [(lambda x, f=f: f(x) * (1 + noise * random.normal()), i) for f, i in problem.elements]
    m, gr = (minimize(noisy, problem.x0, variant=variant) for variant in ("M", "GR"))
    assert problem.value(m.x) < problem.value(gr.x) + 1e-8
    assert m.nfev < gr.nfev


def test_kinks():
    centres = np.random.default_rng(0).normal(size=10)
    elements = [(lambda x, c=c: abs(x[0] - c), [i]) for i, c in enumerate(centres)]
    elements += [(lambda x: 0.2 * abs(x[0] - x[1]), [i, i + 1]) for i in range(9)]
    m, gr = (minimize(elements, np.zeros(10), variant=variant) for variant in ("M", "GR"))
    assert m.fun < gr.fun + 1e-4
    assert m.success and m.nfev < 4 * gr.nfev  # most of it goes on confirming the kink


def test_a_step_is_repaired_when_some_of_many_elements_fail():
    problem, random = load_problem("boundary-value", 60), np.random.default_rng(0)

    def flaky(function, start):
        return lambda x: np.nan if random.random() < 0.1 and (x != start).any() else function(x)

    result = minimize(
        [(flaky(f, problem.x0[i]), i) for f, i in problem.elements], problem.x0, max_evals=400
    )
    assert result.fun < 0.9 * minimize(problem, variant="GR", max_evals=400).fun


def test_a_wide_element_gets_a_model_in_linear_memory():
    def solve(n):
        weights, centre = np.arange(1, n + 1), np.sin(np.arange(n))
        tracemalloc.start()
        result = minimize(lambda x: weights @ (x - centre) ** 2, np.zeros(n), max_evals=20 * n)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.fun < 1e-8
        return peak

    solve(40)
    assert solve(2000) < 4 * solve(500)


def test_a_wide_penalty_beside_narrow_elements():
    n = 100
    elements = [(lambda x, i=i: (x[0] - np.sin(i)) ** 2, [i]) for i in range(n)]
    result = minimize([*elements, (lambda x: (x.sum() - 9) ** 2, range(n))], np.zeros(n))
    assert result.fun == pytest.approx((np.sin(np.arange(n)).sum() - 9) ** 2 / (n + 1))
    assert result.nfev < 300


@pytest.mark.parametrize("n", [40, 110])
def test_a_wide_element_whose_minimum_is_not_zero_is_confirmed(n):
    random = np.random.default_rng(0)
    matrix, data = random.normal(size=(3 * n, n)), random.normal(size=3 * n)
    result = minimize(lambda x: np.sum((matrix @ x - data) ** 2), np.full(n, 0.05))
    assert result.success and "does not determine" not in result.message
    assert result.fun == pytest.approx(np.linalg.lstsq(matrix, data)[1][0], rel=3e-5)
    assert result.nfev < 100 * n


def test_a_level_valley_of_a_wide_element_does_not_pass_for_its_minimum():
    problem = load_problem("tridiagonal", 36)  # convex, with f = 0 where x_i = 2^(i-1)
    result = minimize(problem.value, problem.x0, max_evals=8000)
    assert result.fun < 1e-6 or not result.success


def test_the_example_recovers_its_parameters():
    assert minimize(load_problem(ROOT / "examples/pendulum.py")).x[:2] == pytest.approx(
        [4, 0.3], abs=0.05
    )


def test_a_level_valley_in_a_wide_element_is_not_confirmed_by_one_lucky_test():
    problem = load_problem("tridiagonal", 36)
    result = minimize(problem.value, problem.x0, max_evals=8000)
    assert not result.success or result.fun < 1e-4
