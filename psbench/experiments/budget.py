"""The budget of a run, which may grow with the number of variables."""

import re
from dataclasses import dataclass

from psbench.errors import InputError
from psbench.solver.options import Limits


@dataclass(frozen=True)
class Budget:
    constant: float
    per_variable: float = 0

    @classmethod
    def parse(cls, given: str | float) -> "Budget":
        """From 5000, "100n" or "100(n+1)"."""
        text = re.sub(r"[\s*]", "", str(given)).lower()
        number, unit = re.fullmatch(r"(.*?)((?<!na)n|\(n\+1\)|)", text, re.DOTALL).groups()  # type: ignore[union-attr]
        try:
            amount = float(number or "1" * bool(unit))
        except ValueError:
            raise InputError(
                f"cannot read the budget {given!r}; write 5000, 100n or 100(n+1)"
            ) from None
        Limits(max_evals=amount)
        return cls(0 if unit == "n" else amount, amount if unit else 0)

    def of(self, n: int) -> float:
        return self.constant + self.per_variable * n

    def __str__(self) -> str:
        if not self.per_variable:
            return f"{self.constant:g}"
        return f"{self.per_variable:g}" + ("(n + 1)" if self.constant else "n")
