"""Everything that the grid search remembers, allocated once. Each part names its owner."""

import math
from typing import NamedTuple

import numpy as np

from psbench.objective import arrays
from psbench.objective.arrays import INDEX, Floats, Integers, Lists
from psbench.objective.problem import Problem
from psbench.objective.structure import Structure
from psbench.solver.compiling.tiers import scalars
from psbench.solver.evaluation.batch import FIRST_FREE_EVENT, Channel

# Step j has the size initial_step[j] * 2**(level[j] - START_LEVEL). The levels span the doubles.
START_LEVEL = 1100
LEVELS = 2 * START_LEVEL

NOBODY = -1

# How the candidates are ranked. Python ranks them where that takes more than their increments.
BY_ORDER, BY_INCREMENT, BY_INCREMENT_PER_ELEMENT, BY_PYTHON = range(4)

# Why the loop calls Python, beside the evaluation's reasons.
REPORT, RANK, POLLED, ITERATED = range(FIRST_FREE_EVENT, FIRST_FREE_EVENT + 4)


class Rules(NamedTuple):
    ranking: int
    reversing: bool
    doubling_period: int
    max_level_gap: int  # between a step that has doubled and the smallest
    polls_all: bool  # and not just the stale subspaces
    twice_from: int  # the least dimension at which a woken subspace is polled twice
    trusts_total: bool  # a fall in the total f is descent
    trusts_increments: bool  # and so is an increment beyond rounding
    increment_rounding: float  # as a share of the sum of the subspace's elements
    stop_level: int
    q: int
    r: int
    bounded: bool
    is_plain: bool  # no bounds, and each element of a subspace holds its variables
    is_watched: bool


class Region(NamedTuple):
    slots: Lists  # the variables of each element
    x0: Floats
    lower: Floats
    upper: Floats


class Location(NamedTuple):
    x: Floats  # followed by the problem's fixed values
    values: Floats  # of the elements at x


class StepCounts:
    flip: float  # the sign of all steps in subspaces of more than one dimension
    since_minimizer: int
    lowest_level: int
    highest_level: int
    resized: int


class Steps(NamedTuple):
    """Of `steps`. The variables of each level form a linked list, so none is searched for."""

    counts: StepCounts
    h: Floats
    level: Integers
    first: Integers  # variable of each level
    following: Integers
    preceding: Integers
    resized: Integers  # the variables whose steps this iteration has doubled or halved


class AgendaCounts:
    stale: int
    repeated: int
    wave: int  # of waking


class Agenda(NamedTuple):
    """Of `waking`: the subspaces that the next poll takes."""

    counts: AgendaCounts
    is_stale: Integers
    stale: Integers
    repeated: Integers  # those that were woken before the last poll, and get a second
    claimed: Integers  # the wave in which each element last woke its subspaces


class Polls(NamedTuple):
    """Of `poll`: what the last one found in each subspace."""

    increment: Floats
    direction: Integers
    values: Floats  # of the best trial, laid out like `structure.elements`
    trial: Floats  # equal to the iterate between trials
    argument_count: Integers  # in one trial
    trial_subspace: Integers  # for each trial in the batch
    trial_direction: Integers


class Ranking(NamedTuple):
    """Of `selection`."""

    candidates: Integers
    spare: Integers  # room for sorting them
    rank: Floats


class MoveCounts:
    f: float  # at the iterate, by adding up the increments
    record_f: float
    changed: int


class Moves(NamedTuple):
    """Of `moves`: the iterate, and the lowest trial point that a selection passed over."""

    counts: MoveCounts
    current: Location
    record: Location
    is_changed: Integers
    changed: Integers  # the subspaces in which the two may differ


class TotalCounts:
    f: float
    is_summed: bool
    moved: int
    stamp: int  # of the last move


class Total(NamedTuple):
    """Of `descent`: f at the iterate, and the order in which it is summed."""

    counts: TotalCounts
    moved: Integers  # the subspaces of the last move
    moved_in: Integers  # for each element; equal to the stamp if the last move changed it


