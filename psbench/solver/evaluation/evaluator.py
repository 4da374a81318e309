"""The one way to a problem's values. It owns the count of calls and the budget."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psbench.errors import InputError, blame, changed_length
from psbench.objective import arrays
from psbench.objective.arrays import INDEX, Floats, Integers
from psbench.objective.inputs import is_failed_call, real_value, real_vector, residual_vector
from psbench.objective.outputs import joint_outputs, unmarked
from psbench.objective.problem import Problem
from psbench.solver.compiling.tiers import quick_view, scalars
from psbench.solver.evaluation import batch as batches
from psbench.solver.evaluation.batch import Account, Batch, Channel
from psbench.solver.evaluation.calls import Calls, Function
from psbench.solver.evaluation.hook import Hook
from psbench.solver.evaluation.kernels import compile_kernels
from psbench.solver.evaluation.packing import Packing, pack, pack_whole
from psbench.solver.evaluation.shared_budget import SharedBudget
from psbench.solver.status import Halt, Status

# Small enough for a batch to stay in the processor's cache.
_BATCH_REQUESTS = 2048
_BATCH_ARGUMENTS = 2**16


@dataclass(frozen=True)
class Point:
    x: Floats  # followed by the problem's fixed values
    values: Floats  # of the elements
    outputs: Floats  # the residuals, if the elements give them; else the values again

    @cached_property
    def f(self) -> float:
        return arrays.ordered_sum(self.values)


class ChangedLength(InputError):
    def __init__(self, answer: Floats, first_length: int) -> None:
        super().__init__(changed_length("the function", "residuals", len(answer), first_length))
        self.answer, self._first_length = answer, first_length

    def __reduce__(self) -> tuple[Any, ...]:
        return ChangedLength, (self.answer, self._first_length), vars(self)


class Evaluator:
    def __init__(
        self, problem: Problem, max_calls: int, executor: Executor | None, is_journaled: bool
    ) -> None:
        layout = problem.layout
        self._problem, self._slots, self._is_joint = problem, layout.slots, layout.joint is not None
        self.residuals = layout.residuals
        self._account = scalars(Account, max_calls=max_calls, is_joint=self._is_joint)
        self.account = quick_view(self._account)
        self.calls = Calls(partial(_functions, problem), _converter(problem), executor)
        # Where each element's outputs begin. The first evaluation shows that for residuals.
        self.output_start: Integers = np.arange(problem.q + 1)
        self._lengths: list[int] | None = None
        self._kernels = compile_kernels(layout, executor is None and not is_journaled)
        widths = arrays.lengths(layout.slots)
        self._width = int(widths[0]) if widths.min() == widths.max() else 0
        self._charge = problem.q if self._is_joint else 1
        self._is_calling = False
        self._budget: SharedBudget | None = None
        self.has_started: Callable[[], None] = lambda: None
        self._is_plain = not (self.is_compiled or self.residuals)

    @property
    def is_compiled(self) -> bool:
        return self._kernels.form_count > 0

    @property
    def evaluations(self) -> float:
        """So far. Another thread may ask while a batch is under way."""
        under_way = self.calls.made * self._charge if self._is_calling else 0
        return (self.account.calls + under_way) / self._problem.q

    def share(self, budget: SharedBudget | None, on_start: Callable[[], None]) -> None:
        """With other runs: the budget, and the news that this one has a start point."""
        self._budget, self.has_started = budget, on_start

    def point(self, x: Floats) -> Point:
        outputs = self.at(x[None], np.ones((1, self._problem.q), bool))[0]
        return Point(x, self.values_of(outputs), outputs)

    def values_of(self, outputs: Floats) -> Floats:
        """The elements' values, along the last axis."""
        if self.residuals is None:
            return outputs
        with np.errstate(all="ignore"):
            terms = self.residuals.terms(outputs)
            if outputs.shape[-1] == self._problem.q:
                return terms
            return np.add.reduceat(terms, self.output_start[:-1], axis=-1)

    def at(self, points: Floats, wanted: NDArray[np.bool_]) -> Floats:
        """A row of outputs for each point: NaN for elements not wanted there, unless they are free.

        Only the first rows come back if the budget has no room for all, and if it has none for
        one, the run ends.
        """
        left = self.account.max_calls - self.account.calls
        if self._is_joint:
            return np.array(self._call_jointly(points[: self._affordable(left // self._charge)]))
        if wanted.size == 1 and left and self._is_plain:  # the usual step on a whole f
            return np.array([self._call([0], [points[0].take(self._slots.items)])])
        rows, elements = wanted.nonzero()
        if len(rows) > left:
            points = points[: self._affordable(int(rows[left]))]
            rows, elements = wanted[: len(points)].nonzero()
        answers = self._answer(self._gather(points, rows, elements), len(rows))
        if self.residuals is not None:
            return self._residual_rows(len(points), rows, elements, answers)
        outputs = np.empty((len(points), self._problem.q))
        outputs.fill(np.nan)
        outputs[rows, elements] = answers
        return outputs

    def note_failures(self, count: int) -> None:
        self.account.failed_trials += count

    @contextmanager
    def channel(
        self,
        trial_sizes: tuple[Integers, Integers],
        base: Floats,
        own_handlers: Mapping[int, Callable[[], None]],
        sees_f_alone: bool,
    ) -> Iterator[tuple[Channel, Callable[[], None]]]:
        """For compiled code, with a function that raises whatever has halted it.

        `trial_sizes` are the requests and the arguments of each trial, any of which must fit in a
        batch. `base` is the caller's iterate. If it `sees_f_alone`, no trials share a joint call.
        """
        # Requests can share joint calls only within a batch, so there it takes a whole poll.
        requests, arguments = (
            int(max(least, 4 * sizes.sum(dtype=int) * self._is_joint, sizes.max(initial=0)))
            for least, sizes in zip((_BATCH_REQUESTS, _BATCH_ARGUMENTS), trial_sizes, strict=True)
        )
        batch = Batch(
            np.zeros(requests, INDEX),
            np.zeros(requests + 1, INDEX),
            np.zeros(arguments),
            np.zeros(requests),
        )
        packer = partial(pack_whole if sees_f_alone else pack, self._slots, batch, base=base)
        handlers: dict[int, Callable[[], None]] = {
            batches.EVALUATE: partial(self._complete, batch, packer),
            batches.PULSE: lambda: None,
            **own_handlers,
        }

        def check() -> None:
            hook.check()
            if self.account.is_spent:
                raise Halt(Status.BUDGET_EXHAUSTED)

        with closing(Hook(self.account, handlers)) as hook:
            yield Channel(self._account, self._kernels, batch, requests, arguments), check

    def _affordable(self, count: int) -> int:
        if count == 0:
            raise Halt(Status.BUDGET_EXHAUSTED)
        return count

    def _gather(self, points: Floats, rows: Integers, elements: Integers) -> Batch:
        if self._width:
            table = self._slots.items.reshape(-1, self._width)
            arguments = points[rows[:, None], table[elements]].ravel()
            start = np.arange(0, len(arguments) + 1, self._width, dtype=INDEX)
        else:
            start, items = taken = arrays.take(self._slots, elements)
            arguments = points[np.repeat(rows, arrays.lengths(taken)), items]
        return Batch(elements.astype(INDEX), start, arguments, np.empty(len(rows)))

    def _answer(self, batch: Batch, count: int) -> Any:
        if self.is_compiled and batches.call_kernels(self._kernels, batch, count):
            self.account.calls += count
            return batch.values
        return self._call(batch.elements[:count].tolist(), self._split(batch, count))

    def _split(self, batch: Batch, count: int) -> Sequence[Floats] | Floats:
        """Parts of a new array, so that an element may change or keep its own."""
        if self._width:  # rows are quicker to make than slices
            return batch.arguments[: count * self._width].reshape(count, self._width).copy()
        edges = batch.argument_start[: count + 1].tolist()
        block = batch.arguments[: edges[-1]].copy()
        return [block[start:end] for start, end in pairwise(edges)]

    def _call(self, numbers: list[int], arguments: Sequence[Floats] | Floats) -> list[Any]:
        if self._budget is not None:
            self._budget.take(len(numbers) * self._charge)
        self._is_calling = True
        try:
            answers = self.calls.make(numbers, arguments)
        except BaseException:
            self.account.calls += self.calls.made * self._charge
            raise
        finally:
            self._is_calling = False
        self.account.calls += len(answers) * self._charge
        return answers if self.residuals is None else list(map(self.residuals.cleaned, answers))

    def _call_jointly(self, points: Sequence[Floats] | Floats) -> list[Floats]:
        return self._call([0] * len(points), [point.copy() for point in points])

    def _check_lengths(self, elements: list[int], answers: list[Floats]) -> None:
        """A failed call is lengthened, in place."""
        if self._lengths is None:
            self._lengths = [len(answer) for answer in answers]
            self.output_start = np.cumsum([0, *self._lengths])
        for place, (element, answer) in enumerate(zip(elements, answers, strict=True)):
            if is_failed_call(answer):
                answers[place] = np.full(self._lengths[element], answer[0])
            elif len(answer) != self._lengths[element]:
                error = ChangedLength(answer, self._lengths[element])
                blame(error, element)
                raise error

    def _residual_rows(
        self, count: int, rows: Integers, elements: Integers, answers: list[Floats]
    ) -> Floats:
        self._check_lengths(elements.tolist(), answers)
        if self._problem.q == 1 and len(answers) == count:  # the usual fit
            return np.array(answers)
        start = self.output_start
        outputs = np.full((count, start[-1]), np.nan)
        if start[-1] == self._problem.q:
            outputs[rows, elements] = np.concatenate([np.zeros(0), *answers])
            return outputs
        for row, element, answer in zip(rows, elements, answers, strict=True):
            outputs[row, start[element] : start[element + 1]] = answer
        return outputs

    def _complete(self, batch: Batch, packer: Callable[[int], Packing]) -> None:
        count = self.account.request_count
        batch.values[:count] = np.nan
        if self._is_joint:
            self._complete_jointly(batch, packer(count))
            return
        elements = batch.elements[:count].tolist()
        try:
            answers = self._call(elements, self._split(batch, count))
        except BaseException:
            if self.residuals is None:  # what was paid for may still hold the best point
                found = self.calls.answers
                batch.values[: len(found)] = [np.nan if each is None else each for each in found]
            raise
        if self.residuals is not None:
            self._check_lengths(elements, answers)
            answers = [self.residuals.value(each) for each in answers]
        batch.values[:count] = answers

    def _complete_jointly(self, batch: Batch, packing: Packing) -> None:
        points, call_of = packing
        left = (self.account.max_calls - self.account.calls) // self._charge
        if left < len(points):
            self.account.is_spent = self.account.is_halted = True
        for call, outputs in enumerate(self._call_jointly(points[:left])):
            served = np.flatnonzero(call_of == call)
            batch.values[served] = self.values_of(outputs)[batch.elements[served]]


def _functions(problem: Problem) -> list[Function]:
    layout = problem.layout
    if layout.joint:
        return [partial(joint_outputs, layout.joint, count=problem.q)]
    return list(map(unmarked, layout.functions())) if layout.residuals else layout.functions()


def _converter(problem: Problem) -> Callable[[Any], Any]:
    if problem.layout.residuals:
        return residual_vector
    return real_vector if problem.layout.joint else real_value
