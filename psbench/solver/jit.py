"""How the engine is compiled. Never with fast-math: the counts depend on exact IEEE results."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from psbench.resources import code_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# The engine allocates nothing, so it can do without reference counts, which dominate short loops.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Numba's `int` keeps an unsigned number unsigned, and compares mixed kinds as floats.
signed: Any = np.int64

# Numba tests each signed index for wrap-around, so the hottest loops count without sign. Adding
# a plain 1 would make the count signed again.
unsigned: Any = np.uint64
ONE = unsigned(1)


def inlined(function: Function) -> Function:
    """Compile a step that only compiled code calls."""
    compile_step = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(Function, compile_step(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    # Numba notices an edit only to the function's own file. The digest in the name, from which
    # the cache file is named, extends that to everything that the function inlines.
    function.__qualname__ += "_" + code_digest("solver", "model")[:12]
    return cast(Function, with_cache(numba.njit, function, nogil=True, **_OPTIONS))


def with_cache(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """Numba caches beside the source or else in the user's cache folder; go on with neither."""
    try:
        return compiler(cache=True, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return compiler(**options)(function)


def _call_address(builder: Any, address: Any, returns: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


# Functions reach the engine as addresses, so one cached engine serves every problem.


def _call_hook(_: Any, address: Any, event: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _call_address(builder, values[0], ir.VoidType(), values[1:])

    return numba.void(numba.int64, numba.int64), generate


def _call_kernel(_: Any, address: Any, count: Any, arrays: Any) -> Any:
    """Pass `count`, and a pointer to the data of each array in a tuple."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(values[2], place)).data
            for place, kind in enumerate(arrays)
        ]
        return _call_address(builder, values[0], ir.IntType(64), [values[1], *pointers])

    return numba.int64(numba.int64, numba.int64, arrays), generate


call_hook = intrinsic(_call_hook)
call_kernel = intrinsic(_call_kernel)
