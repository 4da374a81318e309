"""The variants of the method, and the limits of a run."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from psbench.errors import InputError, unknown
from psbench.objective.inputs import real_number


class Variant(NamedTuple):
    greedy: bool = False
    reversing: bool = False
    one_element: bool = False
    models: bool = False


VARIANTS = {
    "G": Variant(greedy=True),
    "GR": Variant(greedy=True, reversing=True),
    "plain": Variant(),
    "R": Variant(reversing=True),
    "O": Variant(one_element=True),
    "OR": Variant(one_element=True, reversing=True),
    "M": Variant(greedy=True, reversing=True, models=True),
}

DESCENT_TESTS = ("either", "total", "increment")


def variant_name(name: object) -> str:
    """The variant's own spelling."""
    for known in VARIANTS:
        if known.casefold() == str(name).strip().casefold():
            return known
    raise unknown("variant", str(name), VARIANTS)


@dataclass(frozen=True)
class Method:
    variant: str
    # Under reversing, poll a woken subspace twice even if it has one dimension.
    poll_all_twice: bool = False
    # What makes an iteration succeed: a lower total f, a negative increment, or either.
    descent: str = "either"

    def __post_init__(self) -> None:
        if self.descent not in DESCENT_TESTS:
            raise unknown("value of descent", str(self.descent), DESCENT_TESTS)
        if self.switches.models and self.descent != Method.descent:
            raise InputError("descent applies to the paper's variants, not to M")
        if not isinstance(self.poll_all_twice, bool):
            raise InputError(f"poll_all_twice must be true or false, not {self.poll_all_twice!r}")
        if self.poll_all_twice and self.variant not in ("GR", "R", "OR"):
            raise InputError(f"poll_all_twice applies to GR, R and OR, not to {self.variant}")

    @property
    def switches(self) -> Variant:
        return VARIANTS[self.variant]


@dataclass(frozen=True)
class Limits:
    tol: float = 1e-5
    max_evals: float | None = None
    f_target: float | None = None
    max_iterations: float | None = None
    # For variant M: the gain that matters, as a share of f and outright, and its least differences.
    ftol: float | None = None
    min_gain: float | None = None
    diff_step: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not 0 < real_number(self.tol, "tol") < math.inf:
            raise InputError(f"tol must be positive and finite, not {self.tol}")
        if self.max_evals is not None and real_number(self.max_evals, "max_evals") < 1:
            raise InputError(
                f"max_evals must be at least 1, the cost of the start point, not {self.max_evals}"
            )
        if self.f_target is not None:
            real_number(self.f_target, "f_target")
        if self.max_iterations is not None and real_number(self.max_iterations, "maxiter") < 0:
            raise InputError(f"maxiter must not be negative, not {self.max_iterations}")

        for name in ("ftol", "min_gain"):
            if (value := getattr(self, name)) is not None and not 0 <= real_number(
                value, name
            ) < math.inf:
                raise InputError(f"{name} must be finite and not negative, not {value}")

    @property
    def is_coarse(self) -> bool:
        """Whether the user wants no more than the gain that they have stated."""
        return bool(self.min_gain) or (self.ftol or 0) > DEFAULT_FTOL

    def max_calls(self, q: int) -> int:
        """The most element calls whose count, divided by q, is within the budget."""
        if self.max_evals is None or self.max_evals * q >= UNLIMITED:
            return UNLIMITED
        calls = round(self.max_evals * q)
        return calls if calls / q <= self.max_evals else calls - 1


UNLIMITED = 2**62
DEFAULT_FTOL = 1e-8  # SciPy's
