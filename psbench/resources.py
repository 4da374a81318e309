"""Where the package's own files are."""

import hashlib
import os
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
    return not path.startswith(_not_users())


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
