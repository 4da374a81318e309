"""What a solver is given, and what it may return."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from psbench.errors import InputError
from psbench.objective.arrays import Floats, Integers


@dataclass(frozen=True)
class Task:
    """What a solver is given. Variables that are fixed or unused have been taken out.

    `fun(x)` and `residuals(x)` cost one evaluation, and a call of one of the `elements` 1/q of
    that. A solver that calls the elements separately should pass each new iterate to `report`.
    `values(x)` gives the value of every element for one evaluation, and `pattern` lists the
    variables of each. Use those two on a `Joint`: its `elements` has a single entry, all of f.
    The `constraints`, in SciPy's classes, cost nothing at a point beyond its f.

    `residuals` and their `sparsity` are None if the problem has none, and so are `bounds`. `scale`
    is the guessed size of each variable, and `seed` is for your random numbers. `is_noisy` says
    that a feature adds noise, and `is_rough` that one does or that f is a bundled simulator.

    Threads may share a task. It cannot go to another process, where its calls would not be counted.
    """

    fun: Callable[[Floats], float]
    elements: list[tuple[Callable[[Floats], float], Integers]]
    x0: Floats
    bounds: list[tuple[float, float]] | None
    initial_step: Floats
    tol: float
    max_evals: float
    report: Callable[[Floats], None]
    residuals: Callable[[Floats], Floats] | None = None  # if f is the sum of their squares
    sparsity: Any = None  # of their Jacobian, as a sparse matrix, unless it is full
    scale: Floats | None = None  # of each variable, as M first guesses it
    seed: int = 0
    is_noisy: bool = False  # by a feature
    constraints: Sequence[Any] = ()  # SciPy's NonlinearConstraint and LinearConstraint
    is_rough: bool = False  # by a feature, or as one of the bundled simulators
    values: Callable[[Floats], Floats] | None = None
    pattern: Sequence[Integers] = ()


def watched(task: Task, note_structure: Callable[[], None]) -> Task:
    """The same task, which tells when the solver looks at its structure."""

    class Watched(Task):
        def __getattribute__(self, name: str) -> Any:
            value = super().__getattribute__(name)
            if (name == "sparsity" and value is not None) or (name == "pattern" and len(value) > 1):
                note_structure()
            return value

        def __reduce__(self) -> tuple[Any, ...]:
            return Task, tuple(getattr(self, each.name) for each in fields(Task))

    return Watched(**vars(task))


class Answer(NamedTuple):
    x: Floats | None
    success: bool | None = None  # what the solver claims, if anything


def read_answer(returned: Any, n: int) -> Answer:
    if returned is None or isinstance(returned, Answer):
        return returned or Answer(None)
    x, success = getattr(returned, "x", returned), getattr(returned, "success", None)
    if isinstance(returned, Mapping):
        x, success = returned.get("x"), returned.get("success")
    try:
        point = np.asarray(x)
    except ValueError:
        point = np.array(None)
    if (
        point.dtype.kind not in "iuf"
        or point.size != n
        or not isinstance(success, bool | np.bool_ | None)
    ):
        raise InputError(
            f"the solver returned {returned!r:.60}; return None, x as {n} numbers, or an object "
            "or dict with x and perhaps success, such as SciPy's result"
        )
    return Answer(point.astype(float).ravel(), None if success is None else bool(success))
