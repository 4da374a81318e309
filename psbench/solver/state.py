"""Everything that a search remembers, allocated once. Memory is linear in the problem's size."""

import math
from typing import Any, NamedTuple

import numpy as np

from psbench.model import arrays
from psbench.model.arrays import INDEX, Floats, Integers, Lists
from psbench.model.problem import Problem
from psbench.model.structure import Structure
from psbench.solver.options import UNLIMITED, Limits, Variant

# Values of `run.state`.
RUNNING, CONVERGED, OUT_OF_BUDGET, HALTED = range(4)

# Why the engine calls back into Python.
EVALUATE, RAISE, OBSERVE, REPORT, PULSE = range(5)

# Step j has the size initial_step[j] * 2**(level[j] - START_LEVEL). The levels span the doubles.
START_LEVEL = 1100
LEVELS = 2 * START_LEVEL

NOBODY = -1

# Small enough for a batch to stay in the processor's cache.
_BATCH_REQUESTS = 2048
_BATCH_ARGUMENTS = 2**16

_SWITCHES = ["greedy", "reversing", "one_element", "bounded", "observed", "probing", "two_sided"]
_RUN = np.dtype(
    [(name, np.float64) for name in ("f", "f_target", "record_f", "flip")]
    + [
        (name, np.int64)
        for name in (
            *("state", "hook", "calls", "max_calls", "failed_trials", "next_pulse", "next_report"),
            *("iterations", "since_minimizer", "at_minimizer", "round", "next_pause"),
            *("lowest_level", "highest_level", "finest_reported", "stop_level"),
            *("stale_count", "candidate_count", "changed_count", "request_count"),
            # The addresses of Python objects; see `DirectCalls`.
            *("functions", "errors", "split_arguments", "float_type", "real_value"),
        )
    ]
    + [(name, np.bool_) for name in _SWITCHES],
    align=True,
)


class Point(NamedTuple):
    x: Floats  # followed by the problem's fixed values
    values: Floats  # of the elements at x


class Objective(NamedTuple):
    slots: Lists
    kernels: Integers  # the address for each form; none, if Python evaluates the elements
    form_of: Integers
    constants: Floats
    constant_start: Integers
    x0: Floats
    lower: Floats
    upper: Floats


class Steps(NamedTuple):
    """The variables of each level form a linked list, so no step is ever searched for."""

    h: Floats  # times `run.flip` in subspaces of more than one dimension
    level: Integers
    first: Integers  # variable of each level
    following: Integers
    preceding: Integers


class Polls(NamedTuple):
    """What the last poll found in each subspace, and which subspaces need another."""

    increment: Floats
    direction: Integers
    values: Floats  # of the best trial, laid out like `structure.elements`
    argument_count: Integers  # in one trial
    is_stale: Integers
    stale: Integers
    candidates: Integers
    spare: Integers  # room for sorting the candidates
    rank: Floats
    claimed: Integers  # the round in which each element last woke its subspaces


class Batch(NamedTuple):
    """Requests for element values, grouped into trials."""

    elements: Integers
    argument_start: Integers
    arguments: Floats
    values: Floats
    trial_subspace: Integers
    trial_direction: Integers
    caught: Integers  # room for an exception's type, value and traceback


class Record(NamedTuple):
    """The lowest trial point that a selection passed over."""

    point: Point
    is_changed: Integers
    changed: Integers  # the subspaces in which it may differ from the iterate


class Search(NamedTuple):
    run: Any  # one NumPy record, of the scalars in `_RUN`
    structure: Structure
    objective: Objective
    current: Point
    trial: Floats  # equal to `current.x` between trials
    steps: Steps
    polls: Polls
    batch: Batch
    record: Record


