"""The model of f as a sum of quadratics, one for the value of each element."""

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers
from psbench.objective.structure import Structure
from psbench.solver.compiling.native import offset, pointers
from psbench.solver.compiling.tiers import HotLoop, signed
from psbench.solver.evaluation.journal import Call
from psbench.solver.findings import Findings
from psbench.solver.models.learning.fitting import Fitting, Prior, fit, follow_step, new_workspace
from psbench.solver.models.learning.model import MAX_WIDTH, Habits, blocks_and_directions
from psbench.solver.models.learning.samples import new_storage, remember
from psbench.solver.models.learning.wide import WideModel, no_curvature
from psbench.solver.models.sampling import shaping
from psbench.solver.models.sampling.frames import Frames, Layout
from psbench.solver.models.sampling.probes import Probes, Slopes, entry_pairs
from psbench.solver.models.sampling.roughness import Gauge
from psbench.solver.models.sampling.scale import ROUNDING, Scale
from psbench.solver.models.sampling.walker import Mask, Trial, Walker
from psbench.solver.models.stepping.bounded import Step, within_bounds
from psbench.solver.models.stepping.trust_region import Hessian, minimize_in_ball
from psbench.solver.models.storage import Quadratics

_PROBE_SHARE = 0.2  # of the last search step


