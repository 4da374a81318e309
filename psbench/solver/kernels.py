"""Compile the element functions marked `@compiled` into kernels that the engine can call."""

import threading
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from psbench.errors import InputError
from psbench.model.arrays import Integers
from psbench.model.elements import Elements, Form
from psbench.model.family import is_compiled
from psbench.model.fingerprint import fingerprint, names_in
from psbench.resources import code_digest
from psbench.solver.jit import with_cache

_DOUBLES, _INDICES = numba.types.CPointer(numba.float64), numba.types.CPointer(numba.uint32)
_SIGNATURE = numba.int64(numba.int64, _DOUBLES, _INDICES, _DOUBLES, _INDICES, _DOUBLES)
_MAX_STACK_WIDTH = 1024
_INLINE = {"error_model": "numpy", "forceinline": True, "no_cpython_wrapper": True}

# Machine code lives only as long as its kernel object.
_kernels: dict[str, Any] = {}
_lock = threading.Lock()


def kernel_addresses(elements: Elements) -> Integers | None:
    """The address of each form's kernel, or None unless all are marked `@compiled`."""
    if not all(is_compiled(form.function) for form in elements.forms):
        return None
    addresses = {form: kernel(form).address for form in set(elements.forms)}
    return np.array([addresses[form] for form in elements.forms], np.int64)


def kernel(form: Form) -> Any:
    """A C function that evaluates a batch of this form's elements, and returns 1 if one raises."""
    digest = fingerprint([*form, code_digest("solver")])[:24]
    with _lock:
        if digest not in _kernels:
            _kernels[digest] = _compile(form, digest)
        return _kernels[digest]


def _compile(form: Form, digest: str) -> Any:
    loop = _copy(
        _loop,
        digest,
        ELEMENT=_jitted(form.function, digest),
        WIDTH=form.width,
        ROW=form.constant_count,
        SHARES_ROW=form.shares_constants,
        ON_STACK=max(form.width, form.constant_count) <= _MAX_STACK_WIDTH,
    )
    template = _copy(_kernel, digest, LOOP=numba.njit(**_INLINE)(loop))
    try:
        return with_cache(partial(numba.cfunc, _SIGNATURE), template, error_model="numpy")
    except (NumbaError, TypeError) as error:
        causes = [line for line in str(error).splitlines() if line and "pipeline" not in line]
        raise InputError(
            f"Numba cannot compile {form.function.__name__} ({causes[0].strip()}); "
            "remove @compiled to run it as Python"
        ) from error


# Placeholders: each copy of the two templates below has its own, which Numba freezes as constants.
ELEMENT: Any = None
LOOP: Any = None
WIDTH = ROW = 0
ON_STACK = SHARES_ROW = True


def _loop(
    count: int, arguments: Any, elements: Any, constants: Any, constant_start: Any, values: Any
) -> None:
    # Private copies: the element may change them, and the optimizer can vectorize the loop.
    x = numba.carray(_stack_doubles(WIDTH), WIDTH) if ON_STACK else np.empty(WIDTH)
    row = numba.carray(_stack_doubles(ROW), ROW) if ON_STACK else np.empty(ROW)
    shared_start = constant_start[elements[0]]
    for request in range(count):
        for place in range(WIDTH):
            x[place] = arguments[request * WIDTH + place]
        for place in range(ROW):
            start = shared_start if SHARES_ROW else constant_start[elements[request]]
            row[place] = constants[start + place]
        if ROW == 0:
            values[request] = ELEMENT(x)
        else:
            values[request] = ELEMENT(x, row)


def _kernel(
    count: int, arguments: Any, elements: Any, constants: Any, constant_start: Any, values: Any
) -> int:
    try:
        LOOP(count, arguments, elements, constants, constant_start, values)
    except Exception:
        return 1
    return 0


def _on_stack(_: Any, count: Any) -> Any:
    """Room that the optimizer turns into registers, so that copying the arguments is free."""
    if not isinstance(count, numba.types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = min(max(count.literal_value, 1), _MAX_STACK_WIDTH)
        return cgutils.alloca_once(builder, ir.DoubleType(), size=size)

    return _DOUBLES(count), generate


_stack_doubles = intrinsic(prefer_literal=True)(_on_stack)


def _jitted(function: Any, digest: str) -> Any:
    helpers = {
        name: _jitted(helper, digest)
        for name in names_in(function.__code__)
        if is_compiled(helper := function.__globals__.get(name)) and helper is not function
    }
    return numba.njit(boundscheck=True, **_INLINE)(_copy(function, digest, **helpers))


def _copy(function: Any, digest: str, **replaced: Any) -> Callable[..., Any]:
    """A copy with some globals replaced, whose symbol and cache file are named by the digest."""
    # Numba imports a function's module to load it from the cache, and problem files have none.
    scope = {**function.__globals__, **replaced, "__name__": __name__}
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
    copy.__qualname__ = f"{function.__name__}_{digest}"
    return copy
