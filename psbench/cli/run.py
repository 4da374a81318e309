"""psbench run"""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from psbench.cli import campaign
from psbench.cli.output import Output, output_options
from psbench.errors import InputError
from psbench.files import file_name

if TYPE_CHECKING:
    from psbench.runner.campaign import Runner


@click.command()
@click.argument("configs", metavar="[CONFIG.toml]...", nargs=-1, type=click.Path(path_type=Path))
@campaign.table_option
@click.option("--all", "all_tables", is_flag=True, help="All six tables.")
@click.option("--compare", is_flag=True, help="Show the published figures beside ours.")
@click.option("--no-times", is_flag=True, help="Leave out the times, which never repeat.")
@output_options
@campaign.report_option
@campaign.runner_options
def run(
    configs: tuple[Path, ...],
    numbers: tuple[int, ...],
    all_tables: bool,
    compare: bool,
    no_times: bool,
    output: Output,
    report: Path,
    runner: "Runner",
) -> None:
    """Reproduce tables of the paper, or run your own experiments."""
    from psbench.catalog.registry import split_file_name
    from psbench.experiments.config import paper_table, read_config

    numbers = tuple(campaign.TABLES if all_tables else dict.fromkeys(numbers))
    if not numbers and not configs:
        raise InputError("nothing to run; give --table N, --all or a TOML file")
    if compare and not numbers:
        raise InputError("--compare applies to the paper's tables; add --table N or --all")
    for path in configs:
        if split_file_name(str(path)):
            raise InputError(
                f"run takes a TOML file; for a problem file, use: psbench solve {path}"
            )
        if not path.exists() and (
            meant := re.fullmatch(r"(?i)(?:table[ _-]?)?([1-6])(?:\.toml)?", str(path))
        ):
            raise InputError(f"there is no file {path}; did you mean --table {meant[1]}?")
    experiments = [*map(paper_table, numbers), *map(read_config, dict.fromkeys(configs))]
    names = [file_name(experiment.name) for experiment in experiments]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two experiments are called {twice[0]}; rename a file, or run them apart")
    folders = campaign.check_places(experiments, output, report)
    source = click.get_current_context().get_parameter_source("report")
    if not folders and source is not ParameterSource.DEFAULT:
        click.echo('Warning: --report has no effect without layout = "comparison"', err=True)
    results = campaign.results_of(runner, experiments, output)

    from psbench.paper.annotation import beside_published, with_marks
    from psbench.reports.layouts import lay_out, without_times

    comparisons = {
        each.name: campaign.comparison_of(runner, each, results)
        for each in experiments
        if each.is_comparison
    }
    tables = [
        table
        for each in experiments
        for table in (
            campaign.comparison_tables(comparisons[each.name], output)
            if each.is_comparison
            else [lay_out(each, results)]
        )
    ]
    for place, number in enumerate(numbers):
        tables[place] = (beside_published if compare else with_marks)(number, tables[place])
    output.write_tables(list(map(without_times, tables)) if no_times else tables)
    for name, comparison in comparisons.items():
        campaign.write_comparison(comparison, folders[name])
    campaign.exit_if_runs_failed(results)
