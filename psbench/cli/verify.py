"""psbench verify"""

from typing import TYPE_CHECKING

import click

from psbench.cli import campaign
from psbench.cli.output import Output, output_options

if TYPE_CHECKING:
    from psbench.experiments.runner import Runner


@click.command()
@campaign.table_option
@output_options
@campaign.runner_options
def verify(numbers: tuple[int, ...], output: Output, runner: "Runner") -> None:
    """Judge every published figure, and test the paper's conclusions.

    The exit status is 1 if a figure that should be exact is not.
    """
    from psbench.experiments.config import paper_table
    from psbench.paper.conclusions import check_conclusions
    from psbench.paper.report import verdict_data, verdict_tables
    from psbench.paper.verdicts import judge
    from psbench.reports.render import render

    experiments = {
        number: paper_table(number) for number in sorted(set(numbers or campaign.TABLES))
    }
    results = runner.results(run for each in experiments.values() for run in each.runs())
    campaign.exit_if_runs_failed(results)
    verdicts = judge(experiments, results, runner.show)
    if output.is_data:
        tables = [verdict_data(verdicts)]
    else:
        tables = verdict_tables(verdicts, check_conclusions(experiments, results))
    output.write("verification", render(tables, output.style))
    if regressions := [verdict for verdict in verdicts if verdict.is_regression]:
        places = "; ".join(str(verdict.figure) for verdict in regressions[:5])
        raise click.ClickException(
            f"{len(regressions)} figures should be exact and are not: {places}"
        )
