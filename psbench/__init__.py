"""Pattern search for partially separable functions, after Price and Toint (2004).

The names in `__all__` are the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from psbench.catalog.registry import load_problem
    from psbench.errors import InputError
    from psbench.experiments.meter import Task
    from psbench.model.definition import problem
    from psbench.model.family import Family, compiled
    from psbench.model.probing import check_elements, find_variables
    from psbench.model.problem import Problem
    from psbench.model.sizes import Sizes
    from psbench.solver.api import minimize
    from psbench.solver.status import Status

__all__ = [
    "Family",
    "InputError",
    "Problem",
    "Sizes",
    "Status",
    "Task",
    "check_elements",
    "compiled",
    "find_variables",
    "load_problem",
    "minimize",
    "problem",
]

# Imported on first use, so that `psbench --help` does not wait for Numba and SciPy.
_HOMES = {
    "Family": "model.family",
    "InputError": "errors",
    "Problem": "model.problem",
    "Sizes": "model.sizes",
    "Status": "solver.status",
    "Task": "experiments.meter",
    "check_elements": "model.probing",
    "compiled": "model.family",
    "find_variables": "model.probing",
    "load_problem": "catalog.registry",
    "minimize": "solver.api",
    "problem": "model.definition",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'psbench' has no attribute {name!r}")
    return getattr(import_module(f"psbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
