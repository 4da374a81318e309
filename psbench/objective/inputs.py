"""Checks that turn what callers pass into clean arrays and numbers."""

import numbers
import warnings
from decimal import Decimal
from typing import Any

import numpy as np

from psbench.errors import InputError
from psbench.objective.arrays import Floats

_OTHER_FORM = "; if you meant (all lower bounds, all upper bounds), pass Bounds(lower, upper)"


def real_array(values: Any, name: str) -> Floats:
    """A new array of doubles."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "iufbO":
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must hold real numbers, not {values!r:.60}")


def real_value(value: Any) -> float:
    """What an element returned, as a float."""
    if isinstance(value, float) or isinstance(value, numbers.Real | Decimal):  # noqa: SIM101 (quicker)
        return float(value)
    if np.ma.is_masked(value):
        return np.nan
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "iufb":
        raise InputError(f"an element must return one real number, not {value!r:.60}")
    return float(array.item())


def real_vector(value: Any) -> Floats:
    """What a function of many outputs returned, as a new vector."""
    if type(value) is float:
        return np.array([value])
    if np.ma.is_masked(value):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iufb" or array.ndim > 1 or array.size == 0:
        found = f"the shape {array.shape}" if array.ndim > 1 else f"{value!r:.60}"
        raise InputError(f"the function must return a vector of real numbers, not {found}")
    return np.array(array, np.float64, ndmin=1)


def residual_vector(value: Any) -> Floats:
    """As `real_vector`, from any shape. A complex number gives its real and its imaginary part."""
    if type(value) is not float:
        try:
            array = np.asanyarray(value)
        except ValueError:
            return real_vector(value)
        if array.dtype.kind == "c":
            return np.array(np.ma.filled(array, np.nan), complex, order="C").ravel().view(float)
        value = array.ravel() if array.ndim > 1 else value
    return real_vector(value)


def is_failed_call(outputs: Floats) -> bool:
    """A bare NaN or infinity may stand for a whole vector."""
    return len(outputs) == 1 and not np.isfinite(outputs[0])


def variable_names(names: Any, n: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = () if isinstance(names, str) or not hasattr(names, "__iter__") else tuple(names)
    if (
        len(set(listed)) != n
        or len(listed) != n
        or not all(isinstance(each, str) for each in listed)
    ):
        raise InputError(
            f"names must be {n} different texts, one for each variable, not {names!r:.60}"
        )
    return listed


def real_number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise InputError(f"{name} must be a number, not {value!r}")
    return float(value)


def start_point(x0: Any) -> Floats:
    array = real_array(x0, "x0")
    if array.size == 0 or array.squeeze().ndim > 1:
        raise InputError(f"x0 must be a vector of one number or more, not of shape {array.shape}")
    array = array.ravel()
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise InputError(f"x0[{bad[0]}] is {array[bad[0]]}; start from a finite point")
    return array


def per_variable(values: Any, n: int, name: str) -> Floats:
    array = real_array(values, name).ravel()
    if array.size not in (1, n):
        raise InputError(f"{name} must be one number or one for each of the {n} variables")
    return np.broadcast_to(array, n)


def initial_steps(step: Any, n: int) -> Floats:
    steps = per_variable(step, n, "initial_step")
    if not np.all((steps > 0) & np.isfinite(steps)):
        raise InputError("initial_step must be positive and finite")
    return steps


def bound_arrays(bounds: Any, n: int) -> tuple[Floats, Floats]:
    """Lower and upper bounds from a `scipy.optimize.Bounds` or (lower, upper) pairs."""
    if bounds is None:
        lower, upper = None, None
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        lower, upper = bounds.lb, bounds.ub
    else:
        try:
            lower, upper = zip(*bounds, strict=True)
        except (TypeError, ValueError):
            raise InputError(
                "bounds must be a scipy.optimize.Bounds or a (lower, upper) pair for each variable"
                + _OTHER_FORM * _has_two_rows(bounds)
            ) from None
    low = per_variable(_open_ended(lower, -np.inf), n, "bounds")
    high = per_variable(_open_ended(upper, np.inf), n, "bounds")
    if (bad := np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf))).size:
        raise InputError(
            f"no number lies within the bounds ({low[bad[0]]}, {high[bad[0]]}) of variable "
            f"{bad[0]}; give (lower, upper), with None for no bound"
            + _OTHER_FORM
            * _has_two_rows(bounds)
        )
    if _looks_like_two_arrays(bounds):
        warnings.warn(
            f"bounds are read as pairs: {low[0]:g} <= x[0] <= {high[0]:g} and "
            f"{low[1]:g} <= x[1] <= {high[1]:g}{_OTHER_FORM}",
            stacklevel=4,
        )
    return low, high


def _has_two_rows(bounds: Any) -> bool:
    return hasattr(bounds, "__len__") and len(bounds) == 2


def _looks_like_two_arrays(bounds: Any) -> bool:
    """Two pairs that are not written as tuples, and also make sense as (lower, upper)."""
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        return False
    are_arrays = all(isinstance(row, np.ndarray) for row in bounds)
    are_lists = isinstance(bounds, tuple) and all(isinstance(row, list) for row in bounds)
    try:
        return (are_arrays or are_lists) and bool(np.all(np.less(*bounds)))
    except TypeError:  # None, which only pairs may hold
        return False


def _open_ended(limits: Any, infinity: float) -> Any:
    array = np.asarray(limits)
    if array.dtype != object:
        return array
    return [infinity if limit is None else limit for limit in array.flat]


def within_bounds(x0: Floats, lower: Floats, upper: Floats, given: Any) -> Floats:
    inside = np.clip(x0, lower, upper)
    if (moved := np.flatnonzero(inside != x0)).size:
        warnings.warn(
            f"x0[{moved[0]}] lies outside its bounds; starting from the nearest point within them"
            + _OTHER_FORM * (len(x0) == 2 and _has_two_rows(given)),
            stacklevel=4,
        )
    return inside
