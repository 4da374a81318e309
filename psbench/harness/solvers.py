"""Find a solver: one of psbench's variants, a peer, or a function in a user's file."""

import importlib.metadata
import json
import math
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from psbench.catalog.registry import plain_name, split_file_name
from psbench.catalog.scripts import Script
from psbench.errors import InputError, require_extra, unknown
from psbench.harness import peers
from psbench.harness.task import Task
from psbench.objective.inputs import initial_steps
from psbench.signatures import signature_of
from psbench.solver.options import RULES, VARIANTS, Limits, Method

SolverFunction = Callable[..., Any]

_VARIANT_OPTIONS = ("initial_step", "tol", *RULES)
_WITH_OPTIONS = re.compile(r"(?P<name>.+?)\((?P<options>[^()]*)\)", re.DOTALL)


class _Peer(NamedTuple):
    function: SolverFunction
    module: str = "scipy"
    distribution: str = ""  # if it has another name than the module
    takes_bounds: bool = True
    needs_residuals: bool = False
    takes_constraints: bool = False
    is_random: bool = False
    extra: str = "peers"
    check: Callable[[dict[str, Any]], None] = lambda options: None


PEERS = {
    "nelder-mead": _Peer(peers.nelder_mead),
    "powell": _Peer(peers.powell),
    "cobyqa": _Peer(peers.cobyqa, takes_constraints=True),
    "cobyla": _Peer(peers.cobyla, takes_constraints=True),
    "slsqp": _Peer(peers.slsqp, takes_constraints=True),
    "l-bfgs-b": _Peer(peers.lbfgsb),
    "newuoa": _Peer(peers.newuoa, "nlopt", check=peers.check_newuoa),
    "upoqa": _Peer(peers.upoqa, "upoqa", takes_bounds=False, is_random=True),
    "dfols": _Peer(peers.dfols, "dfols", "DFO-LS", needs_residuals=True),
    "least-squares": _Peer(peers.least_squares, needs_residuals=True),
    "bobyqa": _Peer(peers.bobyqa, "pybobyqa", "Py-BOBYQA"),
    "cma-es": _Peer(peers.cma_es, "cma", is_random=True),
    "nomad": _Peer(
        peers.nomad, "PyNomad", "PyNomadBBO", takes_constraints=True, is_random=True, extra="nomad"
    ),
}


@dataclass(frozen=True)
class Solver:
    name: str
    version: str = ""  # of a peer's package, or the digest of a user's file
    script: Script | None = None
    member: str = ""
    options_json: str = "{}"
    label: str = field(default="", compare=False)  # a run is the same under any label

    @property
    def options(self) -> dict[str, Any]:
        return json.loads(self.options_json)

    @property
    def full_name(self) -> str:
        options = ", ".join(
            f"{key}={'inf' if value == math.inf else json.dumps(value)}"
            for key, value in self.options.items()
        )
        return self.name + f"({options})" * bool(options)

    @property
    def title(self) -> str:
        return self.label or self.full_name

    @property
    def is_variant(self) -> bool:
        return self.script is None and self.name in VARIANTS

    @property
    def is_random(self) -> bool:
        """A user's solver may be, and so may a peer with the user's options."""
        if self.is_variant:
            return self.method.selection == "random"
        return self.script is not None or PEERS[self.name].is_random or bool(self.options)

    @property
    def package(self) -> str:
        """The distribution that a peer comes from."""
        peer = PEERS.get(self.name) if self.script is None else None
        return (peer.distribution or peer.module) if peer else ""

    @property
    def method(self) -> Method:
        return _method(self.name, self.options)

    def seeded_method(self, seed: int) -> Method:
        return replace(self.method, seed=seed)

    def limits(self, shared: Limits) -> Limits:
        return (
            replace(shared, tol=self.options.get("tol", shared.tol)) if self.is_variant else shared
        )

    def lack(self, task: Task) -> str:
        """Why it cannot take the task, if it cannot."""
        peer = PEERS.get(self.name) if self.script is None else None
        takes_constraints = peer.takes_constraints if peer else self.name == "M" or self.script
        if task.constraints and not takes_constraints:
            return f"{self.name} takes no constraints"
        if peer and task.bounds and not peer.takes_bounds:
            return f"{self.name} takes no bounds"
        if peer and peer.needs_residuals and task.residuals is None:
            return f"{self.name} needs residuals, and the problem gives none"
        return ""

    @contextmanager
    def function(self) -> Iterator[Callable[[Task], Any]]:
        """Of a peer or a user's solver."""
        if self.script is None:
            yield partial(PEERS[self.name].function, **self.options)
        else:
            with self.script.running() as module:
                yield partial(getattr(module, self.member), **self.options)


