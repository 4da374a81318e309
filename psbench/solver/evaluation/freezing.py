"""Copy a function for Numba with its helpers, and describe all that the machine code will hold.

Numba freezes what a function reads. Machine code may be used again only if all of that is known
to be the same, so a value of any kind that is not listed here makes the whole description void.
"""

import dis
import hashlib
import sys
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from psbench.objective.family import is_compiled

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...))
_LIBRARIES = ("builtins", "cmath", "math", "numpy", "operator", "_operator")


class Freezer:
    """`jit` wraps each copy. With `marked_only`, a helper without `@compiled` is left to Numba."""

    def __init__(self, jit: Callable[[Any], Any], module: str, marked_only: bool = False) -> None:
        self._jit, self._module, self._marked_only = jit, module, marked_only
        self._hash, self._is_known = hashlib.sha256(np.__version__.encode()), True
        self._copies: dict[FunctionType, Any] = {}
        self._functions: list[FunctionType] = []
        self._modules: list[ModuleType] = []  # those being copied

    @property
    def digest(self) -> str | None:
        """None unless everything that the functions read is known."""
        return self._hash.hexdigest() if self._is_known else None

    def name_copies(self, suffix: str) -> None:
        """Symbols are named after functions, and those from two processes must not clash."""
        for number, function in enumerate(self._functions):
            function.__qualname__ = f"helper{number}_{suffix}"

    def function(self, original: FunctionType) -> Any:
        if original in self._copies:
            self._note("again", list(self._copies).index(original))
            return self._copies[original]
        code = original.__code__
        # Numba imports a function's module to load it from the cache, and problem files have none.
        scope: dict[str, Any] = {"__name__": self._module}
        cells = tuple(CellType() for _ in original.__closure__ or ())
        names = sorted({name for each in _nested(code) for name in each.co_names})
        copy = FunctionType(code, scope, None, self._value(original.__defaults__, names), cells)
        self._functions.append(copy)
        self._copies[original] = self._jit(copy)
        self._is_known &= not original.__kwdefaults__
        for each in _nested(code):
            self._note(each.co_code, each.co_names, each.co_argcount, each.co_varnames)
            self._note(each.co_exceptiontable, each.co_freevars)
            self._value(tuple(c for c in each.co_consts if not isinstance(c, CodeType)), names)
            for instruction in dis.get_instructions(each):
                if instruction.opname.startswith("IMPORT"):
                    self._is_known = False
                name = instruction.argval
                if instruction.opname == "LOAD_GLOBAL" and name in original.__globals__:
                    self._note(name)
                    scope[name] = self._value(original.__globals__[name], names)
        for cell, source in zip(cells, original.__closure__ or (), strict=True):
            cell.cell_contents = self._value(source.cell_contents, names)
        return self._copies[original]

    def _note(self, *facts: Any) -> None:
        self._hash.update(repr(facts).encode())

    def _value(self, value: Any, names: list[str]) -> Any:
        kind = type(value)
        if kind in _PLAIN or isinstance(value, np.number | np.bool_):
            self._note(kind.__name__, value.tobytes() if isinstance(value, np.generic) else value)
        elif kind is np.ndarray and not value.dtype.hasobject:
            self._note(value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest())
            return value.copy()
        elif kind is tuple:
            self._note("tuple", len(value))
            return tuple(self._value(member, names) for member in value)
        elif kind is slice:  # a constant of the code, since Python 3.14
            self._note("slice")
            return slice(*self._value((value.start, value.stop, value.step), names))
        elif kind is ModuleType:
            return self._members(value, names)
        elif origin := _library_name(value):
            self._note(origin)
        elif kind is FunctionType and (is_compiled(value) or not self._marked_only):
            return self.function(value)
        else:
            self._is_known = False
        return value

    def _members(self, module: ModuleType, names: list[str]) -> ModuleType:
        """A stand-in with those members that the code may name."""
        if module in self._modules:
            self._is_known &= module.__name__.partition(".")[0] in _LIBRARIES
            return module
        self._modules.append(module)
        copy = ModuleType(module.__name__)
        for name in names:
            if name in vars(module):
                self._note(module.__name__, name)
                setattr(copy, name, self._value(vars(module)[name], names))
        self._modules.pop()
        if module.__name__.partition(".")[0] in _LIBRARIES or "__getattr__" in vars(module):
            self._is_known &= module.__name__.partition(".")[0] in _LIBRARIES
            return module
        return copy


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _library_name(value: Any) -> str:
    """The name of a function or type that Numba itself implements, such as np.sin."""
    module = "numpy" if type(value) is np.ufunc else str(getattr(value, "__module__", ""))
    name = str(getattr(value, "__name__", ""))
    is_listed = module.partition(".")[0] in _LIBRARIES
    return f"{module}.{name}" * (
        is_listed and getattr(sys.modules.get(module), name, None) is value
    )
