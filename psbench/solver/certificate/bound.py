"""From the measurements on a stencil to a bound on the decrease that is left. Nothing here calls f.

With multipliers λ of the right signs, f at a feasible point is at least the Lagrangian
L = f + λᵀc. So what is left is at most λᵀ|c(x)|, plus what L can fall along the active constraints.
That is summed over the principal axes of L, each with the error of its slope and its curvature.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import null_space
from scipy.linalg.blas import dnrm2 as norm  # safe from overflow

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Mask
from psbench.solver.certificate.feasibility import Linearization
from psbench.solver.certificate.stencil import Stencil, widths
from psbench.solver.matrices import MAX_DENSE, gauss_newton, norms
from psbench.solver.saddle_point import saddle_point_solver
from psbench.solver.sampling import parameters as p


@dataclass(frozen=True)
class Axes:
    """The principal axes of the Lagrangian along the active constraints, as columns in u."""

    vectors: Floats
    slopes: Floats
    curvatures: Floats
    slope_errors: Floats
    curvature_errors: Floats
    widths: Floats  # in the scale of x

    @property
    def is_resolved(self) -> Mask:
        return self.curvatures > 2 * self.curvature_errors

    @property
    def reach(self) -> Floats:
        """The scale, or the stencil if that is wider."""
        return np.maximum(1 / self.widths, 1)

    @property
    def over_the_scale(self) -> Floats:
        """The most that f can fall along each axis within the reach, by its slope."""
        concave = np.maximum(-self.curvatures - self.curvature_errors, 0)
        return (np.abs(self.slopes) + self.slope_errors + concave * self.reach / 2) * self.reach

    @property
    def decreases(self) -> Floats:
        """The most along each axis: by its curvature, or else over the scale."""
        slopes = np.abs(self.slopes) + self.slope_errors
        least = np.maximum(self.curvatures - self.curvature_errors, 0)
        most = np.where(self.is_resolved, np.inf, self.over_the_scale)
        return np.fmin(slopes / least * slopes / 2, most)

    def step(self, radius: float) -> tuple[Floats, float]:
        """Newton's, cut off along each axis at the radius, and the decrease that it predicts."""
        longest = radius * self.reach
        is_concave = self.curvatures < -self.curvature_errors
        lengths = np.fmin(np.abs(self.slopes) / np.maximum(self.curvatures, 0), longest)
        lengths = np.where(is_concave, longest, lengths)
        lengths *= self.is_resolved | is_concave | (np.abs(self.slopes) > self.slope_errors)
        parts = np.where(self.slopes > 0, -lengths, lengths)
        return self.vectors @ parts, float(-parts @ (self.slopes + self.curvatures * parts / 2))


