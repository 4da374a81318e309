"""A file of evaluations from which a run resumes: a JSON header, then one JSON record a line."""

import json
import os
import time
from collections import defaultdict, deque
from pathlib import Path
from typing import Any

import numpy as np

from psbench.errors import InputError
from psbench.model.arrays import Floats
from psbench.model.fingerprint import data_digest, fingerprint
from psbench.model.inputs import real_value
from psbench.model.problem import Problem

FORMAT = 1
_MAGIC = b'{"psbench_journal": '
_SECONDS_PER_SYNC = 1.0


class Journal:
    """Values are found by element and arguments, so the order of the records does not matter."""

    def __init__(self, path: str | os.PathLike[str], problem: Problem) -> None:
        self._path = Path(path)
        self._values: dict[tuple[int, bytes], deque[float]] = defaultdict(deque)
        self._synced = time.monotonic()
        layout = problem.layout
        header = {
            "psbench_journal": FORMAT,
            "n": problem.n,
            "q": problem.q,
            "problem": data_digest(
                *layout.slots, problem.x0, problem.lower, problem.upper, problem.fixed
            ),
            "functions": fingerprint([layout.forms, layout.constants]),
        }
        try:
            whole_bytes = self._read(header, problem) if self._path.exists() else 0
            # Unbuffered: a record is with the operating system before the next call begins.
            self._file = self._path.open("ab", buffering=0)
        except OSError as error:
            raise InputError(
                f"cannot use the journal {self._path}: {error.strerror}; choose another path"
            ) from error
        self._file.truncate(whole_bytes)
        if whole_bytes == 0:
            self._write(header)

    def replay(self, element: int, arguments: Floats) -> float | None:
        """The next stored value for this call. Each serves once, so noise replays as it fell."""
        values = self._values.get((element, arguments.tobytes()))
        return values.popleft() if values else None

    def append(self, element: int, arguments: Floats, value: float) -> None:
        self._write([element, arguments.tolist(), value if np.isfinite(value) else str(value)])
        if time.monotonic() - self._synced > _SECONDS_PER_SYNC:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        os.fsync(self._file.fileno())
        self._file.close()

    def _write(self, item: object) -> None:
        line = json.dumps(item).encode() + b"\n"
        while line:
            line = line[self._file.write(line) :]

    def _read(self, header: dict[str, Any], problem: Problem) -> int:
        """Load the whole records, and return their length in bytes."""
        with self._path.open("rb") as file:
            first = file.readline()
            if not first.endswith(b"\n") and _MAGIC.startswith(first[: len(_MAGIC)]):
                return 0
            stored = self._check_header(first, header)
            whole_bytes = len(first)
            for number, line in enumerate(file, 2):
                if line.endswith(b"\n") and self._load(line, problem.q):
                    whole_bytes += len(line)
                elif file.read().strip():
                    raise InputError(
                        f"line {number} of the journal {self._path} is damaged; "
                        "delete that line, and its evaluation will be made again"
                    )
        if stored.get("functions") != header["functions"]:
            self._check_functions(problem)
        return whole_bytes

    def _check_header(self, line: bytes, header: dict[str, Any]) -> dict[str, Any]:
        try:
            stored = json.loads(line)
            version = stored["psbench_journal"]
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"{self._path} is not a psbench journal; choose another path"
            ) from None
        if version != FORMAT:
            raise InputError(f"the journal {self._path} has format {version}; upgrade psbench")
        if stored.get("problem") != header["problem"]:
            raise self._another_problem("its indices, x0 or bounds differ")
        return stored

    def _load(self, line: bytes, q: int) -> bool:
        try:
            element, arguments, value = json.loads(line)
            key, value = (
                (range(q).index(element), np.array(arguments, float).tobytes()),
                float(value),
            )
        except (ValueError, TypeError):
            return False
        self._values[key].append(value)
        return True

    def _check_functions(self, problem: Problem) -> None:
        """The code or its data has changed. Repeat a call of each element to see if it matters."""
        largest: dict[int, tuple[float, float, bytes]] = {}
        for (element, arguments), values in self._values.items():
            if np.isfinite(values[0]):
                call = (abs(values[0]), values[0], arguments)
                largest[element] = max(largest.get(element, call), call)
        for element, (_, stored, arguments) in largest.items():
            value = real_value(problem.layout.function(element)(np.frombuffer(arguments).copy()))
            if abs(value - stored) > 1e-12 * abs(stored):
                raise self._another_problem(f"element {element} now gives {value}, not {stored}")

    def _another_problem(self, reason: str) -> InputError:
        return InputError(
            f"the journal {self._path} belongs to another problem ({reason}); "
            "choose another path, or delete it to start again"
        )
