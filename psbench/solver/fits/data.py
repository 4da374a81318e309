"""Residuals as people have them: with gaps, masks and any shape."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psbench.errors import InputError, unknown
from psbench.objective.arrays import Floats
from psbench.objective.inputs import residual_vector
from psbench.objective.squares import MASKED


class RowsAreHalved(InputError):
    """The pattern has a row for each complex residual, and needs one for each part."""


class Flattened:
    """Calls the user's function, and returns a real vector in which masked entries are marked."""

    def __init__(self, function: Callable[[Floats], Any], rows: int | None) -> None:
        self._function, self._rows = function, rows

    def __call__(self, x: Floats) -> Floats:
        value = self._function(x)
        if type(value) is np.ndarray and value.dtype == float:  # the usual case needs no copy
            return value.ravel()
        if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
            value = np.ma.concatenate([np.ma.ravel(each) for each in value])
        vector = residual_vector(value)
        parts = 2 if np.iscomplexobj(value) else 1
        if np.ma.is_masked(value) and np.ndim(value):
            vector[np.repeat(np.ma.getmaskarray(value).ravel(), parts)] = MASKED
        if parts == 2 and self._rows == len(vector) // 2:
            raise RowsAreHalved
        return vector


def omits_nan(nan_policy: Any) -> bool:
    if nan_policy not in ("raise", "omit"):
        raise unknown("nan_policy", str(nan_policy), ["raise", "omit"])
    return nan_policy == "omit"