class QuadraticModel:
    """Steps and probes. `ValueModel` adds the survey."""

    habits = Habits(
        first_radius=0.3,
        failures=3,
        failures_in_a_row=2,
        stale_shrinking=1.0,
        setbacks=4,
        small=1e-3,
        is_wide=False,
    )
    is_refined = False

    def __init__(self, walker: Walker, structure: Structure, scale: Scale, gauge: Gauge) -> None:
        self._walker, self._scale, self._gauge = walker, scale, gauge
        blocks, directions = blocks_and_directions(walker.problem, structure, may_shear=True)
        self.frames = frames = Frames(blocks, walker, scale.units)
        self.probes = Probes(walker, frames, directions)
        is_wide = arrays.lengths(directions) > MAX_WIDTH
        self._is_narrow = ~is_wide[self.probes.output]  # for each entry
        self._widths = np.where(is_wide, 0, arrays.lengths(directions))
        places = arrays.pack(self._widths, directions.items[self._is_narrow])
        self._owners = arrays.owners(places)
        self._quadratics, self._samples = new_storage(places, frames.variable, walker.point.x)
        self._wide = WideModel(frames, walker.x, bool(is_wide.all())) if is_wide.any() else None
        self._fitting = Fitting(
            self._quadratics,
            self._samples,
            new_workspace(self._samples),
            frames.layout,
            frames.inverse,
            np.ones(len(is_wide)),
            np.zeros(len(is_wide)),
            Prior(),
        )
        self._hessian = Hessian(
            self._quadratics,
            len(is_wide),
            no_curvature(frames.size),
            np.zeros_like(self._quadratics.hessian),
            np.zeros(max(3 * frames.size, 2 * MAX_WIDTH**2)),
        )
        self._all_free, self._sign = np.ones(frames.size, bool), 1.0
        self._is_surveyed = False
        walker.observer, frames.on_change = self._observe, self._follow_frames

    @property
    def rounding_in_f(self) -> float:
        return ROUNDING * self._walker.point.magnitude

    def squares(self) -> None:
        return None

    def weights(self, levels: Floats) -> Floats:
        return np.ones(len(levels))

    def findings(self) -> Findings:
        return Findings()

    def try_step(self, step: Step) -> Trial:
        return self._walker.trial(self.frames.offset(step.u), not self._is_surveyed)

    def begin(self, earlier: list[Call]) -> None:
        self._remember_calls(earlier)
        lengths, rises = self._scale.calibrate(self.frames, self.probes)
        self._take_slopes(self.probes.slopes(lengths, rises))
        self._fitting.reaches[:] = self.habits.first_radius
        self.probes.recall(lengths, rises)

    def propose(self, radius: float, is_wary: bool = False) -> Step:
        frames, gradient, reduction = self.frames, self.gradient(), 1e-5
        if self._is_surveyed:  # a trace of every direction, for negative curvature to grow from
            trace = (
                np.abs(gradient).max()
                or self.rounding_in_f
                or 1e-100 * self._quadratics.hessian.any()
            )
            gradient = gradient + 1e-6 * trace * self._walker.random.normal(size=frames.size)
            reduction = 1e-11
        hessian = self._hessian._replace(wide=self._wide.hessian) if self._wide else self._hessian

        def minimize(start: Floats, is_free: Mask) -> Step:
            u = start.copy()
            return Step(
                u, -minimize_in_ball(hessian, gradient, is_free, radius, reduction, is_wary, u)
            )

        if self._walker.is_bounded:
            return within_bounds(frames, gradient, minimize)
        return minimize(np.zeros(frames.size), self._all_free)

    def learn(self, step: Step, trial: Trial, ratio: float) -> bool:
        follow_step(self._quadratics.places, step.u, self._fitting.reaches)
        self._is_surveyed = False
        return self._wide is None or not ratio > 0

    def is_fresh(self, steps: int) -> bool:
        return steps < 2

    def probe(self, size: float) -> None:
        self.frames.align(size)
        self._reshape(size)
        self._sign, self._is_surveyed = -self._sign, False
        share = np.maximum(_PROBE_SHARE * size, self._least_probes())
        lengths = self.probes.sides(self._sign * share)
        if self._wide:
            x = self._walker.x
            rises = self.probes.rises(lengths, moves=True)
            self._teach_wide(x, self.probes.slopes(lengths, rises))
        else:
            self.probes.rises(lengths[:1], moves=True)

    def _least_probes(self) -> Floats | float:
        stated = self._scale.least_widths
        return 1 / self.frames.reach(stated) if stated.any() else 0.0

    def _measure(self, lengths: Floats, rises: Floats) -> bool:
        """Replace the model by these probes and by pairs of them. False if some have failed."""
        probes, quadratics = self.probes, self._quadratics
        self._samples.taken[:] = 0
        probes.recall(lengths, rises)
        one, other = entry_pairs(probes.entries, np.flatnonzero(self._widths))
        couplings = probes.couplings(lengths, rises, one, other)
        self._take_slopes(probes.slopes(lengths, rises))
        self._is_surveyed = True
        for entries in (one, other), (other, one):
            quadratics.hessian[self._hessian_entries(*entries)] = np.nan_to_num(
                couplings, posinf=0, neginf=0
            )
        return bool(np.isfinite(rises).all() and np.isfinite(couplings).all())

    def _measure_slopes(self, lengths: Floats) -> None:
        """One side is enough where the curvature is known."""
        probes, quadratics = self.probes, self._quadratics
        if self._wide:
            self._teach_wide(
                self._walker.x, probes.slopes(lengths, probes.rises(lengths, is_observed=False))
            )
            lengths = lengths * bool(self._is_narrow.any())
        rises, own = probes.rises(lengths[:1], is_observed=False)[0], lengths[0][probes.direction]
        self.gradient()  # centres the quadratics
        entries = np.flatnonzero(self._is_narrow)
        bends = quadratics.hessian[self._hessian_entries(entries, entries)]
        slopes = (rises / own)[entries] - bends * own[entries] / 2
        np.copyto(quadratics.gradient, slopes, where=np.isfinite(slopes))

    def _prediction(self, u: Floats) -> tuple[float, float]:
        """The change in f, and the sum of the sizes of its terms of second order."""
        quadratics = self._quadratics
        rows = arrays.take(quadratics.places, self._owners)
        one, other = quadratics.places.items[arrays.owners(rows)], rows.items
        curved = 0.5 * quadratics.hessian * u[one] * u[other]
        return float(self.gradient() @ u + curved.sum()), float(np.abs(curved).sum())

    def gradient(self) -> Floats:
        point, gradient = self._walker.point, np.zeros(self.frames.size)
        if self._gauge.is_measured:
            self._fitting.noise[:] = self._gauge.found_levels
        fit(self._fitting, point.x, point.values, gradient)
        return gradient + self._wide.gradient(self._walker.x) if self._wide else gradient

    def curvature(self) -> Floats:
        frames = self.frames
        blocks = frames.diagonal(self._wide.curvatures) if self._wide else np.zeros(len(frames.row))
        _add_blocks(self._quadratics, frames.layout, blocks)
        return blocks

    def _reshape(self, size: float) -> bool:
        axes = shaping.principal_axes(self.frames, self.curvature(), self._scale.spans, size)
        return shaping.even_out(self.frames, axes, size)

    def _observe(self, points: Floats, wanted: Mask, values: Floats) -> None:
        remember(self._samples, points, wanted, values)

    def _remember_calls(self, calls: list[Call]) -> None:
        problem = self._walker.problem
        point, everything = self._walker.point.x.copy(), np.ones((1, problem.q), bool)
        for number, arguments, answer in calls:
            if problem.layout.joint:
                self._observe(np.frombuffer(arguments)[None].copy(), everything, answer[None])
            elif self._widths[number]:
                indices, one = problem.layout.indices(number), slice(number, number + 1)
                point[indices] = np.frombuffer(arguments)
                ring = self._samples._replace(
                    variables=arrays.Lists(
                        self._samples.variables.start[number:], self._samples.variables.items
                    ),
                    start=self._samples.start[one],
                    room=self._samples.room[one],
                    taken=self._samples.taken[one],
                    is_new=self._samples.is_new[one],
                )
                remember(ring, point[None], everything[:, :1].copy(), np.array([[answer]]))

    def _take_slopes(self, slopes: Slopes) -> None:
        quadratics, entries = self._quadratics, np.flatnonzero(self._is_narrow)
        quadratics.centre[:] = self._walker.point.x[self._samples.variables.items]
        quadratics.gradient[:] = np.nan_to_num(slopes.first[entries])
        self._samples.is_new[:] = False
        quadratics.hessian[:] = 0
        quadratics.hessian[self._hessian_entries(entries, entries)] = slopes.second[entries]
        if self._wide:
            self._teach_wide(self._walker.x, slopes)

    def _teach_wide(self, x: Floats, slopes: Slopes) -> None:
        assert self._wide is not None
        is_wide, direction = ~self._is_narrow, self.probes.direction[~self._is_narrow]
        sums = [arrays.sums(direction, each[is_wide], self.frames.size) for each in slopes]
        self._wide.learn(
            x, sums[0], sums[1], np.bincount(direction, minlength=self.frames.size) > 0
        )

    def _hessian_entries(self, row: Integers, column: Integers) -> Integers:
        """Where the Hessians hold the coupling of two probe entries of one element."""
        element = self.probes.output[row]
        first = self.probes.entries.start[element].astype(np.int64)
        start = self._quadratics.hessian_start[element]
        return start + (row - first) * self._widths[element] + column - first

    def _follow_frames(self, change: Floats) -> None:
        _transform(self._quadratics, self.frames.layout, change, self._hessian.scratch)
        if self._wide:
            self._wide.rescale(change[self.frames.row == self.frames.column])


