"""Find a solver: one of psbench's variants, a peer, or a function in a user's file."""

import importlib.metadata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from psbench.catalog.registry import plain_name, split_file_name
from psbench.catalog.scripts import Script
from psbench.errors import InputError, require_extra, unknown
from psbench.experiments import peers
from psbench.experiments.meter import Task
from psbench.solver.options import VARIANTS

SolverFunction = Callable[[Task], Any]


class _Peer(NamedTuple):
    function: SolverFunction
    package: str = "scipy"
    takes_bounds: bool = True


_PEERS = {
    "nelder-mead": _Peer(peers.nelder_mead),
    "powell": _Peer(peers.powell),
    "cobyqa": _Peer(peers.cobyqa),
    "l-bfgs-b": _Peer(peers.lbfgsb),
    "newuoa": _Peer(peers.newuoa, "nlopt"),
    "upoqa": _Peer(peers.upoqa, "upoqa", takes_bounds=False),
}


@dataclass(frozen=True)
class Solver:
    name: str
    version: str = ""  # of a peer's package, or the digest of a user's file
    script: Script | None = None
    member: str = ""

    @property
    def is_variant(self) -> bool:
        return self.script is None and self.name in VARIANTS

    @property
    def takes_bounds(self) -> bool:
        return self.script is not None or self.is_variant or _PEERS[self.name].takes_bounds

    @contextmanager
    def function(self) -> Iterator[SolverFunction]:
        """Of a peer or a user's solver."""
        if self.script is None:
            yield _PEERS[self.name].function
        else:
            with self.script.running() as module:
                yield getattr(module, self.member)


def find_solver(name: str, folder: Path = Path()) -> Solver:
    """`name` is a variant, a peer, `file.py` with a function `solve`, or `file.py:function`."""
    name = name.strip()
    if in_file := split_file_name(name):
        return _find_in_file(folder / Path(in_file[0]).expanduser(), in_file[1])
    for known in (*VARIANTS, *_PEERS):
        if plain_name(known) != plain_name(name):
            continue
        if known in VARIANTS:
            return Solver(known)
        package = _PEERS[known].package
        require_extra(package, "peers", f"the solver {known}")
        return Solver(known, f"{package} {importlib.metadata.version(package)}")
    raise unknown("solver", name, [*VARIANTS, *_PEERS])


def _find_in_file(path: Path, member: str | None) -> Solver:
    script = Script.read(path)
    with script.running() as module:
        if not callable(getattr(module, member or "solve", None)):
            raise InputError(
                f"{path} has no function {member or 'solve'}; define solve(task), "
                f"or name another function, as in {path}:my_solver"
            )
    name = f"{path.stem}:{member}" if member else path.stem
    return Solver(name, script.digest, script, member or "solve")
