"""Finished runs, one JSON file each. Files appear atomically, so campaigns can share a store."""

import hashlib
import json
import warnings
from pathlib import Path
from typing import Any

from psbench.errors import InputError
from psbench.experiments.inputs_read import file_digest
from psbench.experiments.runs import Record, Run
from psbench.files import file_name, write_atomically

FORMAT = 1


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def path(self, run: Run) -> Path:
        return self._folder / f"{file_name(str(run))}-{run.key[:24]}.json"

    def load(self, run: Run) -> Record | None:
        """The run's record, unless there is none, it is damaged or its data has changed."""
        path = self.path(run)
        try:
            record = read_record(path)
            if record.settings != run.settings:
                raise ValueError("it holds another run")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError) as error:
            warnings.warn(f"the record {path} is damaged ({error}); recomputing it", stacklevel=1)
            return None
        is_current = all(file_digest(name) == digest for name, digest in record.inputs.items())
        return record if is_current else None

    def save(self, run: Run, record: Record) -> None:
        fields = vars(record)
        stored = {"format": FORMAT, "checksum": _checksum(fields), **fields}
        try:
            write_atomically(self.path(run), json.dumps(stored).encode())
        except InputError:
            warnings.warn(
                f"cannot write to the store {self._folder}, so these runs cannot be resumed; "
                "choose another with --store",
                stacklevel=1,
            )


def read_record(path: Path) -> Record:
    fields = json.loads(path.read_bytes())
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise ValueError(f"it is not a record of format {FORMAT}")
    if fields.pop("checksum", None) != _checksum(fields):
        raise ValueError("its checksum does not match")
    return Record(**fields)


def _checksum(fields: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()
