"""Ask a user's problem, newly built, whether it is the one that stored runs were made on.

These functions run in a worker's process.
"""

import hashlib
import uuid
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from psbench.catalog.entry import Entry
from psbench.catalog.imports import origin_of
from psbench.catalog.scripts import Script
from psbench.files import noting_reads
from psbench.harness.seeding import seeded
from psbench.objective import arrays
from psbench.objective.agreement import still_gives
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem, guess_scale

_NEARBY = 0.01  # of each variable's scale
_POOLS = 32  # sums of neighbouring elements that are kept, so that noise in one hides no other
_CANCELLATION = 1e-13  # of f(x0): compiled code may round a small f in another way than Python


class Claim(NamedTuple):
    """What the runs of one earlier campaign say of the problem."""

    fingerprint: dict[str, Any]
    ends: list[tuple[list[float], float]]  # x and f


class Findings(NamedTuple):
    fingerprint: dict[str, Any]  # for the runs of this campaign
    upheld: list[bool]  # for each claim
    starts: list[float]  # f(x0), as often as it was asked for
    origins: dict[str, str]
    files_read: set[str]


class _Witness:
    """Keeps each answer, so that no claim costs a call that another has paid for."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._answers: dict[bytes, list[Floats]] = {}
        self.nearby = _nearby(problem)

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

        slack = _CANCELLATION * np.abs(self.answers(self._problem.x0)[0]).sum()
        return still_gives(f, _totals(answers), repeat, slack)

    def _repeat(self, x: Floats, count: int) -> list[Floats]:
        return [self._ask(x) for _ in range(count)]

    def _ask(self, x: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                values = self._problem._values(x)
        except Exception:
            if x is self._problem.x0:
                raise
            return np.full(1, np.nan)
        return _pooled(values)


def examine(
    entry: Entry,
    n: int,
    seed: int,
    claims: list[Claim],
    modules: Iterable[str] = (),
    first_f: float | None = None,
) -> Findings:
    """`first_f` is what a worker found at x0. If f differs here, its noise is measured."""
    with noting_reads() as files_read, seeded(seed), entry.built(n) as problem:
        witness = _Witness(problem)
        fingerprint: dict[str, Any] = {
            "id": uuid.uuid4().hex,
            "layout": _layout_digest(problem),
            "start": witness.answers(problem.x0)[0].tolist(),
            "nearby": witness.answers(witness.nearby)[0].tolist(),
        }
        upheld = [
            stored["layout"] == fingerprint["layout"]
            and witness.gives(problem.x0, stored["start"])
            and witness.gives(witness.nearby, stored["nearby"])
            and all(witness.gives_f(np.array(x), f) for x, f in ends)
            for stored, ends in claims
        ]
        if first_f is not None:
            witness.gives_f(problem.x0, first_f)
        origins = {name: origin_of(name) for name in modules}
    return Findings(fingerprint, upheld, _totals(witness.answers(problem.x0)), origins, files_read)


def starts_alike(first_f: float, findings: Findings) -> bool:
    slack = _CANCELLATION * np.abs(findings.fingerprint["start"]).sum()
    return still_gives(first_f, list(findings.starts), lambda count: [], slack)


def origins_under(script: Script, modules: Iterable[str]) -> dict[str, str]:
    with script.running():
        return {name: origin_of(name) for name in modules}


def _pooled(values: Floats) -> Floats:
    return np.array([part.sum() for part in np.array_split(values, min(len(values), _POOLS))])


def _totals(answers: list[Floats]) -> list[float]:
    return list(map(arrays.ordered_sum, answers))


def _nearby(problem: Problem) -> Floats:
    """Each variable moves by its own share, towards the side where there is more room."""
    x0, shares = problem.x0, np.random.default_rng(0).uniform(0.5, 1, problem.n)
    signs = np.where(problem.upper - x0 >= x0 - problem.lower, 1, -1)
    moves = _NEARBY * shares * signs * np.maximum(guess_scale(problem), 1e-9 * np.abs(x0))
    return np.clip(x0 + moves, problem.lower, problem.upper)


def _constraints_of(problem: Problem) -> list[Floats]:
    """Their values count to the last digit, so the runs on noisy constraints are never reused."""
    if problem.constraints is None:
        return []
    with np.errstate(all="ignore"):
        (start, rows), (nearby, _) = map(problem.constraints.at, (problem.x0, _nearby(problem)))
    return [start, nearby, *rows, problem.constraints.linear.is_kept]


def _layout_digest(problem: Problem) -> str:
    layout = problem.layout
    kind = bool(layout.joint), bool(layout.residuals), problem._has_initial_step, problem.optimum
    digest = hashlib.sha256(repr(kind).encode())
    box = problem.x0, problem.lower, problem.upper, problem.initial_step
    for array in (*layout.slots, *box, problem.fixed, layout.constants, *_constraints_of(problem)):
        digest.update(b"%d;" % len(array) + np.array(array, float).tobytes())
    return digest.hexdigest()
