"""The variants of the method, and the limits of a run."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from psbench.errors import InputError, unknown
from psbench.objective.inputs import real_number


class Variant(NamedTuple):
    select: str = "first"
    reversing: bool = False
    one_element: bool = False
    models: bool = False


VARIANTS = {
    "G": Variant(select="greedy"),
    "GR": Variant(select="greedy", reversing=True),
    "plain": Variant(),
    "R": Variant(reversing=True),
    "O": Variant(one_element=True),
    "OR": Variant(one_element=True, reversing=True),
    "M": Variant(models=True),
}

SELECTIONS = ("first", "greedy", "raw", "best", "random")
DESCENT_TESTS = ("either", "total", "increment")
POLLINGS = ("twice", "once", "all")

_M_BUDGET_IN_GRADIENTS = 1000


def paper_count(iterations: int) -> int:
    """The paper's tables count one more than the iterations made, and 0 at the start."""
    return iterations + (iterations > 0)


def variant_name(name: object) -> str:
    """The variant's own spelling."""
    for known in VARIANTS:
        if known.casefold() == str(name).strip().casefold():
            return known
    raise unknown("variant", str(name), VARIANTS)


@dataclass(frozen=True)
class Method:
    """A variant, and the rules of the paper's method. `minimize` says what each means."""

    variant: str
    select: str | None = None  # the variant's own
    doubling_period: float = 3
    max_step_ratio: float = 128
    descent: str = "either"
    poll: str = "twice"
    poll_all_twice: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        self._check_values()
        for name in RULES if self.switches.models else ():
            if getattr(self, name) != getattr(Method, name):
                raise InputError(
                    f"{name} applies to the paper's variants, not to M; choose a variant such as GR"
                )
        if self.poll_all_twice and not self.switches.reversing:
            raise InputError(f"poll_all_twice applies to GR, R and OR, not to {self.variant}")
        if self.poll_all_twice and self.poll != "twice":
            raise InputError(f"poll_all_twice contradicts poll={self.poll}; give one of them")

    def _check_values(self) -> None:
        for name, value, choices in (
            ("select", self.selection, SELECTIONS),
            ("descent", self.descent, DESCENT_TESTS),
            ("poll", self.poll, POLLINGS),
        ):
            if value not in choices:
                raise unknown(f"value of {name}", str(value), choices)
        if not isinstance(self.poll_all_twice, bool):
            raise InputError(f"poll_all_twice must be true or false, not {self.poll_all_twice!r}")
        period = real_number(self.doubling_period, "doubling_period")
        if not (period >= 1 and (period.is_integer() or period == math.inf)):
            raise InputError(
                f"doubling_period must be a whole number from 1 on, or inf, not {period:g}"
            )
        if not real_number(self.max_step_ratio, "max_step_ratio") >= 1:
            raise InputError(f"max_step_ratio must be at least 1, not {self.max_step_ratio}")
        if (
            isinstance(self.seed, bool)
            or not isinstance(self.seed, int | np.integer)
            or self.seed < 0
        ):
            raise InputError(f"seed must be a whole number that is not negative, not {self.seed!r}")

    def default_budget(self, n: int) -> float:
        """In evaluations. M could follow a valley without a minimizer for ever."""
        return _M_BUDGET_IN_GRADIENTS * (n + 1) if self.switches.models else math.inf

    @property
    def selection(self) -> str:
        return self.switches.select if self.select is None else self.select

    @property
    def switches(self) -> Variant:
        return VARIANTS[self.variant]


RULES = tuple(each.name for each in fields(Method) if each.name not in ("variant", "seed"))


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

    @property
    def states_a_budget(self) -> bool:
        return self.max_evals not in (None, math.inf)

    def max_calls(self, q: int, default: float = math.inf) -> int:
        """The most element calls whose count, divided by q, is within the budget."""
        budget = default if self.max_evals is None else self.max_evals
        if budget * q >= UNLIMITED:
            return UNLIMITED
        calls = round(budget * q)
        return calls if calls / q <= budget else calls - 1


UNLIMITED = 2**62
DEFAULT_FTOL = 1e-8  # SciPy's