def new_search(
    problem: Problem,
    structure: Structure,
    variant: Variant,
    limits: Limits,
    kernels: Integers | None,
) -> Search:
    """Step 1 of the algorithm, but for evaluating the start point."""
    layout, r = problem.layout, structure.r
    x = np.concatenate([problem.x0, problem.fixed])
    polls = _new_polls(problem, structure)
    run = np.zeros(1, _RUN)[0]
    run["greedy"], run["reversing"] = variant.greedy, variant.reversing
    run["one_element"] = variant.one_element
    run["bounded"] = np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()
    run["max_calls"] = limits.max_calls(problem.q)
    run["f_target"] = -np.inf if limits.f_target is None else limits.f_target
    run["record_f"], run["flip"], run["stale_count"] = np.inf, 1.0, r
    run["lowest_level"] = run["highest_level"] = START_LEVEL
    run["next_pause"] = UNLIMITED
    run["finest_reported"] = LEVELS
    mantissa, exponent = math.frexp(limits.tol)
    run["stop_level"] = START_LEVEL + exponent - (2 if mantissa == 0.5 else 1)
    objective = Objective(
        slots=layout.slots,
        kernels=np.zeros(0, np.int64) if kernels is None else kernels,
        form_of=layout.form_of,
        constants=layout.constants.copy(),
        constant_start=layout.constant_start,
        x0=problem.x0.copy(),
        lower=problem.lower.copy(),
        upper=problem.upper.copy(),
    )
    return Search(
        run=run,
        structure=structure,
        objective=objective,
        current=Point(x, np.full(problem.q, np.nan)),
        trial=x.copy(),
        steps=_new_steps(problem, structure.variables.items),
        polls=polls,
        batch=_new_batch(problem, structure, polls),
        record=Record(
            Point(x.copy(), np.full(problem.q, np.nan)), np.zeros(r, np.uint8), np.zeros(r, INDEX)
        ),
    )


def _new_steps(problem: Problem, free: Integers) -> Steps:
    steps = Steps(
        h=problem.initial_step.copy(),
        level=np.full(problem.n, START_LEVEL, np.uint16),
        first=np.zeros(LEVELS, np.int32),
        following=np.zeros(problem.n, np.int32),
        preceding=np.zeros(problem.n, np.int32),
    )
    link_levels(steps, free)
    return steps


def link_levels(steps: Steps, free: Integers) -> None:
    """Build the list of each level from `steps.level`."""
    ordered = free[np.argsort(steps.level[free], kind="stable")].astype(np.int32)
    levels = steps.level[ordered].astype(np.int32)
    is_first, is_last = np.diff(levels, prepend=-1) != 0, np.diff(levels, append=-1) != 0
    steps.first[:] = NOBODY
    steps.first[levels[is_first]] = ordered[is_first]
    steps.preceding[ordered] = np.where(is_first, NOBODY, np.roll(ordered, 1))
    steps.following[ordered] = np.where(is_last, NOBODY, np.roll(ordered, -1))


def _new_polls(problem: Problem, structure: Structure) -> Polls:
    r, elements = structure.r, structure.elements
    widths = arrays.lengths(problem.layout.slots)[elements.items]
    return Polls(
        increment=np.zeros(r),
        direction=np.zeros(r, INDEX),
        values=np.zeros(len(elements.items)),
        argument_count=np.bincount(arrays.owners(elements), widths, r).astype(INDEX),
        is_stale=np.ones(r, np.uint8),
        # One to spare: these lists are filled without branching, by writing before counting.
        stale=np.arange(r + 1, dtype=INDEX),
        candidates=np.zeros(r + 1, INDEX),
        spare=np.zeros(r + 1, INDEX),
        rank=np.zeros(r),
        claimed=np.zeros(problem.q, np.int64),
    )


def _new_batch(problem: Problem, structure: Structure, polls: Polls) -> Batch:
    """Room for the largest trial, and for many small ones."""
    requests = arrays.lengths(structure.elements).max(initial=_BATCH_REQUESTS)
    widest = arrays.lengths(problem.layout.slots).max()
    arguments = max(polls.argument_count.max(initial=_BATCH_ARGUMENTS), widest)
    return Batch(
        elements=np.zeros(requests, INDEX),
        argument_start=np.zeros(requests + 1, INDEX),
        arguments=np.zeros(arguments),
        values=np.zeros(requests),
        trial_subspace=np.zeros(requests, INDEX),
        trial_direction=np.zeros(requests, INDEX),
        caught=np.zeros(3, np.intp),
    )
