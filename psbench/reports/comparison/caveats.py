"""What may make the figures of a comparison mislead."""

from psbench.experiments.lowest import STATED
from psbench.harness.solvers import PEERS
from psbench.reports.comparison.contests import Attempt, Comparison, Contest

_NAMED = 8
_AGREEMENT = 1e-3  # of the distance to the stated optimum


def caveats(comparison: Comparison) -> list[str]:
    def listed(contests: list[Contest], sentence: str) -> list[str]:
        names = list(dict.fromkeys(each.label for each in contests))
        text = ", ".join(names[:_NAMED]) + ", ..." * (len(names) > _NAMED)
        return [sentence.format(text)] * bool(names)

    contests = comparison.contests
    # Only a user's problem has a fingerprint. A bundled one with noise is scored by an exact twin.
    noisy = [
        each
        for each in contests
        if any(record.fingerprint and not record.repeats for record in each.records)
    ]
    beaten = [
        each for each in contests if each.lowest.stated is not None and each.lowest.source != STATED
    ]
    return [
        *listed(
            noisy,
            "f does not repeat at x0 on {}, so lucky values count as progress there; state the "
            "problem without noise, and add that with a feature.",
        ),
        *listed(
            [each for each in contests if any(run.starts_at_optimum for run in each.recorded)],
            "On {}, x0 is already optimal, so every solver solves it with its first evaluation.",
        ),
        *_unreported(comparison),
        *listed(beaten, "A solver went below the stated optimum of {}, so f* is its value."),
        *listed(
            [each for each in contests if _all_agree_above(each)],
            "On {}, every solver ends at one value above the stated optimum: that is a local "
            "minimum, or the optimum is wrong.",
        ),
    ]


def _unreported(comparison: Comparison) -> list[str]:
    solvers = dict.fromkeys(
        solver
        for contest in comparison.contests
        for solver, attempts in contest.attempts.items()
        if any(_lacks_reports(each) for each in attempts)
    )
    return [
        f"{solver} calls the elements apart and never calls task.report, so its iterates earn no "
        "credit, and its costs and score are worse than it deserves; report each new iterate."
        for solver in solvers
    ]


def _all_agree_above(contest: Contest) -> bool:
    attempts = [each for each in contest.recorded if each.took_part]
    if contest.lowest.source != STATED or len(contest.takers) < 2 or not attempts:
        return False
    best, worst = (pick(each.final_accuracy for each in attempts) for pick in (min, max))
    return min(contest.accuracies) < best < 1 and worst - best <= _AGREEMENT * best


def _lacks_reports(attempt: Attempt) -> bool:
    """A peer reports each iterate, though its own cap may end it before the first."""
    record = attempt.record
    return record is not None and record.lacks_reports and record.settings["solver"] not in PEERS
