"""Evaluate a batch of requests with Python callables, in series or on an executor."""

import struct
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, as_completed
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psbench.model.arrays import Floats
from psbench.model.elements import ElementFunction, Elements
from psbench.model.inputs import real_value
from psbench.solver.journal import Journal
from psbench.solver.state import Batch, Search


def blame(error: BaseException, element: int) -> None:
    """Name the element on the exception, and keep the exception's type."""
    vars(error)["element_index"] = element
    error.add_note(f"raised in element {element}")


def _read_request(batch: Batch, position: int) -> tuple[int, Floats]:
    start, end = batch.argument_start[position : position + 2]
    return int(batch.elements[position]), batch.arguments[start:end].copy()


class DirectEvaluator:
    """Calls the elements one by one. Every instruction in the loop shows in the overhead."""

    def __init__(self, search: Search, layout: Elements) -> None:
        self._run, self._batch, self._layout = search.run, search.batch, layout
        widths = {form.width for form in layout.forms}
        self._common_width = widths.pop() if len(widths) == 1 else 0

    @cached_property
    def _functions(self) -> NDArray[np.object_]:
        """Not made until needed, which for compiled elements is seldom."""
        return np.fromiter(self._layout.functions(), object)

    def _arguments(self, count: int) -> Iterable[Floats]:
        """Parts of a new array, so that an element may change or keep its own."""
        batch, width = self._batch, self._common_width
        if width:  # rows are quicker to make than slices
            return batch.arguments[: count * width].reshape(count, width).copy()
        edges = batch.argument_start[: count + 1].tolist()
        block = batch.arguments[: edges[-1]].copy()
        return [block[start:end] for start, end in pairwise(edges)]

    def __call__(self) -> None:
        batch, count = self._batch, int(self._run["request_count"])
        values: list[float] = []
        try:
            functions = self._functions.take(batch.elements[:count]).tolist()
            for function, arguments in zip(functions, self._arguments(count)):  # noqa: B905
                value = function(arguments)
                values.append(value if isinstance(value, float) else real_value(value))
            struct.pack_into(f"{count}d", batch.values.data, 0, *values)
        except BaseException as error:
            if len(values) < count:
                blame(error, int(batch.elements[len(values)]))
                self._run["request_count"] = len(values) + 1
            batch.values[: len(values)] = values
            raise


def _call(function: ElementFunction, arguments: Floats, ticket: str = "") -> float:
    """The ticket makes each task unique: Dask would otherwise merge equal calls."""
    return real_value(function(arguments))


class ManagedEvaluator:
    """Calls the elements through a journal, an executor or both."""

    def __init__(
        self,
        search: Search,
        layout: Elements,
        executor: Executor | None,
        journal: Journal | None,
    ) -> None:
        self._run, self._batch, self._functions = search.run, search.batch, layout.functions()
        self._executor, self._journal = executor, journal

    def __call__(self) -> None:
        count = int(self._run["request_count"])
        self._run["request_count"] = 0
        if self._executor is None:
            self._in_series(self._not_in_journal(count))
        else:
            self._side_by_side(self._not_in_journal(count), self._executor)

    def _not_in_journal(self, count: int) -> Iterator[int]:
        for position in range(count):
            value = (
                self._journal.replay(*_read_request(self._batch, position))
                if self._journal
                else None
            )
            if value is None:
                yield position
            else:
                self._batch.values[position] = value
                self._run["request_count"] += 1

    def _keep(self, position: int, value: float) -> None:
        self._batch.values[position] = value
        if self._journal:
            self._journal.append(*_read_request(self._batch, position), value)

    def _in_series(self, positions: Iterator[int]) -> None:
        for position in positions:
            element, arguments = _read_request(self._batch, position)
            self._run["request_count"] += 1
            try:
                value = _call(self._functions[element], arguments)
            except BaseException as error:
                blame(error, element)
                raise
            self._keep(position, value)

    def _side_by_side(self, positions: Iterator[int], executor: Executor) -> None:
        futures: dict[Future[float], int] = {}
        errors: dict[int, Any] = {}
        try:
            for position in positions:
                element, arguments = _read_request(self._batch, position)
                task = executor.submit(_call, self._functions[element], arguments, uuid.uuid4().hex)
                futures[task] = position
            for future in as_completed(futures):
                if future.cancelled() and errors:
                    continue
                if (error := future.exception()) is None:
                    self._keep(futures[future], future.result())
                    continue
                # Drop the calls that have not begun, but keep the values of those under way.
                if not errors:
                    for other in futures:
                        other.cancel()
                errors[futures[future]] = error
        finally:
            self._run["request_count"] += sum(not future.cancel() for future in futures)
        if errors:
            first = min(errors)
            blame(errors[first], int(self._batch.elements[first]))
            raise errors[first]