class Analysis:
    """`noise` is the standard deviation of each output, so far as it has been shown."""

    def __init__(self, stencil: Stencil, scale: Floats, noise: Floats, doubt: float = 1) -> None:
        self.stencil, self._scale, self.noise = stencil, scale, noise
        functions, here = stencil.functions, stencil.here
        self.slopes = stencil.slopes(stencil.offset)
        first, self._second = functions.derivatives(here.outputs)
        self.linearization = linear = Linearization(functions, stencil.basis, self.slopes)
        self.multipliers = linear.multipliers(here, first @ self.slopes)
        # The Lagrangian's derivative against each output.
        self.weights = first + np.r_[np.zeros(functions.count), self.multipliers[: -functions.n]]
        self.gradient = first @ self.slopes + self.multipliers @ linear.rows
        # Of the Lagrangian to each measured output's noise, which a residual of 0 also has.
        self.sensitivities = functions.sensitivities(here.outputs, noise, self.weights)
        self.odd, self.even = (doubt * each for each in stencil.misfits())
        # Residuals need no curvature of their own, unless it has been measured.
        self._is_curved = (self._second == 0) | stencil.is_coupled[0]
        self._curved_weights = self.weights * self._is_curved
        self.jacobian = self.slopes @ stencil.inverse  # in x
        ahead, behind = abs(stencil.ahead), abs(stencil.behind)
        self._changes = self._summed(ahead + behind)
        # An output may be a small difference of large terms, and is rounded like them. But its
        # slopes show nothing of those if it explodes on one side of the stencil.
        gentler = self._summed(np.minimum(ahead, behind))
        shares = np.fmin(gentler / (p.TINY * self._changes), 1)
        self.terms = self._magnitudes + shares * (abs(self.jacobian) @ np.abs(here.x))

    def _summed(self, entries: Floats) -> Floats:
        """For each output, over all the directions."""
        sizes = self.stencil.directions.matrix(entries)
        return np.pad(sizes @ np.ones(sizes.shape[1]), (0, len(self.weights) - sizes.shape[0]))

    @cached_property
    def _magnitudes(self) -> Floats:
        """An output of f that stays as it is while others move may be huge, and hides nothing."""
        sizes, changes = np.abs(self.stencil.here.outputs), self._changes
        own = slice(self.stencil.functions.count)
        if changes[own].any():
            sizes[own] = np.minimum(sizes[own], sizes[own][changes[own] > 0].max())
        return sizes

    def _per_direction(self, misfits: Floats, weights: Floats, is_random: bool = False) -> Floats:
        """For each direction, the effect on the Lagrangian of its elements' worst misfits."""
        owners, lists = self.stencil.functions.element_of, self.stencil.directions.of_element
        effects = np.atleast_2d(misfits) * weights[: len(owners)]
        if not (unit := np.abs(effects).max(initial=0)):
            return np.zeros(len(self._scale))
        if is_random:
            squares = arrays.sums(owners, (effects[0] / unit) ** 2)
        else:
            squares = np.max([arrays.sums(owners, row / unit) ** 2 for row in effects], axis=0)
        totals = arrays.sums(lists.items, squares[arrays.owners(lists)], len(self._scale))
        return unit * np.sqrt(totals)

    @cached_property
    def noise_levels(self) -> Floats:
        """In the Lagrangian, for each direction."""
        return self._per_direction(self.noise, self.sensitivities, is_random=True)

    @cached_property
    def noise_in_f(self) -> float:
        """In the Lagrangian, as noise in an active constraint acts like noise in f."""
        return float(norm(self.sensitivities * self.noise))

    @cached_property
    def rounding(self) -> float:
        """A change in the Lagrangian that may be only rounding."""
        errors = p.ROUNDING * self.terms
        return float(norm((np.abs(self.weights) + self._second * errors) * errors))

    def allowances(self, distances: Floats) -> Floats:
        """For each output, the violation that counts as none. Only a sound tangent excuses one."""
        functions, extra = self.stencil.functions, len(self.weights) - len(self.noise)
        is_sound = np.r_[np.zeros(functions.count), self.is_linear_enough[: -functions.n]]
        changes = np.minimum(abs(self.jacobian) @ distances, p.TINY * norms(self.slopes, 1))
        changes += p.CLEAR * p.EPSILON * self.terms
        noise = np.r_[(p.CLEAR - 1) * self.noise, np.zeros(extra)]
        return is_sound * (changes + noise) + functions.linear_rounding(self.stencil.here.x)

    @cached_property
    def unexplained(self) -> tuple[Floats, Floats]:
        """For each direction, the misfit beyond the noise: of the slopes, and of the curvatures."""
        odd = self._per_direction(self.odd, self.weights)
        even = self._per_direction(self.even, self._curved_weights)
        even += self._per_direction(self.odd, self._curved_weights)
        if self._second.any():  # an error in J adds its square to JᵀJ
            # The even part spoils no central difference, and counts only where it may be a kink's.
            is_open = ~self._is_curved[: len(self.noise)] & (not self.noise.any())
            worst = np.abs([*self.odd, *self.even * is_open]).max(axis=0)
            wrong = self._per_direction(worst, np.sqrt(self._second), is_random=True)
            noisy = self._per_direction(self.noise, np.sqrt(self._second), is_random=True)
            even += np.maximum(wrong - p.CLEAR * noisy, 0) ** 2
        curved = self._per_direction(self.noise, self._curved_weights, is_random=True)
        # The model is itself made of noisy values, and the more variables, the more of them.
        allowed = p.CLEAR * np.sqrt(1 + self.stencil.directions.width)
        odd -= allowed / 2 * self.noise_levels
        return np.maximum(odd, 0), np.maximum(even - allowed * curved, 0)

    @cached_property
    def errors(self) -> tuple[Floats, Floats]:
        """Of the slope and of the curvature along each direction."""
        rounding = p.EPSILON * (self._magnitudes + self._changes)
        noise = np.maximum(self.noise, rounding[: len(self.noise)])
        in_slopes = self._per_direction(noise, self.sensitivities, is_random=True)
        in_curvatures = self._per_direction(noise, self._curved_weights, is_random=True)
        in_squares = self._per_direction(noise, np.sqrt(self._second), is_random=True) ** 2
        odd, even = self.unexplained
        # Errors along many axes average out, so each needs less of a margin.
        of_slopes = p.CLEAR * odd + in_slopes * (1 + 2 / np.sqrt(len(odd))) / np.sqrt(2)
        return of_slopes, p.MARGIN * even + p.NOISE_MARGIN * in_curvatures + 2 * in_squares

    @cached_property
    def held(self) -> Floats:
        """The sign of each multiplier that stands out from the errors, and 1 for an equation."""
        rows, (lower, upper) = self.linearization.rows, self.linearization.limits
        lengths = norms(rows, 1)
        errors = norms(rows * self.errors[0], 1) / lengths
        is_strong = np.abs(self.multipliers) * lengths > errors
        is_equation = (lower == upper) & (lengths > 0) & self.is_linear_enough
        return np.where(is_equation, 1, np.sign(self.multipliers) * is_strong)

    @cached_property
    def is_linear_enough(self) -> Mask:
        """For each constraint and bound: whether its tangent predicts it on the stencil."""
        own = slice(self.stencil.functions.count, None)
        misfits = np.abs([*self.odd, *self.even]).max(axis=0)
        misfits = np.maximum(misfits - p.NOISE_MARGIN * self.noise, self.noise)[own]
        lengths = norms(self.linearization.rows, 1)
        return p.MARGIN * np.r_[misfits, np.zeros(len(lengths) - len(misfits))] <= lengths

    @cached_property
    def hessian(self) -> Any:
        hessian = self.stencil.hessian(self._curved_weights) if self._is_curved.any() else 0
        return hessian + gauss_newton(self.slopes, self._second) if self._second.any() else hessian

    @cached_property
    def normals(self) -> Any:
        """Of the rows that are held, each of length 1."""
        rows = self.linearization.rows[np.flatnonzero(self.held)]
        return rows * (1 / norms(rows, 1))[:, None]

    @cached_property
    def axes(self) -> Axes:
        hessian, (slope_errors, curvature_errors) = self.hessian, self.errors
        if len(self._scale) <= MAX_DENSE:
            tangents = null_space(scipy.sparse.csr_array(self.normals).toarray(), p.DEPENDENT)
        else:
            tangents = _krylov_space(hessian, self.normals, self.gradient, self._is_curved.any())
        reduced = np.nan_to_num(tangents.T @ (hessian @ tangents), posinf=0, neginf=0)
        curvatures, turn = np.linalg.eigh(reduced)
        vectors, largest = tangents @ turn, np.abs(curvatures).max(initial=0)
        slope_errors = norms(vectors * slope_errors[:, None], 0)
        curvature_errors = curvature_errors @ vectors**2 + p.CLEAR * p.EPSILON * largest
        slopes, lengths = self.gradient @ vectors, widths(self.stencil.basis @ vectors, self._scale)
        return Axes(vectors, slopes, curvatures, slope_errors, curvature_errors, lengths)

    @cached_property
    def complementarity(self) -> float:
        """λᵀ|c(x)|: what it is worth to move onto the constraints that have multipliers."""
        lower, upper = self.linearization.room(self.stencil.here)
        slacks = np.abs(np.where(self.multipliers > 0, upper, lower))
        return float(np.sum(np.abs(self.multipliers) * slacks, where=self.multipliers != 0))

    @property
    def predicted(self) -> float:
        """The decrease from Newton's step."""
        return self.axes.step(1)[1] + self.complementarity

    @property
    def bound(self) -> float:
        axes, decreases, reach = self.axes, self.axes.decreases, self.axes.reach
        if not self._second.any():  # a slope beyond doubt may go on past the scale, in a valley
            left = abs(axes.slopes) - p.CLEAR * axes.slope_errors - abs(axes.curvatures) * reach
            decreases = decreases + np.maximum(left, 0) * reach / p.SMALL
        elif self.noise.any():  # the axes that noisy data leave open share a ball, the scale's size
            is_open = decreases >= axes.over_the_scale
            decreases = np.r_[decreases[~is_open], np.linalg.norm(axes.over_the_scale[is_open])]
        return float(decreases.sum()) + self.complementarity + self._hidden_slack

    @property
    def _hidden_slack(self) -> float:
        """What it may be worth to move onto a clipped constraint, which is 0 on all its inside."""
        misfits = np.abs(self.even).max(axis=0)[self.stencil.functions.count :]
        weights = np.abs(self.multipliers) * ~self.is_linear_enough
        return p.CLEAR * float(weights[: len(misfits)] @ misfits)


