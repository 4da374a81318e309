"""Move along every direction in turn, and see how each output changes.

Directions that share no element are probed at the same point. That costs no more element calls
than probing them apart, and far fewer joint calls.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers, Lists
from psbench.solver.compiling.tiers import HotLoop
from psbench.solver.evaluation.evaluator import Point
from psbench.solver.models.sampling.frames import Frames
from psbench.solver.models.sampling.walker import Mask, Walker

_CHUNK = 2**16  # numbers in the points that are evaluated together
_MAX_SIZINGS = 6
_MAX_RESIZING = 30.0  # in one go
_AFTER_FAILURE = 0.6


class Slopes(NamedTuple):
    """For each entry, the parabola through the iterate and a probe on either side."""

    first: Floats
    second: Floats


class Sizing(NamedTuple):
    """For each direction: a probe whose response is not between the bounds is made again."""

    least: Floats
    wanted: Floats
    most: Floats
    narrowest: Floats  # in u
    widest: Floats
    power: int  # of the width, with which the response grows


class _ByPoint:
    """Items sorted by the probe point that they belong to."""

    def __init__(self, point_of: Integers, count: int) -> None:
        self._order = np.argsort(point_of, kind="stable").astype(arrays.INDEX)
        self._start = np.cumsum([0, *np.bincount(point_of, minlength=count)])
        self._point_of = point_of

    def within(self, first: int, last: int) -> tuple[Integers, Integers]:
        """The items of these points, and the point of each, counted from `first`."""
        items = self._order[self._start[first] : self._start[last]]
        return items, self._point_of[items] - first


class Probes:
    """An *entry* is an output with a direction that can change it. They are sorted by output."""

    def __init__(self, walker: Walker, frames: Frames, directions: Lists) -> None:
        self._walker, self._frames = walker, frames
        self.directions = directions  # of each element
        self.entries = arrays.take(directions, walker.output_element)
        self.output, self.direction = arrays.owners(self.entries), self.entries.items
        users = arrays.invert(directions, frames.size)
        self.point_of = np.full(frames.size, -1, np.int32)
        _colour(directions, users, self.point_of, np.full(frames.size + 1, -1))
        np.maximum(self.point_of, 0, out=self.point_of)  # for one that only linear constraints have
        self.count = int(self.point_of.max()) + 1
        self._element = walker.output_element[self.output].astype(arrays.INDEX)
        self._by_basis = _ByPoint(self.point_of[frames.column], self.count)
        self._chunk = max(1, _CHUNK // max(len(walker.point.x), len(walker.output_element)))
        self.cost = len(directions.items) / walker.problem.q  # of one side, in evaluations
        if walker.problem.layout.joint:
            self.cost = self.count

    @cached_property
    def _by_entry(self) -> _ByPoint:
        return _ByPoint(self.point_of[self.direction], self.count)

    def sides(self, lengths: Floats | float) -> Floats:
        """Two signed lengths for each direction, opposite unless a bound is in the way."""
        wanted = np.zeros(self._frames.size) + lengths
        if not self._walker.is_bounded:
            return np.array([wanted, -wanted])
        size, (forwards, backwards) = np.abs(wanted), self._frames.room()
        ahead, behind = np.where(wanted < 0, (backwards, forwards), (forwards, backwards))
        turns = (ahead < size) & (ahead < behind)
        ahead, behind = np.minimum(np.where(turns, (behind, ahead), (ahead, behind)), size)
        other = np.where(behind >= ahead / 4, -behind, ahead / 2)
        return np.where(turns != (wanted < 0), -1, 1) * np.array([ahead, other])

    def rises(self, lengths: Floats, is_observed: bool = True, moves: bool = False) -> Floats:
        """For each row of `lengths`, the change in each entry; 0 where the length is.

        With `moves`, the iterate then takes the best of the probes, if it is lower.
        """
        walker, base = self._walker, self._walker.point
        before = base.outputs[self.output]
        seen = before[None].repeat(len(lengths), axis=0)
        probe = self._probe_whole if walker.problem.q == 1 else self._probe_parts
        try:
            for first in range(0, self.count, self._chunk):
                probe(base, lengths, first, seen, is_observed)
        except BaseException:
            moves = not walker.is_random  # the run is over, and ends at the lowest point known
            raise
        finally:
            rises = seen - before
            walker.evaluator.note_failures(self._failures(rises))
            if moves:
                self._move(base, lengths, rises, seen)
        return rises

    def sized(
        self,
        widths: Floats,
        sizing: Sizing,
        response: Callable[[Floats], Floats],
        known: Floats | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Both sides of each direction: the widths at last, and their lengths and rises.

        `response` turns rises into a size for each direction. `known` are the first side's rises.
        """
        lengths, trend = self.sides(widths), np.zeros(len(widths))
        rises = self.rises(lengths * [[known is None], [1]], is_observed=False)
        rises[0] += 0 if known is None else known
        for _ in range(_MAX_SIZINGS):
            sizes = response(rises)
            factors = np.where(
                (sizes < sizing.least) | (sizes > sizing.most), sizing.wanted / sizes, 1
            )
            factors = np.clip(factors ** (1 / sizing.power), 1 / _MAX_RESIZING, _MAX_RESIZING)
            limits = np.minimum(sizing.narrowest / widths, 1), np.maximum(sizing.widest / widths, 1)
            factors = np.clip(factors, *limits)
            is_cramped = (np.abs(lengths[0]) < widths / 2) & (factors > 1)
            factors[(np.abs(np.log2(factors)) < 1) | (trend * (factors - 1) < 0) | is_cramped] = 1
            factors[~np.isfinite(sizes)] = _AFTER_FAILURE
            if not (is_open := factors != 1).any():
                break
            widths, trend = widths * factors, np.where(is_open, factors - 1, trend)
            lengths = np.where(is_open, again := self.sides(widths * is_open), lengths)
            rises = np.where(is_open[self.direction], self.rises(again, is_observed=False), rises)
        return widths, lengths, rises

    def norms(self, entries: Floats) -> Floats:
        """Of each direction's entries."""
        unit = np.max(np.abs(entries), where=np.isfinite(entries), initial=0) or 1.0
        return unit * np.sqrt(arrays.sums(self.direction, (entries / unit) ** 2, self._frames.size))

    def recall(self, lengths: Floats, rises: Floats) -> None:
        """Show the observer a probe that was made without it."""
        base = self._walker.point
        for first in range(0, self.count, self._chunk):
            points = self._points(base, lengths, first)
            wanted, entries, rows = self._wanted(lengths, first)
            outputs = np.zeros((*wanted.shape[:2], len(base.outputs)))
            outputs[:, rows, self.output[entries]] = rises[:, entries]
            for side in zip(
                self._walker.confine(points), wanted, outputs + base.outputs, strict=True
            ):
                self._walker.observer(*side)

    def totals(self, rises: Floats) -> Floats:
        """The change in f for each direction, from one row of rises."""
        if (residuals := self._walker.evaluator.residuals) is not None:
            before = self._walker.point.outputs[self.output]
            rises = residuals._terms_of(before + rises, self.output) - residuals._terms_of(
                before, self.output
            )
        return arrays.sums(self.direction, rises, self._frames.size)

    def slopes(self, lengths: Floats, rises: Floats) -> Slopes:
        """Where one side has failed, the line through the other; NaN where both have."""
        one, other = lengths[:, self.direction]
        first, second = rises[0] / one, rises[1] / other
        bend = (first - second) / (one - other)
        is_whole = np.isfinite(bend)
        line = np.where(np.isfinite(first), first, np.where(np.isfinite(second), second, np.nan))
        return Slopes(np.where(is_whole, first - bend * one, line), np.where(is_whole, 2 * bend, 0))

    def couplings(self, lengths: Floats, rises: Floats, one: Integers, other: Integers) -> Floats:
        """The mixed second derivative for each two entries of one output; NaN where f fails."""
        found = np.full(len(one), np.nan)
        for side in (0, 1) * 2:
            if (missing := np.flatnonzero(~np.isfinite(found))).size:
                a, b = one[missing], other[missing]
                area = lengths[side][self.direction[a]] * lengths[side][self.direction[b]]
                both = self._pair_rises(lengths[side], a, b)
                found[missing] = (both - rises[side][a] - rises[side][b]) / area
        return found

    def _pair_rises(self, lengths: Floats, one: Integers, other: Integers) -> Floats:
        """The change in an element when two of its entries' directions are taken together."""
        frames, base = self._frames, self._walker.point
        low, high = np.sort(self.point_of[self.direction[[one, other]]].astype(np.int64), axis=0)
        pairs, pair_of = np.unique(low * self.count + high, return_inverse=True)
        by_pair, rises = _ByPoint(pair_of, len(pairs)), np.empty(len(one))
        for first in range(0, len(pairs), self._chunk):
            chunk = pairs[first : first + self._chunk]
            points = np.tile(base.x, (len(chunk), 1))
            for point, pair in zip(points, chunk.tolist(), strict=True):
                for single in divmod(pair, self.count):
                    at, _ = self._by_basis.within(single, single + 1)
                    point[frames.variable[frames.row[at]]] += (
                        frames.basis[at] * lengths[frames.column[at]]
                    )
            items, rows = by_pair.within(first, first + len(chunk))
            elements, wanted = (
                self._element[one[items]],
                np.zeros((len(chunk), len(base.values)), bool),
            )
            wanted[rows, elements] = True
            outputs = np.vstack([part for _, part in self._evaluate(points, wanted)])
            rises[items] = outputs[rows, elements] - base.outputs[elements]
        return rises

    def _points(self, base: Point, lengths: Floats, first: int) -> Floats:
        """A chunk of points for each side."""
        frames, last = self._frames, min(first + self._chunk, self.count)
        points = np.empty((len(lengths), last - first, len(base.x)))
        points[:] = base.x
        at, rows = self._by_basis.within(first, last)
        points[:, rows, frames.variable[frames.row[at]]] += (
            frames.basis[at] * lengths[:, frames.column[at]]
        )
        return points

    def _wanted(self, lengths: Floats, first: int) -> tuple[Mask, Integers, Integers]:
        """The elements wanted at each point of a chunk, the chunk's entries, and their points."""
        last = min(first + self._chunk, self.count)
        entries, rows = self._by_entry.within(first, last)
        wanted = np.zeros((len(lengths), last - first, self._walker.problem.q), bool)
        wanted[:, rows, self._element[entries]] = lengths[:, self.direction[entries]] != 0
        return wanted, entries, rows

    def _probe_whole(
        self, base: Point, lengths: Floats, first: int, seen: Floats, is_observed: bool
    ) -> None:
        """With one element, each direction has a point, and changes every output."""
        sides, rows = lengths[:, first : first + self._chunk].nonzero()
        points, wanted = (
            self._points(base, lengths, first)[sides, rows],
            np.ones((len(rows), 1), bool),
        )
        table = seen.reshape(len(lengths), -1, self.count)
        for done, part in self._evaluate(points, wanted):
            table[sides[done], :, first + rows[done]] = part
            if is_observed:
                self._walker.observer(points[done], wanted[done], part)

    def _probe_parts(
        self, base: Point, lengths: Floats, first: int, seen: Floats, is_observed: bool
    ) -> None:
        points = self._points(base, lengths, first)
        wanted, entries, rows = self._wanted(lengths, first)
        (sides, count, _), is_moved = points.shape, wanted[:, rows, self._element[entries]]
        points, wanted = points.reshape(sides * count, -1), wanted.reshape(sides * count, -1)
        used = np.flatnonzero(wanted.any(axis=1))
        outputs = np.empty((sides * count, len(base.outputs)))
        outputs[:] = base.outputs
        try:
            for done, part in self._evaluate(points[used], wanted[used]):
                outputs[used[done]] = part
                if is_observed:
                    self._walker.observer(points[used[done]], wanted[used[done]], part)
        finally:
            found = outputs.reshape(sides, count, -1)[:, rows, self.output[entries]]
            seen[:, entries] = np.where(is_moved, found, seen[:, entries])

    def _evaluate(self, points: Floats, wanted: Mask) -> Iterator[tuple[slice, Floats]]:
        done = 0
        while done < len(points):
            part = self._walker.evaluate(self._walker.confine(points[done:]), wanted[done:])
            yield slice(done, done + len(part)), part
            done += len(part)

    def _failures(self, rises: Floats) -> int:
        if (is_usable := rises < np.inf).all():
            return 0
        sides, entries = np.nonzero(~is_usable)
        return len(set(zip(sides, self.direction[entries], strict=True)))

    def _move(self, base: Point, lengths: Floats, rises: Floats, seen: Floats) -> None:
        """Take the directions that lower f, at the one point where they lower it most."""
        walker, frames = self._walker, self._frames
        gains = np.fmin(0, [self.totals(row) for row in rises])
        sums = [np.bincount(self.point_of, row, self.count) for row in gains]
        side, point = divmod(int(np.argmin(sums)), self.count)
        is_taken = (self.point_of == point) & (gains[side] < 0)
        if is_taken.any():
            x, outputs = base.x.copy(), base.outputs.copy()
            x[: walker.problem.n] += frames.offset(np.where(is_taken, lengths[side], 0))
            entries = is_taken[self.direction]
            outputs[self.output[entries]] = seen[side, entries]
            walker.move_to(Point(walker.confine(x), walker.evaluator.values_of(outputs), outputs))


def entry_pairs(entries: Lists, chosen: Integers) -> tuple[Integers, Integers]:
    """Each two entries of each chosen output."""
    widths, parts = arrays.lengths(entries)[chosen], [np.zeros((0, 2), np.int64)]
    for width in np.unique(widths[widths > 1]):
        starts = entries.start[chosen[widths == width]].astype(np.int64)
        parts.append((starts[:, None, None] + list(combinations(range(width), 2))).reshape(-1, 2))
    pairs = np.concatenate(parts)
    return pairs[:, 0], pairs[:, 1]


@HotLoop
def _colour(directions: Lists, users: Lists, point_of: Integers, barred_for: Integers) -> None:
    """Give each direction, in the order of the elements, the first point that it can share."""
    for direction in directions.items:
        if point_of[direction] >= 0:
            continue
        for use in range(users.start[direction], users.start[direction + 1]):
            element = users.items[use]
            for place in range(directions.start[element], directions.start[element + 1]):
                barred_for[point_of[directions.items[place]]] = direction
        point = 0
        while barred_for[point] == direction:
            point += 1
        point_of[direction] = point
