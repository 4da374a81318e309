"""The certificate by itself, with hints that a search might give."""

import numpy as np
import pytest
from sample_problems import at_most_zero, valley
from scipy.optimize import rosen

from psbench import (
    Problem,
    Residuals,
    minimize,
)
from psbench.solver.options import UNLIMITED
from psbench.solver.running import driver
from psbench.solver.variant_m.certificate import decide
from psbench.solver.variant_m.certificate.candidate import Candidate
from psbench.solver.variant_m.certificate.certify import certify
from psbench.solver.variant_m.certificate.measure.hints import Hints
from psbench.solver.variant_m.certificate.measurements import Measurements
from psbench.solver.variant_m.certificate.tolerance import Tolerances

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def verdict_on(problem, hints, random, on_move=None, scale=1.0):
    """At the start."""
    functions = driver.functions_of(problem, driver.evaluator_for(problem, UNLIMITED, None, None))
    asked = Tolerances(np.full(problem.n, 1e-5), np.full(problem.n, 1e-8))
    known = Measurements(functions, functions.start, np.full(problem.n, scale), asked)
    candidate = Candidate(known, random, on_move)
    with np.errstate(all="ignore"):
        return certify(candidate, hints)


def test_cutting_planes_confirm_nothing_where_f_is_smooth():
    problem = Problem(lambda x: 1 + (x[0] - 1) ** 2 + (x[1] / 1e7 - 1) ** 2, [1, 1])
    verdict = verdict_on(problem, Hints(is_last=True), np.random.default_rng(0), lambda _: None)
    assert verdict.status == "stalled" and problem.value(verdict.sample.x) > 1.1


@pytest.mark.parametrize("constant", [0, 1e6])
@pytest.mark.parametrize("seed", range(12))
def test_no_hint_causes_a_success(seed, constant):
    random = np.random.default_rng(seed)
    problem = Problem(lambda x: constant + valley(x), [1.5, 1.5])
    root = random.normal(size=(2, 2)) * 10 ** random.uniform(-6, 6, 2)
    hints = Hints(
        widths=10 ** random.uniform(-9, 1, 2),
        hessian=root @ root.T if seed % 2 else None,
        noise=10 ** random.uniform(-3, 3, 1),
        spans=10 ** random.uniform(-3, 6, 2),
        is_last=seed % 3 == 0,
        aim=10 ** random.uniform(-3, 3),
    )
    verdict = verdict_on(problem, hints, random)
    # The hint `is_last` lets the certificate go down by itself, and confirm the minimizer.
    assert verdict.status != "converged" or valley(verdict.sample.x) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize("constant", [0, 1e6])
def test_no_scale_causes_a_success_on_the_floor_of_a_curved_valley(scale, constant):
    problem = Problem(lambda x: constant + rosen(x), [3.5, 3.5**2])
    assert verdict_on(problem, Hints(), np.random.default_rng(0), scale=scale).status != "converged"


def kinked_valley(x):
    return 2 * abs(x[0] - x[1]) + (x[0] + x[1]) ** 2 / 4


@pytest.mark.parametrize("short", [1e-2, 1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("other", [1, 1e-2])
@pytest.mark.parametrize("constant", [1, 3e7])
def test_no_scale_causes_a_success_on_the_floor_of_a_kinked_valley(short, other, constant):
    problem = Problem(lambda x: constant + kinked_valley(x), [0.5, 0.5])
    scale = np.array([short, other])
    assert verdict_on(problem, Hints(), np.random.default_rng(0), scale=scale).status != "converged"


@pytest.mark.parametrize("short", [1e-6, 1e-9, 1e-10])
def test_no_scale_causes_a_success_above_the_floor_of_a_kinked_valley(short):
    above = at_most_zero(lambda x: 1 + kinked_valley(x) - x[2])
    problem = Problem(lambda x: x[2], [0.5, 0.5, 1.25], constraints=above)
    scale = np.array([short, short, 1])
    assert verdict_on(problem, Hints(), np.random.default_rng(0), scale=scale).status != "converged"


@pytest.mark.parametrize("seed", range(4))
def test_couplings_that_noise_could_hide_are_measured_before_a_confirmation(seed, monkeypatch):
    random, are_coupled = np.random.default_rng(seed), []

    smooth_verdict = decide.smooth_verdict

    def watched(known, scan, beyond):
        are_coupled.append(known.analysis.stencil.is_coupled.all())
        return smooth_verdict(known, scan, beyond)

    monkeypatch.setattr(decide, "smooth_verdict", watched)
    result = minimize(lambda x: 1 + np.sum((x - 1) ** 2) + 1e-3 * random.normal(), np.full(4, 2))
    assert result.success and set(are_coupled) == {True}


def test_a_residual_that_explodes_on_the_stencil_does_not_make_f_pass_for_rounding():
    def residuals(x):
        return np.array([x[0] - 2, x[0] - 3, x[0] - 4, 1 + np.exp(300 * (x[1] - 1.1))])

    problem, random = Problem(Residuals(residuals), [1, 1]), np.random.default_rng(0)
    assert verdict_on(problem, Hints(np.array([1e-3, 0.3])), random).status != "converged"


@pytest.mark.parametrize("seed", range(8))
def test_a_cliff_in_one_noisy_residual_does_not_excuse_the_others(seed):
    random = np.random.default_rng(seed)

    def residuals(x):
        exact = np.array([x[0] - 1 + 100 * (x[0] < 0.98), x[1] - 8])
        return exact * (1 + 1e-3 * random.normal(size=2))

    problem = Problem(Residuals(residuals), [1, 1])
    assert verdict_on(problem, Hints(np.array([0.04, 0.01])), random).status != "converged"
