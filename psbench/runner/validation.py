"""Decide which stored runs of users' code still hold, and vouch for new ones."""

import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psbench.catalog.entry import Entry
from psbench.catalog.imports import digest_of
from psbench.errors import InputError
from psbench.files import protect
from psbench.runner.fingerprint import (
    Claim,
    End,
    Evidence,
    changes_when_rebuilt,
    origins_under,
    starts_alike,
    take_fingerprint,
)
from psbench.runner.records import Failure, Record, Run
from psbench.runner.worker import Worker

_ENDS = 3  # of the runs of one campaign on one problem
_SECONDS_BEFORE_NOTICE = 5.0


class _Instance(NamedTuple):
    problem: Entry
    n: int
    seed: int  # 0, unless building the problem draws random numbers

    def __str__(self) -> str:
        return f"{self.problem.name} n={self.n}"


def _instance(run: Run, record: Record) -> _Instance:
    return _Instance(run.problem, run.n, run.seed * record.is_built_at_random)


class Validator:
    """Serves one campaign, with one new process."""

    def __init__(
        self, timeout: float | None, trusts_unavailable: bool, tell: Callable[[str], None]
    ) -> None:
        self._worker, self._timeout = Worker(), timeout
        self._trusts_unavailable, self._tell = trusts_unavailable, cache(tell)
        self._evidence: dict[_Instance, Evidence | Failure] = {}
        self._repeatable: set[tuple[Entry, int]] = set()  # alike in each build
        self._digest_of = cache(digest_of)

    def close(self) -> None:
        self._worker.close()

    def still_valid(self, stored: dict[Run, Record]) -> dict[Run, Record]:
        stored = {run: record for run, record in stored.items() if self._has_same_files(record)}
        by_problem: dict[_Instance, dict[Run, Record]] = defaultdict(dict)
        by_solver: dict[Any, dict[Run, Record]] = defaultdict(dict)
        for run, record in stored.items():
            if run.has_own_problem:
                by_problem[_instance(run, record)][run] = record
            if run.solver.script:
                by_solver[run.solver.script][run] = record
        outdated: set[Run] = set()
        notice = threading.Timer(
            _SECONDS_BEFORE_NOTICE,
            self._tell,
            ["Checking the stored runs, by evaluating each of your problems at a few points."],
        )
        if by_problem:
            self._worker.start()
            notice.start()
        try:
            for instance, records in by_problem.items():
                outdated |= self._outdated_on(instance, records)
        finally:
            notice.cancel()
        for script, records in by_solver.items():
            work = partial(origins_under, script, _modules(records))
            origins = self._worker.call(work, self._timeout)
            outdated |= set(records) if isinstance(origins, Failure) else _moved(records, origins)
        return {run: record for run, record in stored.items() if run not in outdated}

    def vouched_for(self, run: Run, record: Record) -> Record | None:
        """With the problem's fingerprint; None if the run was made on another function."""
        if not run.has_own_problem:
            return record
        instance = _instance(run, record)
        first_f = None if run.features.moved_start else float(record.start)

        def agrees(evidence: Evidence | Failure) -> bool:
            is_moot = isinstance(evidence, Failure) or first_f is None
            return is_moot or starts_alike(first_f, evidence)  # type: ignore[arg-type]

        evidence = self._evidence.get(instance)
        is_noise_unknown = isinstance(evidence, Evidence) and len(evidence.starts) == 1
        if evidence is None or (is_noise_unknown and not agrees(evidence)):
            evidence = self._take_fingerprint(instance, [], first_f=first_f)
        if isinstance(evidence, Failure):
            self._tell(
                f"Cannot evaluate {instance} here ({evidence.reason}), so its runs are not checked "
                "and will be made again, unless you pass --reuse-external."
            )
            return record
        self._refuse_if_unseeded(run.problem, run.n)
        if not agrees(evidence):
            self._tell(
                f"Warning: f(x0) of {instance} is {evidence.starts[0]:.12g} here, but not in a "
                "worker that ran it. They have other code or data, or the problem changes from "
                "one build to the next. Those runs are shown, but not stored."
            )
            return None
        return replace(record, fingerprint=evidence.fingerprint)

    def _refuse_if_unseeded(self, entry: Entry, n: int) -> None:
        """Each run builds its problem anew, so all builds must be one problem."""
        if (entry, n) in self._repeatable:
            return
        work = partial(changes_when_rebuilt, entry, n)
        if self._worker.call(work, self._timeout) is True:
            raise InputError(
                f"{entry.name} is another problem each time that it is built, so no two runs can "
                "be compared; seed its data, as in np.random.default_rng(0), or draw them from "
                "np.random itself, which psbench seeds for each of its own seeds"
            )
        self._repeatable.add((entry, n))

    def _has_same_files(self, record: Record) -> bool:
        return all(
            self._digest_of(name.removeprefix("file:")) == digest
            for name, digest in record.inputs.items()
            if name.startswith("file:")
        )

    def _outdated_on(self, instance: _Instance, records: dict[Run, Record]) -> set[Run]:
        campaigns: dict[str, list[Record]] = defaultdict(list)
        for record in records.values():
            if record.fingerprint:
                campaigns[record.fingerprint["id"]].append(record)
        claims = [Claim(each[0].fingerprint, _ends(each)) for each in campaigns.values()]
        evidence = self._take_fingerprint(instance, claims, _modules(records))
        if isinstance(evidence, Failure):
            if not self._trusts_unavailable:
                return set(records)
            self._tell(f"Warning: reusing the runs of {instance} unchecked: {evidence.reason}")
            return set()
        upheld = [
            claim.fingerprint
            for claim, is_true in zip(claims, evidence.upheld, strict=True)
            if is_true
        ]
        if upheld:  # new runs join these, so that the next check costs no more than this one
            self._evidence[instance] = evidence._replace(fingerprint=upheld[0])
            self._repeatable.add((instance.problem, instance.n))
        changed = {run for run, record in records.items() if record.fingerprint not in upheld}
        return changed | _moved(records, evidence.origins)

    def _take_fingerprint(
        self, instance: _Instance, *arguments: Any, **keywords: Any
    ) -> Evidence | Failure:
        work = partial(take_fingerprint, *instance, *arguments, **keywords)
        evidence = self._evidence[instance] = self._worker.call(work, self._timeout)
        for path in evidence.files_read if isinstance(evidence, Evidence) else ():
            protect(Path(path))
        return evidence


