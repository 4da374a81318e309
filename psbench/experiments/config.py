"""Read an experiment from a TOML file."""

import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from psbench.catalog.registry import Entry, find_problem
from psbench.errors import InputError, unknown
from psbench.experiments.experiment import COMPARISON_ACCURACY, LAYOUTS, Experiment, Selection
from psbench.experiments.solvers import find_solver
from psbench.files import read_text
from psbench.resources import bundled

FORMAT = 1


class _Kind(NamedTuple):
    description: str
    accepts: Callable[[Any], bool]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _one_or_more(*types: type) -> Callable[[Any], bool]:
    return lambda value: value != [] and all(type(item) in types for item in _listed(value))


def _are_formats(value: Any) -> bool:
    return value != [] and all(re.fullmatch(r"\.\d\d?[efg]", str(item)) for item in _listed(value))


_TEXT = _Kind("text in quotes", lambda value: isinstance(value, str))
_NUMBER = _Kind("a number", lambda value: type(value) in (int, float))
_SHARED_KEYS = {
    "n": _Kind('a whole number, a range such as "9..196", or a list', _one_or_more(int, str)),
    "solvers": _Kind('a list of names, such as ["GR", "M"]', _one_or_more(str)),
    "f_format": _Kind('a number format such as ".1e", or a list of them', _are_formats),
}
_PROBLEM_KEYS = {"name": _TEXT, "label": _TEXT, **_SHARED_KEYS}
_KEYS = {
    "format": _Kind("a whole number", lambda value: type(value) is int),
    "title": _TEXT,
    "layout": _TEXT,
    "problems": _Kind("a list of names or of tables", _one_or_more(str, dict)),
    "tol": _NUMBER,
    "max_evals": _NUMBER,
    "accuracy": _NUMBER,
    **_SHARED_KEYS,
}


def paper_table(number: int) -> Experiment:
    return read_config(bundled("configs") / f"table{number}.toml")


def read_config(path: Path) -> Experiment:
    text = read_text(path)
    try:
        return _experiment(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_pasted(text, error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _pasted(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Name a character at the error's place that only looks like a space or a quote."""
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        line, column = map(int, place.groups())
        character = text.split("\n")[line - 1][column - 1 : column]
        if not character.isascii():
            return (
                f"; retype or delete the {unicodedata.name(character, 'character').lower()} there"
            )
    return ""


def _experiment(config: dict[str, Any], path: Path) -> Experiment:
    if type(version := config.get("format")) is int and version != FORMAT:
        raise InputError(f"this psbench reads format {FORMAT}, not {version}; upgrade it")
    _check_keys(config, _KEYS, "problems")
    layout = config.get("layout", LAYOUTS[0])
    if layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    shared = {key: config[key] for key in _SHARED_KEYS if key in config}
    selections = []
    for item in _listed(config["problems"]):
        keys = {"name": item} if isinstance(item, str) else item
        if misplaced := sorted(keys.keys() & (_KEYS.keys() - _PROBLEM_KEYS.keys())):
            raise InputError(f"the key {misplaced[0]!r} belongs above the first [[problems]]")
        _check_keys(keys, _PROBLEM_KEYS, "name")
        selections.append(_selection(shared | keys, path.parent))
    return Experiment(
        name=path.stem,
        title=config.get("title", path.stem),
        layout=layout,
        selections=tuple(selections),
        tol=config.get("tol"),
        max_evals=config.get("max_evals"),
        accuracy=config.get("accuracy", COMPARISON_ACCURACY),
    )


def _check_keys(table: dict[str, Any], kinds: dict[str, _Kind], required: str) -> None:
    for key, value in table.items():
        if key not in kinds:
            raise unknown("key", key, kinds)
        if not kinds[key].accepts(value):
            raise InputError(f"the key {key!r} must be {kinds[key].description}, not {value!r}")
    if required not in table:
        raise InputError(f"the key {required!r} is missing; add it")


def _selection(keys: dict[str, Any], folder: Path) -> Selection:
    if "solvers" not in keys:
        raise InputError("""the key 'solvers' is missing; add, say, solvers = ["GR", "M"]""")
    problem = find_problem(keys["name"], folder)
    sizes = ",".join(map(str, _listed(keys["n"]))) if "n" in keys else None
    return Selection(
        problem=problem,
        sizes=sizes_of(problem, sizes),
        solvers=tuple(find_solver(name, folder) for name in _listed(keys["solvers"])),
        label=keys.get("label", problem.label),
        f_formats=tuple(_listed(keys.get("f_format", []))),
    )


def sizes_of(problem: Entry, text: str | None) -> tuple[int, ...]:
    return (problem.size(None),) if text is None else tuple(problem.select(text))
