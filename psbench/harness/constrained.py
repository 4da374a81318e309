"""The harness on a problem with constraints.

An evaluation is a point: its f and its constraints cost one together, in whichever order they are
asked for. Only a feasible point earns credit.
"""

import hashlib
from collections import OrderedDict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint, NonlinearConstraint

from psbench.errors import InputError, changed_length
from psbench.harness.features import Features
from psbench.harness.meter import Meter, key_of, vector_of
from psbench.objective import inputs
from psbench.objective.arrays import Floats, Integers
from psbench.objective.outputs import Joint, Residuals, unmarked
from psbench.objective.problem import Problem, guess_scale, has_initial_step
from psbench.solver.options import Limits
from psbench.solver.variant_m.sampling.space import Space

TOLERANCE = 1e-6  # of a constraint's scale: how much it changes at x0 over the scale of x

_PROBE, _PROBES = 1e-3, 4  # moves by which that scale is found
_DEVIATIONS = 3.0  # of the noise that a feature adds: so much more is tolerated
_MAX_DENSE = 1_000_000  # entries of a linear constraint, as some solvers take no sparse one
_MAX_UNTAKEN = 10_000  # points: more than any stencil or population


def _digest(point: Floats) -> bytes:
    """It is shorter than the point, of which a run may keep a million."""
    return hashlib.blake2b(key_of(point), digest_size=16).digest()


@dataclass(frozen=True)
class _AllElements:
    pairs: list[tuple[Any, Integers]]

    def parts(self, x: Floats) -> list[Floats]:
        return [inputs.residual_vector(function(x[at])) for function, at in self.pairs]

    def __call__(self, x: Floats) -> Floats:
        return np.concatenate(self.parts(x))


def _in_one_call(problem: Problem) -> Problem:
    """With its structure."""
    loss, pairs = problem.layout.residuals, problem.elements
    if problem.layout.joint:
        return problem
    function = _AllElements([(unmarked(each) if loss else each, at) for each, at in pairs])
    sizes = map(len, function.parts(problem.x0))
    variables = [at for (_, at), size in zip(pairs, sizes, strict=True) for _ in range(size)]
    joint = Problem(
        Joint(Residuals(function) if loss else function, variables),
        problem.x0,
        bounds=np.column_stack([problem.lower, problem.upper]),
        initial_step=problem.initial_step if has_initial_step(problem) else None,
    )
    joint.constraints = problem.constraints
    return joint


