"""Problems that the tests of several modules use."""

import numpy as np
from scipy.optimize import NonlinearConstraint

from psbench import (
    least_squares,
    minimize,
)
from psbench.catalog.registry import find_problem
from psbench.harness.solvers import find_solver
from psbench.runner.records import Run
from psbench.runner.single_run import execute_on
from psbench.solver.options import Limits

BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)


def at_most_zero(function):
    return NonlinearConstraint(function, -np.inf, 0)


def distance_to(*aim):
    return lambda x: float(np.sum((x - aim) ** 2))


def valley(x):
    """Its minimizer is (1, 1), and each variable alone is stiff."""
    return 2 + 1e4 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 2) ** 2


T = np.linspace(0, 8, 40)


ERRORS = 0.05 * np.random.default_rng(1).normal(size=40)


def decay(p):
    return p[0] + p[1] * np.exp(-p[2] * T)


def gaps(p):
    return decay(p) - decay([1, 4, 0.7]) - ERRORS


def cooling(p, t):
    return p[0] + p[1] * np.exp(-p[2] * t)


def line(p, wavelength):
    return p[0] / (1 + ((wavelength - p[1]) / p[2]) ** 2)


HOUR, RED = np.linspace(0, 3600, 25), np.linspace(656.0e-9, 656.6e-9, 60)


COOLING, LINE = (294, 70, 8e-4), (3e-15, 656.28e-9, 4e-11)


def fit_with(solver, residuals, x0):
    if solver is least_squares:
        return least_squares(residuals, x0, max_evals=4000)
    return minimize(lambda p: np.sum(residuals(p) ** 2), x0, max_evals=4000)


def rate(p, temperature):
    return p[0] * np.exp(-p[1] / (8.314 * temperature))


def record(solver, problem, budget=3000, is_metered=True):
    run = Run(
        find_problem("woods"), problem.n, find_solver(solver), Limits(1e-8, budget), is_metered
    )
    return execute_on(run, problem)


WELLS = """
from psbench import Problem, problem

@problem(n=1)
def wells(n):
    return Problem(lambda x: (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + 1, [1.5]{more})
"""
