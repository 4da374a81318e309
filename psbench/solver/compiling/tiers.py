"""Run a hot loop as Python until the work repays compiling it, and as machine code after that.

Both ways run the same source and give the same bits, so the loops keep to + - * / and np.sqrt.
"""

import ctypes
import functools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, ParamSpec, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from psbench.resources import code_digest
from psbench.solver.compiling import cache
from psbench.solver.compiling.interrupts import shielding_llvm
from psbench.solver.compiling.native import INLINED
from psbench.solver.compiling.notice import announced

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record")
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Beyond either, compiling is the quicker way.
SECONDS_AS_PYTHON = 1.5
ENTRIES_AS_PYTHON = 20_000

# Once one loop has shown the work to be heavy, its neighbours follow sooner.
_compiled_packages: set[str] = set()
_is_eager = ContextVar("is_eager", default=False)

# Numba's `int` keeps an unsigned number unsigned, and mixes the two kinds into floats.
signed: Any = np.int64


def step(function: Function) -> Function:
    """Mark a function that hot loops call."""
    registered: Function = register_jitable(**INLINED)(function)
    return registered


def scalars(kind: type[Record], **values: float) -> Record:
    """One mutable record with the annotated fields of `kind`, for Python and compiled code."""
    fields = np.dtype(list(kind.__annotations__.items()), align=True)
    assert not any(hasattr(np.record, name) for name in kind.__annotations__)
    record: Record = np.zeros(1, np.dtype((np.record, fields)))[0]
    for name, value in values.items():
        setattr(record, name, value)
    return record


def quick_view(record: Record) -> Record:
    """The same memory as `scalars`, through attributes that cost Python a hundredth as much."""
    stored: Any = record
    view: Record = _structure(stored.dtype).from_buffer(stored.base)
    return view


@functools.cache
def _structure(kind: np.dtype[Any]) -> Any:
    fields = [(name, np.ctypeslib.as_ctypes_type(kind[name])) for name in kind.names or ()]
    return type("Scalars", (ctypes.Structure,), {"_fields_": fields})


@contextmanager
def compiling_at_once() -> Iterator[None]:
    token = _is_eager.set(True)
    try:
        yield
    finally:
        _is_eager.reset(token)


class HotLoop(Generic[Arguments, Result]):
    """A function that Python calls. Its machine code is kept on disk."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        self._function = function
        self._seconds, self._package = 0.0, function.__module__.rpartition(".")[0]
        self._run: Callable[Arguments, Result] = self._choose

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return self._run(*arguments, **keywords)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        # Numba notices an edit only to the function's own file. The digest in the name, from which
        # the cache file is named, extends that to everything that the function calls.
        self._function.__qualname__ += "_" + code_digest("solver", "objective")[:12]
        return cache.with_cache(numba.njit, self._function, nogil=True, error_model="numpy")

    @functools.cached_property
    def is_on_disk(self) -> bool:
        return cache.holds(self._dispatcher)

    @property
    def awaits_caching(self) -> bool:
        """Whether another process could compile it for this one."""
        is_missing = self._run is not self._dispatcher and not cache.holds(self._dispatcher)
        return is_missing and cache.is_usable(self._dispatcher)

    def compile(self, *arguments: Any) -> None:
        """Load or make the machine code for arguments like these, and use it from now on."""
        if self._run is not self._dispatcher and not numba.config.DISABLE_JIT:
            with announced(None if self.is_on_disk else "the solver"), shielding_llvm():
                self._dispatcher.compile(tuple(map(numba.typeof, arguments)))
            cache.drop_other_versions(self._dispatcher)
            self._run = self._dispatcher
            _compiled_packages.add(self._package)

    def _choose(self, *arguments: Any, **keywords: Any) -> Result:
        patience = SECONDS_AS_PYTHON / (10 if self._package in _compiled_packages else 1)
        is_heavy = self._seconds > patience or _entries(arguments) > ENTRIES_AS_PYTHON
        if not numba.config.DISABLE_JIT and (_is_eager.get() or is_heavy or self.is_on_disk):
            self.compile(*arguments)
            return self._run(*arguments, **keywords)
        started = time.thread_time()  # not the clock: waiting for a simulator is no reason
        with np.errstate(all="ignore"):
            result = self._function(*arguments, **keywords)
        self._seconds += time.thread_time() - started
        return result


def _entries(item: Any) -> int:
    """The size of the largest array of numbers that is not merely room to work in."""
    if isinstance(item, np.ndarray):
        return int(np.count_nonzero(item))
    return max(map(_entries, item), default=0) if isinstance(item, tuple) else 0
