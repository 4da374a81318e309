"""Many elements that share one function."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from psbench.errors import InputError
from psbench.objective.inputs import real_array

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Mark an element function, or a helper that it calls, for compilation with Numba.

    The function itself is returned, and stays callable from Python.
    """
    function.__dict__["_psbench_compiled"] = function.__code__
    return function


def is_compiled(function: object) -> bool:
    # `functools.wraps` copies the mark to a wrapper, whose own code was never marked.
    code = getattr(function, "__code__", None)
    return code is not None and getattr(function, "_psbench_compiled", None) is code


class Family:
    """One element for each row of `indices`.

    Element `i` is `function(x[indices[i]])`, or `function(x[indices[i]], constants[i])` if there
    are constants. A single row of constants serves every element.
    """

    def __init__(
        self, function: Callable[..., Any], indices: ArrayLike, constants: ArrayLike | None = None
    ) -> None:
        if not callable(function):
            raise InputError(f"a Family starts with its function, not {function!r}")
        try:
            table = np.asarray(indices)
        except ValueError:
            raise InputError("a Family's rows of indices must be equally long") from None
        if table.ndim != 2 or (table.size and table.dtype.kind not in "iu"):
            raise InputError("a Family's indices must be a 2-D array of integers, a row an element")
        self.function = function
        self.indices = table.astype(np.int64, copy=False)
        self.constants = np.atleast_2d(
            real_array([] if constants is None else constants, "a Family's constants")
        )
        if self.constants.ndim != 2 or len(self.constants) not in (1, len(table)):
            raise InputError(
                f"a Family of {len(table)} elements needs one row of constants or {len(table)}, "
                f"not shape {self.constants.shape}"
            )
