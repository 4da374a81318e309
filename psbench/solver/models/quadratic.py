"""The model of f as a sum of quadratics, one for the value of each element."""

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers
from psbench.objective.structure import Structure
from psbench.solver.compiling.native import offset, pointers
from psbench.solver.compiling.tiers import HotLoop, signed
from psbench.solver.evaluation.journal import Call
from psbench.solver.models import shaping
from psbench.solver.models.bounded import within_bounds
from psbench.solver.models.fitting import Fitting, Prior, fit, follow_step, new_workspace
from psbench.solver.models.frames import Frames, Layout
from psbench.solver.models.model import MAX_WIDTH, Step, blocks_and_directions
from psbench.solver.models.noise import Noise
from psbench.solver.models.probes import Probes, Slopes, entry_pairs
from psbench.solver.models.samples import Quadratics, new_storage, remember
from psbench.solver.models.scale import ROUNDING, Scale
from psbench.solver.models.trust_region import Hessian, minimize_in_ball
from psbench.solver.models.walker import Mask, Trial, Walker
from psbench.solver.models.wide import WideModel, no_curvature

_PROBE_SHARE = 0.1  # of the last search step
_MISFIT = 0.01  # of the terms of second order
_SIGNALS = 10.0, 30.0  # the least and the most, in multiples of the noise


class QuadraticModel:
    jacobian = None
    first_radius = 0.3
    least_survey = 0.0
    patience = 2

    def __init__(self, walker: Walker, structure: Structure, scale: Scale, noise: Noise) -> None:
        self._walker, self._scale, self._noise = walker, scale, noise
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
            noise.levels,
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

    def begin(self, earlier: list[Call]) -> None:
        self._remember_calls(earlier)
        lengths, rises = self._scale.calibrate(self.frames, self.probes, self._all_free)
        self._take_slopes(self.probes.slopes(lengths, rises), with_curvature=True)
        self._fitting.reaches[:] = self.first_radius
        self.probes.recall(lengths, rises)

    def propose(self, radius: float, is_wary: bool = False) -> Step:
        frames, gradient, reduction = self.frames, self.gradient(), 1e-5
        if self._is_surveyed:  # a trace of every direction, for negative curvature to grow from
            trace = np.abs(gradient).max() or self._noise.rounding or 1e-100
            gradient = gradient + 1e-6 * trace * self._noise.random.normal(size=frames.size)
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
        share = max(_PROBE_SHARE * size, self._noise.least_probe)
        lengths = self.probes.sides(self._sign * share)
        if self._wide:
            x = self._walker.x
            rises = self.probes.rises(lengths, moves=True)
            self._teach_wide(x, self.probes.slopes(lengths, rises))
        else:
            self.probes.rises(lengths[:1], moves=True)

    def survey(self, size: float, slopes_only: bool = False) -> bool:
        probes, quadratics = self.probes, self._quadratics
        self._samples.taken[:] = 0
        lengths = probes.sides(size)
        rises = probes.rises(lengths)
        self._take_slopes(slopes := probes.slopes(lengths, rises), with_curvature=not slopes_only)
        is_whole = bool(np.isfinite(slopes.first).all())
        self._is_surveyed = True
        if slopes_only:
            return is_whole
        one, other = entry_pairs(probes.entries, np.flatnonzero(self._widths))
        both = probes.pair_rises(lengths[0], one, other)
        area = lengths[0][probes.direction[one]] * lengths[0][probes.direction[other]]
        couplings = np.nan_to_num(
            (both - rises[0][one] - rises[0][other]) / area, posinf=0, neginf=0
        )
        quadratics.hessian[self._hessian_entries(one, other)] = couplings
        quadratics.hessian[self._hessian_entries(other, one)] = couplings
        return is_whole

    def explains(self, u: Floats, trial: Trial, margin: float = 10) -> bool:
        if self._wide:  # only along an axis is its curvature measured
            linear, curvature = self.gradient() @ u, np.abs(self.curvature()).sum() * (u @ u)
            return bool(abs(trial.change - linear) <= curvature + margin * self._noise.total)
        quadratics = self._quadratics
        rows = arrays.take(quadratics.places, self._owners)
        one, other = quadratics.places.items[arrays.owners(rows)], rows.items
        curved = 0.5 * quadratics.hessian * u[one] * u[other]
        predicted = quadratics.gradient @ u[quadratics.places.items] + curved.sum()
        allowed = _MISFIT * np.abs(curved).sum() + margin * self._noise.total
        return bool(abs(trial.change - predicted) <= allowed)

    def hidden_directions(self) -> list[Floats]:
        return []

    def gradient(self) -> Floats:
        point, gradient = self._walker.point, np.zeros(self.frames.size)
        fit(self._fitting, point.x, point.values, gradient)
        return gradient + self._wide.gradient(self._walker.x) if self._wide else gradient

    def curvature(self) -> Floats:
        frames = self.frames
        blocks = frames.diagonal(self._wide.curvatures) if self._wide else np.zeros(len(frames.row))
        _add_blocks(self._quadratics, frames.layout, blocks)
        return blocks

    def needed_response(self) -> Floats:
        values = np.abs(self._walker.point.values)
        # A wide probe sees through more noise, but a rise as large as f is seldom quadratic.
        levels = (
            np.clip(0.3 * values, *np.outer(_SIGNALS, self._noise.levels)) + 1e3 * ROUNDING * values
        )
        sizes = np.abs(levels).max() or 1.0
        squares = np.bincount(self.probes.direction, (levels / sizes)[self.probes.output] ** 2)
        return sizes * np.sqrt(squares)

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

    def _take_slopes(self, slopes: Slopes, with_curvature: bool) -> None:
        quadratics, entries = self._quadratics, np.flatnonzero(self._is_narrow)
        quadratics.centre[:] = self._walker.point.x[self._samples.variables.items]
        quadratics.gradient[:] = np.nan_to_num(slopes.first[entries])
        self._samples.is_new[:] = False
        if with_curvature:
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
