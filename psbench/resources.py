"""Where the package's own files are."""

import contextlib
import hashlib
import os
import re
import site
import sysconfig
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent


def bundled(folder: str) -> Path:
    """`problems` or `configs`: inside the package in a wheel, beside it in a checkout."""
    inside = PACKAGE / folder
    return inside if inside.is_dir() else PACKAGE.parent / folder


def is_users(path: str) -> bool:
    """Whether a path lies outside Python, its installed packages, psbench and the system."""
    return not path.startswith(_not_users()) and not is_installed(Path(path))


def is_installed(path: Path) -> bool:
    """Whether pip has put it where it is, as it does in any folder with `--target`."""
    for place in (path, *path.parents):
        with contextlib.suppress(OSError, ValueError):
            if place.name in _installed_in(place.parent, place.parent.stat().st_mtime_ns):
                return True
    return False


@cache
def _installed_in(folder: Path, modified: int) -> set[str]:
    """The top-level names that the distributions in a folder list as theirs."""
    records = folder.glob("*.dist-info/RECORD")
    lines = (line for record in records for line in record.read_text("utf-8").splitlines())
    return {re.split("[/,]", line)[0] for line in lines} - {"", ".."}


@cache
def _not_users() -> tuple[str, ...]:
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib", "scripts")]
    libraries += [*site.getsitepackages(), site.getusersitepackages()]
    folders = [*libraries, PACKAGE, bundled("problems"), "/proc", "/sys", "/dev"]
    return ("<", *(f"{folder}{os.sep}" for folder in folders))


@cache
def code_digest(*folders: str) -> str:
    """A hash of the source of these subpackages."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted((PACKAGE / folder).rglob("*.*")):
            if path.suffix in (".py", ".toml"):
                digest.update(path.read_bytes())
    return digest.hexdigest()
