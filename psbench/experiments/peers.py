"""Other solvers, written as a user's would be.

Each starts with the step size that psbench does, if it has one, and is told to go on until its
steps are below the same tolerance or the same budget is spent.
"""

import contextlib
from typing import Any

import numpy as np

from psbench.experiments.meter import Task
from psbench.model.arrays import Floats

# The harness ends the run; no solver's own cap should come first.
_NO_CAP = 10**9


def _scipy(task: Task, method: str, **options: Any) -> Floats:
    from scipy.optimize import minimize

    options["maxiter"] = _NO_CAP
    return minimize(task.fun, task.x0, method=method, bounds=task.bounds, options=options).x


def _radius(task: Task) -> float:
    return float(np.median(task.initial_step))


def nelder_mead(task: Task) -> Floats:
    simplex = np.vstack([task.x0, task.x0 + np.diag(task.initial_step)])
    return _scipy(
        task,
        "Nelder-Mead",
        initial_simplex=simplex,
        adaptive=len(task.x0) > 1,
        xatol=task.tol * _radius(task),
        fatol=np.inf,
        maxfev=_NO_CAP,
    )


def powell(task: Task) -> Floats:
    # Its xtol is that of each line search, where more accuracy only wastes evaluations.
    return _scipy(task, "Powell", direc=np.diag(task.initial_step), ftol=1e-15, maxfev=_NO_CAP)


def cobyqa(task: Task) -> Floats:
    radius = _radius(task)
    return _scipy(
        task, "COBYQA", initial_tr_radius=radius, final_tr_radius=task.tol * radius, maxfev=_NO_CAP
    )


def lbfgsb(task: Task) -> Floats:
    return _scipy(task, "L-BFGS-B", ftol=1e-15, gtol=0, maxfun=_NO_CAP)


def newuoa(task: Task) -> None:
    """With bounds, or one variable, Powell's BOBYQA takes its place."""
    import nlopt

    n = len(task.x0)
    optimizer = nlopt.opt(nlopt.LN_BOBYQA if task.bounds or n < 2 else nlopt.LN_NEWUOA, n)
    steps = task.initial_step
    if task.bounds:
        lower, upper = np.transpose(task.bounds)
        optimizer.set_lower_bounds(lower)
        optimizer.set_upper_bounds(upper)
        steps = np.minimum(steps, (upper - lower) / 4)
    optimizer.set_min_objective(lambda x, _: task.fun(x))
    optimizer.set_initial_step(steps)
    optimizer.set_xtol_abs(task.tol * _radius(task))
    with contextlib.suppress(nlopt.RoundoffLimited):
        optimizer.optimize(task.x0)


def upoqa(task: Task) -> Floats:
    import upoqa as package

    pairs = [pair for pair in task.elements if len(pair[1])]
    result = package.minimize(
        [function for function, _ in pairs],
        task.x0,
        coords=[indices.tolist() for _, indices in pairs],
        maxiter=_NO_CAP,
        maxfev=_NO_CAP,
        radius_init=_radius(task),
        radius_final=task.tol * _radius(task),
        # In UPOQA 1.1 a callback that takes `intermediate_result` fails on a list of elements.
        callback=lambda xk: task.report(xk),
        disp=False,
        seed=0,
    )
    return result.x
