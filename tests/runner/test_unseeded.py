"""Every run of a campaign must be on the same problem."""

import pytest
from conftest import psbench, refusal, write

SOURCE = """
import numpy as np
from scipy.optimize import NonlinearConstraint
from psbench import Problem, problem

@problem(n=2)
def own(n):
    random = np.random.default_rng()
    a = {data}
    return Problem({arguments})
"""


@pytest.mark.parametrize(
    "arguments",
    [
        "lambda x: np.sum((x - a) ** 2), [0, 0]",
        "lambda x: x @ x + a @ x, [0, 0]",  # f(x0) is the same for any data
        "lambda x: x @ x, a",
        "lambda x: x @ x, [0, 0], constraints=NonlinearConstraint(lambda x: x @ a, 1, 2)",
    ],
    ids=["data", "data beside x0", "start", "constraint"],
)
def test_a_problem_that_draws_new_data_is_refused(arguments):
    write("own.py", SOURCE.format(data="random.normal(size=2)", arguments=arguments))
    assert "default_rng(0)" in refusal("compare", "--problems", "own.py", "--solvers", "M")


@pytest.mark.parametrize(
    ("data", "arguments"),
    [
        ("np.random.normal(size=2)", "lambda x: np.sum((x - a) ** 2), [0, 0]"),
        (
            "1",
            "lambda x: x @ x + 1e-3 * random.normal(), [1, 1], "
            "constraints=NonlinearConstraint(lambda x: x[0] + 1e-3 * random.normal(), 0.5, 2)",
        ),
    ],
    ids=["the global generator", "noise in each call"],
)
def test_other_randomness_is_accepted(data, arguments):
    write("own.py", SOURCE.format(data=data, arguments=arguments))
    flags = "--variant", "M", "--max-evals", 20
    assert "own" in psbench("sweep", "own.py", "--n", 2, *flags).stdout
