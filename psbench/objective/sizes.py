"""Which numbers of variables a problem allows, and how users ask for them."""

import bisect
import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass

from psbench.errors import InputError

MAX_N = 2_000_000
MAX_SIZES = 1000

_RANGE = re.compile(r"(\d{1,30})(?:\.\.(\d{1,30})(?::(\d{1,30}))?)?")


class NoSuchSize(InputError):
    """The problem cannot be built with that many variables."""


@dataclass(frozen=True)
class Sizes:
    """n = minimum, minimum + step, ... up to maximum; with `squares`, only perfect squares."""

    minimum: int = 1
    step: int = 1
    maximum: int = MAX_N
    squares: bool = False

    def __post_init__(self) -> None:
        whole = all(isinstance(value, int) for value in (self.minimum, self.step, self.maximum))
        if not whole or self.minimum < 1 or self.step < 1 or not self._all():
            raise InputError(f"{self!r} allows no size; use whole numbers from 1 to {MAX_N:,}")

    def _all(self) -> Sequence[int]:
        sizes = range(self.minimum, min(self.maximum, MAX_N) + 1, self.step)
        if self.squares:
            return [root**2 for root in range(math.isqrt(MAX_N) + 1) if root**2 in sizes]
        return sizes

    def __str__(self) -> str:
        sizes = self._all()
        text = ", ".join(map(str, sizes[:3]))
        if len(sizes) > 3:
            text += ", ..." if self.maximum >= MAX_N else f", ..., {sizes[-1]}"
        return text

    def _around(self, n: int) -> Sequence[int]:
        sizes = self._all()
        above = bisect.bisect_left(sizes, n)
        return sizes[max(above - 1, 0) : above + 1]

    def _nearest(self, n: int) -> str:
        return " or ".join(map(str, self._around(n)))

    def nearest(self, n: int) -> int:
        return min(self._around(n), key=lambda size: abs(size - n))

    def check(self, n: int, name: str) -> int:
        n = checked_size(n)
        if n not in self._all():
            raise NoSuchSize(f"{name} has no size n = {n}; the nearest is {self._nearest(n)}")
        return n

    def select(self, text: str, name: str) -> list[int]:
        """The sizes that `9,16,25`, `9..196` or `10..100:10` asks for.

        A range gives its valid sizes; a single number must be valid.
        """
        chosen: set[int] = set()
        for wanted in parse_sizes(text):
            if isinstance(wanted, int):
                chosen.add(self.check(wanted, name))
                continue
            sizes = self._all()
            first = bisect.bisect_left(sizes, wanted.start)
            found = [
                n for n in sizes[first : bisect.bisect_left(sizes, wanted.stop)] if n in wanted
            ]
            if not found:
                raise NoSuchSize(
                    f"{name} has no size in the range {text}; "
                    f"the nearest is {self._nearest(wanted.start)}"
                )
            chosen.update(found)
        if len(chosen) > MAX_SIZES:
            raise InputError(
                f"{text} holds {len(chosen):,} sizes, beyond the limit of {MAX_SIZES:,}; "
                "add a stride, as in 100..10000:100"
            )
        return sorted(chosen)


def checked_size(n: object) -> int:
    if isinstance(n, bool) or not isinstance(n, numbers.Integral):
        raise InputError(f"n must be a whole number, not {n!r}")
    if int(n) > MAX_N:
        raise InputError(f"n = {n} is beyond the limit of {MAX_N:,} variables; ask for fewer")
    return int(n)


def parse_sizes(text: str) -> list[int | range]:
    wanted: list[int | range] = []
    for part in text.split(","):
        match = _RANGE.fullmatch(re.sub(r"\s*(\.\.|:)\s*", r"\1", part.strip()))
        if match is None:
            raise InputError(
                f"cannot read the sizes {text!r}; write 9,16,25 or 9..196 or 10..100:10"
            )
        low, high, stride = (None if group is None else int(group) for group in match.groups())
        assert low is not None
        checked_size(max(low, high or 0))
        if high is None:
            wanted.append(low)
        elif high < low:
            raise InputError(f"the range {low}..{high} is reversed; write {high}..{low}")
        elif stride == 0:
            raise InputError(f"the range {part.strip()} has a stride of 0; use 1 or more")
        else:
            wanted.append(range(low, high + 1, stride or 1))
    return wanted
