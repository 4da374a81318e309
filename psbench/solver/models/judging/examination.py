"""The stopping test: survey, try what the survey promises, widen it, look further, and judge."""

import math
from dataclasses import replace

import numpy as np

from psbench.solver.models.judging.gains import Gains
from psbench.solver.models.judging.kinks import Kinks
from psbench.solver.models.judging.promises import Moved, Promises
from psbench.solver.models.judging.verdict import Evidence, verdict
from psbench.solver.models.learning.model import Model, Survey
from psbench.solver.models.sampling.plateaus import look_further
from psbench.solver.models.sampling.roughness import Gauge
from psbench.solver.models.sampling.scale import Scale
from psbench.solver.models.sampling.walker import Walker
from psbench.solver.status import Halt

_AROUND = 3.0  # times the width of a survey that has failed: roughness is sought there
# After a survey that does not explain f, there follow on a smooth f ones that are each so much
# closer, and on a rough f ones that stand out by these factors more.
_CLOSER, _BOOSTS = 30.0, (3.0, 10.0, 0.3)
_MAX_WIDENINGS, _MAX_ROUGH_WIDENINGS = 12, 5
_STEEP = 100.0  # times the least gain: a rough model that promises more has a false curvature
_WIDER = 10.0  # the factor by which its survey must then stand out more
_WIDE_MISFIT = 0.5  # of its terms of second order: more, and a widened survey has seen nothing
_AFTER_A_PLATEAU = 0.1  # in spans: the next step
_FAR = 2.0**20  # units from x0


class Examination:
    def __init__(
        self,
        walker: Walker,
        model: Model,
        scale: Scale,
        gauge: Gauge,
        gains: Gains,
        kinks: Kinks | None,
    ) -> None:
        self._walker, self._model, self._scale, self._gauge = walker, model, scale, gauge
        self._frames, self._gains, self._kinks = model.frames, gains, kinks
        self._promises = Promises(walker, model, scale, gains)

    def verdict(self) -> Halt | float:
        """A number if the search is to go on: the length in u of the step that has been found."""
        try:
            self._go_on_outwards()
            survey, evidence = self._explaining_survey()
            if evidence.holds and not evidence.is_zero:
                survey, evidence = self._widened(survey, evidence)
                evidence = self._with_faint_axes(survey, evidence)
                if evidence.holds:
                    self._promises.take_last_step(survey)
            elif not (evidence.is_zero or evidence.is_rough):
                evidence = self._at_a_kink(evidence)
        except Moved as move:
            return move.length
        return verdict(evidence)

    def _survey(self, size: float, boost: float = 1.0) -> tuple[Survey, Evidence]:
        gains, roughness = self._gains, self._gauge.roughness
        if roughness.is_random:
            self._walker.repeats()
        survey = self._model.survey(size, boost, max(2 * gains.resolution, gains.slight))
        return survey, Evidence(
            self._frames.size,
            is_refuted=self._promises.are_refuted(survey),
            is_zero=gains.has_vanished,
            is_rough=roughness.is_found,
            is_explained=survey.is_explained,
        )

    def _explaining_survey(self) -> tuple[Survey, Evidence]:
        """If the first fails, the roughness is measured at its width, and others are tried."""
        gauge, model, tol = self._gauge, self._model, self._gains.tol
        survey, evidence = self._survey(model.first_width(tol))
        if evidence.holds or evidence.is_zero:
            return survey, evidence
        gauge.measure(self._frames, model.plan_line(tol, _AROUND * survey.size), self._gains.slight)
        evidence = replace(evidence, is_rough=gauge.roughness.is_found)
        for boost in _BOOSTS * (not gauge.roughness.is_kink):
            if gauge.roughness.is_found or gauge.roughness.is_slight:
                survey, evidence = self._survey(model.first_width(tol) * math.sqrt(boost), boost)
            else:
                survey, evidence = self._survey(survey.size / _CLOSER)
            if evidence.holds:
                break
        return survey, evidence

    def _widened(self, survey: Survey, evidence: Evidence) -> tuple[Survey, Evidence]:
        """Along each axis that does not stand out, until it does or is as wide as it may be."""
        model, is_rough = self._model, evidence.is_rough
        for _ in range(_MAX_ROUGH_WIDENINGS if is_rough else _MAX_WIDENINGS):
            if model.widen(survey):
                survey, wider = self._survey(survey.size, survey.boost)
            elif is_rough and model.is_unbounded_below(survey, _STEEP * self._gains.least):
                survey, wider = self._survey(math.sqrt(_WIDER) * survey.size, _WIDER * survey.boost)
            else:
                return survey, evidence
            # A closer survey has passed, so some misfit in this one is f's own shape.
            if wider.holds or wider.is_refuted or (is_rough and survey.misfit > _WIDE_MISFIT):
                evidence = wider
        return survey, replace(evidence, is_resolved=False)

    def _with_faint_axes(self, survey: Survey, evidence: Evidence) -> Evidence:
        """Look along the axes that still do not stand out, and far beyond the survey."""
        model, gains, spans = self._model, self._gains, self._scale.spans
        for trial in model.try_faint_axes(survey):
            self._promises.take_if_worthwhile(trial)
        if model.is_refined:
            self._promises.are_refuted(survey)
        faint = model.faint_axes(survey)
        if (outlook := look_further(self._walker, faint.suspects, spans, gains.least)) is None:
            gains.note_move(spans, gains.least)
            raise Moved(_AFTER_A_PLATEAU * self._frames.span(spans))
        return replace(
            evidence,
            faint=faint.variables.tolist(),
            dead=outlook.dead.tolist(),
            deaf=outlook.deaf.tolist(),
            stands_out=faint.stands_out,
        )

    def _at_a_kink(self, evidence: Evidence) -> Evidence:
        walker, gains, before = self._walker, self._gains, self._walker.point
        if self._kinks is None:
            return evidence
        size = self._model.first_width(gains.tol)
        is_minimizer = self._kinks.settle(gains.tol)
        if not is_minimizer and (gain := -walker.change(before, walker.point)) > gains.least:
            gains.note_move(walker.x - before.x[: len(walker.x)], gain)
            self._gauge.forget()
            raise Moved(size)
        return replace(evidence, is_sharp_minimum=is_minimizer)

    def _go_on_outwards(self) -> None:
        """Far down an endless slope, rounding hides it from a survey. So try twice as far."""
        travel = self._walker.x - self._walker.problem.x0
        offset = np.where(np.abs(travel) > _FAR * self._scale.units, travel, 0)
        if offset.any() and (change := self._walker.attempt(offset).change) < 0:
            self._gains.note_move(offset, -change)
            raise Moved(float(np.linalg.norm(self._frames.coordinates(offset))))
