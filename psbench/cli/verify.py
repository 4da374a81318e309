"""psbench verify"""

from typing import TYPE_CHECKING

import click

from psbench.cli import campaign
from psbench.cli.output import Output, output_options
from psbench.cli.ticker import ticking

if TYPE_CHECKING:
    from psbench.runner.campaign import Runner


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
    from psbench.reports.tables.layouts import standing_notes
    from psbench.reports.tables.notes import tables_named
    from psbench.reports.tables.render import render

    experiments = {
        number: paper_table(number) for number in sorted(set(numbers or campaign.TABLES))
    }
    output.check("verification")
    results = campaign.results_of(runner, experiments.values(), output)
    campaign.exit_if_runs_failed(results)
    doing = [""]
    with ticking(lambda: doing[-1]):
        verdicts = judge(experiments, results, doing.append)
    if output.is_data:
        tables = [verdict_data(verdicts)]
    else:
        owners: dict[str, list[str]] = {}
        for number, experiment in experiments.items():
            for note in standing_notes(experiment):
                owners.setdefault(note, []).append(str(number))
        notes = [f"The paper's {tables_named(own)}: {note}" for note, own in owners.items()]
        tables = verdict_tables(verdicts, check_conclusions(experiments, results), notes)
    output.write("verification", render(tables, output.style))
    if regressions := [verdict for verdict in verdicts if verdict.is_regression]:
        places = "; ".join(str(verdict.figure) for verdict in regressions[:5])
        raise click.ClickException(
            f"{len(regressions)} figures should be exact and are not: {places}"
        )
