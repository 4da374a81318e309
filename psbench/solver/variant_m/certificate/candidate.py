"""The point that is being tested, with the means to learn more of it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from psbench.objective.arrays import Floats
from psbench.solver.variant_m.certificate.analysis.bound import Analysis
from psbench.solver.variant_m.certificate.measurements import Measurements
from psbench.solver.variant_m.certificate.stencil import Stencil
from psbench.solver.variant_m.certificate.tolerance import Decreases
from psbench.solver.variant_m.sampling.functions import Sample


class Candidate:
    """With `on_move`, the test may go on from better points that it finds, and tells it of each."""

    def __init__(
        self,
        known: Measurements,
        random: np.random.Generator,
        on_move: Callable[[Sample], None] | None = None,
    ) -> None:
        self.known = known
        self.functions = known.functions
        self.random = random
        self.slight_noise: Floats | None = None  # in each output, once it has been looked for
        self._on_move = on_move

    @property
    def here(self) -> Sample:
        return self.known.here

    @property
    def scale(self) -> Floats:
        return self.known.scale

    @property
    def decreases(self) -> Decreases:
        return self.known.decreases

    @property
    def may_move(self) -> bool:
        return self._on_move is not None

    def learn(self, **measurements: Any) -> None:
        self.known = replace(self.known, **measurements)

    def analyse(self, stencil: Stencil, noise: Floats) -> Analysis:
        """Make this stencil the latest."""
        analysis = Analysis(stencil, self.scale, noise)
        self.learn(analysis=analysis, quadratic_rise=0.0)
        return analysis

    def move(self, sample: Sample) -> None:
        self.learn(here=sample)
        if self._on_move is not None:
            self._on_move(sample)

    def random_signs(self, count: int) -> Floats:
        return self.random.choice([-1.0, 1.0], count)
