"""Test the paper's conclusions on our own numbers."""

from collections.abc import Iterator
from statistics import geometric_mean
from typing import NamedTuple

from psbench.experiments.experiment import Experiment
from psbench.paper.published import figures
from psbench.reports.tables.growth import fit_growth, growths
from psbench.runner.records import Record, Results

Counts = dict[str, float]  # by variant

_GROWTH_CLAIMS = {
    "Lminsurf GR": ("With structure, the cost grows about linearly for Lminsurf.", 1),
    "Broyden 3D GR": ("With structure, the cost is about flat for Broyden 3D.", 0),
    "Lminsurf OR": ("Without structure, the cost grows about quadratically for Lminsurf.", 2),
    "Broyden 3D OR": ("Without structure, the cost grows about quadratically for Broyden 3D.", 2),
}


class Conclusion(NamedTuple):
    claim: str
    holds: bool
    evidence: str


def check_conclusions(experiments: dict[int, Experiment], results: Results) -> list[Conclusion]:
    """Those that rest on the given tables."""
    conclusions: list[Conclusion] = []
    if 2 in experiments:
        conclusions += _on_variants(experiments[2], results)
    if 3 in experiments:
        conclusions += _on_growth(experiments[3], results)
    return conclusions


def _ratio(rows: list[Counts], first: str, second: str) -> tuple[float, str]:
    ratios = [row[first] / row[second] for row in rows]
    mean, lower = geometric_mean(ratios), sum(ratio < 1 for ratio in ratios)
    return mean, f"{first}/{second} = {mean:.2g}, lower on {lower} of {len(rows)}"


def _on_variants(experiment: Experiment, results: Results) -> Iterator[Conclusion]:
    scalar: dict[str, Counts] = {}  # the problems whose subspaces all have one dimension
    others: dict[str, Counts] = {}
    for selection, _, run in experiment.cases:
        record = results[run]
        assert isinstance(record, Record)
        group = scalar if record.r == run.n else others
        group.setdefault(selection.label, {})[run.solver.name] = record.evaluations
    rows = [*scalar.values(), *others.values()]

    structure, evidence = _ratio(rows, "GR", "OR")
    yield Conclusion("Structure cuts the cost.", structure < 0.5, f"{evidence} (test: below 0.5)")

    greedy, evidence = _ratio(rows, "G", "plain")
    yield Conclusion("Greedy gains a little.", 0.75 < greedy < 1, f"{evidence} (test: 0.75 to 1)")

    structured, evidence = _ratio(list(others.values()), "GR", "G")
    whole, more = _ratio(rows, "OR", "O")
    yield Conclusion(
        "Reversing helps where a subspace has more than one dimension.",
        max(structured, whole) < 1,
        f"{evidence}; {more} (test: both below 1)",
    )

    same = sum(row["GR"] == row["G"] and row["R"] == row["plain"] for row in scalar.values())
    yield Conclusion(
        "Reversing changes nothing where all subspaces have one dimension.",
        same == len(scalar),
        f"GR = G and R = plain on {same} of {len(scalar)} (test: all)",
    )


def _on_growth(experiment: Experiment, results: Results) -> Iterator[Conclusion]:
    for growth in growths(experiment, results):
        column = f"{growth.problem} {growth.solver}"
        claim, power = _GROWTH_CLAIMS[column]
        printed = [figure for figure in figures(3) if figure.column == column]
        ours, theirs = growth.fit, fit_growth([(int(each.row), each.value) for each in printed])
        assert ours is not None and theirs is not None
        smallest, largest = growth.finished[0].free, growth.finished[-1].free
        yield Conclusion(
            claim,
            abs(ours[0] - power) < 0.5,
            f"exponent {ours[0]:.2f} for n = {smallest} to {largest}, {theirs[0]:.2f} in the paper "
            f"(test: within 0.5 of {power})",
        )
