"""Why a run ended."""

from enum import StrEnum


class Status(StrEnum):
    CONVERGED = "converged"
    TARGET_REACHED = "target_reached"
    BUDGET_EXHAUSTED = "budget_exhausted"
    UNBOUNDED = "unbounded"
    STEP_VANISHED = "step_vanished"
    CALLBACK_STOPPED = "callback_stopped"
    INTERRUPTED = "interrupted"
    ERROR = "error"


# Two more, in the records of runs that the harness counted.
FINISHED = "finished"  # the solver stopped of its own accord
UNSUPPORTED = "unsupported"  # the solver cannot keep to the problem's bounds

SUCCESSES = (Status.CONVERGED, Status.TARGET_REACHED)

MESSAGES = {
    Status.CONVERGED: "No poll direction improves x, and every step is below the tolerance.",
    Status.TARGET_REACHED: "f reached f_target.",
    Status.BUDGET_EXHAUSTED: "The next trial would exceed max_evals; raise it to go on.",
    Status.UNBOUNDED: (
        "f appears to fall without limit. Add bounds or, if the minimizer really is that far "
        "away, give a larger initial_step."
    ),
    Status.STEP_VANISHED: (
        "A step vanished in rounding (x + h == x), so convergence is not established. Give an "
        "initial_step that suits the size of the variables, or a larger tol."
    ),
    Status.CALLBACK_STOPPED: "The callback raised StopIteration.",
    Status.INTERRUPTED: "The run was interrupted.",
    Status.ERROR: "An exception ended the run.",
}
