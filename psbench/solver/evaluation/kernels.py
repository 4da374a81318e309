"""Compile the element functions marked `@compiled` into kernels that compiled code can call."""

import threading
import uuid
import warnings
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError, NumbaWarning

from psbench.errors import InputError
from psbench.objective.elements import Elements, Form
from psbench.objective.family import is_compiled
from psbench.resources import code_digest
from psbench.solver.compiling import cache
from psbench.solver.compiling.interrupts import shielding_llvm
from psbench.solver.compiling.native import INLINED, MAX_STACK_DOUBLES, stack_doubles
from psbench.solver.compiling.notice import announced
from psbench.solver.evaluation.batch import Kernels
from psbench.solver.evaluation.freezing import Freezer

_DOUBLES, _INDICES = numba.types.CPointer(numba.float64), numba.types.CPointer(numba.uint32)
_SIGNATURE = numba.int64(numba.int64, _DOUBLES, _INDICES, _DOUBLES, _INDICES, _DOUBLES)

# A kernel's machine code and arrays live only as long as its objects.
_kernels: dict[str, Any] = {}
_lock = threading.Lock()


def compile_kernels(elements: Elements, may_compile: bool) -> Kernels:
    """There are none unless all the elements are marked `@compiled`."""
    forms = elements.forms
    may_compile = may_compile and not numba.config.DISABLE_JIT
    if not (may_compile and all(is_compiled(form.function) for form in forms)):
        forms = []
    addresses = {}
    if forms:
        with announced("the elements" if len(set(forms)) > 1 else None):  # short waits add up
            addresses = {form: kernel(form).address for form in set(forms)}
    return Kernels(
        len(forms),
        np.array([addresses[form] for form in forms], np.int64),
        elements.form_of,
        elements.constants.copy(),
        elements.constant_start,
    )


def kernel(form: Form) -> Any:
    """A C function that evaluates a batch of this form's elements, and returns 1 if one raises."""
    with _lock:
        try:
            return _kernel_for(form, marked_only=False)
        except (NumbaError, TypeError) as error:
            try:  # Numba may know a helper that it cannot compile, through `overload`
                return _kernel_for(form, marked_only=True)
            except (NumbaError, TypeError):
                raise InputError(
                    f"Numba cannot compile {form.function.__name__} or a helper that it calls "
                    f"({_cause(error)}); remove @compiled to run it as Python"
                ) from error


def _cause(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line and "pipeline" not in line]
    place = next((line.rstrip(":") for line in lines if line.startswith("File ")), "")
    return "; ".join(filter(None, [lines[0] if lines else type(error).__name__, place]))


def _kernel_for(form: Form, marked_only: bool) -> Any:
    freezer = Freezer(numba.njit(boundscheck=True, **INLINED), __name__, marked_only)
    assert isinstance(form.function, FunctionType)
    element, digest = freezer.function(form.function), freezer.digest
    facts = f"{digest} {form[1:]} {code_digest('solver/evaluation', 'solver/compiling')}"
    name = (uuid.uuid5(uuid.NAMESPACE_OID, facts) if digest else uuid.uuid4()).hex
    if name not in _kernels:
        freezer.name_copies(name)
        with announced("the elements", is_kept=digest is not None), shielding_llvm():
            _kernels[name] = _compile(form, element, name, is_known=digest is not None), element
    return _kernels[name][0]


def _compile(form: Form, element: Any, name: str, is_known: bool) -> Any:
    loop = _copy(
        _loop,
        name,
        ELEMENT=element,
        WIDTH=form.width,
        ROW=form.constant_count,
        SHARES_ROW=form.shares_constants,
        ON_STACK=max(form.width, form.constant_count) <= MAX_STACK_DOUBLES,
    )
    template = _copy(_kernel, name, LOOP=numba.njit(**INLINED)(loop))
    compiler = partial(numba.cfunc, _SIGNATURE, error_model="numpy")
    if not is_known:
        return compiler()(template)
    with warnings.catch_warnings():  # a large array keeps a kernel off the disk, which is no harm
        warnings.filterwarnings("ignore", "Cannot cache", NumbaWarning)
        compiled = cache.with_cache(compiler, template)
    if not compiled.cache_hits:
        cache.drop_oldest(cache.with_cache(numba.njit, template), "kernels._kernel_*.nb?")
    return compiled


# Placeholders: each copy of the two templates below has its own, which Numba freezes as constants.
ELEMENT: Any = None
LOOP: Any = None
WIDTH = ROW = 0
ON_STACK = SHARES_ROW = True


def _loop(
    count: int, arguments: Any, elements: Any, constants: Any, constant_start: Any, values: Any
) -> None:
    # Private copies: the element may change them, and the optimizer can vectorize the loop.
    x = numba.carray(stack_doubles(WIDTH), WIDTH) if ON_STACK else np.empty(WIDTH)
    if ROW > 0:
        row = numba.carray(stack_doubles(ROW), ROW) if ON_STACK else np.empty(ROW)
        shared_start = constant_start[elements[0]]
    for request in range(count):
        for place in range(WIDTH):
            x[place] = arguments[request * WIDTH + place]
        if ROW > 0:
            start = shared_start if SHARES_ROW else constant_start[elements[request]]
            for place in range(ROW):
                row[place] = constants[start + place]
            values[request] = ELEMENT(x, row)
        else:
            values[request] = ELEMENT(x)


def _kernel(
    count: int, arguments: Any, elements: Any, constants: Any, constant_start: Any, values: Any
) -> int:
    try:  # around the loop itself, this would treble the time to compile
        LOOP(count, arguments, elements, constants, constant_start, values)
    except Exception:
        return 1
    return 0


def _copy(template: Any, name: str, **placeholders: Any) -> Callable[..., Any]:
    """A copy whose symbol and cache file carry the name."""
    copy = FunctionType(template.__code__, {**template.__globals__, **placeholders})
    copy.__qualname__ = f"{template.__name__}_{name}"
    return copy
