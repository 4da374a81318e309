"""The tables of a comparison that each format gets."""

from dataclasses import replace

from psbench.experiments.experiment import Experiment
from psbench.reports.comparison.by_size import costs_by_size
from psbench.reports.comparison.contests import Comparison, accuracy_text
from psbench.reports.comparison.costs import all_costs, costs
from psbench.reports.comparison.summaries import overview, summaries
from psbench.reports.tables.table import Table


def table_names(experiment: Experiment, as_data: bool) -> list[str]:
    name, accuracies = experiment.name, experiment.accuracies
    each = [name + f"-{accuracy_text(accuracy)}" * (len(accuracies) > 1) for accuracy in accuracies]
    return [name] if as_data else [f"{name}-summary", *each]


def tables(comparison: Comparison, style: str, are_apart: bool = False) -> list[Table]:
    is_by_size = comparison.experiment.layout == "sizes"
    lay_out = costs_by_size if is_by_size else costs
    each = [lay_out(comparison, accuracy) for accuracy in comparison.accuracies]
    if style in ("csv", "json"):
        return [all_costs(comparison, each)]
    if are_apart or is_by_size:
        return [*summaries(comparison), *each]
    first = []
    if any(contest.group for contest in comparison.contests):
        first = [table for table in [overview(comparison)] if len(table.rows) > 1]
        each = [
            replace(table, title=f"{problems.title}: {table.title.lower()}")
            for problems in comparison.classes
            for table in (costs(comparison, at, problems) for at in problems.accuracies)
        ]
    return [*first, *summaries(comparison), *each]
