"""Since Python 3.14, annotations are evaluated only when someone asks for them."""

import sys

import pytest
from conftest import chain, psbench, write

from psbench import minimize

pytestmark = pytest.mark.skipif(sys.version_info < (3, 14), reason="it needs lazy annotations")


def test_a_callback_may_name_a_type_that_is_not_imported():
    scope = {"seen": []}
    exec("def callback(intermediate_result: Result): seen.append(intermediate_result.fun)", scope)
    result = minimize(chain(3), [0, 0, 0], variant="GR", callback=scope["callback"])
    assert scope["seen"][-1] == result.fun


def test_so_may_a_solver():
    write("own.py", "def solve(task: Task):\n    return task.x0\n")
    assert "finished" in psbench("solve", "tridiagonal", "--solver", "own.py").stdout
