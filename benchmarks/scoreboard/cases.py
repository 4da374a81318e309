"""The classes of problems. Each is a whole suite, given to M in one form."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from problems.disguises.convex import Disguise
from psbench import Joint, Problem, Residuals, load_problem
from psbench.errors import InputError
from psbench.experiments.config import suite_from
from psbench.experiments.lowest import best_known
from psbench.harness.features import Features
from psbench.harness.meter import Meter
from psbench.objective.problem import guess_scale
from psbench.solver.options import Limits

DISGUISES = 200
_MAX_CONSTRAINTS = 60
_WIDE = "36..50"


class Case(NamedTuple):
    given: Problem  # what M sees
    truth: Problem  # the same without noise or disguise, in the same variables
    lowest: float | None  # f*, if it is known
    is_convex: bool = False
    max_calls: int = 5000  # so that the large problems end in time


Builder = Callable[[], Case]


def _disguised(seed: int) -> Case:
    given = Disguise(seed).problem()
    assert given._twin is not None
    return Case(given, given._twin, 1.0, is_convex=True)


def _named(name: str, features: tuple[str, ...] = (), seed: int = 0, n: int | None = None) -> Case:
    given = load_problem(name, n)
    truth = given._twin or given
    lowest = best_known(name, given.n) if given.optimum is None else given.optimum
    if features:
        meter = Meter(given, Limits(), Features.parse(features), seed)
        assert meter.view.n == given.n
        given = meter.problem()
    return Case(given, truth, lowest)


def _moved(name: str, seed: int) -> Case:
    """From a start that is moved by about 0.3 of each variable's scale."""
    given, truth, lowest, *_ = _named(name)
    shift = 0.3 * guess_scale(given) * np.random.default_rng(seed).normal(size=given.n)
    return Case(
        given.replace(x0=np.clip(given.x0 + shift, given.lower, given.upper)), truth, lowest
    )


def _broyden(n: int) -> Case:
    def residuals(x: np.ndarray) -> np.ndarray:
        padded = np.r_[0, x, 0]
        return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1

    band = scipy.sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n))
    problem = Problem(Joint(Residuals(residuals), band), -np.ones(n))
    return Case(problem, problem, 0.0)


def _names(suite: str, **keys: Any) -> list[str]:
    return [entry.name for entry in suite_from({"suite": suite, **keys})]


def _suite(suite: str, *features: str, seeds: int = 1, **keys: Any) -> dict[str, Builder]:
    return {
        name + f" seed {seed}" * (seeds > 1): partial(_named, name, features, seed)
        for name in _names(suite, **keys)
        for seed in range(seeds)
    }


def _wide(name: str, n: int) -> Case:
    """As one element, f gets the limited-memory model, and each gradient takes 2n calls."""
    return _named(name, ("whole",), n=n)._replace(max_calls=20_000)


def _wide_paper() -> dict[str, Builder]:
    """Each problem at its least size in that range."""
    cases: dict[str, Builder] = {}
    for entry in suite_from({"suite": "paper"}):
        with suppress(InputError):  # it has no such size
            cases[entry.name] = partial(_wide, entry.name, min(entry.select(_WIDE)))
    return cases


def _constrained_cutest() -> dict[str, Builder]:
    """Every fourth one with n <= 12 in the catalogue's order, as all would take too long."""
    from psbench.catalog.cutest import _catalog

    facts = {
        name: _catalog()[name.partition(":")[2]]
        for name in _names("cutest", dimensions="1..12", only="constrained")
    }
    small = [
        name
        for name, own in facts.items()
        if own["isfeasibility"] != "1" and int(own["mcon"]) <= _MAX_CONSTRAINTS
    ]
    return {name: partial(_named, name) for name in small[::4]}


CLASSES: dict[str, Callable[[], dict[str, Builder]]] = {
    "Convex, in disguise": lambda: {
        f"{seed} {list(Disguise(seed).kinds.values())}": partial(_disguised, seed)
        for seed in range(DISGUISES)
    },
    "Paper": partial(_suite, "paper"),
    "Paper, noise of 1e-3": partial(_suite, "paper", "noise=1e-3", seeds=2),
    "Paper, 4 digits": partial(_suite, "paper", "digits=4"),
    "Paper, a tenth of calls fail": partial(_suite, "paper", "failures=0.1", seeds=2),
    "Paper, f alone, n of 36 to 50": _wide_paper,
    "NIST, residuals": partial(_suite, "nist"),
    "NIST, f alone": partial(_suite, "nist", "whole"),
    "Moré-Wild, residuals": partial(_suite, "more-wild"),
    "Moré-Wild, noisy residuals": partial(_suite, "more-wild", "noise=1e-3"),
    "Moré-Wild, f alone": partial(_suite, "more-wild", "whole"),
    "Cartis-Roberts, sparse residuals": partial(_suite, "cartis-roberts"),
    "Simulators, residuals": partial(_suite, "simulators"),
    "Simulators, f alone": partial(_suite, "simulators", "whole", dimensions="1..12"),
    "Designs": lambda: {
        f"{name} start {seed}": partial(_moved, name, seed)
        for name in _names("designs", dimensions="1..12")
        for seed in range(4)
    },
    "CUTEst, constrained": _constrained_cutest,
    "Lminsurf 5625": lambda: {"lminsurf": partial(_named, "lminsurf", n=5625)},
    "Broyden 10,000, sparse residuals": lambda: {"broyden": partial(_broyden, 10_000)},
    "Chain 98": lambda: {"chain": partial(_named, "designs:chain")},
    "Control 100 and 1000": lambda: {
        f"control {n}": partial(_named, "designs:control", n=n) for n in (100, 1000)
    },
}


@cache
def cases_of(title: str) -> dict[str, Builder]:
    return CLASSES[title]()
