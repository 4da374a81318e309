"""One run: its settings, the key under which it is stored, and its record."""

import hashlib
import importlib.metadata
import json
import platform
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import psbench
from psbench.catalog.registry import Entry, FileEntry
from psbench.experiments.solvers import Solver
from psbench.resources import code_digest
from psbench.solver.options import Limits


@dataclass(frozen=True)
class Run:
    problem: Entry
    n: int
    solver: Solver
    limits: Limits
    is_metered: bool = False  # counted by the harness, as peers always are

    def __str__(self) -> str:
        return f"{self.problem.name} n={self.n} {self.solver.name}"

    @property
    def settings(self) -> dict[str, Any]:
        limits = {name: value and float(value) for name, value in asdict(self.limits).items()}
        return {
            "problem": self.problem.name,
            "problem_source": self.problem.digest,
            "n": self.n,
            "solver": self.solver.name,
            "solver_version": self.solver.version,
            "metered": self.is_metered,
            **limits,
        }

    @property
    def key(self) -> str:
        scripts = [self.solver.script]
        if isinstance(self.problem, FileEntry) and not self.problem.is_bundled:
            scripts.append(self.problem.script)
        # The same text in another folder may read other data.
        folders = [str(script.path.parent) for script in scripts if script]
        text = json.dumps([self.settings, versions(), folders], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


@cache
def versions() -> dict[str, str]:
    """All that a result may depend on, beyond its settings."""
    return {
        "psbench": psbench.__version__,
        "psbench_code": code_digest("catalog", "experiments", "model", "solver"),
        "python": platform.python_version(),
        "platform": " ".join([platform.system(), platform.machine(), *platform.libc_ver()]),
        **{name: importlib.metadata.version(name) for name in ("numba", "numpy", "scipy")},
    }


@dataclass(frozen=True)
class Record:
    """A finished run."""

    settings: dict[str, Any]
    versions: dict[str, str]
    inputs: dict[str, str]  # the digests of the data files that users' code read
    q: int
    r: int
    status: str
    iterations: int | None
    evaluations: float
    f: float
    seconds: float
    history: dict[str, list[Any]]  # columns; nfev and fun are always among them


@dataclass(frozen=True)
class Failure:
    """A run that crashed or timed out. It is never stored."""

    reason: str


Results = dict[Run, Record | Failure]
