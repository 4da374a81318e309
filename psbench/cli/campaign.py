"""What the commands that make many runs have in common."""

import functools
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from psbench.cli.output import Command, ProgressLine
from psbench.errors import InputError

if TYPE_CHECKING:
    from psbench.experiments.experiment import Experiment
    from psbench.experiments.runs import Results

TABLES = range(1, 7)

table_option = click.option(
    "--table",
    "numbers",
    type=click.IntRange(TABLES[0], TABLES[-1]),
    multiple=True,
    metavar="N",
    help="A table of the paper; repeatable.",
)
report_option = click.option(
    "--report",
    type=click.Path(file_okay=False, path_type=Path),
    default="comparison",
    show_default=True,
    help="The folder for a comparison's figures and HTML page.",
)


def runner_options(command: Command) -> Command:
    """Gives the command one argument, `runner`."""

    @click.option("--jobs", "-j", type=click.IntRange(1), default=1, help="Local processes.")
    @click.option("--scheduler", metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
    @click.option("--timeout", type=float, metavar="SECONDS", help="Give up a run after this long.")
    @click.option("--fresh", is_flag=True, help="Recompute the runs that are stored.")
    @click.option(
        "--store",
        type=click.Path(file_okay=False, path_type=Path),
        default=".psbench",
        envvar="PSBENCH_STORE",
        show_default=True,
        show_envvar=True,
        help="The folder of finished runs.",
    )
    @functools.wraps(command)
    def wrapped(
        jobs: int,
        scheduler: str | None,
        timeout: float | None,
        fresh: bool,
        store: Path,
        **options: Any,
    ) -> Any:
        from psbench.experiments.runner import Runner
        from psbench.experiments.store import Store

        if timeout is not None and not 0 < timeout <= math.inf:
            raise InputError(f"--timeout must be a positive number of seconds, not {timeout:g}")
        if scheduler is not None and jobs > 1:
            raise InputError("--jobs and --scheduler exclude each other; give one of them")
        runner = Runner(Store(store), fresh, jobs, timeout, scheduler, ProgressLine())
        return command(runner=runner, **options)

    return wrapped


def names_in(values: tuple[str, ...], option: str) -> list[str]:
    """The names in a repeatable option that also takes commas."""
    names = [name.strip() for value in values for name in value.split(",") if name.strip()]
    if not names:
        raise InputError(f"{option} is empty; give one name or more, separated by commas")
    return names


def write_comparison(experiment: "Experiment", results: "Results", folder: Path) -> None:
    from psbench.reports.comparison import Comparison
    from psbench.reports.page import write_report

    page = write_report(Comparison(experiment, results), folder)
    click.echo(f"Profiles and convergence plots: {page}", err=True)


def exit_if_runs_failed(results: "Results") -> None:
    from psbench.experiments.runs import Failure

    failures = {run: result for run, result in results.items() if isinstance(result, Failure)}
    for run, failure in failures.items():
        click.echo(f"Failed: {run}: {failure.reason}", err=True)
    if failures:
        click.get_current_context().exit(1)
