"""Finished runs, one JSON file each. Files appear atomically, so campaigns can share a store."""

import hashlib
import json
import warnings
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from psbench.errors import InputError
from psbench.files import file_name, write_atomically
from psbench.runner.records import Record, Run

FORMAT = 5


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, run: Run) -> Path:
        return self.folder / f"{file_name(str(run))}-{run.key[:24]}.json"

    def load(self, run: Run) -> Record | None:
        """The run's record, unless there is none or it is damaged."""
        path = self.path(run)
        try:
            record = read_record(path)
            if record.settings != run.settings:
                raise ValueError("it holds another run")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, RecursionError) as error:
            warnings.warn(f"the record {path} is damaged ({error}); recomputing it", stacklevel=1)
            return None
        return record

    def others(self, runs: Collection[Run]) -> Iterator[Record]:
        """Records that may be of the same problems, but are of none of these runs."""
        known = {self.path(run).name for run in runs}
        prefixes = tuple({file_name(f"{run.problem.name} n={run.n}") for run in runs})
        for path in sorted(self.folder.glob("*.json")):
            if path.name not in known and path.name.startswith(prefixes):
                with suppress(OSError, ValueError, TypeError, RecursionError):
                    yield read_record(path)

    def save(self, run: Run, record: Record) -> None:
        # The point of a large run would outweigh all the rest, and no table shows it.
        keeps_x = run.is_metered or run.has_own_problem
        body = json.dumps(vars(record if keeps_x else replace(record, x=None))).encode()[1:]
        try:
            write_atomically(self.path(run), _heading(body) + body, is_checked=False)
        except InputError:
            warnings.warn(
                f"cannot write to the store {self.folder}, so these runs cannot be resumed; "
                "choose another with --store",
                stacklevel=1,
            )


def compact(record: Record) -> Record:
    """With arrays for the history of a metered run, as a study holds thousands."""
    if record.iterations is not None:
        return record
    return replace(record, history={name: np.array(each) for name, each in record.history.items()})


def read_record(path: Path) -> Record:
    data = path.read_bytes()
    fields = json.loads(data)
    version = fields.pop("format", None) if isinstance(fields, dict) else None
    if version not in range(1, FORMAT + 1):
        raise ValueError(f"it is not a record of format 1 to {FORMAT}")
    checksum, body = fields.pop("checksum", None), data[len(_heading(b"")) :]
    if checksum != _checksum(json.dumps(fields, sort_keys=True).encode() if version == 1 else body):
        raise ValueError("its checksum does not match")
    return Record(**(_from_format_1(fields) if version == 1 else fields))


def _from_format_1(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {"inputs": {f"file:{path}": state for path, state in fields["inputs"].items()}}


def _heading(body: bytes) -> bytes:
    return f'{{"format": {FORMAT}, "checksum": "{_checksum(body)}", '.encode()


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
