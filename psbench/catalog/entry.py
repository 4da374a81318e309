"""What the rest of psbench knows of a problem before it is built."""

from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np

from psbench.objective.problem import Problem


class Traits(NamedTuple):
    is_bounded: bool
    is_equations: bool = False  # CUTEst states it as equations, not as a function to minimize
    is_constrained: bool = False  # by more than bounds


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
    def size(self, n: int | None) -> int:
        """`n` if it is valid, and the default size for None."""

    def select(self, text: str) -> list[int]:
        """The valid sizes that a list or range asks for."""

    def facts(self) -> dict[str, str]: ...
    def traits(self, n: int) -> Traits: ...
    def built(self, n: int) -> AbstractContextManager[Problem]: ...


def traits_by_building(entry: Entry, n: int) -> Traits:
    with entry.built(n) as problem:
        is_bounded = bool(np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any())
        return Traits(is_bounded, is_constrained=problem.constraints is not None)


def caveat_of(entry: Entry) -> str:
    """A sentence for each result on a problem that is not the standard one of its name."""
    if not (caveat := entry.facts().get("caveat")):
        return ""
    if entry.is_bundled:
        return f"{entry.label} is not the standard problem: it {caveat}."
    return f"{entry.label}: {caveat}"
