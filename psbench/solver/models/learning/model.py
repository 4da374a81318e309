"""What the loop of variant M and its stopping test need from a model of f."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import Floats, Integers, Lists
from psbench.objective.problem import Problem
from psbench.objective.structure import Structure
from psbench.solver.evaluation.journal import Call
from psbench.solver.findings import Findings
from psbench.solver.models.sampling.frames import Frames
from psbench.solver.models.sampling.probes import Probes
from psbench.solver.models.sampling.roughness import Plan
from psbench.solver.models.sampling.walker import Trial
from psbench.solver.models.stepping.bounded import Step

# Beyond this many free variables an element gets no quadratic: a fit takes time cubic in them.
MAX_WIDTH = 32

_DENSE_SHARE = 0.7  # of the variables: elements this wide have no structure worth keeping


class Habits(NamedTuple):
    """How a kind of model is best stepped on."""

    first_radius: float  # for each variable, in units
    failures: int  # of steps, before a probe
    failures_in_a_row: int
    stale_shrinking: float  # of the radius, after a failure that old slopes may have caused
    setbacks: int  # series of steps that gain nothing, before an examination
    small: float  # of f: a step that promises less, and fails, may have met roughness
    is_wide: bool  # its samples stay far apart until f proves smooth


class Survey(NamedTuple):
    size: float  # its least width, in u
    widest: float  # the length of a step that goes its width in every direction
    is_explained: bool  # no probe has failed, and the model predicts further trials
    boost: float  # how many times as far as usual it stands out
    misfit: float = 0.0  # of those, as a share of the model's terms of second order


class Faint(NamedTuple):
    """Of the axes that do not stand out from the roughness, although the survey is wide."""

    variables: Integers  # that they move
    suspects: Integers  # that may each be flat by itself
    stands_out: bool  # whether any other axis does


class Model(Protocol):
    frames: Frames
    probes: Probes
    habits: Habits
    is_refined: bool  # by `try_faint_axes`

    @property
    def rounding_in_f(self) -> float: ...
    def squares(self) -> Floats | None:
        """The terms of f, if it is a fit's."""

    def weights(self, levels: Floats) -> Floats:
        """The change in f for a change of this size in each output, divided by that size."""

    def begin(self, earlier: list[Call]) -> None:
        """Find the scale of the variables, and make the first model."""

    def propose(self, radius: float, is_wary: bool = False) -> Step: ...
    def try_step(self, step: Step) -> Trial: ...
    def learn(self, step: Step, trial: Trial, ratio: float) -> bool:
        """Take in a search step. False if the model now needs a probe."""

    def is_fresh(self, steps: int) -> bool:
        """Whether the slopes can be relied on for the step just proposed, so many after a probe."""

    def probe(self, size: float) -> None:
        """Refresh the slopes cheaply, for steps of about this size in u."""

    def plan_line(self, tol: float, size: float | None = None) -> Plan:
        """For measuring the roughness: where it would matter, or else at this size in u."""

    def recentre(self, is_close: bool) -> None:
        """The iterate has made a small step from the survey. `is_close`: to within `tol`."""

    def first_width(self, tol: float) -> float:
        """The narrowest, in u, at which a survey should stand out from the roughness."""

    def survey(self, size: float, boost: float, slack: float) -> Survey:
        """Measure the model anew, on both sides. It is to stand out `boost` times as far as usual.

        A misfit below `slack` is no fault.
        """

    def widen(self, survey: Survey) -> bool:
        """Stretch the frames along each axis that does not stand out. False if none can be."""

    def is_unbounded_below(self, survey: Survey, gain: float) -> bool:
        """Whether the model falls by this much along an axis that no one block holds."""

    def try_faint_axes(self, survey: Survey) -> Iterator[Trial]:
        """Trials along the axes whose curvature this kind of model cannot see."""

    def faint_axes(self, survey: Survey) -> Faint: ...
    def rises_over(self, lengths: Floats) -> Floats:
        """By curvature, when each free variable alone moves by its length."""

    def reach_of(self, rise: float) -> Floats:
        """How far each variable can move, with the others following, before f rises so much."""

    def findings(self) -> Findings: ...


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
