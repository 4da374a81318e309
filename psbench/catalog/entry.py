"""What the rest of psbench knows of a problem before it is built."""

from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np

from psbench.objective import arrays
from psbench.objective.problem import Problem, count_free
from psbench.objective.structure import analyse


class Traits(NamedTuple):
    is_bounded: bool
    is_equations: bool = False  # CUTEst states it as equations, not as a function to minimize
    is_constrained: bool = False  # by more than bounds


class Shape(NamedTuple):
    """The structure of a problem at one size, in a few numbers."""

    free: int  # the variables that the bounds do not fix
    q: int
    r: int
    widest: int  # the most free variables in one element
    has_residuals: bool


class Entry(Protocol):
    """A problem that can be described, sent to another process and built there."""

    @property
    def name(self) -> str: ...
    @property
    def label(self) -> str: ...
    @property
    def digest(self) -> str:
        """A hash of the problem's source."""

    @property
    def is_bundled(self) -> bool: ...
    @property
    def has_quick_shape(self) -> bool:
        """Whether `shape` is known to answer at once, at the default size."""

    def size(self, n: int | None) -> int:
        """`n` if it is valid, and the default size for None."""

    def nearest_size(self, n: int) -> int:
        """The valid size that is nearest to n; of two, the smaller."""

    def select(self, text: str) -> list[int]:
        """The valid sizes that a list or range asks for."""

    def facts(self) -> dict[str, str]: ...
    def traits(self, n: int) -> Traits: ...
    def shape(self, n: int) -> Shape: ...
    def built(self, n: int) -> AbstractContextManager[Problem]: ...


def traits_by_building(entry: Entry, n: int) -> Traits:
    with entry.built(n) as problem:
        is_bounded = bool(np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any())
        return Traits(is_bounded, is_constrained=problem.constraints is not None)


def shape_by_building(entry: Entry, n: int) -> Shape:
    with entry.built(n) as problem:
        structure = analyse(problem)
    free = structure.variables.items
    is_free = np.zeros(problem.n + problem.fixed.size, bool)
    is_free[free] = True
    widths = arrays.lengths(arrays.keep(problem.layout.slots, is_free))
    has_residuals = problem.layout.residuals is not None
    return Shape(count_free(problem), problem.q, structure.r, int(widths.max()), has_residuals)


def caveat_of(entry: Entry) -> str:
    """A sentence for each result on a problem that is not the standard one of its name."""
    if not (caveat := entry.facts().get("caveat")):
        return ""
    if entry.is_bundled:
        return f"{entry.label} is not the standard problem: it {caveat}."
    return f"{entry.label}: {caveat}"
