"""Convex problems with a planted minimizer, written in the ways that users write them.

A convex problem has no other local minimum, so a success anywhere else is false beyond dispute.
Each is built in plain variables z, where its minimum is 1. Two of its four aspects are then
disguised: the variables, the constraints, the values of f and the shape of f.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint
from scipy.special import logsumexp

from psbench import Problem, Sizes, problem

SUITE_SIZE = 40

# The first kind of each aspect is no disguise.
VARIABLES = "plain", "odd units", "dates", "logarithms", "wavelengths"
CONSTRAINTS = "plain", "odd units", "repeated", "exponential", "maximum", "clipped", "pass or fail"
VALUES = (
    *("plain", "odd unit", "large constant", "zero minimum", "single precision", "five digits"),
    *("ripple", "noise", "fails far out"),
)
SHAPES = "quadratic", "soft maximum", "quartic", "absolute value", "maximum"

_EDGE = 5.0  # of the bounds, in z


@dataclass(frozen=True)
class Disguise:
    """The problem of one seed."""

    seed: int

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])

    @cached_property
    def n(self) -> int:
        return int(self._random(0).integers(2, 8))

    @cached_property
    def kinds(self) -> dict[str, str]:
        random = self._random(1)
        menus = {"x": VARIABLES, "constraints": CONSTRAINTS, "f": VALUES, "shape": SHAPES}
        kinds = {aspect: menu[0] for aspect, menu in menus.items()}
        kinds["constraints"] = "plain" if random.random() < 0.3 else "none"
        for aspect in random.choice(list(menus), 2, replace=False):
            kinds[aspect] = str(random.choice(menus[aspect][1:]))
        return kinds

    @cached_property
    def minimizer(self) -> np.ndarray:
        """In z."""
        return self._random(2).uniform(-1, 1, self.n)

    @cached_property
    def _balls(self) -> tuple[np.ndarray, ...]:
        """The normal, curvature, slack and multiplier of each constraint at the minimizer."""
        random = self._random(3)
        count = 0 if self.kinds["constraints"] == "none" else int(random.integers(1, self.n + 2))
        is_active = np.arange(count) < random.integers(1, self.n + 1)
        curvatures = random.choice([0, 0.1, 0.4], count)
        slacks, multipliers = random.uniform(0.2, 1, (2, count)) * [~is_active, is_active]
        return random.normal(size=(count, self.n)), curvatures, slacks, multipliers

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the smooth part of f, and the normals of its kinks."""
        random = self._random(4)
        rotation = np.linalg.qr(random.normal(size=(self.n, self.n)))[0]
        return np.geomspace(0.1, 3, self.n)[:, None] * rotation, random.normal(size=(2, self.n))

    def true_constraints(self, z: np.ndarray) -> np.ndarray:
        (normals, curvatures, slacks, _), d = self._balls, z - self.minimizer
        return normals @ d + curvatures * (d @ d) - slacks

    def true_f(self, z: np.ndarray) -> float:
        """The linear term balances the active constraints, so the KKT conditions hold."""
        (normals, _, _, multipliers), d = self._balls, z - self.minimizer
        v, across = self._axes[0] @ d, self._axes[1] @ d
        match self.kinds["shape"]:
            case "soft maximum":
                bowl = 4 * (logsumexp(np.r_[v, -v]) - np.log(2 * self.n)) + v @ v / 10
            case "quartic":
                bowl = np.sum(v**4) / 5
            case "absolute value":
                bowl = v @ v + abs(across[0] + across[1] / 3)
            case "maximum":
                bowl = v @ v + max(*across, -across.sum() / 2)
            case _:
                bowl = v @ v
        return float(1 + bowl - multipliers @ normals @ d)

    @cached_property
    def _origins_and_units(self) -> tuple[Any, Any]:
        random = self._random(5)
        is_changed = random.random(self.n) < 0.5
        return {
            "odd units": (0, 10 ** random.uniform(-10, 10, self.n)),
            "dates": (random.choice([6e4, 2.46e6], self.n) * is_changed, 1),
            "wavelengths": (6.5e-7 * is_changed, np.where(is_changed, 1e-10, 1)),
        }.get(self.kinds["x"], (0, 1))

    def x_of(self, z: Any) -> np.ndarray:
        origins, units = self._origins_and_units
        return 10.0 ** np.asarray(z) if self.kinds["x"] == "logarithms" else origins + units * z

    def z_of(self, x: np.ndarray) -> np.ndarray:
        origins, units = self._origins_and_units
        return np.log10(x) if self.kinds["x"] == "logarithms" else (x - origins) / units

    def _written_f(self) -> Callable[[np.ndarray], float]:
        random = self._random(6)
        unit, frequencies = 10 ** random.uniform(-13, 13), random.uniform(200, 2000, self.n)
        spoil: Callable[[float, np.ndarray], Any] = {
            "plain": lambda f, z: f,
            "odd unit": lambda f, z: unit * f,
            "large constant": lambda f, z: f - 3e5,
            "zero minimum": lambda f, z: f - 1,
            "single precision": lambda f, z: np.float32(f),
            "five digits": lambda f, z: f"{f:.4e}",
            "ripple": lambda f, z: f + 3e-4 * (frequencies @ z % 1),
            "noise": lambda f, z: f + 1e-3 * random.normal(),
            "fails far out": lambda f, z: f if z @ z < 7 * self.n else np.nan,
        }[self.kinds["f"]]
        return lambda x: float(spoil(self.true_f(z := self.z_of(x)), z))

    def _written_constraints(self, x: np.ndarray) -> np.ndarray:
        values = self.true_constraints(self.z_of(x))
        match self.kinds["constraints"]:
            case "odd units":
                return values * 10 ** self._random(7).uniform(-10, 10, len(values))
            case "repeated":
                return np.r_[values, 2 * values[0], values.mean()]
            case "exponential":
                return np.expm1(2 * values)
            case "maximum":
                return values.max(keepdims=True)
            case "clipped":
                return np.maximum(values, 0)
            case "pass or fail":
                return np.array([1.0 if np.any(values > 0) else -1.0])
        return values

    def problem(self) -> Problem:
        """As its user wrote it. Its twin is the same in x, with no other disguise."""
        random = self._random(8)
        x0, edges = self.x_of(random.uniform(-2.5, 2.5, self.n)), np.full(self.n, _EDGE)
        is_bounded = self.kinds["x"] == "logarithms" or random.random() < 0.5
        bounds = np.column_stack([self.x_of(-edges), self.x_of(edges)]) if is_bounded else None

        def built(f: Any, constraints: Any, optimum: float | None) -> Problem:
            has_any = self.kinds["constraints"] != "none"
            listed = [NonlinearConstraint(constraints, -np.inf, 0)] * has_any
            return Problem(f, x0, bounds=bounds, constraints=listed, optimum=optimum)

        written = built(self._written_f(), self._written_constraints, 1)
        written._twin = built(
            lambda x: self.true_f(self.z_of(x)), lambda x: self.true_constraints(self.z_of(x)), 1
        )
        return written


def _declared(disguise: Disguise) -> Any:
    def build(n: int) -> Problem:
        return disguise.problem()

    kinds = "; ".join(f"{aspect}: {kind}" for aspect, kind in disguise.kinds.items())
    build.__doc__ = f"A convex problem whose true minimum is 1 ({kinds})."
    n, name = disguise.n, f"disguises:{disguise.seed}"
    return problem(n=n, sizes=Sizes(n, maximum=n), name=name, source="psbench's own")(build)


globals().update({f"_problem_{seed}": _declared(Disguise(seed)) for seed in range(SUITE_SIZE)})
