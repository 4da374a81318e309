"""Read an experiment from a TOML file."""

import re
import tomllib
import unicodedata
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from psbench.catalog.entry import Entry
from psbench.catalog.registry import find_problem
from psbench.errors import InputError, unknown
from psbench.experiments.budget import Budget
from psbench.experiments.experiment import (
    COMPARISON_ACCURACY,
    COUNT_LAYOUTS,
    LAYOUTS,
    Experiment,
    Selection,
)
from psbench.experiments.suites import Filter, suite_entries
from psbench.files import read_text
from psbench.harness.features import Features
from psbench.harness.solvers import Solver, find_solver
from psbench.objective.sizes import NoSuchSize, parse_sizes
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
_TEXTS = _Kind(
    "text in quotes, or a list of texts", lambda value: value == [] or _one_or_more(str)(value)
)
_WHOLE = _Kind("a whole number", lambda value: type(value) is int)
_SIZES = _Kind('a whole number, a range such as "9..196", or a list', _one_or_more(int, str))
_SHARED_KEYS = {
    "n": _SIZES,
    "solvers": _Kind('a list of names, such as ["GR", "M"], or of tables', _one_or_more(str, dict)),
    "f_format": _Kind('a number format such as ".1e", or a list of them', _are_formats),
    "features": _TEXTS,
    "class": _TEXT,
    "accuracy": _Kind("a number, or a list of them", _one_or_more(int, float)),
    "max_evals": _Kind(
        'a number, or text such as "100n"', lambda value: type(value) in (int, float, str)
    ),
}
_SUITE_KEYS = {"suite": _TEXTS, "dimensions": _SIZES, "only": _TEXTS}
_PROBLEM_KEYS = {"name": _TEXT, "label": _TEXT, **_SHARED_KEYS}
_SOLVER_KEYS = {
    "name": _TEXT,
    "label": _TEXT,
    "options": _Kind("a table, such as { tol = 1e-6 }", lambda value: isinstance(value, dict)),
}
_KEYS = {
    "format": _WHOLE,
    "title": _TEXT,
    "notes": _TEXTS,
    "layout": _TEXT,
    "problems": _Kind("a list of names or of tables", _one_or_more(str, dict)),
    "tol": _Kind("a number", lambda value: type(value) in (int, float)),
    "seeds": _WHOLE,
    "baseline": _TEXT,
    **_SHARED_KEYS,
    **_SUITE_KEYS,
}
_LAYOUTS_WITH_F = ("problems", "details", "progress")


def paper_table(number: int) -> Experiment:
    return read_config(bundled("configs") / f"table{number}.toml")


def read_config(path: Path) -> Experiment:
    text = read_text(path)
    try:
        return experiment_from(tomllib.loads(text), path.stem, path.parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_pasted(text, error)}") from None
    except RecursionError:
        raise InputError(f"{path} nests its lists or tables too deeply; flatten them") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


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


def experiment_from(config: dict[str, Any], name: str, folder: Path = Path()) -> Experiment:
    """From the keys of a TOML file, which the flags of the commands also become."""
    if type(version := config.get("format")) is int and version != FORMAT:
        raise InputError(f"this psbench reads format {FORMAT}, not {version}; upgrade it")
    _check_keys(config, _KEYS, "suite" if "suite" in config else "problems")
    layout = config.get("layout", LAYOUTS[0])
    if layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    shared = {key: config[key] for key in _SHARED_KEYS if key in config}
    finder, selections = _Finder(folder, by_size=layout == "sizes"), []
    suite = {key: config[key] for key in _SUITE_KEYS if key in config}
    for item in [*([suite] if suite else []), *_listed(config.get("problems", []))]:
        keys = {"name": item} if isinstance(item, str) else item
        known = (_SHARED_KEYS | _SUITE_KEYS) if keys.keys() & _SUITE_KEYS else _PROBLEM_KEYS
        if misplaced := sorted(keys.keys() & (_KEYS.keys() - known.keys())):
            raise InputError(f"the key {misplaced[0]!r} belongs above the first [[problems]]")
        if keys.keys() & _SUITE_KEYS and "suite" not in keys:
            raise InputError("'dimensions' and 'only' filter a suite; name one beside them")
        _check_keys(keys, known, "suite" if "suite" in keys else "name")
        selections += finder.selections(shared | keys, "features" in keys)
    experiment = Experiment(
        name=name,
        title=config.get("title", name),
        layout=layout,
        selections=tuple(selections),
        tol=config.get("tol"),
        seeds=config.get("seeds", 1),
        notes=tuple(" ".join(note.split()) for note in _listed(config.get("notes", []))),
        baseline=config.get("baseline", ""),
    )
    _check_that_all_applies(experiment, finder.has_accuracy)
    return experiment


