"""The floor: a compiled element evaluated over and over, with no solver around it."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from benchmarks.common import best_time
from psbench import Problem
from psbench.solver.compiling.native import call_kernel, pointers
from psbench.solver.evaluation.kernels import kernel

_BATCH = 2048


def _seconds(repeat: Callable[[int], None], repeats: int) -> float:
    repeat(1)  # compiles
    return best_time(lambda: repeat(repeats))


def in_a_plain_loop(problem: Problem, calls: int) -> float:
    """The element, inlined in a loop that gathers its variables and stores its value."""
    layout = problem.layout
    (form,) = layout.forms
    element, width = numba.njit(form.function, error_model="numpy", forceinline=True), form.width

    @numba.njit(error_model="numpy")  # type: ignore[untyped-decorator]
    def sweep(x: Any, indices: Any, constants: Any, values: Any, repeats: int) -> None:
        arguments = np.empty(width)
        for _ in range(repeats):
            for row in range(len(indices)):
                for place in range(width):
                    arguments[place] = x[indices[row, place]]
                values[row] = element(arguments, constants)

    x = np.random.default_rng(0).random(problem.n + problem.fixed.size)
    data = x, layout.slots.items.reshape(-1, width), layout.constants, np.zeros(problem.q)
    return _seconds(lambda repeats: sweep(*data, repeats), calls // problem.q)


@numba.njit  # type: ignore[untyped-decorator]
def _call_repeatedly(address: int, data: Any, repeats: int) -> None:
    for _ in range(repeats):
        call_kernel(address, _BATCH, pointers(data))


def on_ready_batches(problem: Problem, calls: int) -> float:
    """The solver's own vectorized kernel, on arguments that are already gathered and cached."""
    layout = problem.layout
    (form,) = layout.forms
    arguments = np.random.default_rng(0).random(_BATCH * form.width)
    elements = np.zeros(_BATCH, np.uint32)
    data = arguments, elements, layout.constants, layout.constant_start, np.zeros(_BATCH)
    address = kernel(form).address
    return _seconds(lambda repeats: _call_repeatedly(address, data, repeats), calls // _BATCH)
