"""From what an examination has measured to how the run ends. Nothing here calls f."""

from collections.abc import Sequence
from dataclasses import dataclass

from psbench.solver.status import Halt, Status

SHARP_MINIMUM = "f has a kink here, and its slopes all around leave no direction of descent."
_SMOOTH_MINIMUM = (
    "No direction lowers f, on either side, and its measured slopes and curvatures promise no "
    "gain that matters."
)
_ROUGH_MINIMUM = (
    "A survey wide enough to stand out from the roughness of f shows no gain that matters, or none "
    "beyond that roughness."
)
_ZERO = "f has fallen to zero, but for rounding, and no direction lowers it."
_HIDDEN = (
    "The roughness of f may hide a gain that matters: no survey both stood out from it and "
    "explained f. Compute f more exactly, or try another start."
)
_NAMED = 5


@dataclass(frozen=True)
class Evidence:
    """Of a point near which no lower one was found."""

    free_count: int  # of the variables
    is_zero: bool = False
    is_rough: bool = False
    is_explained: bool = True  # a survey with no failed probe has predicted further trials
    is_refuted: bool = False  # it promises a gain that matters, which f refuses
    is_resolved: bool = True  # each axis stands out, or is as wide as it may be
    is_sharp_minimum: bool = False
    faint: Sequence[int] = ()  # the variables of the axes that still do not stand out
    dead: Sequence[int] = ()  # those of them that change no output at all
    deaf: Sequence[int] = ()  # those to which f responds nowhere
    stands_out: bool = True  # the survey as a whole does

    @property
    def holds(self) -> bool:
        return self.is_explained and not self.is_refuted


def verdict(evidence: Evidence) -> Halt:
    if evidence.is_sharp_minimum:
        return Halt(Status.CONVERGED, SHARP_MINIMUM)
    if _is_plateau(evidence):
        return Halt(
            Status.FLAT,
            f"f is flat in {names(evidence.dead)} here, and no lower point was found further out. "
            "This may be a plateau, not a minimum: start where f responds to every variable.",
        )
    if evidence.is_zero:
        return Halt(Status.CONVERGED, _ZERO)
    is_confirmed = evidence.holds and evidence.is_resolved
    if evidence.is_rough and not (is_confirmed and evidence.stands_out):
        return Halt(Status.NOISE_LIMITED, _HIDDEN)
    if not is_confirmed:
        return Halt(Status.STALLED)
    message = _ROUGH_MINIMUM if evidence.is_rough else _SMOOTH_MINIMUM
    if len(evidence.faint):
        message += f" f does not determine {names(evidence.faint)}, alone or in combination."
    return Halt(Status.CONVERGED, message)


def _is_plateau(evidence: Evidence) -> bool:
    """A scan settles one dead variable. Of several, f may need just the right values together."""
    dead = set(evidence.dead)
    return len(dead) == evidence.free_count or (len(dead) > 1 and bool(dead - set(evidence.deaf)))


def names(variables: Sequence[int]) -> str:
    more = f" and {len(variables) - _NAMED} more" * (len(variables) > _NAMED)
    return ", ".join(f"x[{j}]" for j in sorted(variables)[:_NAMED]) + more
