import numpy as np
import pytest
from conftest import chain, link, total

from psbench import InputError, check_elements, find_variables, load_problem


@pytest.mark.parametrize("name", ["nzfl", "broyden-banded", "lminsurf", "woods"])
def test_the_variables_of_bundled_problems_are_found(name):
    problem = load_problem(name)
    found = find_variables(lambda x: [f(x[i]) for f, i in problem.elements], problem.x0)
    assert found == [sorted(indices) for _, indices in problem.elements]


def test_a_dependence_that_vanishes_at_x0_is_found():
    assert find_variables(lambda x: np.array([x[0] * x[1], x[2], 1]), [0, 0, 1e20]) == [
        [0, 1],
        [2],
        [],
    ]


def test_probes_keep_to_the_bounds():
    def values(x):
        assert x.min() >= 0
        return np.sqrt(x)

    assert find_variables(values, [0, 0], bounds=[(0, None)] * 2) == [[0], [1]]


def test_an_element_that_is_never_finite_is_not_called_constant():
    with pytest.raises(InputError, match="element 1 was not finite"):
        find_variables(lambda x: [x[0], np.nan], [0])


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda x: 1e-4 * x[3] * x[0], r"dependence on x\[0\], x\[3\];"),
        (lambda x: 7, "by 7; a constant term"),
    ],
)
def test_the_check_names_what_the_elements_miss(extra, message):
    check_elements(lambda x: total(chain(5), x), chain(5), np.zeros(5))
    with pytest.raises(InputError, match=message):
        check_elements(lambda x: total(chain(5), x) + extra(x), chain(5), np.zeros(5))


def test_the_check_finds_a_wrong_index():
    with pytest.raises(InputError, match=r"x\[2\], x\[3\]"):
        check_elements(lambda x: total(chain(4), x), [*chain(3), (link, [3, 2])], np.zeros(4))
