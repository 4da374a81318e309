"""The point that is being tested, and what the measurements so far say of the tolerances there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.certificate import verdict
from psbench.solver.certificate.bound import Analysis
from psbench.solver.certificate.feasibility import worst_violation
from psbench.solver.certificate.tolerance import Tolerances, variance
from psbench.solver.certificate.verdict import Verdict
from psbench.solver.sampling import parameters as p
from psbench.solver.sampling.functions import Functions, Sample
from psbench.solver.sampling.noise import slight_noise
from psbench.solver.status import Status


@dataclass
class Candidate:
    """With `on_move`, the test may go on from better points that it finds, and tells it of each."""

    functions: Functions
    here: Sample
    scale: Floats
    tolerances: Tolerances
    random: np.random.Generator
    on_move: Callable[[Sample], None] | None = None
    analysis: Analysis | None = None  # of the latest stencil
    variation: float = np.inf  # a change in f over a fair distance
    is_random: bool = False  # a call that was repeated gave another value
    slight_noise: Floats | None = None  # in each output, once it has been looked for
    is_zero: bool = False  # f is, but for rounding

    def __post_init__(self) -> None:
        self.stand_at(self.here)

    def stand_at(self, sample: Sample) -> None:
        """The variance is that of a residual in a fit, and so the change in f that is 1 in χ²."""
        self.here, self.f = sample, self.functions.f(sample.outputs)
        self.variance = variance(self.functions, sample.outputs)

    def move(self, sample: Sample) -> None:
        self.stand_at(sample)
        if self.on_move is not None:
            self.on_move(sample)

    def change_to(self, sample: Sample) -> float:
        return self.functions.change(self.here.outputs, sample.outputs)

    def change_over(self, step: Floats) -> float:
        """Of f, at one point that is a share of this step off, within the bounds."""
        functions, x, step = self.functions, self.here.x, p.WIDEST * step
        step = np.where((x + step < functions.lower) | (x + step > functions.upper), -step, step)
        return float(np.nan_to_num(abs(self.change_to(functions.sample(x + step))), posinf=0))

    def signs(self, count: int) -> Floats:
        return self.random.choice([-1.0, 1.0], count)

    @cached_property
    def zero_level(self) -> float:
        """A change in f beside which it counts as zero.

        Neither too large a scale must swell it, nor an f that explodes on one side.
        """
        sizes = self.scale if self.f == 0 else np.minimum(np.abs(self.here.x), self.scale)
        step = sizes * self.signs(len(sizes))
        return min(self.change_over(step), self.change_over(-step))

    @property
    def rounding(self) -> float:
        if self.analysis is not None:
            return self.analysis.rounding
        terms = np.abs(self.functions.terms(self.here.outputs))[: self.functions.count]
        return float(p.ROUNDING * np.median(terms) * np.sqrt(len(terms)))

    @property
    def least(self) -> float:
        """The least decrease that matters."""
        wanted = self.tolerances.least_decrease(self.f, self.variance, self.variation)
        return max(wanted, self.rounding)

    @property
    def noise(self) -> float | None:
        """In f, if it has been shown, and is more than rounding."""
        noise = self.analysis.noise_in_f if self.analysis else 0
        return noise if self.is_noise(noise) else None

    def is_noise(self, scatter: float) -> bool:
        return scatter > 0 and scatter > max(self.rounding, p.TINY**2 * self.least)

    @property
    def threshold(self) -> float:
        """A decrease that matters, and that noise could not feign."""
        return max(self.least, 2 * (self.noise or 0))

    def is_worth_a_step(self, predicted: float) -> bool:
        return predicted > max(self.least, min(self.threshold, self.allowed / p.CLEAR))

    @property
    def allowed(self) -> float:
        """The largest decrease that may be left at a confirmed point."""
        least, noise = self.least, self.noise or 0
        if self.variance is None:
            return max(least, p.NOISE_EXCUSE * noise)
        excuse = p.NOISE_EXCUSE_IN_A_FIT * least + p.NOISE_EXCUSE * noise if noise else 0
        return max(least, min(self.variance, excuse))

    def look_for_slight_noise(self) -> Floats:
        """In the residuals of a fit, such as an ODE solver leaves. It is looked for only once.

        More than a tiny part of the data's scatter may come from one jump, some way from x.
        """
        if self.slight_noise is None and self.variance and not self.is_random:
            found = slight_noise(self.functions, self.here, self.scale, self.random)
            self.slight_noise = found * (found.max() < p.TINY * np.sqrt(self.variance))
        return np.zeros(1) if self.slight_noise is None else self.slight_noise

    def is_bounded_by(self, analysis: Analysis) -> bool:
        """Whether its bound leaves no decrease that matters."""
        f, axes, bound = self.f, analysis.axes, analysis.bound
        if self.functions.kind is not None and not self._is_beside_a_cliff(analysis):
            bound = min(bound, f)
        if bound <= self.allowed:
            return True
        # Where f tends to zero, every decrease is a large share of it, so x's tolerance takes over.
        u, predicted = axes.step(1)
        is_near = np.all(np.abs(analysis.stencil.basis @ u) <= self.tolerances.x)
        is_inside = np.abs(u).max(initial=0) <= p.SMALL and axes.is_resolved.all()
        if is_near and is_inside and abs(f - predicted) <= p.TINY * abs(f) and bound <= 2 * abs(f):
            return True
        # The level of zero costs calls, so it is measured only if f looks tiny without it.
        changes = analysis.stencil.changes_in_f
        tiny = changes().max() if self.variance else p.ROUNDING * self.variation
        # Far from its origin, as a date is, x has a scale over which f may swell beyond all reason.
        # So f must also have fallen far.
        tiny = min(tiny, max(np.sqrt(p.ZERO) * abs(self.tolerances.first_f), self.rounding))
        self.is_zero = abs(f) <= tiny and abs(f) <= p.ZERO * self.zero_level
        return self.is_zero and p.SMALL * bound <= np.sqrt(p.ZERO) * self.zero_level

    def _is_beside_a_cliff(self, analysis: Analysis) -> bool:
        """Noise that exceeds f does not explain it, if most of f is in residuals clear of noise."""
        outputs = self.here.outputs[: len(analysis.noise)]
        clear = self.functions.terms(outputs) @ (np.abs(outputs) > p.MARGIN * analysis.noise)
        return bool((self.noise or 0) > self.f and clear > self.f / 2)

    @property
    def allowances(self) -> Floats:
        """For each output, the violation that counts as none."""
        if self.analysis is None or not self.functions.has_constraints:
            return self.functions.linear_rounding(self.here.x)
        return self.analysis.allowances(self.tolerances.feasibility)

    def violation(self, sample: Sample | None = None) -> float:
        """In allowances, so a point is feasible if this is at most 1."""
        return worst_violation(self.functions, sample or self.here, self.allowances)

    def verdict(self, status: Status, message: str) -> Verdict:
        """With this status, unless the point is infeasible."""
        if self.violation() <= 1:
            return self.better(self.here)._replace(status=status, message=message)
        excess = self.functions.violations(self.here.outputs) - self.allowances
        rows = [row for row in np.argsort(-excess).tolist() if excess[row] > 0]
        status, message = Status.INFEASIBLE, verdict.infeasible(map(self.functions.name, rows))
        # A violated constraint without a slope is probably one that says only pass or fail.
        if rows and self.analysis and not abs(self.analysis.slopes[rows[:1]]).sum():
            status, message = Status.STALLED, verdict.nonsmooth(self.functions.name(rows[0]), True)
        return self.better(self.here)._replace(status=status, message=message)

    def better(self, sample: Sample) -> Verdict:
        """The verdict that the search should go on from this point."""
        is_feasible, least = self.violation(sample) <= 1, self.threshold
        analysis, noise = self.analysis, self.noise
        return Verdict(None, "", sample, is_feasible, analysis, least, noise, self.is_random)
