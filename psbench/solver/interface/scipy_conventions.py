"""What `minimize` and `least_squares` share: the checks, the callback and the result."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from psbench.errors import InputError
from psbench.objective import inputs
from psbench.objective.arrays import Floats
from psbench.signatures import signature_of
from psbench.solver.monitoring.monitor import Callback, HistoryRow
from psbench.solver.running.outcome import Outcome


@dataclass(frozen=True, eq=False)
class WithArguments:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]

    def __call__(self, *leading: Floats) -> Any:
        return self.function(*leading, *self.arguments, **self.keywords)


def check_services(executor: Any, journal: Any) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor; for Dask, use client.get_executor()"
        )
    if not isinstance(journal, str | os.PathLike | None):
        raise InputError(f"journal must be the path of a file, not {journal!r}")


def widths(diff_step: Any, n: int) -> Floats | None:
    if diff_step is None:
        return None
    shares = np.abs(inputs.per_variable(diff_step, n, "diff_step"))
    if not np.all(np.isfinite(shares)):
        raise InputError("diff_step must be finite, as in 1e-3")
    return shares


def adapt(
    callback: Callable[..., object] | None, fields: Callable[[HistoryRow, Floats], dict[str, Any]]
) -> Callback | None:
    """Call it as SciPy would: with x, or with a result that has these further fields."""
    if callback is None:
        return None
    if not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    try:
        wants_result = list(signature_of(callback).parameters) == ["intermediate_result"]
    except ValueError:  # a built-in with no signature
        wants_result = False

    def adapted(x: Floats, row: HistoryRow, outputs: Floats) -> None:
        if wants_result:
            callback(intermediate_result=OptimizeResult(x=x, **fields(row, outputs)))
        else:
            callback(x)

    return adapted


def deliver(outcome: Outcome, result: OptimizeResult) -> OptimizeResult:
    if outcome.error is not None:
        vars(outcome.error)["partial_result"] = result
        raise outcome.error
    return result
