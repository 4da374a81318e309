"""psbench run"""

import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from psbench.cli import campaign, figures
from psbench.cli.output import Output, output_options
from psbench.errors import InputError
from psbench.files import file_name

if TYPE_CHECKING:
    from psbench.experiments.experiment import Experiment
    from psbench.reports.tables.table import Table
    from psbench.runner.campaign import Runner
    from psbench.runner.records import Results


@click.command()
@click.argument("configs", metavar="[CONFIG.toml]...", nargs=-1, type=click.Path(path_type=Path))
@campaign.table_option
@click.option("--all", "all_tables", is_flag=True, help="All six tables.")
@click.option("--compare", is_flag=True, help="Show the published figures beside ours.")
@click.option("--no-times", is_flag=True, help="Leave out the times, which never repeat.")
@click.option("--baseline", metavar="SOLVER", help="Sum up a table of counts against this solver.")
@figures.plot_option("the growth of Table 3, or of a scaling table,")
@output_options
@campaign.report_option
@campaign.runner_options
def run(
    configs: tuple[Path, ...],
    numbers: tuple[int, ...],
    all_tables: bool,
    compare: bool,
    no_times: bool,
    baseline: str | None,
    plot: Path | None,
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
    if baseline is not None:
        experiments = [replace(each, baseline=baseline) for each in experiments]
    figures.check_plot(plot, output)
    scalings = [each for each in experiments if each.layout == "scaling"]
    if plot is not None and len(scalings) != 1:
        raise InputError('--plot draws one table: give --table 3, or layout = "scaling"')
    names = [file_name(experiment.name) for experiment in experiments]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two experiments are called {twice[0]}; rename a file, or run them apart")
    folders = campaign.check_places(experiments, output, report)
    source = click.get_current_context().get_parameter_source("report")
    if not folders and source is not ParameterSource.DEFAULT:
        click.echo('Warning: --report has no effect without layout = "comparison"', err=True)
    results = campaign.results_of(runner, experiments, output)

    from psbench.reports.tables.layouts import without_times

    comparisons = {
        each.name: campaign.comparison_of(runner, each, results)
        for each in experiments
        if each.is_comparison
    }
    tables = []
    for experiment, number in zip_longest(experiments, numbers):
        if experiment.is_comparison:
            tables += campaign.comparison_tables(comparisons[experiment.name], output)
        else:
            tables += _tables_of(experiment, results, number, compare)
    output.write_tables(list(map(without_times, tables)) if no_times else tables)
    if plot is not None:
        _draw_growth(scalings[0], results, 3 in numbers or compare, plot)
    for name, comparison in comparisons.items():
        campaign.write_comparison(comparison, folders[name])
    campaign.exit_if_runs_failed(results)


def _tables_of(
    experiment: "Experiment", results: "Results", number: int | None, compare: bool
) -> list["Table"]:
    """`number` is that of the paper's table, if it is one."""
    from psbench.paper.annotation import beside_published, with_marks
    from psbench.reports.tables.baseline import against_baseline
    from psbench.reports.tables.layouts import lay_out

    table = lay_out(experiment, results)
    if number is not None:
        table = (beside_published if compare else with_marks)(number, table)
    return [table, against_baseline(experiment, results)] if experiment.baseline else [table]


def _draw_growth(
    experiment: "Experiment", results: "Results", with_published: bool, path: Path
) -> None:
    from psbench.paper.annotation import published_counts
    from psbench.reports.charts.growth import growth_chart
    from psbench.reports.tables.growth import growths

    counts = published_counts(experiment) if with_published else {}
    found = growths(experiment, results, {run: each.value for run, each in counts.items()})
    figures.save(growth_chart(experiment.title, found), path)
