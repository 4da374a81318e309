"""A hash of what functions compute: their code and the data that it refers to."""

import hashlib
import numbers
from collections.abc import Iterator
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_MAX_DEPTH = 12


def names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code, and the code nested in it, mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def fingerprint(subject: object) -> str:
    """The same in every process for the same code and data. Opaque objects count by type."""
    digest = hashlib.sha256()
    seen: dict[int, tuple[int, object]] = {}  # holds each object, so that no id is used twice

    def visit(item: Any, depth: int) -> None:
        if item is None or isinstance(item, numbers.Number | str | bytes | np.generic):
            digest.update(repr(item).encode() + b";")
        elif id(item) in seen:
            digest.update(b"seen %d;" % seen[id(item)][0])
        else:
            seen[id(item)] = (len(seen), item)
            digest.update(type(item).__qualname__.encode() + b"(")
            for part in _parts(item) if depth < _MAX_DEPTH else ():
                visit(part, depth + 1)
            digest.update(b")")

    visit(subject, 0)
    return digest.hexdigest()


def _parts(item: Any) -> Iterator[Any]:
    if isinstance(item, np.ndarray):
        yield str(item.dtype) + str(item.shape)
        if not item.dtype.hasobject:
            yield hashlib.sha256(item.tobytes()).digest()
    elif isinstance(item, tuple | list):
        yield from list(item)
    elif isinstance(item, frozenset | set):
        yield from sorted(fingerprint(member) for member in item)
    elif isinstance(item, dict):
        for pair in list(item.items()):
            yield from pair
    elif isinstance(item, CodeType):
        yield from (item.co_code, *item.co_names, *item.co_consts)
    elif isinstance(item, FunctionType):
        yield from _function_parts(item)
    elif isinstance(item, MethodType):
        yield from (item.__func__, item.__self__)
    elif isinstance(item, partial):
        yield from (item.func, item.args, item.keywords)
    elif hasattr(item, "py_func"):  # a Numba dispatcher
        yield item.py_func
    elif isinstance(item, ModuleType | type) or hasattr(item, "__name__"):
        yield item.__name__
    else:
        yield _call_method(item)
        yield getattr(item, "__dict__", None)


def _call_method(item: object) -> FunctionType | None:
    call = type(item).__call__ if callable(item) else None
    return call if isinstance(call, FunctionType) else None


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    names = list(dict.fromkeys(names_in(function.__code__)))
    for name in names:
        value = function.__globals__.get(name)
        yield value
        if isinstance(value, ModuleType):
            yield from (vars(value)[member] for member in names if member in vars(value))


def data_digest(*data: Any) -> str:
    """A hash of arrays of numbers. Stored journals hold it, so it must never change."""
    digest = hashlib.sha256()
    for array in data:
        digest.update(
            b"%d;" % len(array) + (np.asarray(array, "<f8") + 0.0).astype("<f8").tobytes()
        )
    return digest.hexdigest()
