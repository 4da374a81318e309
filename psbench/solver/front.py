"""What `minimize` and `least_squares` share: the checks, the callback and the result."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult

from psbench.errors import InputError
from psbench.objective import inputs
from psbench.objective.arrays import Floats
from psbench.signatures import signature_of
from psbench.solver.driver import Outcome
from psbench.solver.monitor import Callback, Progress
from psbench.solver.status import SUCCESSES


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
    callback: Callable[..., object] | None, fields: Callable[[Progress, Floats], dict[str, Any]]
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

    def adapted(x: Floats, progress: Progress, outputs: Floats) -> None:
        if wants_result:
            callback(intermediate_result=OptimizeResult(x=x, **fields(progress, outputs)))
        else:
            callback(x)

    return adapted


def result_of(outcome: Outcome, name: str = "fun", factor: float = 1.0) -> OptimizeResult:
    """The tables, the message and the roughness speak of `name`, which is `factor` times f."""
    names = [name if each == "fun" else each for each in Progress._fields]
    history, findings = pd.DataFrame(outcome.history, columns=names), outcome.findings
    values = factor * history[name].to_numpy(float)
    # Rounding and noise can lift the sum.
    history[name] = np.fmin.accumulate(values) if findings.multipliers is None else values
    result = OptimizeResult(
        x=outcome.x,
        fun=outcome.fun,
        nfev=outcome.nfev,
        nit=outcome.nit,
        success=outcome.status in SUCCESSES,
        status=outcome.status,
        message=outcome.message,
        noise=findings.noise and factor * findings.noise,
        x_resolution=findings.x_resolution,
        failed_trials=outcome.failed_trials,
        history=history,
    )
    if findings.noise is not None and factor != 1:
        own = findings.roughness_text(f"The {name}", factor)
        result.message = outcome.message.replace(findings.roughness_text(), own)
    if findings.multipliers is not None:
        result.maxcv = result.constr_violation = findings.violation
        result.multipliers = [factor * each for each in findings.multipliers]
    if (minima := outcome.minima) is not None:
        result.minima = minima.assign(fun=factor * minima["fun"]).rename(columns={"fun": name})
    return result


def deliver(outcome: Outcome, result: OptimizeResult) -> OptimizeResult:
    if outcome.error is not None:
        vars(outcome.error)["partial_result"] = result
        raise outcome.error
    return result
