"""Replace or delete only the files that psbench can show it wrote, by their digests."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path

from psbench.errors import InputError
from psbench.files import check_writable, write_atomically

REPORT_MANIFEST, TABLES_MANIFEST = ".psbench-report.json", ".psbench-tables.json"
FORMAT = 1
PAGE = "index.html"

# A page ends with a copy of the manifest, as people copy a report without its hidden file.
_IN_THE_PAGE = re.compile(rb"(.*)<!-- (\{\"psbench_report\".*\})\n -->\n", re.DOTALL)

Entries = set[tuple[str, str]]  # names and digests


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _content(path: Path) -> bytes:
    """Of a regular file. Anything else has none."""
    with contextlib.suppress(OSError):
        return b"" if path.is_symlink() or not path.is_file() else path.read_bytes()
    return b""


def _manifest(entries: Iterable[tuple[str, str]]) -> bytes:
    lines = ",\n".join(map(json.dumps, sorted(set(entries))))
    return f'{{"psbench_report": {FORMAT}, "files": [\n{lines}\n]}}\n'.encode()


def _entries(manifest: bytes) -> Entries:
    try:
        return {(str(name), str(digest)) for name, digest in json.loads(manifest)["files"]}
    except (ValueError, KeyError, TypeError, RecursionError):
        return set()


def _unchanged(folder: Path, entries: Entries) -> Entries:
    names = {name for name, _ in entries if Path(name).name == name}
    return entries & {(name, _digest(_content(folder / name))) for name in names}


def _refusal(path: Path, option: str) -> InputError:
    return InputError(
        f"{path} would be replaced, but it has been edited, or psbench has no record of writing "
        f"it; move or delete it, or give {option} another folder"
    )


class TableFolder:
    """The folder of `--output`, in which each table is a file."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._manifest = folder, folder / TABLES_MANIFEST

    def check(self, name: str) -> None:
        check_writable(path := self._folder / name)
        is_owned = name in dict(_unchanged(self._folder, self._listed()))
        if (path.exists() or path.is_symlink()) and not is_owned:
            raise _refusal(path, "--output")

    def write(self, name: str, data: bytes) -> None:
        self.check(name)
        old, new = self._listed(), {(name, _digest(data))}
        write_atomically(self._manifest, _manifest(old | new))  # true wherever it is cut off
        write_atomically(self._folder / name, data)
        write_atomically(self._manifest, _manifest({each for each in old if each[0] != name} | new))

    def _listed(self) -> Entries:
        return _entries(_content(self._manifest))


class ReportFolder:
    """The folder of `--report`, whose files are replaced all together."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def check(self, names: Iterable[str]) -> None:
        known = dict(self._owned())
        for name in names:
            check_writable(path := self._folder / name)
            if name not in known and (path.exists() or path.is_symlink()):
                raise _refusal(path, "--report")

    def replace(self, files: dict[str, bytes]) -> None:
        self.check(files)
        listed = _manifest((name, _digest(data)) for name, data in files.items())
        files = files | {PAGE: files[PAGE] + b"<!-- " + listed + b" -->\n"}
        old, new = self._owned(), {(name, _digest(data)) for name, data in files.items()}
        manifest = self._folder / REPORT_MANIFEST
        write_atomically(manifest, _manifest(old | new))  # true wherever the writing is cut off
        for name, data in files.items():
            write_atomically(self._folder / name, data)
        for name in dict(old).keys() - files.keys():  # they would pass for part of this report
            (self._folder / name).unlink(missing_ok=True)
        write_atomically(manifest, _manifest(new))

    def _owned(self) -> Entries:
        """The files that are still as psbench wrote them."""
        entries = _entries(_content(self._folder / REPORT_MANIFEST))
        if page := _IN_THE_PAGE.fullmatch(_content(self._folder / PAGE)):
            entries |= (listed := _entries(page[2]))
            if (PAGE, _digest(page[1])) in listed:
                entries.add((PAGE, _digest(page[0])))
        return _unchanged(self._folder, entries)
