"""How a run has ended, and that as SciPy's result."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.monitoring.diagnostics import Diagnostics
from psbench.solver.monitoring.monitor import HistoryRow
from psbench.solver.status import SUCCESSES, Status

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


@dataclass(frozen=True)
class Outcome:
    x: Floats
    fun: float
    nit: int
    nfev: float
    calls: int
    failed_trials: int
    r: int
    status: Status
    message: str
    history: list[HistoryRow]
    seconds: float  # without compiling
    error: BaseException | None
    outputs: Floats  # from variant M: the residuals at x, if the elements give them
    diagnostics: Diagnostics
    minima: Any = None  # from several starts: a table of the distinct end points

    @property
    def infeasibility(self) -> float:
        return 0.0 if self.diagnostics.is_feasible else self.diagnostics.violation or 0.0


def result_of(outcome: Outcome, name: str = "fun", factor: float = 1.0) -> "OptimizeResult":
    """The tables, the message and the roughness speak of `name`, which is `factor` times f."""
    # Both are slow to import, and a worker's single run needs neither.
    import pandas as pd
    from scipy.optimize import OptimizeResult

    diagnostics = outcome.diagnostics
    names = [name if each == "fun" else each for each in HistoryRow._fields]
    history = pd.DataFrame(outcome.history, columns=names)
    values = factor * history[name].to_numpy(float)
    # Rounding and noise can lift the sum.
    history[name] = np.fmin.accumulate(values) if diagnostics.multipliers is None else values
    result = OptimizeResult(
        x=outcome.x,
        fun=outcome.fun,
        nfev=outcome.nfev,
        nit=outcome.nit,
        success=outcome.status in SUCCESSES,
        status=outcome.status,
        message=outcome.message,
        noise=diagnostics.noise and factor * diagnostics.noise,
        x_resolution=diagnostics.x_resolution,
        failed_trials=outcome.failed_trials,
        history=history,
    )
    if diagnostics.noise is not None and factor != 1:
        own = diagnostics.roughness_text(f"The {name}", factor)
        result.message = outcome.message.replace(diagnostics.roughness_text(), own)
    if diagnostics.multipliers is not None:
        result.maxcv = result.constr_violation = diagnostics.violation
        result.multipliers = [factor * each for each in diagnostics.multipliers]
    if (minima := outcome.minima) is not None:
        result.minima = minima.assign(fun=factor * minima["fun"]).rename(columns={"fun": name})
    return result
