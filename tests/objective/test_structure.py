"""The paper's worked examples, and the memory of the analysis."""

import tracemalloc

import numpy as np
import pytest
from conftest import Counted

from psbench import Family, Problem, load_problem, minimize
from psbench.objective import arrays
from psbench.objective.structure import analyse


def square(x):
    return x @ x


def subspaces(problem):
    structure = analyse(problem)
    return [(arrays.row(structure.variables, p) + 1).tolist() for p in range(structure.r)]


def test_the_nine_subspaces_of_section_2_1():
    expected = [[1], [4], [8, 9], [12, 13], [10], [2, 3], [7], [5, 6], [11]]
    assert subspaces(load_problem("nzfl")) == expected


@pytest.mark.parametrize(
    ("index_lists", "cost"),
    [
        ([[i] for i in range(9)], 2),
        ([[(i - 1) % 9, i, (i + 1) % 9] for i in range(9)], 6),
        ([[1, 2], [0, 2], [0, 1]], 4),
    ],
)
def test_the_poll_costs_of_section_1(index_lists, cost):
    counted = Counted([(square, indices) for indices in index_lists])
    result = minimize(counted.elements, np.zeros(len(index_lists)), variant="plain", tol=2)
    assert (result.nit, result.nfev, counted.nfev) == (2, 1 + cost, 1 + cost)


def test_element_numbers_are_ordered_as_numbers_beyond_one_byte():
    problem = Problem(Family(square, np.arange(600)[::-1, None]), np.zeros(600))
    assert subspaces(problem) == [[j] for j in range(600, 0, -1)]


def test_fixed_variables_are_in_no_subspace():
    problem = Problem(square, [0, 1, 0], bounds=[(None, None), (1, 1), (None, None)])
    assert subspaces(problem) == [[1, 3]]


@pytest.mark.parametrize("variant", ["GR", "M", "OR"])
def test_memory_is_linear_when_one_variable_is_in_every_element(variant):
    def peak(n):
        problem = load_problem("arrowhead", n)
        tracemalloc.start()
        minimize(problem, variant=variant, max_evals=12)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(100_001) < 12 * peak(10_001)
