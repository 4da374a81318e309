"""Turn a simulator into a calibration problem, with an accurate twin for scoring."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from psbench import Problem, Residuals, Sizes, problem

# Takes the parameters, and whether to compute accurately.
Simulator = Callable[[np.ndarray, bool], np.ndarray]


def declare(name: str, n: int) -> Callable[[Callable[[int], Problem]], Any]:
    source = "psbench's own, with made-up measurements"
    return problem(n=n, sizes=Sizes(n, maximum=n), name=f"simulators:{name}", source=source)


def calibration(
    parts: Sequence[tuple[Simulator, Sequence[int]]] | Simulator,
    truth: Sequence[float],
    error: float,
    x0: Sequence[float],
    bounds: Any = None,
) -> Problem:
    """f is chi-square, against the accurate outputs at `truth` plus normal errors of this size."""
    random = np.random.default_rng(len(truth))
    pairs = [(parts, range(len(truth)))] if callable(parts) else parts
    outputs = [simulate(np.array(truth, float)[list(at)], True) for simulate, at in pairs]
    data = [each + error * random.normal(size=each.shape) for each in outputs]

    def build(is_accurate: bool) -> Problem:
        def gaps(simulate: Simulator, measured: np.ndarray) -> Residuals:
            return Residuals(lambda p: (simulate(p, is_accurate) - measured) / error)

        elements = [(gaps(simulate, y), at) for (simulate, at), y in zip(pairs, data, strict=True)]
        return Problem(elements, x0, bounds=bounds)

    rough = build(False)
    rough._twin = build(True)
    return rough
