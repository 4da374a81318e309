"""The floor: a compiled element evaluated over and over, with no solver around it."""

import time
from typing import Any

import numba
import numpy as np

from psbench import Problem
from psbench.solver.jit import call_kernel
from psbench.solver.kernels import kernel

_BATCH = 2048


@numba.njit  # type: ignore[untyped-decorator]
def _repeat(address: int, count: int, data: Any, repeats: int) -> None:
    for _ in range(repeats):
        call_kernel(address, count, data)


def floor_seconds(problem: Problem, calls: int, per_call: int) -> float:
    """The time for the kernel to make this many evaluations, `per_call` in each call to it.

    The arguments are gathered beforehand and stay in the cache, so no solver could do better.
    """
    layout = problem.layout
    (form,) = layout.forms
    arguments = np.random.default_rng(0).random(_BATCH * form.width)
    elements = np.zeros(_BATCH, np.uint32)
    data = arguments, elements, layout.constants, layout.constant_start, np.zeros(_BATCH)
    address = kernel(form).address
    _repeat(address, per_call, data, 1)
    started = time.perf_counter()
    _repeat(address, per_call, data, calls // per_call)
    return time.perf_counter() - started


def floors(problem: Problem, calls: int) -> tuple[float, float]:
    """With one call for each evaluation, and with whole vectorized batches."""
    return floor_seconds(problem, calls, 1), floor_seconds(problem, calls, _BATCH)
