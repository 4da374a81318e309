"""Ask a user's problem, newly built, whether it is the one that stored runs were made on.

These functions run in a worker's process.
"""

import hashlib
import uuid
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from psbench.catalog.entry import Entry
from psbench.catalog.imports import origin_of
from psbench.catalog.scripts import Script
from psbench.files import noting_reads
from psbench.harness.seeding import seeded
from psbench.objective import arrays
from psbench.objective.agreement import still_gives
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem, guess_scale, has_initial_step

_NEARBY = 0.01  # of each variable's scale
_POOLS = 32  # sums of neighbouring elements that are kept, so that noise in one hides no other
_CANCELLATION = 1e-13  # of f(x0): compiled code may round a small f in another way than Python


class End(NamedTuple):
    """Where a stored run ended."""

    x: list[float]
    f: float
    constraints_digest: str


class Claim(NamedTuple):
    """What the runs of one earlier campaign say of the problem."""

    fingerprint: dict[str, Any]
    ends: list[End]


class Evidence(NamedTuple):
    fingerprint: dict[str, Any]  # for the runs of this campaign
    upheld: list[bool]  # for each claim
    starts: list[float]  # f(x0), as often as it was asked for
    origins: dict[str, str]
    files_read: set[str]


class _CachedProblem:
    """Keeps each answer, so that no claim costs a call that another has paid for."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._answers: dict[bytes, list[Floats]] = {}
        self.start, self.nearby = _start_and_nearby(problem)

    def answers(self, x: Floats) -> list[Floats]:
        if x.tobytes() not in self._answers:
            self._answers[x.tobytes()] = [self._ask(x)]
        return self._answers[x.tobytes()]

    def gives(self, x: Floats, pools: list[float]) -> bool:
        return still_gives(np.array(pools), self.answers(x), lambda count: self._repeat(x, count))

    def gives_f(self, x: Floats, f: float) -> bool:
        answers = self.answers(x)

        def repeat(count: int) -> list[float]:
            answers.extend(self._repeat(x, count))
            return _totals(answers[-count:])

        slack = _CANCELLATION * np.abs(self.answers(self.start)[0]).sum()
        return still_gives(f, _totals(answers), repeat, slack)

    def confirms(self, end: End) -> bool:
        is_same = constraints_digest(self._problem, end.x) == end.constraints_digest
        # A run that ended at an infeasible point has no f to its credit.
        return is_same and (not np.isfinite(end.f) or self.gives_f(np.array(end.x), end.f))

    def _repeat(self, x: Floats, count: int) -> list[Floats]:
        return [self._ask(x) for _ in range(count)]

    def _ask(self, x: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                values = self._problem._values(x)
        except Exception:
            if x is self.start:
                raise
            return np.full(1, np.nan)
        return _pooled(values)


def take_fingerprint(
    entry: Entry,
    n: int,
    seed: int,
    claims: list[Claim],
    modules: Iterable[str] = (),
    first_f: float | None = None,
) -> Evidence:
    """`first_f` is what a worker found at x0. If f differs here, its noise is measured."""
    with noting_reads() as files_read, seeded(seed), entry.built(n) as problem:
        cached = _CachedProblem(problem)
        fingerprint: dict[str, Any] = {
            "id": uuid.uuid4().hex,
            "layout": _layout_digest(problem, [cached.start, cached.nearby]),
            "start": cached.answers(cached.start)[0].tolist(),
            "nearby": cached.answers(cached.nearby)[0].tolist(),
        }
        upheld = [
            stored["layout"] == fingerprint["layout"]
            and cached.gives(cached.start, stored["start"])
            and cached.gives(cached.nearby, stored["nearby"])
            and all(map(cached.confirms, ends))
            for stored, ends in claims
        ]
        if first_f is not None:
            cached.gives_f(cached.start, first_f)
        origins = {name: origin_of(name) for name in modules}
    return Evidence(fingerprint, upheld, _totals(cached.answers(cached.start)), origins, files_read)


def changes_when_rebuilt(entry: Entry, n: int) -> bool:
    """Noise can make two builds of one problem disagree by chance, but hardly twice."""
    return not _are_two_builds_alike(entry, n) and not _are_two_builds_alike(entry, n)


def _are_two_builds_alike(entry: Entry, n: int) -> bool:
    with seeded(0), entry.built(n) as problem:
        first = _CachedProblem(problem)
        points = [first.start, first.nearby]
        layout = _layout_digest(problem, [])
        answers = [(first.answers(x)[0], _constraint_values(problem, x)) for x in points]
    with seeded(0), entry.built(n) as problem:
        second = _CachedProblem(problem)
        return _layout_digest(problem, []) == layout and all(
            second.gives(x, pools.tolist()) and _gives_constraints(problem, x, constraints)
            for x, (pools, constraints) in zip(points, answers, strict=True)
        )


def _constraint_values(problem: Problem, x: Floats) -> Floats:
    """With their bounds."""
    if problem.constraints is None:
        return np.zeros(0)
    with np.errstate(all="ignore"):
        values, rows = problem.constraints.at(x)
    return np.concatenate([values, rows.lower, rows.upper])


def _gives_constraints(problem: Problem, x: Floats, stored: Floats) -> bool:
    def repeat(count: int) -> list[Floats]:
        return [_constraint_values(problem, x) for _ in range(count)]

    return still_gives(stored, repeat(1), repeat)


def starts_alike(first_f: float, evidence: Evidence) -> bool:
    slack = _CANCELLATION * np.abs(evidence.fingerprint["start"]).sum()
    return still_gives(first_f, list(evidence.starts), lambda count: [], slack)


def origins_under(script: Script, modules: Iterable[str]) -> dict[str, str]:
    with script.running():
        return {name: origin_of(name) for name in modules}


def _pooled(values: Floats) -> Floats:
    return np.array([part.sum() for part in np.array_split(values, min(len(values), _POOLS))])


def _totals(answers: list[Floats]) -> list[float]:
    return list(map(arrays.ordered_sum, answers))


def _start_and_nearby(problem: Problem) -> tuple[Floats, Floats]:
    """Where the runs start, and a point beside it. Neither crosses a `keep_feasible` constraint.

    Each variable moves by its own share, towards the side where there is more room.
    """
    space = None
    if problem.constraints is not None:
        from psbench.solver.variant_m.sampling.space import Space

        space = Space(problem, problem.constraints.linear)
    x0 = problem.x0 if space is None else space.start
    shares = np.random.default_rng(0).uniform(0.5, 1, problem.n)
    signs = np.where(problem.upper - x0 >= x0 - problem.lower, 1, -1)
    moves = _NEARBY * shares * signs * np.maximum(guess_scale(problem), 1e-9 * np.abs(x0))
    if space is None:
        return x0, np.clip(x0 + moves, problem.lower, problem.upper)
    return space.allowed(x0), space.allowed(np.clip(x0 + moves, space.lower, space.upper))


def constraints_digest(problem: Problem, x: ArrayLike | None) -> str:
    """Their values count to the last digit, so the runs on noisy constraints are never reused."""
    if problem.constraints is None:
        return ""
    try:
        with np.errstate(all="ignore"):
            values, rows = problem.constraints.at(np.array(x, float))
    except Exception as error:
        return type(error).__name__
    return _digest("", [values, *rows, problem.constraints.linear.is_kept])


def _layout_digest(problem: Problem, points: list[Floats]) -> str:
    layout = problem.layout
    kind = bool(layout.joint), bool(layout.residuals), has_initial_step(problem), problem.optimum
    heading = repr(kind) + "".join(constraints_digest(problem, x) for x in points)
    box = problem.x0, problem.lower, problem.upper, problem.initial_step
    return _digest(heading, [*layout.slots, *box, problem.fixed, layout.constants])


def _digest(heading: str, contents: list[Any]) -> str:
    digest = hashlib.sha256(heading.encode())
    for array in contents:
        digest.update(b"%d;" % len(array) + np.array(array, float).tobytes())
    return digest.hexdigest()
