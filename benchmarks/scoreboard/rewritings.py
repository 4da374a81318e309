"""Easy problems, each rewritten in ways that must change neither M's answer nor its verdict.

A *base* has one minimizer, and its variables z and its f are of order 1. A rewriting adds a
constant to f, moves the origin of some variables or changes the start. Half change the units too.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.special
from numpy.random import Generator

import psbench
from benchmarks.scoreboard.referee import BUDGET, Run, outcome_of
from psbench.objective.arrays import Floats

_ORIGINS = 273.15, 2026, 61_000, 2_461_000, 1.8e9  # a temperature, a year, and three kinds of date
_GAP = 1e-4
_GAP_IN_A_FIT = 0.01  # in chi-square
_VIOLATION = 1e-6
_MULTIPLIERS = 0.01  # relative, as is the next
_STANDARD_ERRORS = 0.05

Function = Callable[[Floats], Any]


class Base(NamedTuple):
    function: Function  # f, or the residuals of a fit
    start: Floats
    best: Floats
    constraint: Function | None = None  # at most 0
    multipliers: Floats | None = None
    is_fit: bool = False


class Family(NamedTuple):
    """A class of the scoreboard: each base in each rewriting, from several seeds."""

    bases: dict[str, Callable[[Generator], Base]]
    rewritings: tuple[str, ...]
    repeats: int

    @property
    def seeds(self) -> range:
        return range(self.repeats * len(self.bases) * len(self.rewritings))


def _near(best: Floats, random: Generator, spread: float = 1) -> Floats:
    return best + spread * random.normal(size=len(best))


def frame(random: Generator, least: int = 2) -> tuple[Floats, Floats]:
    """A minimizer, and a matrix that mixes and stretches the variables."""
    n = random.integers(least, 6)
    rotation = np.linalg.qr(random.normal(size=(n, n)))[0]
    return random.uniform(-1, 1, n), random.uniform(0.7, 8, (n, 1)) * rotation


def _shaped(shape: Function, random: Generator) -> Base:
    best, matrix = frame(random)
    start = best + np.linalg.solve(matrix, random.normal(size=len(best)))
    return Base(lambda z: shape(matrix @ (z - best)), start, best)


def _banana(random: Generator) -> Base:
    stiffness, best = random.uniform(5, 200), np.array([0.5, np.sinh(1)])
    start = _near(best, random, random.choice([0.5, 1.5]))
    return Base(
        lambda z: stiffness * (z[1] - np.sinh(2 * z[0])) ** 2 + (z[0] - 0.5) ** 2, start, best
    )


def _on_a_sphere(random: Generator) -> Base:
    best, _ = frame(random)
    centre, multiplier = _near(best, random), random.uniform(0.5, 3)
    normal = best - centre

    def excess(z: Floats) -> Floats:
        return np.array([np.sum((z - centre) ** 2) - normal @ normal])

    def f(z: Floats) -> float:
        return np.sum(np.cosh(z - best) - 1) - 2 * multiplier * normal @ (z - best)

    return Base(f, _near(best, random), best, excess, np.array([multiplier]))


def _on_an_edge(random: Generator) -> Base:
    """Two planes are active, and a third is not."""
    best, matrix = frame(random, least=3)
    normals = np.linalg.qr(random.normal(size=(len(best), 3)))[0].T
    multipliers = np.r_[random.uniform(0.5, 8, 2), 0]

    def f(z: Floats) -> float:
        return np.sum((matrix @ (z - best)) ** 2) / 9 - multipliers @ normals @ (z - best)

    start = _near(best, random)
    return Base(f, start, best, lambda z: normals @ (z - best) - [0, 0, 0.5], multipliers)


def _fitted(
    model: Callable[[Floats, Floats], Floats], truth: list[float], random: Generator
) -> Base:
    times = np.linspace(-3, 3, 50)
    data = model(np.array(truth), times) + 0.02 * random.normal(size=len(times))

    def residuals(z: Floats) -> Floats:
        return model(z, times) - data

    best = _exact_fit(residuals, np.array(truth)).x
    return Base(residuals, _near(best, random, 0.1), best, is_fit=True)


def _exact_fit(residuals: Function, start: Floats) -> Any:
    return scipy.optimize.least_squares(residuals, start, "3-point", ftol=1e-15, xtol=1e-15)


BASES: dict[str, Callable[[Generator], Base]] = {
    "quadratic": partial(_shaped, lambda y: y @ y),
    "quartic": partial(_shaped, lambda y: np.sum(y**4)),
    "log cosh": partial(_shaped, lambda y: np.sum(np.logaddexp(y, -y) - np.log(2))),
    "Poisson": partial(_shaped, lambda y: np.sum(np.expm1(y) - y)),
    "Cauchy": partial(_shaped, lambda y: np.log1p(y @ y)),
    "dimple": partial(_shaped, lambda y: np.arctan(y @ y)),
    "kink": partial(_shaped, lambda y: abs(y[0]) + y @ y / 4),
    "banana": _banana,
    "sphere": _on_a_sphere,
    "edge": _on_an_edge,
    "line": partial(_fitted, lambda z, t: z[0] + z[1] * t, [0.7, -0.4]),
    "step": partial(
        _fitted, lambda z, t: z[0] * scipy.special.expit((t - z[1]) / z[2]), [1.5, 0.3, 0.6]
    ),
    "resonance": partial(
        _fitted, lambda z, t: z[0] / (1 + ((t - z[1]) / z[2]) ** 2) + z[3], [1, -0.4, 0.8, 0.3]
    ),
}
REWRITINGS = (
    "as it is",
    "constant",
    "origin",
    "constant and origin",
    "start near zero",
    "answer near zero",
    "from the answer",
    "restarted",  # with a constant and another origin, from M's own answer
)
EASY = Family(BASES, REWRITINGS, repeats=3)


class Rewritten:
    """The variables that M sees are x = units (z + origin)."""

    def __init__(self, seed: int, family: Family = EASY) -> None:
        bases, rewritings, _ = family
        random = np.random.default_rng(seed)
        name = list(bases)[seed % len(bases)]
        self.rewriting = rewriting = rewritings[seed // len(bases) % len(rewritings)]
        self.title = f"{seed} {name}, {rewriting}"
        self._base = base = bases[name](random)
        n = len(base.best)
        is_changed = random.permutation(n) < random.integers(1, n + 1)
        self._units = 10 ** random.uniform(-5, 5, n) if random.integers(2) else np.ones(n)

        self._constant = 0.0
        if not base.is_fit and rewriting in ("constant", "constant and origin", "restarted"):
            self._constant = random.choice([-1, 1]) * 10 ** random.uniform(1, 8)
        self._origin = np.zeros(n)
        if rewriting in ("origin", "constant and origin", "restarted"):
            self._origin = is_changed * random.choice(_ORIGINS)
        start = base.best if "answer" in rewriting else base.start
        near_zero = np.zeros(n)
        if "near zero" in rewriting:
            self._origin = -start * is_changed
            near_zero[is_changed] = 10 ** random.uniform(-40, -4)
        self._x0 = self._units * (start + self._origin + near_zero)

    def run(self) -> Run:
        result = self._solve(self._x0)
        if self.rewriting == "restarted":
            result = self._solve(result.x)
        faults = self._faults_of_point(result.x)
        if result.success:
            faults += self._faults_of_estimates(result)
        outcome = outcome_of(result, is_right=not faults)
        return Run(outcome, result.nfev, ", ".join([result.status, *faults]))

    def _z(self, x: Floats) -> Floats:
        return x / self._units - self._origin

    def _solve(self, x0: Floats) -> Any:
        base = self._base
        keys: dict[str, Any] = {"max_evals": BUDGET * (len(x0) + 1)}
        if base.is_fit:
            return psbench.least_squares(lambda x: base.function(self._z(x)), x0, **keys)
        if (constraint := base.constraint) is not None:
            keys["constraints"] = scipy.optimize.NonlinearConstraint(
                lambda x: constraint(self._z(x)), -np.inf, 0
            )
        return psbench.minimize(lambda x: self._constant + base.function(self._z(x)), x0, **keys)

    def _faults_of_point(self, x: Floats) -> list[str]:
        """Each limit is widened by the rounding that the rewriting has brought."""
        base = self._base
        z = self._z(x)
        spacing = np.spacing(self._origin.max())
        if base.is_fit:
            lowest = np.sum(base.function(base.best) ** 2)
            gap = (np.sum(base.function(z) ** 2) - lowest) / self._variance()
            allowed = _GAP_IN_A_FIT
        else:
            gap = base.function(z) - base.function(base.best)
            allowed = _GAP + 1e-10 * abs(self._constant) + 1e3 * spacing
        faults = [] if gap <= allowed else [f"gap {gap:.1e}"]
        violation = 0 if base.constraint is None else base.constraint(z).max()
        if not violation <= _VIOLATION + 100 * spacing:
            faults.append(f"violation {violation:.1e}")
        return faults

    def _faults_of_estimates(self, result: Any) -> list[str]:
        base = self._base
        if base.multipliers is not None:
            rounding = 1e-10 * abs(self._constant)
            is_right = np.allclose(result.multipliers[0], base.multipliers, _MULTIPLIERS, rounding)
            return [] if is_right else ["multipliers"]
        if base.is_fit:
            jacobian = _exact_fit(base.function, base.best).jac
            errors = np.sqrt(self._variance() * np.diag(np.linalg.inv(jacobian.T @ jacobian)))
            is_right = np.allclose(
                result.standard_errors / self._units, errors, _STANDARD_ERRORS, 0
            )
            return [] if is_right else ["standard errors"]
        return []

    def _variance(self) -> float:
        residuals = self._base.function(self._base.best)
        return residuals @ residuals / (len(residuals) - len(self._base.best))
