"""General constraints, from SciPy's forms."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from psbench.errors import InputError, unknown
from psbench.objective import inputs
from psbench.objective.arrays import Floats, Integers, Lists
from psbench.objective.outputs import rows_of

_FORMS = "a LinearConstraint, a NonlinearConstraint, a dictionary or a (constraint, indices) pair"


class Nonlinear(NamedTuple):
    """lower <= function(x[indices]) <= upper, for as many values as it returns."""

    number: int  # in the user's list
    function: Callable[[Floats], Any]
    indices: Integers
    lower: Floats
    upper: Floats
    pattern: Lists | None  # for each value, the places in `indices` on which it depends

    def values(self, x: Floats) -> Floats:
        try:
            return inputs.residual_vector(self.function(x[self.indices]))
        except Exception as error:
            vars(error)["constraint_index"] = self.number
            raise

    def sparsity(self, count: int, n: int) -> Any:
        """The variables of each of its values, as a sparse matrix."""
        import scipy.sparse

        start, columns = np.arange(count + 1) * len(self.indices), self.indices
        if self.pattern is None:
            columns = np.tile(columns, count)
        else:
            start, columns = self.pattern.start, columns[self.pattern.items]
        return scipy.sparse.csr_array((np.ones(len(columns)), columns, start), (count, n))

    def limits(self, count: int) -> tuple[Floats, Floats]:
        rows = count if self.pattern is None else len(self.pattern.start) - 1
        for name, size in ("bounds", max(len(self.lower), 1)), ("rows in its sparsity", rows):
            if size != count and (size != 1 or name != "bounds"):
                raise InputError(
                    f"constraint {self.number} returned {count} values, but has {size} {name}"
                )
        return np.broadcast_to(self.lower, count), np.broadcast_to(self.upper, count)


class Linear(NamedTuple):
    """lower <= matrix @ x <= upper: the rows of all the linear constraints."""

    matrix: Any
    lower: Floats
    upper: Floats
    is_kept: Any  # no call may cross it
    numbers: Integers  # of the constraint that each row comes from


class Rows(NamedTuple):
    """Every constraint's values, once their counts are known: the nonlinear ones first."""

    lower: Floats
    upper: Floats
    numbers: Integers

    def violations(self, values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.maximum(0, np.maximum(self.lower - values, values - self.upper))

    def name(self, row: int) -> str:
        own = np.flatnonzero(self.numbers == self.numbers[row])
        return f"constraint {self.numbers[row]}" + f"[{row - own[0]}]" * (len(own) > 1)


@dataclass(frozen=True)
class Constraints:
    nonlinear: list[Nonlinear]
    linear: Linear
    count: int

    def rows(self, sizes: list[int]) -> Rows:
        limits = [part.limits(size) for part, size in zip(self.nonlinear, sizes, strict=True)]
        lower, upper = map(np.concatenate, zip(*limits, self.linear[1:3], strict=True))
        numbers = np.repeat([part.number for part in self.nonlinear], sizes).astype(int)
        return Rows(lower, upper, np.r_[numbers, self.linear.numbers])

    def at(self, x: Floats) -> tuple[Floats, Rows]:
        parts = [part.values(x) for part in self.nonlinear]
        return np.concatenate([*parts, self.linear.matrix @ x]), self.rows(list(map(len, parts)))


@dataclass(frozen=True)
class _WithArguments:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __call__(self, x: Floats) -> Any:
        return self.function(x, *self.arguments)


def read_constraints(given: Any, n: int) -> Constraints | None:
    if given is None or (isinstance(given, list | tuple) and not given):
        return None
    import scipy.sparse

    is_list = isinstance(given, list | tuple | np.ndarray) and not _is_pair(given)
    empty = np.zeros(0), np.zeros(0), np.zeros(0, bool), np.zeros(0, int)
    nonlinear, blocks = [], [Linear(scipy.sparse.csr_array((0, n)), *empty)]
    listed, everything = list(given) if is_list else [given], np.arange(n)
    for number, item in enumerate(listed):
        item, indices = (
            (item[0], _indices(item[1], n, number)) if _is_pair(item) else (item, everything)
        )
        if hasattr(item, "A"):
            blocks.append(_linear(item, indices, n, number))
        else:
            nonlinear.append(_nonlinear(item, indices, number))
    matrices, *others = zip(*blocks, strict=True)
    linear = Linear(scipy.sparse.vstack(matrices, format="csr"), *map(np.concatenate, others))
    return Constraints(nonlinear, linear, len(listed))


def _is_constraint(item: Any) -> bool:
    return isinstance(item, Mapping) or hasattr(item, "A") or hasattr(item, "fun")


def _is_pair(item: Any) -> bool:
    if not (isinstance(item, list | tuple) and len(item) == 2 and _is_constraint(item[0])):
        return False
    return not (_is_constraint(item[1]) or _is_pair(item[1]))


def _indices(given: Any, n: int, number: int) -> Integers:
    indices = np.asarray(given if not isinstance(given, set | frozenset) else None)
    is_valid = (
        indices.ndim == 1
        and indices.dtype.kind in "iu"
        and len(set(indices.tolist())) == len(indices)
    )
    if not (is_valid and np.all((indices >= 0) & (indices < n))):
        raise InputError(
            f"constraint {number} has the indices {given!r:.60}; list each of its variables once, "
            f"from 0 to {n - 1}"
        )
    return indices


def _limits(lower: Any, upper: Any, number: int) -> tuple[Floats, Floats]:
    sides = [
        inputs.real_array(each, f"the bounds of constraint {number}").ravel()
        for each in (lower, upper)
    ]
    try:
        low, high = np.broadcast_arrays(*sides)
    except ValueError:
        raise InputError(f"the two bounds of constraint {number} differ in length") from None
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise InputError(f"no number lies within the bounds of constraint {number}; give lb <= ub")
    return low, high


def _linear(item: Any, indices: Integers, n: int, number: int) -> Linear:
    import scipy.sparse

    own = scipy.sparse.csr_array(item.A, dtype=float)
    if own.shape[1] != len(indices) or not np.isfinite(own.data).all():
        raise InputError(
            f"the matrix of constraint {number} has the shape {own.shape}; it needs a finite "
            f"column for each of the {len(indices)} variables"
        )
    count = own.shape[0]
    matrix = scipy.sparse.csr_array((own.data, indices[own.indices], own.indptr), (count, n))
    sides = (
        *_limits(item.lb, item.ub, number),
        np.array(item.keep_feasible, bool),
        np.array(number),
    )
    return Linear(matrix, *(np.broadcast_to(each, count) for each in sides))


def _nonlinear(item: Any, indices: Integers, number: int) -> Nonlinear:
    if not _is_constraint(item):
        raise InputError(f"constraint {number} must be {_FORMS}, not {item!r:.60}")
    if isinstance(item, Mapping):
        for key in item.keys() - {"type", "fun", "jac", "args"}:
            raise unknown(f"key of constraint {number}", str(key), ["type", "fun", "args"])
        if (kind := str(item.get("type")).lower()) not in ("eq", "ineq"):
            raise InputError(f'constraint {number} needs the type "eq" or "ineq", not {kind!r}')
        function, lower, upper, sparsity = item.get("fun"), 0, 0 if kind == "eq" else np.inf, None
        if callable(function) and len(arguments := tuple(item.get("args", ()))):
            function = _WithArguments(function, arguments)
    else:
        function, lower, upper, sparsity = item.fun, item.lb, item.ub, item.finite_diff_jac_sparsity
        if np.any(item.keep_feasible):
            message = (
                f"constraint {number} is not linear, so keep_feasible is ignored: it may be crossed"
            )
            warnings.warn(message, stacklevel=5)
    if not callable(function):
        raise InputError(f"constraint {number} needs a function, not {function!r:.60}")
    pattern = None if sparsity is None else rows_of(sparsity, len(indices))
    return Nonlinear(number, function, indices, *_limits(lower, upper, number), pattern)
