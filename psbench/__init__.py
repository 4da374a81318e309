"""Pattern search for partially separable functions, after Price and Toint (2004).

The names in `__all__` are the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.5.0"

if TYPE_CHECKING:
    from psbench.catalog.registry import load_problem
    from psbench.errors import InputError
    from psbench.harness.task import Task
    from psbench.objective.definition import problem
    from psbench.objective.family import Family, compiled
    from psbench.objective.outputs import Joint, Residuals
    from psbench.objective.probing import check_elements, find_variables
    from psbench.objective.problem import Problem
    from psbench.objective.sizes import Sizes
    from psbench.reports.comparison.study import compare
    from psbench.solver.interface.check_minimum import check_minimum
    from psbench.solver.interface.least_squares import least_squares
    from psbench.solver.interface.minimize import minimize
    from psbench.solver.status import Status

__all__ = [
    "Family",
    "InputError",
    "Joint",
    "Problem",
    "Residuals",
    "Sizes",
    "Status",
    "Task",
    "check_elements",
    "check_minimum",
    "compare",
    "compiled",
    "find_variables",
    "least_squares",
    "load_problem",
    "minimize",
    "problem",
]

# Imported on first use, so that `psbench --help` does not wait for Numba and SciPy.
_HOMES = {
    "Family": "objective.family",
    "InputError": "errors",
    "Problem": "objective.problem",
    "Joint": "objective.outputs",
    "Residuals": "objective.outputs",
    "least_squares": "solver.interface.least_squares",
    "Sizes": "objective.sizes",
    "Status": "solver.status",
    "Task": "harness.task",
    "check_elements": "objective.probing",
    "check_minimum": "solver.interface.check_minimum",
    "compare": "reports.comparison.study",
    "compiled": "objective.family",
    "find_variables": "objective.probing",
    "load_problem": "catalog.registry",
    "minimize": "solver.interface.minimize",
    "problem": "objective.definition",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'psbench' has no attribute {name!r}")
    return getattr(import_module(f"psbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