def _check_that_all_applies(experiment: Experiment, has_accuracy: bool) -> None:
    """Files of earlier releases may hold idle keys, so those get a warning and still run."""
    name, layout = experiment.name, experiment.layout
    if experiment.seeds > 1 and not experiment.is_comparison:
        if layout not in COUNT_LAYOUTS:
            raise InputError(
                f"seeds apply to a comparison or a table of counts, not to the layout {layout}"
            )
        if not any(run.is_random or run.has_own_problem for run in experiment.runs()):
            raise InputError('no seed changes these runs; add features = ["moved-start=0.1"]')
    if has_accuracy and not experiment.is_comparison:
        _warn(f'{name}: accuracy has no effect outside a comparison; add layout = "comparison"')
    if any(each.f_formats for each in experiment.selections) and layout not in _LAYOUTS_WITH_F:
        _warn(f"{name}: f_format has no effect, as the layout {layout} shows no f")
    elif layout != "progress" and any(len(each.f_formats) > 1 for each in experiment.selections):
        _warn(f"{name}: only the first f_format has an effect outside a progress table")
    blind = dict.fromkeys(case.solver for case in experiment.cases if case.run.is_metered)
    if layout == "progress" and blind:
        message = (
            f"a progress table needs the step sizes, which {', '.join(blind)} cannot give here; "
            'use variants without features, or layout = "comparison"'
        )
        if all(case.run.is_metered for case in experiment.cases):
            raise InputError(message)
        _warn(f"{name}: {message}")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def _check_keys(table: dict[str, Any], kinds: dict[str, _Kind], required: str) -> None:
    for key, value in table.items():
        if key not in kinds:
            raise unknown("key", key, kinds)
        if not kinds[key].accepts(value):
            raise InputError(f"the key {key!r} must be {kinds[key].description}, not {value!r}")
    if required not in table:
        raise InputError(f"the key {required!r} is missing; add it")


class _Finder:
    """Runs each solver file once, however many problems name it."""

    def __init__(self, folder: Path, by_size: bool) -> None:
        self._folder, self._by_size = folder, by_size
        self._solvers: dict[str, Solver] = {}
        self._classes: dict[str, str] = {}
        self.has_accuracy = False

    def selections(self, keys: dict[str, Any], names_features: bool) -> list[Selection]:
        if "solvers" not in keys:
            raise InputError("""the key 'solvers' is missing; add, say, solvers = ["GR", "M"]""")
        solvers = tuple(map(self._solver, _listed(keys["solvers"])))
        features = Features.parse(_listed(keys.get("features", [])))
        suffix = f" ({features})" if names_features and str(features) else ""
        accuracies = tuple(dict.fromkeys(_listed(keys.get("accuracy", COMPARISON_ACCURACY))))
        self.has_accuracy |= "accuracy" in keys
        group = self._class(keys.get("class", ""))
        return [
            Selection(
                problem=problem,
                sizes=sizes,
                solvers=solvers,
                label=keys.get("label", problem.label + suffix),
                f_formats=tuple(_listed(keys.get("f_format", []))),
                features=features,
                budget=Budget.parse(keys["max_evals"]) if "max_evals" in keys else None,
                group=", ".join(filter(None, [group, size_name])),
                accuracies=accuracies,
            )
            for problem in self._problems(keys)
            for size_name, sizes in self._sizes(problem, keys).items()
        ]

    def _sizes(self, problem: Entry, keys: dict[str, Any]) -> dict[str, tuple[int, ...]]:
        """All together or, in the layout `sizes`, each under the heading of its columns."""
        asked = sizes_of(problem, _joined(keys.get("n")), may_round="suite" in keys)
        if not self._by_size:
            return {"": tuple(sorted(set(asked.values())))}
        if "n" not in keys:
            raise InputError("the layout sizes needs the key 'n'; add, say, n = [10, 50]")
        sign = "≈" if "suite" in keys else "="
        return {f"n {sign} {wanted}": (n,) for wanted, n in asked.items()}

    def _class(self, name: str) -> str:
        """Names that differ only in case or in spaces are one class, as it was first spelled."""
        plain = " ".join(name.split())
        first = self._classes.setdefault(unicodedata.normalize("NFKC", plain).casefold(), plain)
        if first != plain:
            _warn(f"the class {name!r} is taken to be {first!r}; rename it if it is another")
        return first

    def _problems(self, keys: dict[str, Any]) -> list[Entry]:
        if "suite" not in keys:
            return [find_problem(keys["name"], self._folder)]
        return suite_from(keys, self._folder)

    def _solver(self, item: str | dict[str, Any]) -> Solver:
        keys: dict[str, Any] = {"name": item} if isinstance(item, str) else item
        _check_keys(keys, _SOLVER_KEYS, "name")
        if repr(keys) not in self._solvers:
            found = find_solver(
                keys["name"], self._folder, keys.get("options"), keys.get("label", "")
            )
            self._solvers[repr(keys)] = found
        return self._solvers[repr(keys)]


def suite_from(keys: dict[str, Any], folder: Path = Path()) -> list[Entry]:
    chosen = Filter(_joined(keys.get("dimensions")), tuple(_listed(keys.get("only", []))))
    return chosen.apply(
        [each for name in _listed(keys["suite"]) for each in suite_entries(name, folder)]
    )


def _joined(sizes: Any) -> str | None:
    return None if sizes is None else ",".join(map(str, _listed(sizes)))


def sizes_of(problem: Entry, text: str | None, may_round: bool) -> dict[int, int]:
    """The size to run, for each that is asked for. The problems of a suite take their nearest."""
    if text is None:
        return {problem.size(None): problem.size(None)}
    if not may_round:
        return {n: n for n in problem.select(text)}
    found = {}
    for wanted in parse_sizes(text):
        if isinstance(wanted, int):
            found[wanted] = problem.nearest_size(wanted)
        else:
            found |= _within(problem, wanted)
    return dict(sorted(found.items()))


def _within(problem: Entry, wanted: range) -> dict[int, int]:
    try:
        return {n: n for n in problem.select(f"{wanted.start}..{wanted[-1]}:{wanted.step}")}
    except NoSuchSize:
        return {wanted.start: problem.nearest_size(wanted.start)}
