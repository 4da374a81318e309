"""Turn the groups of an S2MPJ problem into elements.

S2MPJ can evaluate a single group, but only from all n variables and with the quadratic term
added each time, so the groups are put together here from their parts.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from psbench.catalog.tracing import Traced
from psbench.objective.arrays import Floats, Integers
from psbench.objective.inputs import real_value
from psbench.objective.outputs import Residuals, unmarked
from psbench.objective.problem import Problem

_INFINITE_BOUND = 1e20
_NARROW = 2  # variables: such a group gains nothing by being split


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

    def __call__(self, x: Any) -> Any:
        """Of numbers, or of the symbols with which `traced` follows it."""
        with np.errstate(all="ignore"):
            inner: Any = -self.constant
            for place in np.flatnonzero(self.coefficients):
                inner = inner + self.coefficients[place] * x[place]
            for term in self.terms:
                value = term.function(self.native, 1, x[term.positions, None], term.number)
                inner = inner + term.weight * _single(value)
            if self.outer is not None:
                inner = _single(self.outer(self.native, 1, inner, self.number))
            return inner / self.scale

    @property
    def is_square(self) -> bool:
        if self.outer is None or self.scale < 0:
            return False
        with np.errstate(all="ignore"):
            samples = map(np.float64, (-1e4, -3, -0.5, 0, 0.25, 7, 1e4))
            return all(self.outer(self.native, 1, t, self.number) == t * t for t in samples)

    def parts(self) -> Iterator[tuple["_Group", Integers]]:
        """A plain sum falls into a part for each set of variables. Each comes with its places."""
        width, homes = len(self.coefficients), dict[tuple[int, ...], list[_Term]]()
        for term in self.terms:
            homes.setdefault(tuple(np.unique(term.positions).tolist()), []).append(term)
        if self.outer is not None or width <= _NARROW or width in map(len, homes):
            yield self, np.arange(width)
            return
        for place in set(range(width)).difference(*homes):
            homes[place,] = []
        slopes, constant = self.coefficients.copy(), self.constant
        for home, members in homes.items():
            places = np.array(home, int)
            terms = [
                replace(each, positions=np.searchsorted(places, each.positions)) for each in members
            ]
            yield replace(self, constant=constant, coefficients=slopes[places], terms=terms), places
            slopes[places] = constant = 0

    def root(self) -> "_Group":
        return replace(self, outer=None, scale=math.sqrt(self.scale))


def _single(value: Any) -> Any:
    return value.ravel()[0] if isinstance(value, np.ndarray) else value


@dataclass(frozen=True)
class _AllAtOnce:
    functions: list[tuple[Any, Integers]]

    def __call__(self, x: Floats) -> list[float]:
        return [function(x[indices]) for function, indices in self.functions]


def in_one_call(problem: Problem) -> Residuals:
    """All the residuals of a least-squares problem, as one function."""
    return Residuals(_AllAtOnce([(unmarked(each), indices) for each, indices in problem.elements]))


@dataclass(frozen=True)
class _QuadraticRow:
    """x_i times row i of a triangular matrix; x_i is the first argument."""

    coefficients: Floats

    def __call__(self, x: Floats) -> float:
        return x[0] * (self.coefficients @ x)


def problem_from_groups(native: Any, is_equations: bool = False) -> Problem:
    """Each equation becomes an element with one residual, as does each squared group."""
    native.getglobs()
    linear = scipy.sparse.csr_array(getattr(native, "A", (0, 0)))
    linear.eliminate_zeros()
    groups, others = (
        [_group(native, int(number), linear) for number in getattr(native, table, ())]
        for table in ("objgrps", "congrps")
    )
    lower, upper = _sides(native.xlower, native.xupper)
    elements: list[Any]
    if is_equations:
        elements = [(Residuals(Traced(group)), indices) for group, indices in others]
    elif groups and not hasattr(native, "H") and all(group.is_square for group, _ in groups):
        elements = [(Residuals(Traced(group.root())), indices) for group, indices in groups]
    else:
        elements = [
            (Traced(part), at[places]) for group, at in groups for part, places in group.parts()
        ]
        if hasattr(native, "H"):
            elements.extend(_quadratic_rows(scipy.sparse.csr_array(native.H)))
    return Problem(
        elements or [(_nothing, [0])],
        np.clip(np.ravel(native.x0), lower, upper),
        bounds=np.column_stack([lower, upper]),
        constraints=_constraints(native, others, len(lower))
        if others and not is_equations
        else None,
    )


def _nothing(x: Floats) -> float:
    return 0.0


def _sides(lower: Any, upper: Any) -> Floats:
    sides = np.array([np.ravel(lower), np.ravel(upper)], float)
    return np.where(np.abs(sides) >= _INFINITE_BOUND, np.copysign(np.inf, sides), sides)


def _all_at_once(groups: list[tuple[_Group, Integers]]) -> _AllAtOnce:
    return _AllAtOnce([(Traced(group), indices) for group, indices in groups])


def _constraints(native: Any, groups: list[tuple[_Group, Integers]], n: int) -> list[Any]:
    """The linear ones as a matrix, and the others as one function with its pattern."""
    sides, found = _sides(native.clower, native.cupper), []
    is_linear = np.array([not group.terms and group.outer is None for group, _ in groups])
    for chosen in filter(len, (np.flatnonzero(~is_linear), np.flatnonzero(is_linear))):
        own = [groups[each] for each in chosen]
        start = np.cumsum([0, *(len(indices) for _, indices in own)])
        columns = np.concatenate([indices for _, indices in own])
        if is_linear[chosen[0]]:
            slopes = np.concatenate([group.coefficients / group.scale for group, _ in own])
            matrix = scipy.sparse.csr_array((slopes, columns, start), (len(own), n))
            constants = [group.constant / group.scale for group, _ in own]
            found.append(LinearConstraint(matrix, *sides[:, chosen] + constants))
        else:
            pattern = scipy.sparse.csr_array((np.ones(len(columns)), columns, start), (len(own), n))
            function = _all_at_once(own)
            found.append(
                NonlinearConstraint(function, *sides[:, chosen], finite_diff_jac_sparsity=pattern)
            )
    return found


def _item(native: Any, table: str, number: int, default: Any) -> Any:
    """S2MPJ leaves a table out, cuts it short or holds None wherever the default applies."""
    items = getattr(native, table, ())
    return items[number] if number < len(items) and items[number] is not None else default


def _group(native: Any, number: int, linear: Any) -> tuple[_Group, Integers]:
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
