"""Make S2MPJ's functions some ten times faster, by recording their arithmetic once.

They spend most of their time on arrays of one number. Called with symbols in place of numbers,
they leave a list of plain operations. One that branches on a value cannot be recorded, and runs
as it is.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.objective.inputs import real_value

_FUNCTIONS = {
    **{name: name for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan")},
    **{name: name for name in ("sinh", "cosh", "tanh")},
    **{"arctan": "atan", "arcsin": "asin", "arccos": "acos", "arctan2": "atan2"},
}
_OPERATORS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "truediv": "{} / {}",
    "pow": "pow({}, {})",
}


class Traced:
    """Where plain floats raise, as on overflow, the original gives NumPy's answer instead."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        self._quick: Callable[..., float] | None = None
        self._constants: list[float] = []
        self._is_traced = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Traced, (self._function,)

    def __call__(self, x: Floats) -> float:
        if not self._is_traced:
            self._trace(len(x))
        if self._quick is not None:
            try:
                return self._quick(x.tolist(), self._constants)
            except (ArithmeticError, ValueError):
                pass
        return real_value(self._function(x))

    def _trace(self, width: int) -> None:
        tape = _Tape()
        symbols = np.array([_Symbol(tape, f"x[{place}]") for place in range(width)], object)
        try:
            result = tape.name(self._function(symbols))
        except Exception:
            pass
        else:
            self._constants = tape.constants
            self._quick = _compiled("\n ".join([*tape.lines, f"return {result}"]))
        self._is_traced = True


@lru_cache(maxsize=4096)
def _compiled(body: str) -> Callable[..., float]:
    """Groups that differ only in their constants share a function."""
    scope = {name: getattr(math, name) for name in (*_FUNCTIONS.values(), "pow")}
    exec(f"def quick(x, c):\n {body}", scope)
    return scope["quick"]


class _Tape:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.constants: list[float] = []

    def name(self, operand: Any) -> str:
        if isinstance(operand, np.ndarray):
            operand = operand.item()
        if isinstance(operand, _Symbol):
            return operand.name
        self.constants.append(float(operand))
        return f"c[{len(self.constants) - 1}]"

    def record(self, pattern: str, *operands: Any) -> "_Symbol":
        result = _Symbol(self, f"t{len(self.lines)}")
        self.lines.append(f"{result.name} = {pattern.format(*map(self.name, operands))}")
        return result


class _Symbol:
    def __init__(self, tape: _Tape, name: str) -> None:
        self.tape, self.name = tape, name

    def _refuse(self, *_: Any) -> Any:
        raise TypeError("a symbol has no value")

    __bool__ = __eq__ = __ne__ = _refuse


def _method(pattern: str) -> Callable[..., _Symbol]:
    return lambda self, *others: self.tape.record(pattern, self, *others)


for _name, _pattern in _OPERATORS.items():
    setattr(_Symbol, f"__{_name}__", _method(_pattern))
    setattr(_Symbol, f"__r{_name}__", _method(_pattern.format("{1}", "{0}")))
for _name, _pattern in {"__neg__": "-{}", "__pos__": "{}", "__abs__": "abs({})"}.items():
    setattr(_Symbol, _name, _method(_pattern))
for _name, _function in _FUNCTIONS.items():  # NumPy applies np.exp to an object by its exp()
    setattr(_Symbol, _name, _method(_function + ("({}, {})" if _name == "arctan2" else "({})")))
