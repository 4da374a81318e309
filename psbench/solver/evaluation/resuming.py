"""Check a journal against the live functions, and find where to go on from when a run leaves it."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from psbench.objective import arrays
from psbench.objective.agreement import still_gives
from psbench.objective.arrays import Floats, Lists
from psbench.objective.problem import Problem
from psbench.solver.evaluation.evaluator import Evaluator
from psbench.solver.evaluation.journal import Call, Journal

_RECENT_CALLS = 4  # of each element, for each of its variables


class RestartState(NamedTuple):
    """What a restart takes over from the calls before it."""

    x: Floats  # followed by the problem's fixed values
    distances: Floats  # how far the last calls lay from x, in each variable
    first_f: float  # at x0


def recheck(journal: Journal, evaluator: Evaluator, problem: Problem) -> None:
    """Repeat the last call of each function, outside the budget. A zero would hide a factor."""
    latest: dict[int, Call] = {}
    for call in journal.calls:
        is_telling = np.any(np.isfinite(call.answer) & (np.asarray(call.answer) != 0))
        if is_telling or call.number not in latest:
            latest[call.number] = call

    def repeat(calls: list[Call]) -> list[Any]:
        numbers = [call.number for call in calls]
        answers = evaluator.calls.make(numbers, [_arguments(call).copy() for call in calls])
        if any(np.ndim(call.answer) == 0 for call in calls):  # stored as a plain value
            answers = [_value(problem, answer) for answer in answers]
        return answers

    def again(call: Call, count: int) -> list[Any]:
        return repeat([call] * count)

    calls = list(latest.values())
    for call, answer in zip(calls, repeat(calls) if calls else [], strict=True):
        if not still_gives(call.answer, [answer], partial(again, call)):
            now, then = (_value(problem, each) for each in (answer, call.answer))
            raise journal.refusal(
                f"element {call.number} now gives {now}, not {then}, which no noise in its "
                "values explains; if they drift, turn the recheck off"
            )


def _arguments(call: Call) -> Floats:
    return np.frombuffer(call.arguments)


def _value(problem: Problem, answer: Any) -> float:
    if np.ndim(answer) == 0:
        return answer
    residuals = problem.layout.residuals
    return residuals.value(answer) if residuals else arrays.ordered_sum(answer)


def _slots(problem: Problem) -> Lists:
    """The variables of each function that a journal knows."""
    whole = arrays.pack(np.array([problem.n]), np.arange(problem.n))
    return whole if problem.layout.joint else problem.layout.slots


def best_point(journal: Journal, problem: Problem) -> Floats:
    """A journal holds calls, not points. The lowest point at which it knows every element.

    The candidates are the points that the latest arguments of each variable make up. Polls of many
    elements may never complete one, and then the last candidate is as good a guess as any.
    """
    best, lowest, last_complete = problem.x0, np.inf, 0
    x = problem.x0
    for position, x, f in _candidates(journal.calls, problem):
        if f is not None:
            last_complete = position
            if f < lowest:
                best, lowest = x[: problem.n].copy(), f
    return best if last_complete >= 0.8 * (len(journal.calls) - 1) else x[: problem.n].copy()


def _candidates(calls: list[Call], problem: Problem) -> Iterator[tuple[int, Floats, float | None]]:
    slots, x = _slots(problem), np.concatenate([problem.x0, problem.fixed])
    users = arrays.invert(slots, len(x))
    rows = [arrays.row(slots, number) for number in range(len(slots.start) - 1)]
    known: dict[tuple[int, bytes], float] = {}
    values, unknown = np.zeros(len(rows)), set(range(len(rows)))
    for position, call in enumerate(calls):
        known[call.number, call.arguments] = _value(problem, call.answer)
        indices, arguments = rows[call.number], _arguments(call)
        moved = indices[x[indices] != arguments]
        x[indices] = arguments
        for number in {call.number}.union(*(arrays.row(users, j).tolist() for j in moved)):
            if (value := known.get((number, x[rows[number]].tobytes()))) is None:
                unknown.add(number)
            else:
                values[number] = value
                unknown.discard(number)
        yield position, x, None if unknown else float(values.sum())


def take_over(journal: Journal, evaluator: Evaluator, problem: Problem) -> RestartState:
    """Count the calls before the journal's last restart as made, and serve its point from them."""
    assert journal.restart is not None
    slots, x = _slots(problem), np.concatenate([journal.restart, problem.fixed])
    room = _RECENT_CALLS * (arrays.lengths(slots) + 1)
    at_x: dict[int, Call] = {}
    distances = np.zeros(len(x))
    for call in reversed(journal.calls[: journal.earlier]):
        indices = arrays.row(slots, call.number)
        if call.arguments == x[indices].tobytes():
            if np.ndim(call.answer) or not (problem.layout.joint or problem.layout.residuals):
                at_x.setdefault(call.number, call)
        elif room[call.number]:
            room[call.number] -= 1
            offsets = np.abs(_arguments(call) - x[indices])
            distances[indices] = np.maximum(distances[indices], offsets)
    journal.expect(list(at_x.values()))
    charge, account = problem.q if problem.layout.joint else 1, evaluator.account
    account.calls = min((journal.earlier - len(at_x)) * charge, account.max_calls - problem.q)
    account.is_halted = account.is_spent = False
    first_f = sum(_value(problem, call.answer) for call in journal.calls[: len(room)])
    return RestartState(x, distances[: problem.n], first_f if np.isfinite(first_f) else 0.0)