@HotLoop
def _add_blocks(state: Quadratics, frames: Layout, blocks: Floats) -> None:
    quadratics, layout = pointers(state), pointers(frames)
    for element in range(len(state.places.start) - 1):
        first = signed(quadratics.places.start[element])
        width = signed(quadratics.places.start[element + 1]) - first
        for a in range(width):
            place = signed(quadratics.places.items[first + a])
            at = quadratics.hessian_start[element] + a * width + a - place + layout.first[place]
            for b in range(layout.dimension[place]):
                blocks[layout.row_start[place] + b] += quadratics.hessian[at + b]


@HotLoop
def _transform(state: Quadratics, frames: Layout, change: Floats, scratch: Floats) -> None:
    """Turn each g into Tᵀg, and each H into TᵀHT."""
    quadratics, layout = pointers(state), pointers(frames)
    for element in range(len(state.places.start) - 1):
        first = signed(quadratics.places.start[element])
        width = signed(quadratics.places.start[element + 1]) - first
        h = offset(quadratics.hessian, quadratics.hessian_start[element])
        for line in range(2 * width + 1):  # the rows of H, its columns, and g
            vector, stride = offset(quadratics.gradient, first), 1
            if line < width:
                vector = offset(h, line * width)
            elif line < 2 * width:
                vector, stride = offset(h, line - width), width
            for a in range(width):
                place = signed(quadratics.places.items[first + a])
                block, d = layout.first[place], layout.dimension[place]
                total = 0.0
                for b in range(d):
                    entry = change[layout.row_start[block + b] + place - block]
                    total += entry * vector[(a - place + block + b) * stride]
                scratch[a] = total
            for a in range(width):
                vector[a * stride] = scratch[a]
