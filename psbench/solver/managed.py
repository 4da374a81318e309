"""Evaluate a batch of requests through a journal, an executor or both."""

import uuid
from collections.abc import Iterator
from concurrent.futures import Executor, Future, as_completed
from typing import Any

from psbench.errors import blame
from psbench.model.arrays import Floats
from psbench.model.elements import ElementFunction, Elements
from psbench.model.inputs import real_value
from psbench.solver.journal import Journal
from psbench.solver.state import Batch, Search


def _read_request(batch: Batch, position: int) -> tuple[int, Floats]:
    start, end = batch.argument_start[position : position + 2]
    return int(batch.elements[position]), batch.arguments[start:end].copy()


def _call(function: ElementFunction, arguments: Floats, ticket: str = "") -> float:
    """The ticket makes each task unique: Dask would otherwise merge equal calls."""
    return real_value(function(arguments))


class ManagedEvaluator:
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