class ConstrainedMeter(Meter):
    def __init__(self, problem: Problem, limits: Limits, features: Features, seed: int) -> None:
        assert problem.constraints is not None
        self._given, self._offered = problem.constraints, list[Any]()
        space = Space(problem, self._given.linear)
        problem = problem.replace(x0=space.allowed(space.start))  # as `keep_feasible` demands
        super().__init__(_in_one_call(problem), limits, features, seed)
        start = self.view.original(self.view.x0)
        values, self._rows = self._given.at(start)
        if not np.isfinite(values).all():
            raise InputError("a constraint is not finite at x0; start where every function is")
        self._nonlinear = len(values) - self._given.linear.matrix.shape[0]
        self._scales = self._scales_at(problem, start, values)
        self._allowances = self._noise_at_the_bounds(features)
        self._constraints_at: dict[bytes, Floats] = {}  # every point that has been paid for
        self._untaken: OrderedDict[bytes, Any] = OrderedDict()  # f, where only they were asked for
        self._offered = [*self._nonlinear_form(problem), *self._linear_form()]
        self.task = replace(self.task, constraints=list(self._offered))
        if not self._is_feasible(values):
            self.history = [(0.0, np.inf)]

    def problem(self) -> Problem:
        return super().problem().replace(constraints=self._offered or None)

    def violation(self, x: Floats) -> float:
        values = self._at(self.view.original(x))
        return float(np.max(self._rows.violations(values) / self._scales, initial=0))

    def is_allowed(self, x: Floats) -> bool:
        return self.is_inside(x) and self._is_feasible(self._at(self.view.original(x)))

    def report(self, x: ArrayLike) -> None:
        if _digest(point := vector_of(x, self.view.n)) not in self._constraints_at:
            self._visit(point)

    def _is_feasible(self, values: Floats) -> bool:
        excess = self._rows.violations(values) - self._allowances
        return bool(np.all(excess <= TOLERANCE * self._scales))

    def _at(self, x: Floats) -> Floats:
        """The constraints' values, at a point in the problem's own variables."""
        values, rows = self._given.at(x)
        now, first = (
            np.bincount(each.numbers, minlength=self._given.count) for each in (rows, self._rows)
        )
        for number in np.flatnonzero(now != first):
            subject = f"constraint {number}"
            raise InputError(changed_length(subject, "values", now[number], first[number]))
        return values

    def _visit(self, point: Floats) -> None:
        self._charge(1)
        true, seen = self._call(0, point)
        values, key = self._at(self.view.original(point)), _digest(point)
        if self._is_feasible(values):
            self._credit(point, self._sum([true]))
        nonlinear = values[: self._nonlinear].copy()
        self._constraints_at[key] = self._features.spoil(nonlinear, self._random)
        self._untaken[key] = seen
        if len(self._untaken) > _MAX_UNTAKEN:
            self._untaken.popitem(last=False)

    def _whole(self, x: ArrayLike) -> list[Any]:
        key = _digest(point := vector_of(x, self.view.n))
        if key not in self._untaken:
            self._visit(point)
        return [self._untaken.pop(key)]

    def _outputs(self, part: int, arguments: ArrayLike) -> Any:
        return self._whole(arguments)[0]

    def _constraint_values(self, x: ArrayLike) -> Floats:
        key = _digest(point := vector_of(x, self.view.n))
        if key not in self._constraints_at:
            self._visit(point)
        return self._constraints_at[key].copy()

    def _scales_at(self, problem: Problem, start: Floats, values: Floats) -> Floats:
        moves = np.random.default_rng(0).uniform(-_PROBE, _PROBE, (_PROBES, problem.n))
        points = np.clip(start + moves * guess_scale(problem), problem.lower, problem.upper)
        changes = np.fmax.reduce([np.abs(self._at(x) - values) for x in points]) / _PROBE
        scales = np.fmax(changes, _PROBE * np.abs(values))
        return np.where((scales > 0) & np.isfinite(scales), scales, 1)

    def _noise_at_the_bounds(self, features: Features) -> Floats:
        bounds = np.nan_to_num(np.abs([self._rows.lower, self._rows.upper]), posinf=0).max(axis=0)
        noise = _DEVIATIONS * (features.noise * bounds + features.absolute_noise)
        rounding = bool(features.digits) * 10 ** (1 - features.digits) * bounds
        return (noise + rounding) * (np.arange(len(bounds)) < self._nonlinear)

    def _nonlinear_form(self, problem: Problem) -> list[Any]:
        if not (count := self._nonlinear):
            return []
        sizes = np.bincount(self._rows.numbers, minlength=self._given.count)
        blocks = [part.sparsity(sizes[part.number], problem.n) for part in self._given.nonlinear]
        pattern = self.view.columns(scipy.sparse.vstack(blocks, format="csr"))
        if self._features.whole or pattern.nnz == count * self.view.n:
            pattern = None
        sides = self._rows.lower[:count], self._rows.upper[:count]
        return [
            NonlinearConstraint(self._constraint_values, *sides, finite_diff_jac_sparsity=pattern)
        ]

    def _linear_form(self) -> list[Any]:
        matrix, lower, upper, is_kept, _ = self._given.linear
        if not matrix.shape[0]:
            return []
        fixed, own = matrix @ self.view.original(np.zeros(self.view.n)), self.view.columns(matrix)
        own = own.toarray() if np.prod(own.shape) <= _MAX_DENSE else own
        return [LinearConstraint(own, lower - fixed, upper - fixed, is_kept)]