def _modules(records: dict[Run, Record]) -> set[str]:
    names = {name for record in records.values() for name in record.inputs}
    return {name.removeprefix("module:") for name in names if name.startswith("module:")}


def _moved(records: dict[Run, Record], origins: dict[str, str]) -> set[Run]:
    """One that is not found may be on a path that only the rest of the run would add."""
    found = {f"module:{name}": origin for name, origin in origins.items() if origin}
    return {
        run
        for run, record in records.items()
        if any(found.get(name, state) != state for name, state in record.inputs.items())
    }


def _ends(records: list[Record]) -> list[End]:
    """The lowest, and those that lie farthest from it and from each other."""
    ends = [
        End(each.x, each.f if each.final_f is None else each.final_f, each.constraints_digest)
        for each in records
        if each.x and np.isfinite(each.x).all()
    ]
    if not ends:
        return []
    ends.sort(key=lambda end: np.nan_to_num(end.f, nan=np.inf))
    points = np.array([end.x for end in ends])
    points /= np.where((sizes := np.abs(points).max(axis=0)) > 0, sizes, 1)
    chosen, distances = [0], np.abs(points - points[0]).max(axis=1)
    while len(chosen) < _ENDS and distances.max() > 0:
        chosen.append(int(np.argmax(distances)))
        distances = np.minimum(distances, np.abs(points - points[chosen[-1]]).max(axis=1))
    return [ends[place] for place in chosen]
