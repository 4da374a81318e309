"""psbench run"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from psbench.cli import campaign
from psbench.cli.output import Output, output_options
from psbench.errors import InputError
from psbench.files import check_writable, file_name

if TYPE_CHECKING:
    from psbench.experiments.runner import Runner


@click.command()
@click.argument("configs", metavar="[CONFIG.toml]...", nargs=-1, type=click.Path(path_type=Path))
@campaign.table_option
@click.option("--all", "all_tables", is_flag=True, help="All six tables.")
@click.option("--compare", is_flag=True, help="Show the published figures beside ours.")
@output_options
@campaign.report_option
@campaign.runner_options
def run(
    configs: tuple[Path, ...],
    numbers: tuple[int, ...],
    all_tables: bool,
    compare: bool,
    output: Output,
    report: Path,
    runner: "Runner",
) -> None:
    """Reproduce tables of the paper, or run your own experiments."""
    from psbench.experiments.config import paper_table, read_config

    numbers = tuple(campaign.TABLES if all_tables else dict.fromkeys(numbers))
    if not numbers and not configs:
        raise InputError("nothing to run; give --table N, --all or a TOML file")
    if compare and not numbers:
        raise InputError("--compare applies to the paper's tables; add --table N or --all")
    experiments = [*map(paper_table, numbers), *map(read_config, dict.fromkeys(configs))]
    names = [file_name(experiment.name) for experiment in experiments]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two experiments are called {twice[0]}; rename a file, or run them apart")
    comparisons = [experiment for experiment in experiments if experiment.is_comparison]
    if comparisons:
        check_writable(report / "index.html")
    results = runner.results(run for experiment in experiments for run in experiment.runs())

    from psbench.paper.annotation import beside_published, with_marks
    from psbench.reports.layouts import lay_out

    tables = [lay_out(experiment, results) for experiment in experiments]
    for place, number in enumerate(numbers):
        tables[place] = (beside_published if compare else with_marks)(number, tables[place])
    output.write_tables(tables)
    for experiment in comparisons:
        folder = report / file_name(experiment.name) if len(comparisons) > 1 else report
        campaign.write_comparison(experiment, results, folder)
    campaign.exit_if_runs_failed(results)