class Progress:
    """Of `pattern`, but for `next_report`, by which the caller asks for the next report."""

    iterations: int
    polled: int  # subspaces, in the latest iteration
    candidates: int
    chosen: int
    at_minimizer: bool
    has_converged: bool
    finest_reported: int
    next_report: int
    f_target: float


class Grid(NamedTuple):
    rules: Rules
    structure: Structure
    region: Region
    channel: Channel
    steps: Steps
    agenda: Agenda
    polls: Polls
    ranking: Ranking
    moves: Moves
    total: Total
    progress: Progress


def level_below(size: float) -> int:
    """The highest level whose steps, in initial steps, are below `size`."""
    mantissa, exponent = math.frexp(size)
    return START_LEVEL + exponent - (2 if mantissa == 0.5 else 1)


def argument_counts(problem: Problem, structure: Structure) -> Integers:
    """The arguments that one trial in each subspace passes to its elements."""
    widths = arrays.lengths(problem.layout.slots)[structure.elements.items]
    return np.bincount(arrays.owners(structure.elements), widths, structure.r).astype(INDEX)


def new_grid(
    problem: Problem,
    structure: Structure,
    rules: Rules,
    channel: Channel,
    start: Location,
    steps: Floats,
    level: int,
) -> Grid:
    """Step 1 of the algorithm. The grid moves `start` in place. All `steps` are at `level`."""
    r, requests = structure.r, channel.max_requests
    return Grid(
        rules=rules,
        structure=structure,
        region=Region(
            problem.layout.slots, *map(np.array, (problem.x0, problem.lower, problem.upper))
        ),
        channel=channel,
        steps=_new_steps(structure.variables.items, steps, level),
        # One to spare: the lists are filled without branching, by writing before counting.
        agenda=Agenda(
            counts=scalars(AgendaCounts, stale=r),
            is_stale=np.ones(r, np.uint8),
            stale=np.arange(r + 1, dtype=INDEX),
            repeated=np.zeros(r + 1, INDEX),
            claimed=np.zeros(problem.q, np.int64),
        ),
        polls=Polls(
            increment=np.zeros(r),
            direction=np.zeros(r, INDEX),
            values=np.zeros(len(structure.elements.items)),
            trial=start.x.copy(),
            argument_count=argument_counts(problem, structure),
            trial_subspace=np.zeros(requests, INDEX),
            trial_direction=np.zeros(requests, INDEX),
        ),
        ranking=Ranking(np.zeros(r + 1, INDEX), np.zeros(r + 1, INDEX), np.zeros(r)),
        moves=Moves(
            counts=scalars(MoveCounts, f=arrays.ordered_sum(start.values), record_f=np.inf),
            current=start,
            record=Location(start.x.copy(), start.values.copy()),
            is_changed=np.zeros(r, np.uint8),
            changed=np.zeros(r, INDEX),
        ),
        total=Total(
            counts=scalars(TotalCounts, stamp=1),
            moved=np.zeros(r, INDEX),
            moved_in=np.zeros(problem.q, np.int64),
        ),
        progress=scalars(Progress, finest_reported=LEVELS, f_target=-np.inf),
    )


def _new_steps(free: Integers, sizes: Floats, level: int) -> Steps:
    n = len(sizes)
    steps = Steps(
        counts=scalars(StepCounts, flip=1, lowest_level=level, highest_level=level),
        h=np.array(sizes),
        level=np.full(n, level, np.int32),
        first=np.full(LEVELS, NOBODY, np.int32),
        following=np.full(n, NOBODY, np.int32),
        preceding=np.full(n, NOBODY, np.int32),
        resized=np.zeros(n, np.int32),
    )
    steps.first[level] = free[0]
    steps.following[free[:-1]], steps.preceding[free[1:]] = free[1:], free[:-1]
    return steps
