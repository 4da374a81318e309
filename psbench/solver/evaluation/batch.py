"""Requests for element values, and how compiled code gets them answered."""

from typing import NamedTuple

from psbench.objective.arrays import Floats, Integers
from psbench.solver.compiling.native import call_hook, call_kernel, offset, pointers
from psbench.solver.compiling.tiers import HotLoop, step

# Why compiled code calls back into Python. A method numbers its own reasons after these.
EVALUATE, PULSE, FIRST_FREE_EVENT = range(3)

# Python handles Ctrl-C only while it runs, so compiled kernels yield to it this often.
_CALLS_PER_PULSE = 2**14


class Account:
    """Only the evaluation writes these."""

    calls: int
    max_calls: int
    failed_trials: int
    is_spent: bool  # a request was refused for the budget
    is_halted: bool  # by that, or by an exception
    is_joint: bool
    request_count: int
    next_pulse: int
    hook: int  # the address of the way back into Python


class Batch(NamedTuple):
    elements: Integers
    argument_start: Integers
    arguments: Floats
    values: Floats


class Kernels(NamedTuple):
    form_count: int  # 0 if Python evaluates the elements
    addresses: Integers
    form_of: Integers
    constants: Floats
    constant_start: Integers


class Channel(NamedTuple):
    """All that a compiled method knows of the evaluation."""

    account: Account
    kernels: Kernels
    batch: Batch
    max_requests: int
    max_arguments: int


@step
def room(channel: Channel, needed: int) -> int:
    """How many requests the next batch may hold. If fewer than `needed`, the run ends."""
    account = channel.account
    left = account.max_calls - account.calls
    if account.is_joint:  # what a batch costs is known only once it is packed
        left = channel.max_requests
    if not account.is_halted and left < needed:
        account.is_spent = account.is_halted = True
    return 0 if account.is_halted else min(left, channel.max_requests)


@step
def evaluate(channel: Channel, count: int) -> None:
    """Complete and count the batch. A request that is never answered gets NaN."""
    account = channel.account
    # A kernel cannot pass on an exception, so Python repeats that batch and meets it there.
    if _call_kernels(channel.kernels, channel.batch, count):
        account.calls += count
    else:
        account.request_count = count
        call_hook(account.hook, EVALUATE)
    if account.calls >= account.next_pulse:
        account.next_pulse = account.calls + _CALLS_PER_PULSE
        call_hook(account.hook, PULSE)


@step
def note_failure(account: Account) -> None:
    account.failed_trials += not account.is_halted


@step
def _call_kernels(kernels: Kernels, batch: Batch, count: int) -> bool:
    """One call for each stretch of requests that share a kernel. False if an element raises."""
    first = 0
    while first < count and kernels.form_count > 0:
        form = kernels.form_of[batch.elements[first]]
        last = count if kernels.form_count == 1 else first + 1
        while last < count and kernels.form_of[batch.elements[last]] == form:
            last += 1
        data = (
            offset(batch.arguments, batch.argument_start[first]),
            offset(batch.elements, first),
            kernels.constants,
            kernels.constant_start,
            offset(batch.values, first),
        )
        if call_kernel(kernels.addresses[form], last - first, data):
            return False
        first = last
    return first == count


@HotLoop
def call_kernels(kernels: Kernels, batch: Batch, count: int) -> bool:
    return _call_kernels(pointers(kernels), pointers(batch), count)
