"""Python files that define problems or solvers, held as text so that they can travel."""

import ast
import hashlib
import importlib
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType

from psbench.catalog.imports import HELD_TEXT, fresh_imports
from psbench.errors import InputError, describe, explain
from psbench.files import read_source
from psbench.resources import is_installed


@dataclass(frozen=True)
class Script:
    """A file, and the modules in its folder that it imports."""

    path: Path
    text: str
    modules: tuple[tuple[str, str], ...] = ()  # relative path and text

    @classmethod
    def read(cls, path: Path) -> "Script":
        text = read_source(path)
        path = path.resolve()
        modules: dict[str, str] = {}
        unread = [(path, text)]
        while unread:
            for module in _imported_files(*unread.pop(), path.parent):
                name = module.relative_to(path.parent).as_posix()
                if name not in modules and module != path:
                    modules[name] = read_source(module)
                    unread.append((module, modules[name]))
        return cls(path, text, tuple(sorted(modules.items())))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.text, self.modules)).encode()).hexdigest()

    @contextmanager
    def running(self) -> Iterator[ModuleType]:
        """Run the text as a new module. Its own imports work for as long as the context lasts."""
        with ExitStack() as stack:
            stack.enter_context(fresh_imports())
            if self.modules:
                stack.enter_context(self._importable_modules())
            module = ModuleType(f"psbench_script_{self.digest[:16]}")
            module.__file__ = str(self.path)
            sys.modules[module.__name__] = module  # where pickle and dataclasses look
            with self.blamed():
                exec(compile(self.text, str(self.path), "exec"), vars(module))
            yield module

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn an exception from the file's code into one line that gives its place."""
        try:
            yield
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            text = explain(error)
            placed = InputError(f"{self.path.name}: {text}" if text == describe(error) else text)
            vars(placed)["_is_placed"] = True
            raise placed from error

    @contextmanager
    def _importable_modules(self) -> Iterator[None]:
        # Import the held text, not the files: they may have changed, or be on another machine.
        with tempfile.TemporaryDirectory(prefix=HELD_TEXT) as folder:
            for name, text in self.modules:
                copy = Path(folder, name)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_text(_loader(self.path.parent / name, text), encoding="utf-8")
            sys.path.insert(0, folder)
            importlib.invalidate_caches()
            try:
                yield
            finally:
                sys.path.remove(folder)
                for name, module in list(sys.modules.items()):
                    spec = getattr(module, "__spec__", None)
                    if spec is not None and str(spec.origin).startswith(folder):
                        del sys.modules[name]


def _loader(path: Path, text: str) -> str:
    """Source that runs `text` as if it were at `path`, where it may look for its data."""
    return f"__file__ = {str(path)!r}\nexec(compile({text!r}, __file__, 'exec'))\n"


def _imported_files(path: Path, text: str, folder: Path) -> Iterator[Path]:
    try:
        tree = ast.parse(text)
    except SyntaxError as error:
        line = error.lineno or text.partition("\0")[0].count("\n") + 1  # a null byte gets none
        raise InputError(f"{path.name}, line {line}: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path.name} nests an expression too deeply; split it") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            root, names = folder, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            root = path.parents[min(node.level, len(path.parents)) - 1] if node.level else folder
            names = [f"{node.module or ''}.{alias.name}".strip(".") for alias in node.names]
        else:
            continue
        for name in names:
            place = root
            for part in name.split("."):
                place /= part
                if part == "psbench" or not place.is_relative_to(folder):
                    break
                files = filter(Path.is_file, [place / "__init__.py", place.with_suffix(".py")])
                # A library beside the file is no part of it, unless pip installed them together.
                yield from (
                    file for file in files if is_installed(folder) or not is_installed(file)
                )
