"""Turn the groups of an S2MPJ problem into elements.

S2MPJ can evaluate a single group, but only from all n variables and with the quadratic term
added each time, so the groups are put together here from their parts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from psbench.model.arrays import Floats, Integers
from psbench.model.inputs import real_value
from psbench.model.problem import Problem

_INFINITE_BOUND = 1e20


@dataclass(frozen=True)
class _Term:
    """What CUTEst calls a nonlinear element."""

    function: Callable[..., Any]
    number: int
    weight: float
    positions: Integers


@dataclass(frozen=True)
class _Group:
    native: Any
    number: int
    constant: float
    coefficients: Floats
    terms: list[_Term]
    outer: Callable[..., Any] | None
    scale: float

    def __call__(self, x: Floats) -> float:
        with np.errstate(all="ignore"):
            inner: Any = self.coefficients @ x - self.constant
            for term in self.terms:
                value = term.function(self.native, 1, x[term.positions, None], term.number)
                inner += term.weight * real_value(value)
            if self.outer is not None:
                inner = real_value(self.outer(self.native, 1, inner, self.number))
            return inner / self.scale


@dataclass(frozen=True)
class _QuadraticRow:
    """x_i times row i of a triangular matrix; x_i is the first argument."""

    coefficients: Floats

    def __call__(self, x: Floats) -> float:
        return x[0] * (self.coefficients @ x)


def problem_from_groups(native: Any) -> Problem:
    native.getglobs()
    linear = scipy.sparse.csr_array(getattr(native, "A", (0, 0)))
    linear.eliminate_zeros()
    elements = [_group(native, int(number), linear) for number in getattr(native, "objgrps", ())]
    if hasattr(native, "H"):
        elements.extend(_quadratic_rows(scipy.sparse.csr_array(native.H)))
    lower, upper = np.ravel(native.xlower), np.ravel(native.xupper)
    lower = np.where(lower <= -_INFINITE_BOUND, -np.inf, lower)
    upper = np.where(upper >= _INFINITE_BOUND, np.inf, upper)
    x0 = np.clip(np.ravel(native.x0), lower, upper)
    return Problem(elements, x0, bounds=np.column_stack([lower, upper]))


def _item(native: Any, table: str, number: int, default: Any) -> Any:
    """S2MPJ leaves a table out, cuts it short or holds None wherever the default applies."""
    items = getattr(native, table, ())
    return items[number] if number < len(items) and items[number] is not None else default


def _group(native: Any, number: int, linear: Any) -> tuple[Any, Integers]:
    row = slice(*linear.indptr[number : number + 2]) if number < linear.shape[0] else slice(0)
    members = [int(member) for member in _item(native, "grelt", number, ())]
    uses = [np.array(list(native.elvar[member]), int) for member in members]
    variables = np.unique(np.concatenate([linear.indices[row], *uses]))
    coefficients = np.zeros(len(variables))
    np.add.at(coefficients, np.searchsorted(variables, linear.indices[row]), linear.data[row])
    weights = _item(native, "grelw", number, np.ones(len(members)))
    terms = [
        _Term(getattr(native, native.elftype[member]), member, w, np.searchsorted(variables, used))
        for member, w, used in zip(members, weights, uses, strict=False)
    ]
    kind = _item(native, "grftype", number, "TRIVIAL")
    scale = real_value(_item(native, "gscale", number, 1.0))
    group = _Group(
        native=native,
        number=number,
        constant=real_value(_item(native, "gconst", number, 0.0)),
        coefficients=coefficients,
        terms=terms,
        outer=None if kind == "TRIVIAL" else getattr(native, kind),
        scale=scale if abs(scale) > 1e-15 else 1.0,
    )
    return group, variables


def _quadratic_rows(hessian: Any) -> Iterator[tuple[Any, Integers]]:
    """½ xᵀHx, as one element for each row of the upper triangle."""
    above = scipy.sparse.csr_array(scipy.sparse.triu(hessian + hessian.T, 1) / 2)
    above.eliminate_zeros()
    for i, diagonal in enumerate(hessian.diagonal()):
        row = slice(*above.indptr[i : i + 2])
        if diagonal or row.stop > row.start:
            yield _QuadraticRow(np.r_[diagonal / 2, above.data[row]]), np.r_[i, above.indices[row]]