def find_solver(
    text: str, folder: Path = Path(), options: Mapping[str, Any] | None = None, label: str = ""
) -> Solver:
    """`text` is `label=name(option=value, ...)`, of which only the name is needed.

    The name is a variant, a peer, `file.py` with a function `solve`, or `file.py:function`.
    """
    name, options = text.strip(), dict(options or {})
    if match := _WITH_OPTIONS.fullmatch(name):
        name, options = match["name"].strip(), _read_options(match["options"]) | options
    is_file = (in_file := split_file_name(name)) and (folder / in_file[0]).is_file()
    if "=" in name and not is_file:
        given, name = (part.strip() for part in name.split("=", 1))
        label = label or given
    try:
        options_json = json.dumps(options, sort_keys=True)
    except (TypeError, RecursionError):
        raise InputError(f"the options of {name} must be numbers, text, lists or tables") from None
    return replace(_find(name, folder, options), options_json=options_json, label=label)


def _read_options(text: str) -> dict[str, Any]:
    """As in TOML, but a word needs no quotes."""

    def quoted(match: re.Match[str]) -> str:
        word = match[1]
        return f"={word.lower()}" if word.lower() in ("true", "false", "inf") else f'="{word}"'

    table = re.sub(r"=\s*([A-Za-z][\w-]*)\s*(?=,|$)", quoted, text)
    try:
        return tomllib.loads(f"options = {{{table}}}")["options"]
    except (tomllib.TOMLDecodeError, RecursionError):
        raise InputError(
            f"cannot read the options ({text:.200}); write (name=1, other=true)"
        ) from None


def _find(name: str, folder: Path, options: dict[str, Any]) -> Solver:
    if in_file := split_file_name(name):
        return _find_in_file(folder / Path(in_file[0]).expanduser(), in_file[1], options)
    for known in VARIANTS:
        if plain_name(known) == plain_name(name):
            _check_variant_options(known, options)
            return Solver(known)
    for known, peer in PEERS.items():
        if plain_name(known) == plain_name(name):
            require_extra(peer.module, peer.extra, f"the solver {known}")
            _check_options(peer.function, known, options)
            peer.check(options)
            distribution = peer.distribution or peer.module
            return Solver(known, f"{distribution} {importlib.metadata.version(distribution)}")
    raise unknown("solver", name, [*VARIANTS, *PEERS])


def _method(variant: str, options: dict[str, Any]) -> Method:
    return Method(variant, **{name: options[name] for name in RULES if name in options})


def _check_variant_options(variant: str, options: dict[str, Any]) -> None:
    for option in options.keys() - _VARIANT_OPTIONS:
        raise unknown(f"option of {variant}", option, _VARIANT_OPTIONS)
    _method(variant, options)
    Limits(options.get("tol", Limits.tol))
    steps = options.get("initial_step", 1)
    initial_steps(steps, len(steps) if isinstance(steps, list) else 1)


def _check_options(function: SolverFunction, name: str, options: dict[str, Any]) -> None:
    try:
        signature_of(function).bind(None, **options)
    except TypeError as error:
        raise InputError(
            f"{name} cannot be called with a task and {sorted(options) or 'no options'} ({error})"
        ) from None
    except ValueError:  # it has no signature
        return


def _find_in_file(path: Path, member: str | None, options: dict[str, Any]) -> Solver:
    script = Script.read(path)
    with script.running() as module:
        if not callable(function := getattr(module, member or "solve", None)):
            raise InputError(
                f"{path} has no function {member or 'solve'}; define solve(task), "
                f"or name another function, as in {path}:my_solver"
            )
    name = f"{path.stem}:{member}" if member else path.stem
    _check_options(function, name, options)
    return Solver(name, script.digest, script, member or "solve")
