"""Problems of any size, in which each constraint has a few variables."""

import numpy as np
import scipy.sparse
from scipy.optimize import NonlinearConstraint

from psbench import Joint, Problem, Sizes, problem


@problem(n=98, name="designs:chain", sizes=Sizes(4, step=2))
def chain(n: int) -> Problem:
    """The shape of a hanging chain of n/2 + 1 rigid links, half as long again as its span."""
    links = n // 2 + 1

    def squared_lengths(x: np.ndarray) -> np.ndarray:
        joints = np.vstack([[0, 0], x.reshape(-1, 2), [1, 0]])
        return (np.diff(joints, axis=0) ** 2).sum(axis=1)

    pattern = scipy.sparse.diags_array([1.0] * 4, offsets=[-2, -1, 0, 1], shape=(n + 2, n)).tocsr()
    rigid = NonlinearConstraint(
        squared_lengths,
        (1.5 / links) ** 2,
        (1.5 / links) ** 2,
        finite_diff_jac_sparsity=pattern[::2],
    )
    along = np.arange(1, links) / links
    x0 = np.column_stack([along, -along * (1 - along)]).ravel()
    heights = Joint(lambda x: x[1::2] / links, np.arange(1, n, 2)[:, None])
    return Problem(heights, x0, constraints=rigid)


@problem(n=100, name="designs:control", sizes=Sizes(4, step=2))
def control(n: int) -> Problem:
    """Steer y' = u + y - y³ from 1 towards 0 with a bounded u, in n/2 steps of Euler's method."""
    steps, variables = n // 2, np.arange(n).reshape(-1, 2)  # u, and the y after it
    dt = 2 / steps

    def defects(x: np.ndarray) -> np.ndarray:
        u, y = x[::2], np.r_[1, x[1::2]]
        return np.diff(y) - dt * (u + y[:-1] - y[:-1] ** 3)

    pattern = scipy.sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n)).tocsr()[::2]
    return Problem(
        Joint(lambda x: dt * (0.1 * x[::2] ** 2 + x[1::2] ** 2), variables),
        np.tile([0.0, 1.0], steps),
        bounds=[(-1, 1), (None, None)] * steps,
        constraints=NonlinearConstraint(defects, 0, 0, finite_diff_jac_sparsity=pattern),
    )
