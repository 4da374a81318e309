"""Two ways for a function to give more than one number: as residuals, and for all elements."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psbench.errors import InputError
from psbench.objective import arrays
from psbench.objective.arrays import Floats, Lists
from psbench.objective.inputs import is_failed_call, real_vector, residual_vector
from psbench.objective.squares import SumOfSquares


class Residuals:
    """Marks a function that returns a vector. As an element, its value is the sum of squares.

    If every element of a problem is one, variant M models the residuals themselves.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InputError(f"Residuals takes a function, not {function!r:.60}")
        self.function = function
        self._squares = SumOfSquares()

    def __call__(self, *arguments: Any) -> float:
        residuals = self.function(*arguments)
        if type(residuals) is float and type(self._squares) is SumOfSquares:
            return residuals * residuals
        return self._squares.value(residual_vector(residuals))


def marked(function: Callable[..., Any], squares: SumOfSquares) -> Residuals:
    """Residuals that make up f in this way, as under a robust loss."""
    residuals = Residuals(function)
    residuals._squares = squares
    return residuals


def squares_of(function: Callable[..., Any]) -> SumOfSquares | None:
    """None unless the function is marked."""
    return function._squares if isinstance(function, Residuals) else None


def unmarked(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function that gives the residuals themselves, if it is marked."""
    return function.function if isinstance(function, Residuals) else function


class Joint:
    """All the elements of a problem, from one call: `function(x)` returns a value for each.

    `variables` says which variables each value depends on: a list of indices for each, or a
    sparse or boolean matrix with a row for each. With a `Residuals` as the function, each value
    is a residual, and the element is its square. A call counts as one evaluation.
    """

    def __init__(self, function: Callable[..., Any], variables: Any) -> None:
        if not callable(function):
            raise InputError(f"a Joint starts with its function, not {function!r:.60}")
        self.function = function
        self.variables = variables


def joint_outputs(joint: Joint, x: Floats, count: int) -> Floats:
    convert = residual_vector if isinstance(joint.function, Residuals) else real_vector
    outputs = convert(unmarked(joint.function)(x))
    if is_failed_call(outputs):
        return np.full(count, np.nan if count > 1 else outputs[0])
    if len(outputs) != count:
        raise InputError(
            f"the function returned {len(outputs)} values, but variables are listed for "
            f"{count}; give one row for each value, and always return as many"
        )
    return outputs


def rows_of(pattern: Any, n: int) -> Lists:
    """The columns of the nonzero entries in each row of a dense or sparse matrix."""
    import scipy.sparse

    try:
        rows = scipy.sparse.csr_array(pattern if hasattr(pattern, "tocsr") else np.array(pattern))
    except (TypeError, ValueError):
        raise InputError(
            "the sparsity pattern must be a matrix, with a row for each value"
        ) from None
    if rows.ndim != 2 or rows.shape[1] != n or rows.shape[0] == 0:
        raise InputError(
            f"the sparsity pattern has the shape {rows.shape}; it needs a row for each value, "
            f"and a column for each of the {n} variables"
        )
    rows = rows != 0
    rows.sum_duplicates()
    return arrays.pack(np.diff(rows.indptr), rows.indices)
