"""The model of f as the sum of the squares of models of the residuals."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.findings import Findings
from psbench.solver.models.learning.model import Faint, Survey
from psbench.solver.models.learning.outputs import STANDS_OUT, OutputModel
from psbench.solver.models.sampling.scale import ROUNDING
from psbench.solver.models.sampling.walker import Trial
from psbench.solver.models.stepping import levenberg
from psbench.solver.models.stepping.bounded import Minimizer, Step, within_bounds
from psbench.solver.models.stepping.residual_steps import Curved, straight_step

_EFFECT = 0.3  # of the residuals' size: the change that a difference should make in them
_FAINT_WIDTH = 0.1  # in spans: of a probe along an axis that does not stand out
_POOR = 0.25  # of its promise: a step that gains less is corrected
_CORRECTION = 0.3  # of the step, at most
_OUTLIER = 10.0  # times the median residual
_OUTWEIGHS, _MOST = 3.0, 0.9  # times the size of this share of the residuals
_MAX_FAINT = 10
_INNER_ROUNDING = 10.0  # times that of the residuals: what the user's arithmetic may add


class ResidualModel(OutputModel):
    is_refined = False
    _axes: tuple[Floats, Floats] | None = None  # in u, with the width at which each is known

    def propose(self, radius: float, is_wary: bool = False) -> Step:
        self._before = point = self._walker.point
        # The Hessians are guesses. They must not hide a gain from the stopping test.
        if self._hessians and not self._is_surveyed:
            curved = Curved(point.outputs, self._jacobian, self._hessians, self._roots())
            minimize = partial(curved.step, radius)
        else:
            minimize = partial(straight_step, *levenberg.reduced(*self._weighted()), radius)
        jacobian, residuals = self._weighted()
        return self._within_bounds(minimize, jacobian.T @ residuals)

    def try_step(self, step: Step) -> Trial:
        """A step that has left a curved valley gets a second chance, from where it has landed."""
        trial = super().try_step(step)
        noise = np.linalg.norm(self.weights(levels := self._gauge.found_levels) * levels)
        if not _POOR * step.gain - 3 * noise > -trial.change > -np.inf:
            return trial
        jacobian, residuals = self._weighted(trial.point.outputs)
        with self._walker.visiting(trial.point):
            reach = _CORRECTION * float(np.linalg.norm(step.u))
            back = self._within_bounds(
                partial(straight_step, *levenberg.reduced(jacobian, residuals), reach),
                jacobian.T @ residuals,
            )
        if not back.gain - trial.change > _POOR * step.gain:
            return trial
        second = super().try_step(Step(step.u + back.u, step.gain))
        return second if second.change < min(trial.change, 0) else trial

    def _within_bounds(self, minimize: Minimizer, gradient: Floats) -> Step:
        if self._walker.is_bounded:
            return within_bounds(self.frames, gradient, minimize)
        return minimize(np.zeros(self.frames.size), self._all)

    def squares(self) -> Floats:
        kind = self._walker.evaluator.residuals
        assert kind is not None
        outputs = self._walker.point.outputs
        return kind._terms(outputs[kind._kept(len(outputs))])

    def weights(self, levels: Floats) -> Floats:
        roots = self._roots()
        return (2 * np.abs(self._walker.point.outputs) + levels) * (
            1 if roots is None else roots**2
        )

    def survey(self, size: float, boost: float, slack: float) -> Survey:
        self.is_refined, self._axes = False, None
        return super().survey(size, boost, slack)

    def try_faint_axes(self, survey: Survey) -> Iterator[Trial]:
        """Where the residuals hardly change at first, f may be on a saddle or a gentle slope."""
        if not self._jacobian.is_dense:
            return
        axes, is_faint = self._principal_axes(STANDS_OUT / 3)
        least = 2 * self.rounding_in_f
        stretches, here = np.ones(len(axes)), self._walker.point.outputs
        for place in np.flatnonzero(is_faint)[:_MAX_FAINT]:
            effect = float(np.linalg.norm(self._jacobian.matrix() @ axes[place]))
            factor = min(_FAINT_WIDTH / self._extent(axes[place]), self._needed_stretch(effect))
            if factor < 2:
                continue
            u = factor * axes[place]
            sides = [self._walker.trial(self.frames.offset(each), False) for each in (u, -u)]
            yield from sides
            ahead, behind = (side.point.outputs - here for side in sides)
            bend = (ahead + behind) / 2
            if 0 < (share := -(here @ bend) / (bend @ bend)) < 1 and -(here @ bend) * share > least:
                yield self._walker.trial(self.frames.offset(np.sqrt(share) * u), False)  # a saddle
            step = self._step_between(sides[1].point, sides[0].point)
            if np.isfinite(bend).all() and np.allclose(step, 2 * u, atol=0):
                miss = (ahead - behind) / 2 - self._jacobian.matrix() @ u
                stretches[place] = factor
                if self._gauge.roughness.is_found or np.linalg.norm(miss) > _POOR * factor * effect:
                    self._jacobian.correct(u, miss, self._widths**-2)
                    self._surveyed_slopes, self.is_refined = self._jacobian.entries_in_x(), True
        self._axes = axes, stretches

    def _needed_stretch(self, effect: float) -> float:
        """No limit for an axis whose effect may be all error."""
        error = self._errors().max()
        return np.inf if effect < error and self._gauge.is_smooth else STANDS_OUT * error / effect

    def faint_axes(self, survey: Survey) -> Faint:
        """The data's own uncertainty says more of combinations, and `least_squares` reports it."""
        is_faint = self._jacobian.column_norms() * self._widths <= 3 * self._errors()
        suspects = self.frames.variable[is_faint]
        return Faint(suspects, suspects, not (is_faint.all() or self._outweighs_the_data()))

    def _outweighs_the_data(self) -> bool:
        """Whether a few residuals jump, as on a staircase, by far more than the rest are off."""
        usual = np.quantile(np.abs(self._walker.point.outputs), _MOST)
        return self._gauge.roughness.is_found and self._jacobian.largest_jump > _OUTWEIGHS * usual

    def reach_of(self, rise: float) -> Floats:
        jacobian, _ = self._weighted()
        norms = self._jacobian.column_norms()
        reach = 1 / norms
        if self._jacobian.is_dense and np.all(norms > 0) and np.isfinite(norms).all():
            _, values, right = np.linalg.svd(np.linalg.qr(jacobian / norms, mode="r"))
            values = np.r_[values, np.zeros(len(right) - len(values))]
            reach *= np.linalg.norm(right / np.maximum(values, ROUNDING)[:, None], axis=0)
        return np.abs(self.frames.offset(np.sqrt(rise) * reach))

    def findings(self) -> Findings:
        if self._measured_at is None:
            return Findings()
        if not self._is_surveyed:
            return Findings(jacobian=self._jacobian.in_x(None))
        import scipy.sparse

        frames, widths = self.frames, self._widths / self._errors()
        shape = self._walker.problem.n, frames.size
        reach = scipy.sparse.csr_array(
            (frames.basis * widths, (frames.variable, np.arange(frames.size))), shape
        )
        if self._axes is not None and np.any(self._axes[1] > 1):
            axes, stretches = self._axes
            reach = reach @ ((axes / self._widths).T * stretches)
        return Findings(jacobian=self._jacobian.in_x(self._surveyed_slopes), jacobian_reach=reach)

    def _errors(self) -> Floats:
        """For each direction, the error in the change that its probes have measured."""
        norms, output = self._jacobian.column_norms, self.probes.output
        own = norms((self._gauge.levels + _INNER_ROUNDING * self._jacobian.rounding())[output])
        return own + self._jacobian.errors + np.finfo(float).tiny

    def _principal_axes(self, least: float) -> tuple[Floats, Any]:
        """Rows in u, each as long as the survey is wide, and those that hardly stand out."""
        matrix, _ = levenberg.reduced(
            self._jacobian.matrix() * self._widths, self._walker.point.outputs
        )
        _, values, right = np.linalg.svd(np.nan_to_num(matrix))
        values = np.r_[values, np.zeros(len(right) - len(values))]
        return right * self._widths, values < least * np.linalg.norm(right * self._errors(), axis=1)

    def _extent(self, u: Floats) -> float:
        return float(np.abs(self.frames.offset(u) / self._scale.spans).max())

    def _wide_widths(self) -> Floats:
        """They follow the residuals down to zero, or to the data's own uncertainty."""
        return _EFFECT * self._sizes() / self._jacobian.column_norms()

    def _sizes(self) -> Floats:
        residuals = np.abs(self._walker.point.outputs)
        if self._roots() is not None:  # the user expects outliers
            residuals = np.minimum(residuals, _OUTLIER * np.median(residuals) or np.inf)
        elif (is_moved := self._jacobian.rounding() > 0).any():
            residuals = residuals * is_moved
        own = self._jacobian.column_norms(residuals[self.probes.output])
        counts = np.bincount(self.probes.direction, minlength=self.frames.size)
        return np.maximum(own, np.sqrt(counts * np.mean(residuals**2)))

    def _roots(self) -> Floats | None:
        """Under a robust loss, each residual counts by the root of the slope of its term."""
        kind = self._walker.evaluator.residuals
        weights = None if kind is None else kind._weights(self._walker.point.outputs)
        return None if weights is None else np.sqrt(weights)

    def _weighted(self, residuals: Floats | None = None) -> tuple[Any, Floats]:
        roots = self._roots()
        residuals = self._walker.point.outputs if residuals is None else residuals
        return self._jacobian.matrix(factors=roots), residuals * (1.0 if roots is None else roots)
