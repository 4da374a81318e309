"""Replace or delete only the files that psbench wrote."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path

from psbench.errors import InputError
from psbench.files import check_writable, write_atomically

MANIFEST = ".psbench-report.json"
FORMAT = 1

_SNIFFED_BYTES = 2**16
_HEADERS = (
    *("Function,n,", "Problem,n,", "problem,n,", r"max\(\|h\|\),", "table,row,column,"),
    *("name,label,n,", "subspace,variables,", "profile,accuracy,", r"n,.*\n\d+,(\d+|)[,\n]"),
)
# How psbench begins each kind of file. A table cannot carry a mark that says whose it is.
_BEGINNINGS = {
    ".csv": "|".join(_HEADERS),
    ".json": r'(\{\n  ".*": )?\[\n +\{\n +"(Function|Problem|n|max\(\|h\|\)|table|name)": '
    r'|\{\n  "(problem|name)": ".*",\n  "(n|formula|caveat|sizes)": ',
    ".md": r"## .*\n\n\| .* \|\n\|:?-+:?\|",
    ".txt": r"(.+\n){1,4}\n((.+\n){1,4}(-+ +)+-+\n|(Formula|Caveat|Sizes): )",
    ".tex": re.escape("\\begin{table}[htbp]\n\\centering\\footnotesize\\setlength")
    + r"|\\par\\bigskip\\begingroup",
    ".html": r"<!doctype html>\n(?s:.*)\.table \{ overflow",
    ".pdf": r"%PDF(?s:.*)Matplotlib",
    ".svg": r"<\?xml(?s:.*)Matplotlib",
}


def _looks_like_ours(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            data = file.read(None if path.suffix == ".pdf" else _SNIFFED_BYTES)
    except OSError:
        return False
    text = data.decode(errors="replace").replace("\r\n", "\n")
    return bool(re.match(_BEGINNINGS.get(path.suffix, "(?!)"), text))


def _refusal(path: Path, option: str) -> InputError:
    return InputError(
        f"{path} would be replaced, but it is not as psbench wrote it; "
        f"move it, or give {option} another folder"
    )


def check_replaceable(path: Path) -> None:
    """For a table in a folder."""
    check_writable(path)
    if path.exists() and not _looks_like_ours(path):
        raise _refusal(path, "--output")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class ReportFolder:
    """Its manifest holds the digest of each file of the report."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def check(self, names: Iterable[str]) -> None:
        owned = self._owned()
        for name in names:
            check_writable(path := self._folder / name)
            if name not in owned and (path.exists() or path.is_symlink()):
                raise _refusal(path, "--report")

    def replace(self, files: dict[str, bytes]) -> None:
        self.check(files)
        old, new = self._owned(), {name: _digest(data) for name, data in files.items()}
        self._write_manifest([*old.items(), *new.items()])  # true wherever the writing is cut off
        for name, data in files.items():
            write_atomically(self._folder / name, data)
        for name in old.keys() - new.keys():  # they would pass for part of this report
            (self._folder / name).unlink(missing_ok=True)
        self._write_manifest(list(new.items()))

    def _write_manifest(self, files: list[tuple[str, str]]) -> None:
        lines = ",\n".join(map(json.dumps, sorted(set(files))))
        text = f'{{"psbench_report": {FORMAT}, "files": [\n{lines}\n]}}\n'
        write_atomically(self._folder / MANIFEST, text.encode())

    def _owned(self) -> dict[str, str]:
        """The files that are still as psbench wrote them, with their digests."""
        try:
            listed = json.loads((self._folder / MANIFEST).read_bytes())["files"]
            written = {(str(name), str(digest)) for name, digest in listed}
            names = {name for name, _ in written}
        except (OSError, ValueError, KeyError, TypeError):
            written, names = None, self._named_by_the_page()
        owned: dict[str, str] = {}
        for path in (self._folder / name for name in names if Path(name).name == name):
            with contextlib.suppress(OSError):
                entry = path.name, _digest(path.read_bytes())
                is_ours = _looks_like_ours(path) if written is None else entry in written
                if is_ours and not path.is_symlink():
                    owned.update([entry])
        return owned

    def _named_by_the_page(self) -> set[str]:
        """For a report without a manifest, as release 0.2 wrote them."""
        try:
            page = (self._folder / "index.html").read_text(encoding="utf-8", errors="replace")
        except OSError:
            return set()
        if not (links := re.search(r"<p>In the same folder as this page: (.*)</p>", page)):
            return set()
        names = re.findall(r'href="(.*?)"', links[1])
        return {"index.html", *names, *(name.replace(".pdf", ".svg") for name in names)}
