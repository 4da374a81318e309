"""The paper's test of descent, and the safeguard that the default adds to it."""

import pytest
from conftest import by_the_example, chain, refusal

from psbench import InputError, load_problem, minimize
from psbench.solver.options import DESCENT_TESTS

BESIDE_A_HUGE_ELEMENT = [(lambda x: 1e20 + x[0] ** 2, [0]), (lambda x: (x[0] - 40.3) ** 2, [1])]


@pytest.mark.parametrize("variant", ["G", "GR", "plain", "R"])
def test_a_huge_element_hides_the_gain_of_the_others_only_from_the_literal_rule(variant):
    default = minimize(BESIDE_A_HUGE_ELEMENT, [0, 0], variant=variant)
    literal = minimize(BESIDE_A_HUGE_ELEMENT, [0, 0], variant=variant, descent="total")
    assert default.x[1] == pytest.approx(40.3, abs=1e-5)
    assert literal.x[1] < 2


@pytest.mark.parametrize("descent", DESCENT_TESTS)
@pytest.mark.parametrize(("name", "variant"), [("nzfl", "GR"), ("lminsurf", "plain")])
def test_the_engine_follows_each_rule_where_rounding_decides(name, variant, descent):
    problem = load_problem(name)
    expected = by_the_example(problem, variant, 1e-3, descent=descent)
    result = minimize(problem, variant=variant, tol=1e-3, descent=descent)
    assert (result.x.tolist(), result.nit, result.nfev) == expected


def test_a_bad_rule_is_refused():
    with pytest.raises(InputError, match=r"descent.*'totl'.*total"):
        minimize(chain(3), [0] * 3, variant="GR", descent="totl")
    with pytest.raises(InputError, match="paper's variants"):
        minimize(chain(3), [0] * 3, descent="total")
    assert "descent" in refusal("solve", "nzfl", "--variant", "GR(descent=3)")
