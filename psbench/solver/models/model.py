"""What the loop of variant M and its stopping test need from a model of f."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Lists
from psbench.objective.problem import Problem
from psbench.objective.structure import Structure
from psbench.solver.evaluation.journal import Call
from psbench.solver.models.frames import Frames
from psbench.solver.models.probes import Probes
from psbench.solver.models.walker import Trial

# Beyond this many free variables an element gets no quadratic: a fit takes time cubic in them.
MAX_WIDTH = 32

_DENSE_SHARE = 0.7


class Step(NamedTuple):
    u: Floats
    gain: float  # the fall in f that the model predicts


class Model(Protocol):
    frames: Frames
    probes: Probes
    first_radius: float  # for each variable, in units
    least_survey: float  # the size at which a survey begins, however small `tol` is
    patience: int  # failed steps in a row before the next probe

    @property
    def jacobian(self) -> Any: ...
    def begin(self, earlier: list[Call]) -> None:
        """Find the scale of the variables, and make the first model."""

    def propose(self, radius: float, is_wary: bool = False) -> Step: ...
    def learn(self, step: Step, trial: Trial, ratio: float) -> bool:
        """Take in a search step. False if the model now needs a probe."""

    def is_fresh(self, steps: int) -> bool:
        """Whether the slopes can be relied on for the step just proposed, so many after a probe."""

    def probe(self, size: float) -> None:
        """Refresh the slopes cheaply, for steps of about this size in u."""

    def survey(self, size: float, slopes_only: bool = False) -> bool:
        """Measure the model anew, by differences of this size. False if some have failed."""

    def explains(self, u: Floats, trial: Trial, margin: float = 10) -> bool:
        """Whether the model just surveyed predicts this trial, within so many times the noise."""

    def hidden_directions(self) -> list[Floats]:
        """Directions whose curvature this kind of model cannot see."""

    def gradient(self) -> Floats: ...
    def curvature(self) -> Floats:
        """The Hessian's blocks on the diagonal, laid out like the frames."""

    def needed_response(self) -> Floats:
        """For each direction, the rise in the model that a probe needs to stand out from noise."""


def blocks_and_directions(
    problem: Problem, structure: Structure, may_shear: bool
) -> tuple[Lists, Lists]:
    """The variables of each block of the frames, and the places in u of each element."""
    slots, free = problem.layout.slots, structure.variables.items
    is_free = np.zeros(problem.n + problem.fixed.size, bool)
    is_free[free] = True
    variables = arrays.keep(slots, is_free)
    widths = arrays.lengths(variables)
    if (
        may_shear
        and len(free) <= MAX_WIDTH
        and widths[widths > 0].mean() >= _DENSE_SHARE * len(free)
    ):
        # The structure saves little here, and a single block can follow any valley.
        everywhere = np.tile(np.arange(len(free)), np.count_nonzero(widths))
        return arrays.pack(np.array([len(free)]), free), arrays.pack(
            (widths > 0) * len(free), everywhere
        )

    is_alone = np.full(len(is_free), not may_shear)
    is_alone[variables.items[(widths > MAX_WIDTH)[arrays.owners(variables)]]] = True
    opens_block = is_alone[free]
    opens_block[structure.variables.start[:-1]] = True
    blocks = arrays.pack(np.diff(np.flatnonzero(opens_block), append=len(free)), free)
    place_of = np.zeros(len(is_free), np.int64)
    place_of[free] = np.arange(len(free))
    keys = np.sort(
        arrays.owners(variables).astype(np.int64) * len(free) + place_of[variables.items]
    )
    return blocks, arrays.pack(widths, keys % len(free))