def _krylov_space(hessian: Any, normals: Any, gradient: Floats, may_be_concave: Any) -> Floats:
    """Tangents that stand for all: Newton's step, the flattest and the most concave directions.

    They come from inverse iteration and from Lanczos's method, both on the tangent space.
    """
    size, count, identity = len(gradient), normals.shape[0], scipy.sparse.eye_array
    hessian = scipy.sparse.csr_array(hessian) / (abs(hessian).max() or 1)

    def solver(matrix: Any) -> Any:
        solve = saddle_point_solver(matrix, normals, p.ROUNDING)
        return lambda vector: solve(np.r_[vector, np.zeros(count)])[:size]

    newton = solver(hessian + p.ROUNDING * np.pi * identity(size))
    project = solver(identity(size)) if count else np.positive
    seed, space = np.random.default_rng(0).normal(size=size), np.zeros((0, size))
    for start, operator, length in (
        (gradient, newton, 2),
        (seed, newton, int(p.CLEAR)),
        (seed, hessian.dot, p.KRYLOV_VECTORS * may_be_concave),
    ):
        vector = start
        for _ in range(length):
            vector = operator(vector)
            for _ in range(2):  # once is not enough to keep them orthogonal
                before = norm(vector)
                vector = project(vector := vector / before) - (space @ vector) @ space
            if not (after := np.linalg.norm(vector)) > 1 / 2:
                break
            space = np.vstack([space, vector := vector / after])
    return space.T
