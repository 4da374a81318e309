"""One run: its settings, the key under which it is stored, and its record."""

import hashlib
import importlib.metadata
import json
import platform
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import psbench
from psbench.catalog.entry import Entry
from psbench.catalog.registry import FileEntry
from psbench.catalog.scripts import Script
from psbench.harness.features import Features
from psbench.harness.solvers import Solver
from psbench.resources import code_digest
from psbench.solver.options import Limits

FAILED, TIMED_OUT = "failed", "timed out"

_ALWAYS_STATED = ("tol", "max_evals", "f_target", "max_iterations")


@dataclass(frozen=True)
class Run:
    problem: Entry
    n: int
    solver: Solver
    limits: Limits
    is_metered: bool = False  # counted by the harness, as peers always are
    features: Features = field(default_factory=Features)
    seed: int = 0

    def __str__(self) -> str:
        extras = f" ({self.features})" * bool(str(self.features)) + f" seed {self.seed}" * (
            self.seed > 0
        )
        return f"{self.problem.name} n={self.n} {self.solver.full_name}{extras}"

    @property
    def has_own_problem(self) -> bool:
        return isinstance(self.problem, FileEntry) and not self.problem.is_bundled

    @property
    def scripts(self) -> list[Script]:
        """Those that a user wrote."""
        scripts = [self.solver.script] if self.solver.script else []
        if isinstance(self.problem, FileEntry) and self.has_own_problem:
            scripts.append(self.problem.script)
        return scripts

    @property
    def is_random(self) -> bool:
        """Whether the seed may change it, whatever its problem does."""
        return self.features.are_random or self.solver.is_random

    @property
    def settings(self) -> dict[str, Any]:
        limits = self.solver.limits(self.limits)
        return {
            "problem": self.problem.name,
            "problem_source": self.problem.digest,
            "n": self.n,
            "solver": self.solver.name,
            "solver_version": self.solver.version,
            "solver_options": self.solver.options,
            "metered": self.is_metered,
            "features": str(self.features),
            "seed": self.seed,
            **{
                name: value and float(value)
                for name, value in vars(limits).items()
                if value is not None or name in _ALWAYS_STATED
            },
        }

    @cached_property
    def key(self) -> str:
        # The same text in another folder may read other data.
        folders = [str(script.path.parent) for script in self.scripts]
        text = json.dumps([self.settings, versions(), folders], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


@cache
def versions() -> dict[str, str]:
    """All that a result may depend on, beyond its settings and inputs."""
    return {
        "psbench": psbench.__version__,
        "psbench_code": code_digest("catalog", "harness", "objective", "runner", "solver"),
        "python": platform.python_version(),
        "platform": " ".join([platform.system(), platform.machine(), *platform.libc_ver()]),
        **{name: _installed(name) for name in ("numba", "numpy", "scipy", "piqp")},
        "blas": _blas(),
    }


def versions_for(solver: Solver) -> dict[str, str]:
    """Of this machine, with the package of a peer."""
    package = solver.package
    return versions() | ({package: _installed(package)} if package else {})


@cache
def _installed(package: str) -> str:
    return importlib.metadata.version(package)


def _blas() -> str:
    """The libraries, and the kernels that they chose for this processor."""
    import scipy.linalg  # noqa: F401  # loads its own
    from threadpoolctl import threadpool_info

    facts = ("internal_api", "version", "architecture")
    libraries = [each for each in threadpool_info() if each["user_api"] == "blas"]
    return ", ".join(
        sorted({" ".join(str(each.get(fact)) for fact in facts) for each in libraries})
    )


@dataclass(frozen=True)
class Record:
    """A finished run."""

    settings: dict[str, Any]
    versions: dict[str, str]  # of the machine that made it
    inputs: dict[str, str]  # the sources that users' code imported
    q: int
    r: int
    status: str
    iterations: int | None
    evaluations: float
    f: float  # in a metered run, the lowest that it was credited with
    seconds: float
    history: dict[str, Any]  # columns; nfev and fun are always among them
    message: str = ""
    x: list[float] | None = None  # what the solver returned, or else its best point
    free: int | None = None  # the variables that the bounds do not fix
    # Of a user's problem, as a new process found it.
    fingerprint: dict[str, Any] = field(default_factory=dict)
    is_built_at_random: bool = False  # so that each seed has a problem of its own
    has_drawn: bool = False  # from a global generator, at any time
    violation: float | None = None  # of the constraints at x; in a metered run, in their scales
    constraints_digest: str = ""  # of their values at x, for a user's problem
    files_read: list[str] = field(default_factory=list)  # by users' code; no output replaces them
    # The rest are of metered runs.
    start_f: float | None = None  # the history begins with infinity where x0 is infeasible
    final_f: float | None = None  # the true f there
    claims_success: bool | None = None
    optimum: float | None = None
    repeats: bool = True  # the problem gave the same f twice at x0
    used: list[str] = field(default_factory=list)  # of "residuals" and "structure"
    lacks_reports: bool = False  # the solver called elements apart, and reported no iterate

    @property
    def start(self) -> float:
        return self.history["fun"][0] if self.start_f is None else self.start_f


@dataclass(frozen=True)
class Failure:
    """A run that raised, crashed or timed out. It is never stored."""

    reason: str
    traceback: str = ""
    record: Record | None = None  # of a metered run, up to its exception
    files_read: list[str] = field(default_factory=list)
    is_timeout: bool = False

    @property
    def word(self) -> str:
        """For a table. A timeout is no fault of the solver."""
        return TIMED_OUT if self.is_timeout else FAILED


Results = dict[Run, Record | Failure]
