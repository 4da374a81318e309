"""A file of evaluations from which a run resumes: a JSON header, then one JSON record a line."""

import hashlib
import json
import math
import os
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from psbench.errors import InputError
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem

FORMAT = 2
_MAGIC = b'{"psbench_journal": '
_SECONDS_PER_SYNC = 1.0
_FIXED_ROUNDING = 1e-14


class Call(NamedTuple):
    number: int  # of the element; 0 for a joint call
    arguments: bytes
    answer: Any  # a float, or a vector


class LeftThePath(BaseException):
    """The run needs a value that the journal lacks, although it holds others not yet used."""


class OtherLayout(InputError):
    """The journal was begun with other indices, another x0 or other bounds."""


class Journal:
    """A *restart* is a line that says where a run went on after it left the earlier path."""

    def __init__(self, path: str | os.PathLike[str], problem: Problem) -> None:
        self.path = Path(path)
        self.calls: list[Call] = []  # those that the file held at first
        self.restart: Floats | None = None  # the last one
        self.earlier = 0  # the number of calls before it
        self._problem = problem
        self._wants_vectors = bool(problem.layout.joint or problem.layout.residuals)
        self._waiting: dict[tuple[int, bytes], deque[Any]] = defaultdict(deque)
        self._waiting_count = 0
        self._synced, self._is_one_path, self._lock = time.monotonic(), True, threading.RLock()
        try:
            self._whole_bytes = self._read() if self.path.exists() else 0
            # Unbuffered: a record is with the operating system before the next call begins.
            self._file = self.path.open("r+b" if self._whole_bytes else "wb", buffering=0)
        except OSError as error:
            raise InputError(
                f"cannot use the journal {self.path}: {error.strerror}; choose another path"
            ) from error
        self._is_prepared = False
        self.expect(self.calls[self.earlier :])

    def expect(self, calls: list[Call]) -> None:
        """Add to the calls that are waiting to be replayed, ahead of the others."""
        for number, arguments, answer in reversed(calls):
            if isinstance(answer, np.ndarray) == self._wants_vectors:
                self._waiting[number, arguments].appendleft(answer)
        self._waiting_count += len(calls)

    def serve_any_order(self) -> None:
        """For several runs: each takes what it finds, and none has a path to leave."""
        self._is_one_path = False
        self.expect(self.calls[: self.earlier])

    def replay(self, requests: list[tuple[int, Floats]]) -> list[Any]:
        """The stored answers, or None. Each serves once, so noise replays as it fell."""
        with self._lock:
            answers = [
                stored.popleft() if (stored := self._waiting.get((number, x.tobytes()))) else None
                for number, x in requests
            ]
        found = sum(answer is not None for answer in answers)
        self._waiting_count -= found
        if found < len(answers) and self._waiting_count and self._is_one_path:
            raise LeftThePath
        return answers

    def append(self, number: int, arguments: Floats, answer: Any) -> None:
        stored = list(map(_text, answer.tolist())) if self._wants_vectors else _text(answer)
        with self._lock:
            self._write([number, arguments.tolist(), stored])
        if time.monotonic() - self._synced > _SECONDS_PER_SYNC:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def restart_from(self, x: Floats) -> None:
        self._write({"restart": x.tolist()})
        self.restart, self.earlier = x, len(self.calls)
        self._waiting.clear()
        self._waiting_count = 0

    def close(self) -> None:
        os.fsync(self._file.fileno())
        self._file.close()

    def refusal(self, reason: str) -> InputError:
        return InputError(
            f"the journal {self.path} belongs to another problem ({reason}); "
            "choose another path, or delete it to start again"
        )

    def _write(self, item: object) -> None:
        if not self._is_prepared:  # not sooner, so that a journal that is refused stays as it was
            self._is_prepared = True
            self._prepare()
        line = json.dumps(item).encode() + b"\n"
        while line:
            line = line[self._file.write(line) :]

    def _prepare(self) -> None:
        if self._whole_bytes == 0:
            problem = self._problem
            facts = {"n": problem.n, "q": problem.q, "problem": _digest(problem, problem.fixed)}
            self._write({"psbench_journal": FORMAT, **facts})
            return
        if self._file.read(len(_MAGIC) + 2) == _MAGIC + b"1,":  # format 2 only adds kinds of line
            self._file.seek(len(_MAGIC))
            self._file.write(b"2")
        self._file.truncate(self._whole_bytes)
        self._file.seek(self._whole_bytes)

    def _read(self) -> int:
        """Load the whole records, and return their length in bytes."""
        with self.path.open("rb") as file:
            first = file.readline()
            if not first.endswith(b"\n") and _MAGIC.startswith(first[: len(_MAGIC)]):
                return 0
            self._check_header(first, file)
            whole_bytes = len(first)
            for number, line in enumerate(file, 2):
                if line.endswith(b"\n") and self._load(line):
                    whole_bytes += len(line)
                elif file.read().strip():
                    raise InputError(
                        f"line {number} of the journal {self.path} is damaged; "
                        "delete that line, and the run will go on without it"
                    )
        return whole_bytes

    def _check_header(self, line: bytes, file: BinaryIO) -> None:
        try:
            stored = json.loads(line)
            version = stored["psbench_journal"]
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(f"{self.path} is not a psbench journal; choose another path") from None
        if version not in (1, FORMAT):
            raise InputError(f"the journal {self.path} has format {version}; upgrade psbench")
        problem = self._problem
        if stored.get("problem") == _digest(problem, problem.fixed):
            return
        # Computed constants, such as a mesh, can differ in their last bits between releases.
        fixed = _stored_fixed_values(problem, islice(file, problem.q))
        file.seek(len(line))
        is_rounding = np.allclose(fixed, problem.fixed, rtol=_FIXED_ROUNDING, atol=0)
        if not (is_rounding and stored.get("problem") == _digest(problem, fixed)):
            raise OtherLayout(*self.refusal("its indices, x0 or bounds differ").args)

    def _load(self, line: bytes) -> bool:
        problem = self._problem
        try:
            record = json.loads(line)
            if isinstance(record, dict):
                self.restart = np.array(record["restart"], float).reshape(problem.n)
                self.earlier = len(self.calls)
                return True
            number, arguments, answer = record
            number = range(1 if problem.layout.joint else problem.q).index(number)
            width = problem.n if problem.layout.joint else len(problem.layout.indices(number))
            answer = np.array(list(map(float, answer))) if type(answer) is list else float(answer)
            self.calls.append(
                Call(number, np.array(arguments, float).reshape(width).tobytes(), answer)
            )
        except (ValueError, TypeError, KeyError, RecursionError):
            return False
        return True


def _text(value: float) -> float | str:
    return value if math.isfinite(value) else str(value)


def _stored_fixed_values(problem: Problem, lines: Iterable[bytes]) -> Floats:
    """The problem's fixed values, as the arguments of these calls have them."""
    x = np.concatenate([problem.x0, problem.fixed])
    for line in lines:
        with suppress(ValueError, TypeError, IndexError):  # then the digest will not agree
            number, arguments, _ = json.loads(line)
            x[problem.layout.indices(number)] = arguments
    return x[problem.n :]


def _digest(problem: Problem, fixed: Floats) -> str:
    """Stored journals hold this, so it must never change."""
    digest = hashlib.sha256(b"joint" if problem.layout.joint else b"")
    for array in (*problem.layout.slots, problem.x0, problem.lower, problem.upper, fixed):
        digest.update(
            b"%d;" % len(array) + (np.asarray(array, "<f8") + 0.0).astype("<f8").tobytes()
        )
    return digest.hexdigest()
