"""The only code that uses Numba's low-level extension API, and llvmlite beneath it.

Each function here has two bodies that do the same: one for Python and one for compiled code.
They rely on `numba.extending`, on `context.make_array` and `cgutils`, and on tuples being LLVM
structs. None calls CPython's C API.

An array is seven words, which Numba copies, counts references to and tests for wrap-around at
each use. As bare pointers, the grid's state compiles several times faster.
"""

import ctypes
import inspect
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, overload, type_callable

from psbench.objective.arrays import Floats

State = TypeVar("State")

MAX_STACK_DOUBLES = 1024

# For functions that only compiled code calls. Numba documents neither option on wrappers; without
# them it builds two unused entry points for each function.
INLINED = {
    "error_model": "numpy",
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

HOOK_TYPE = ctypes.CFUNCTYPE(None, ctypes.c_int64)
_KERNEL_TYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 5)


def pointers(state: State) -> State:
    """The same nested tuples, whose arrays can then only be indexed, by one number from 0."""
    return state


def offset(array: Any, start: int) -> Any:
    """`array[start:]`, for an array of `pointers`."""
    return array[start:]


def matrix(array: Any, start: int, rows: int, columns: int) -> Floats:
    """A view from `start` on, for an array of `pointers`."""
    return array[start : start + rows * columns].reshape(rows, columns)


def call_hook(address: int, event: int) -> None:
    HOOK_TYPE(int(address))(event)


def call_kernel(address: int, count: int, data: tuple[Any, ...]) -> int:
    """Functions come as addresses, so one cached engine serves every problem."""
    return _KERNEL_TYPE(int(address))(int(count), *(array.ctypes.data for array in data))


def _pointer_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return types.CPointer(types.uint8 if kind.dtype == types.boolean else kind.dtype)
    if isinstance(kind, types.BaseTuple):
        members = [_pointer_type(member) for member in kind]
        return types.BaseTuple.from_types(members, getattr(kind, "instance_class", None))
    return kind


def _pointer_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.BaseTuple):
        members = [
            _pointer_value(context, builder, member, builder.extract_value(value, place))
            for place, member in enumerate(kind)
        ]
        return context.make_tuple(builder, _pointer_type(kind), members)
    return value


def _call_address(builder: Any, address: Any, returns: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


def _pointers(_: Any, state: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _pointer_value(context, builder, state, values[0])

    return _pointer_type(state)(state), generate


def _offset(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return array(array, numba.int64), generate


def _call_hook(_: Any, address: Any, event: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _call_address(builder, values[0], ir.VoidType(), values[1:])

    return numba.void(numba.int64, numba.int64), generate


def _call_kernel(_: Any, address: Any, count: Any, data: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        members = cgutils.unpack_tuple(builder, values[2])
        return _call_address(builder, values[0], ir.IntType(64), [values[1], *members])

    return numba.int64(numba.int64, numba.int64, data), generate


def _stack_doubles(_: Any, count: Any) -> Any:
    """Room that the optimizer turns into registers. Only compiled code can ask for it."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = min(max(count.literal_value, 1), MAX_STACK_DOUBLES)
        return cgutils.alloca_once(builder, ir.DoubleType(), size=size)

    return types.CPointer(numba.float64)(count), generate


def _compile_as(function: Any, definition: Any) -> None:
    """Let compiled code that calls `function` get the instructions of `definition`, in place."""

    def typer_for(context: Any) -> Any:
        def typer(*kinds: Any) -> Any:
            return definition(context, *kinds)[0]

        typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        return typer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = definition(None, *signature.args)[1](context, builder, signature, values)
        return context.get_dummy_value() if result is None else result

    type_callable(function)(typer_for)
    lower_builtin(function, types.VarArg(types.Any))(lower)


_compile_as(pointers, _pointers)
_compile_as(offset, _offset)
_compile_as(call_hook, _call_hook)
_compile_as(call_kernel, _call_kernel)
overload(matrix, jit_options=INLINED)(
    lambda array, start, rows, columns: (
        lambda array, start, rows, columns: numba.carray(offset(array, start), (rows, columns))
    )
)
stack_doubles = intrinsic(prefer_literal=True)(_stack_doubles)
