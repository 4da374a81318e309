"""Call users' functions: in series or on an executor, and through a journal if there is one."""

import pickle
import queue
import uuid
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

from psbench.errors import blame
from psbench.objective.arrays import Floats
from psbench.solver.evaluation.journal import Journal

Function = Callable[[Floats], Any]


class Calls:
    """`convert` turns what a function returns into a float or a vector."""

    def __init__(
        self,
        functions: Callable[[], list[Function]],
        convert: Callable[[Any], Any],
        executor: Executor | None,
    ) -> None:
        self.journal: Journal | None = None
        self.answers: list[Any] = []  # of the latest batch, with None where there is none
        self.unanswered = 0  # calls of that batch that were made in vain
        self._make_functions, self._convert, self._executor = functions, convert, executor
        self._functions: list[Function] = []  # made when needed: kernels seldom need them

    @property
    def made(self) -> int:
        """The calls of the latest batch so far, replayed ones included."""
        return sum(answer is not None for answer in self.answers) + self.unanswered

    def make(self, numbers: list[int], arguments: Sequence[Floats] | Floats) -> list[Any]:
        """Each function may change or keep its argument."""
        self._functions = self._functions or self._make_functions()
        self.answers, self.unanswered = [], 0
        if self.journal is None and self._executor is None:
            self._plainly(numbers, arguments)
            return self.answers
        requests = list(zip(numbers, arguments, strict=True))
        self.answers = self.journal.replay(requests) if self.journal else [None] * len(requests)
        missing = {
            place: request for place, request in enumerate(requests) if self.answers[place] is None
        }
        if self._executor is None:
            self._in_series(missing)
        else:
            self._side_by_side(missing, self._executor)
        return self.answers

    def _plainly(self, numbers: list[int], arguments: Sequence[Floats] | Floats) -> None:
        functions, convert, keep = self._functions, self._convert, self.answers.append
        try:
            for number, argument in zip(numbers, arguments, strict=False):
                keep(convert(functions[number](argument)))
        except BaseException as error:
            if len(self.answers) < len(numbers):
                self.unanswered = 1
                blame(error, numbers[len(self.answers)])
            raise

    def _keep(self, place: int, request: tuple[int, Floats], answer: Any) -> None:
        self.answers[place] = answer
        if self.journal:
            self.journal.append(*request, answer)

    def _in_series(self, requests: dict[int, tuple[int, Floats]]) -> None:
        for place, (number, argument) in requests.items():
            try:
                answer = self._convert(self._functions[number](argument.copy()))
            except BaseException as error:
                self.unanswered = 1
                blame(error, number)
                raise
            self._keep(place, requests[place], answer)

    def _side_by_side(self, requests: dict[int, tuple[int, Floats]], executor: Executor) -> None:
        futures: dict[Future[Any], int] = {}
        errors: dict[int, BaseException] = {}
        # Not `as_completed`: it hears of a cancelled call only from the executor, and Dask's
        # never tells. A future's own callback runs in every case.
        ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        try:
            for place, (number, argument) in requests.items():
                call = self._functions[number], self._convert, argument.copy(), uuid.uuid4().hex
                futures[future := executor.submit(_call, *call)] = place
                future.add_done_callback(ended.put)
            for _ in futures:
                future = ended.get()
                if future.cancelled() and errors:
                    continue
                if (error := future.exception()) is None:
                    self._keep(futures[future], requests[futures[future]], future.result())
                    continue
                # Drop the calls that have not begun, but keep the values of those under way.
                if not errors and (self.journal is None or _knows_what_runs(executor, futures)):
                    for other in futures:
                        other.cancel()
                errors[futures[future]] = error
        finally:
            self.unanswered = sum(
                self.answers[place] is None and not future.cancel()
                for future, place in futures.items()
            )
        if errors:
            error, number = errors[min(errors)], requests[min(errors)][0]
            blame(error, number)
            if isinstance(executor, ProcessPoolExecutor) and not _can_pickle(
                self._functions[number]
            ):
                error.add_note(
                    "a process pool cannot pickle a lambda or a nested function; define it with "
                    "def at the top level of a module, or use a ThreadPoolExecutor"
                )
            raise error


def _call(function: Function, convert: Callable[[Any], Any], argument: Floats, ticket: str) -> Any:
    """The ticket makes each task unique: Dask would otherwise merge equal calls."""
    return convert(function(argument))


def _knows_what_runs(executor: Executor, futures: Iterable[Future[Any]]) -> bool:
    """Dask's futures never say that they run, so cancelling one may discard a call under way."""
    is_standard = isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
    return is_standard or any(future.running() for future in futures)


def _can_pickle(function: Function) -> bool:
    try:
        pickle.dumps(function)
    except Exception:
        return False
    return True
