"""Why a run ended."""

from enum import StrEnum


class Status(StrEnum):
    """Equal to its text. `int(status)` is its place in this list, and 0 for convergence."""

    CONVERGED = "converged"
    BUDGET_EXHAUSTED = "budget_exhausted"
    TARGET_REACHED = "target_reached"
    UNBOUNDED = "unbounded"
    STEP_VANISHED = "step_vanished"
    CALLBACK_STOPPED = "callback_stopped"
    INTERRUPTED = "interrupted"
    ERROR = "error"
    NOISE_LIMITED = "noise_limited"
    FLAT = "flat"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    NOT_MINIMAL = "not_minimal"

    def __int__(self) -> int:
        return list(Status).index(self)


class Halt(BaseException):
    """Ends a run from wherever its end is noticed. `detail` stands in for the usual message."""

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(status)
        self.status, self.detail = status, detail


SUCCESSES = (Status.CONVERGED, Status.TARGET_REACHED)

MESSAGES = {
    Status.CONVERGED: (
        "An iteration did not lower f, and every step is below the tolerance. That is the paper's "
        "test: it does not rule out descent along a narrow valley, at a saddle or on a badly "
        "scaled variable. Variant M checks those."
    ),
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
    Status.STALLED: (
        "No step lowers f, but a minimizer is not confirmed: f may have a kink, a jump or failures "
        "here, or a valley too narrow for double precision. Try another start, or other variables."
    ),
}
