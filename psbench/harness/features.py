"""Features: ways to make a problem harder, or to hide what is known of it.

A solver sees the problem through them, and the meter scores the true f behind them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from psbench.errors import InputError, unknown
from psbench.objective.arrays import Floats

_SWITCHES = ("permuted", "whole", "no_residuals")
_LIMITS = {"failures": 1, "digits": 17, "units": 100}
_EXAMPLES = {"digits": "4", "failures": "0.1", "moved_start": "0.1", "units": "9"}


@dataclass(frozen=True)
class Features:
    noise: float = 0  # the standard deviation, as a share of each output
    absolute_noise: float = 0
    digits: float = 0  # significant ones
    failures: float = 0  # the chance that a call returns NaN
    moved_start: float = 0  # the standard deviation, as a share of each variable's scale
    permuted: float = 0
    units: float = 0  # each variable's is multiplied by a random power of ten, up to this one
    whole: float = 0  # only f is given
    no_residuals: float = 0  # only the elements' values are given

    @classmethod
    def parse(cls, texts: Iterable[str]) -> "Features":
        """From texts such as `noise=1e-3` and `permuted`."""
        features, known = cls(), [field.name.replace("_", "-") for field in fields(cls)]
        for text in texts:
            name, has_value, value = (part.strip() for part in text.partition("="))
            if (key := name.lower().replace("-", "_")).replace("_", "-") not in known:
                raise unknown("feature", name, known)
            if getattr(features, key):
                raise InputError(f"the feature {name} is given twice; give it once")
            if key in _SWITCHES and has_value:
                raise InputError(f"the feature {name} takes no value; write just {name}")
            features = replace(features, **{key: 1.0 if key in _SWITCHES else _amount(key, value)})
        return features

    def __str__(self) -> str:
        return ", ".join(
            name.replace("_", "-") + f"={amount:.15g}" * (name not in _SWITCHES)
            for name, amount in vars(self).items()
            if amount
        )

    @property
    def is_noisy(self) -> bool:
        return bool(self.noise or self.absolute_noise or self.digits)

    @property
    def are_random(self) -> bool:
        return replace(self, digits=0, whole=0, no_residuals=0) != Features()

    @property
    def need_the_meter(self) -> bool:
        """A moved start alone is just another x0, from which a variant can run at full speed."""
        return replace(self, moved_start=0) != Features()

    def spoil(self, outputs: Any, random: np.random.Generator) -> Any:
        """What a solver gets for a number or a vector of them."""
        if self.noise:
            outputs = outputs * (1 + self.noise * random.standard_normal(np.shape(outputs)))
        if self.absolute_noise:
            outputs = outputs + self.absolute_noise * random.standard_normal(np.shape(outputs))
        if self.digits:
            rounded = [float(f"{each:.{int(self.digits) - 1}e}") for each in np.ravel(outputs)]
            outputs = np.array(rounded) if np.ndim(outputs) else rounded[0]
        return outputs

    def factors(self, n: int, random: np.random.Generator) -> Floats:
        return np.float_power(10, random.integers(-int(self.units), int(self.units) + 1, n))


def _amount(key: str, text: str) -> float:
    name, limit, is_whole = (
        key.replace("_", "-"),
        _LIMITS.get(key, math.inf),
        key in ("digits", "units"),
    )
    try:
        amount = float(text)
    except ValueError:
        amount = math.nan
    if not 0 < amount < limit or (is_whole and not amount.is_integer()):
        kind = "a positive " + "whole " * is_whole + "number" + f" below {limit}" * (key in _LIMITS)
        raise InputError(
            f"the feature {name} needs {kind}, as in {name}={_EXAMPLES.get(key, '1e-3')}"
        )
    return amount
