"""Files that an earlier release may have written, with no digests to prove it.

Nobody can tell whether such a file was edited, so it is moved aside and never overwritten.
"""

import itertools
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from psbench.errors import InputError

_SNIFFED_BYTES = 2**16
_HEADERS = (
    *("Function,n,", "Problem,n,", "problem,n,", r"max\(\|h\|\),", "table,row,column,"),
    *("name,label,n,", "subspace,variables,", "profile,accuracy,", r"n,.*\n\d+,(\d+|)[,\n]"),
)
# How those releases began each kind of table.
_BEGINNINGS = {
    ".csv": "|".join(_HEADERS),
    ".json": r'(\{\n  ".*": )?\[\n +\{\n +"(Function|Problem|n|max\(\|h\|\)|table|name)": '
    r'|\{\n  "(problem|name)": ".*",\n  "(n|formula|caveat|sizes)": ',
    ".md": r"## .*\n\n\| .* \|\n\|:?-+:?\|",
    ".txt": r"(.+\n){1,4}\n((.+\n){1,4}(-+ +)+-+\n|(Formula|Caveat|Sizes): )",
    ".tex": re.escape("\\begin{table}[htbp]\n\\centering\\footnotesize\\setlength")
    + r"|\\par\\bigskip\\begingroup",
    ".html": r"<!doctype html>\n(?s:.*)\.table \{ overflow",
}
_LINKS = re.compile(r"<p>In the same folder as this page: (.*)</p>")


def may_be_a_table(name: str, content: bytes) -> bool:
    text = content[:_SNIFFED_BYTES].decode(errors="replace").replace("\r\n", "\n")
    return bool(re.match(_BEGINNINGS.get(Path(name).suffix, "(?!)"), text))


def linked_by(page: bytes) -> set[str]:
    """The files of a report, apart from its page."""
    links = _LINKS.search(page.decode(errors="replace"))
    names = re.findall(r'href="([\w.-]+)"', links[1]) if links else []
    return {*names, *(name.replace(".pdf", ".svg") for name in names)}


def set_aside(folder: Path, names: Iterable[str]) -> None:
    if not (present := [name for name in names if (folder / name).is_file()]):
        return
    places = (folder / f"earlier-{number}" for number in itertools.count(1))
    place = next(each for each in places if not any((each / name).exists() for name in present))
    try:
        place.mkdir(exist_ok=True)
        for name in present:
            (folder / name).rename(place / name)
    except OSError as error:
        raise InputError(f"cannot write {place}: {error.strerror}; choose another path") from None
    message = f"files that psbench has no record of writing are kept in {place}"
    warnings.warn(message, stacklevel=1)
