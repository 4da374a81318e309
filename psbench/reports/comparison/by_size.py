"""A comparison with a row for each problem, and a group of columns for each size."""

import math
from statistics import geometric_mean

from psbench.reports.comparison import profiles
from psbench.reports.comparison.contests import Comparison, Contest, accuracy_text
from psbench.reports.comparison.costs import cost_cells, cost_note, free_cell
from psbench.reports.tables.layouts import FREE, standing_notes
from psbench.reports.tables.table import MISSING, Cell, Table, plain


def costs_by_size(comparison: Comparison, accuracy: float) -> Table:
    experiment = comparison.experiment
    contests = {
        (each.label, each.group): each
        for each in comparison.contests
        if accuracy in each.accuracies
    }
    labels = list(dict.fromkeys(label for label, _ in contests))
    solvers = {each.group: _solvers_at(each.group, comparison) for each in comparison.contests}
    sizes = list(solvers)
    has_fixed = any(each.free not in (None, each.n) for each in comparison.contests)

    def headings(size: str) -> list[str]:
        return ["n", *["free"] * has_fixed, *solvers[size], *["gain"] * bool(experiment.baseline)]

    def cells(label: str, size: str) -> list[Cell]:
        if (contest := contests.get((label, size))) is None:
            return [Cell(None, "")] * len(headings(size))
        found = [plain(contest.n), *[free_cell(contest)] * has_fixed]
        found += [cell for cell, _ in cost_cells(contest, solvers[size], accuracy)]
        return [*found, _gain(comparison, contest, accuracy)] if experiment.baseline else found

    parts = {size: [cells(label, size) for label in labels] for size in sizes}
    rows = [
        [plain(label), *(cell for size in sizes for cell in parts[size][place])]
        for place, label in enumerate(labels)
    ]
    groups = {f"{size} {heading}": size for size in sizes for heading in headings(size)}
    notes = [cost_note(experiment), *[FREE] * has_fixed]
    if experiment.baseline:
        notes.append(
            f"Gain: the count of {experiment.baseline} over that of {_leader(comparison)}. It is a "
            "bound where only one of them reached the accuracy."
        )
        notes += [_mean_gain(size, [row[-1] for row in parts[size]]) for size in sizes]
    name = experiment.name + f"-{accuracy_text(accuracy)}" * (len(comparison.accuracies) > 1)
    return Table(
        name,
        f"Evaluations to reach the accuracy {accuracy_text(accuracy)}",
        ["Problem", *groups],
        rows,
        notes + standing_notes(experiment),
        data_columns={"accuracy": [accuracy] * len(rows)},
        groups=groups,
    )


def _solvers_at(size: str, comparison: Comparison) -> list[str]:
    """A slow solver may be run at the small sizes only, and then has no column at the others."""
    asked = {name for each in comparison.contests if each.group == size for name in each.attempts}
    return [name for name in comparison.solvers if name in asked]


def _leader(comparison: Comparison) -> str:
    """The solver whose gain is shown: the first but the baseline."""
    return next(each for each in comparison.solvers if each != comparison.experiment.baseline)


def _gain(comparison: Comparison, contest: Contest, accuracy: float) -> Cell:
    solvers = comparison.experiment.baseline, _leader(comparison)
    if not all(solver in contest.takers for solver in solvers):
        return MISSING
    if any(each.failure for solver in solvers for each in contest.attempts[solver]):
        return MISSING
    runs = [contest.costs(solver, accuracy) for solver in solvers]
    slow, quick = (float(profiles.expected_running_time(*each)) for each in runs)
    if math.isfinite(slow) and math.isfinite(quick):
        return Cell(slow / quick, _ratio_text(slow / quick))
    if math.isfinite(quick):
        bound = runs[0][1].sum() / quick
        return Cell(bound, f">{_ratio_text(bound)}", is_cut_off=True)
    if math.isfinite(slow):
        return Cell(None, f"<{_ratio_text(slow / runs[1][1].sum())}")
    return MISSING


def _ratio_text(ratio: float) -> str:
    return f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.1f}" if ratio >= 1 else f"{ratio:.2g}"


def _mean_gain(size: str, gains: list[Cell]) -> str:
    known = [cell.value for cell in gains if cell.is_finished]
    above, below = (sum(cell.text.startswith(sign) for cell in gains) for sign in "><")
    mean = f"{_ratio_text(geometric_mean(known))} in the geometric mean" if known else "unknown"
    return (
        f"{size}: the gain is {mean}, over the {len(known)} problems that both solve. It has a "
        f"lower bound on {above} more, and an upper bound on {below}."
    )
