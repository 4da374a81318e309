"""Under constraints, one call gives every function, and a fault still names its own."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from psbench import InputError, minimize

DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 9)


def test_a_constraint_whose_length_changes_is_named():
    varying = NonlinearConstraint(lambda x: x[: 1 + (x[0] != 1)], -np.inf, 9)
    with pytest.raises(InputError, match=r"^constraint 1 returned 2 values, but 1 at x0") as raised:
        minimize(np.sum, [1, 1], constraints=[DISC, varying])
    assert not hasattr(raised.value, "__notes__")


def test_an_element_that_raises_is_named():
    with pytest.raises(ZeroDivisionError) as raised:
        minimize([(np.sum, [0]), (lambda x: 1 / 0, [1])], [1, 1], constraints=DISC)
    assert (raised.value.element_index, raised.value.__notes__) == (1, ["raised in element 1"])
