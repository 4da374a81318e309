"""Call Python elements from the compiled engine, through Python's C API.

The same loop in Python costs more than a trivial element does. Objects are passed as addresses,
and 0 stands for an exception.
"""

import ctypes
from itertools import pairwise
from typing import Any

import numba
from llvmlite import binding

from psbench.errors import blame
from psbench.model.arrays import Floats
from psbench.model.elements import ElementFunction, Elements
from psbench.model.inputs import real_value
from psbench.solver.jit import inlined
from psbench.solver.state import Search


class DirectCalls:
    """Owns the objects that `call_directly` uses, so it must outlive the search."""

    def __init__(self, search: Search, layout: Elements) -> None:
        self._run, self._batch, self._layout = search.run, search.batch, layout
        self._functions: list[ElementFunction] = []
        self._errors: list[BaseException] = []
        arguments, widths = search.batch.arguments, {form.width for form in layout.forms}
        width = widths.pop() if len(widths) == 1 else 0
        self._rows = (
            arguments[: arguments.size // width * width].reshape(-1, width) if width else None
        )
        self._objects = {
            "functions": self._functions,
            "errors": self._errors,
            "split_arguments": self._split_arguments,
            "float_type": float,
            "real_value": real_value,
        }
        for field, each in self._objects.items():
            search.run[field] = id(each)

    def _split_arguments(self, count: int) -> Floats | list[Floats]:
        """Parts of a new array, so that an element may change or keep its own."""
        if not self._functions:  # compiled elements seldom need them
            self._functions += self._layout.functions()
        if self._rows is not None:  # rows are quicker to make than slices
            return self._rows[:count].copy()
        edges = self._batch.argument_start[: count + 1].tolist()
        block = self._batch.arguments[: edges[-1]].copy()
        return [block[start:end] for start, end in pairwise(edges)]

    def raise_error(self) -> None:
        """Raise what `call_directly` caught."""
        error = self._errors.pop()
        if calls := self._run["request_count"]:
            blame(error, int(self._batch.elements[calls - 1]))
        raise error


def _c_api(name: str, returns: Any, *takes: Any) -> Any:
    # Under a symbol of our own, because Numba declares some of these with other types.
    symbol = f"psbench_{name}"
    binding.add_symbol(symbol, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    return numba.types.ExternalFunction(symbol, returns(*takes))


_OBJECT, _INT, _VOID = numba.intp, numba.intc, numba.void
_PLACES = [numba.types.voidptr] * 3

_lock = _c_api("PyGILState_Ensure", _INT)
_unlock = _c_api("PyGILState_Release", _VOID, _INT)
_release = _c_api("Py_DecRef", _VOID, _OBJECT)
_call = _c_api("PyObject_CallOneArg", _OBJECT, _OBJECT, _OBJECT)
_is_instance = _c_api("PyObject_IsInstance", _INT, _OBJECT, _OBJECT)
_new_int = _c_api("PyLong_FromSsize_t", _OBJECT, numba.intp)
_as_double = _c_api("PyFloat_AsDouble", numba.float64, _OBJECT)
_new_item = _c_api("PySequence_GetItem", _OBJECT, _OBJECT, numba.intp)
_borrow_item = _c_api("PyList_GetItem", _OBJECT, _OBJECT, numba.intp)
_append = _c_api("PyList_Append", _INT, _OBJECT, _OBJECT)
_check_signals = _c_api("PyErr_CheckSignals", _INT)
_fetch_error = _c_api("PyErr_Fetch", _VOID, *_PLACES)
_normalize_error = _c_api("PyErr_NormalizeException", _VOID, *_PLACES)
_set_traceback = _c_api("PyException_SetTraceback", _INT, _OBJECT, _OBJECT)


@inlined
def call_directly(search: Search, count: int) -> bool:
    """False after an exception, with `request_count` lowered to the calls made."""
    run, batch = search.run, search.batch
    lock, done = _lock(), 0
    parts = _call_and_release(run.split_arguments, _new_int(count))
    while parts and done < count:
        function = _borrow_item(run.functions, batch.elements[done])
        value = _call_and_release(function, _new_item(parts, done))
        if value and _is_instance(value, run.float_type) != 1:
            value = _call_and_release(run.real_value, value)
        if not value:
            break
        batch.values[done] = _as_double(value)
        _release(value)
        done += 1
    if done < count:
        _keep_error(search)
        run.request_count = done + 1 if parts else 0
    _release(parts)
    _unlock(lock)
    return done == count


@inlined
def _call_and_release(function: int, argument: int) -> int:
    # An element that is itself compiled would never notice Ctrl-C.
    result = _call(function, argument) if argument and _check_signals() == 0 else 0
    _release(argument)
    return result


@inlined
def _keep_error(search: Search) -> None:
    caught = search.batch.caught
    places = caught[0:].ctypes.data, caught[1:].ctypes.data, caught[2:].ctypes.data
    _fetch_error(*places)
    _normalize_error(*places)
    _, error, traceback = caught
    if traceback:
        _set_traceback(error, traceback)
    _append(search.run.errors, error)
    for each in caught:
        _release(each)
