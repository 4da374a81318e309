"""What the commands that make many runs have in common."""

import functools
import math
import re
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from psbench.cli import completion
from psbench.cli.output import Command, Output
from psbench.cli.ticker import reading_text, ticking
from psbench.errors import InputError
from psbench.files import file_name

if TYPE_CHECKING:
    from psbench.experiments.experiment import Experiment
    from psbench.reports.comparison.contests import Comparison
    from psbench.reports.tables.table import Table
    from psbench.runner.campaign import Runner
    from psbench.runner.records import Results

TABLES = range(1, 7)


def _table_numbers(context: Any, parameter: Any, texts: tuple[str, ...]) -> tuple[int, ...]:
    kind: Any = click.IntRange(TABLES[0], TABLES[-1])
    names = names_in(texts, "--table") if texts else []
    return tuple(kind.convert(name, parameter, context) for name in names)


table_option = click.option(
    "--table",
    "numbers",
    callback=_table_numbers,
    multiple=True,
    metavar="N",
    help="Tables of the paper, from 1 to 6, as in 2 or 2,3.",
)
report_option = click.option(
    "--report",
    type=click.Path(file_okay=False, path_type=Path),
    default="comparison",
    show_default=True,
    help="The folder for a comparison's figures and HTML page.",
)


traceback_option = click.option(
    "--traceback",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, wanted: context.meta.update(traceback=wanted),
    help="Show the whole traceback of an exception in your code.",
)


def suite_options(command: Command) -> Command:
    """Gives the command one argument, `suite`: those keys of an experiment."""

    @click.option(
        "--suite",
        "suites",
        multiple=True,
        shell_complete=completion.suites,
        help="paper, simulators, designs, disguises, nist, more-wild, cartis-roberts, cutest, "
        "scalable, a problem file, or a folder.",
    )
    @click.option("--dimensions", help="Only the suite's problems of these sizes, such as 2..12.")
    @click.option(
        "--only",
        multiple=True,
        help="Only those that are bounded or unbounded, structured or unstructured, least-squares "
        "or general, equations or minimization, constrained or unconstrained.",
    )
    @functools.wraps(command)
    def wrapped(
        suites: tuple[str, ...], dimensions: str | None, only: tuple[str, ...], **options: Any
    ) -> Any:
        if not suites and (only or dimensions):
            raise InputError("--dimensions and --only filter a suite; name one with --suite")
        suite = given(
            suite=names_in(suites, "--suite") if suites else None,
            dimensions=dimensions,
            only=names_in(only, "--only") if only else None,
        )
        return command(suite=suite, **options)

    return wrapped


def runner_options(command: Command) -> Command:
    """Gives the command one argument, `runner`."""

    @click.option("--jobs", "-j", type=click.IntRange(1), default=1, help="Local processes.")
    @click.option("--scheduler", metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
    @click.option("--timeout", type=float, metavar="SECONDS", help="Give up a run after this long.")
    @click.option("--in-process", is_flag=True, help="Run here, so that breakpoint() works.")
    @traceback_option
    @click.option("--fresh", is_flag=True, help="Recompute the runs that are stored.")
    @click.option(
        "--reuse-external",
        is_flag=True,
        help="Reuse stored runs even if their simulator cannot be reached to check them.",
    )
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
        in_process: bool,
        fresh: bool,
        reuse_external: bool,
        store: Path,
        **options: Any,
    ) -> Any:
        from psbench.runner.campaign import Runner
        from psbench.runner.store import Store

        if timeout is not None and not 0 < timeout <= math.inf:
            raise InputError(f"--timeout must be a positive number of seconds, not {timeout:g}")
        if scheduler is not None and jobs > 1:
            raise InputError("--jobs and --scheduler exclude each other; give one of them")
        if in_process and (jobs > 1 or scheduler is not None or timeout is not None):
            raise InputError("--in-process excludes --jobs, --scheduler and --timeout; drop those")
        if fresh and reuse_external:
            raise InputError("--fresh and --reuse-external exclude each other; give one of them")
        tell = functools.partial(click.echo, err=True)
        runner = Runner(
            Store(store), fresh, jobs, timeout, scheduler, in_process, reuse_external, tell
        )
        try:
            return command(runner=runner, **options)
        except KeyboardInterrupt as interrupt:
            again = "the same command" + ", without --fresh," * fresh
            interrupt.add_note(f"The finished runs are kept in {store}, and {again} goes on.")
            raise

    return wrapped


def given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def results_of(runner: "Runner", experiments: Iterable["Experiment"], output: Output) -> "Results":
    from psbench.experiments.running import run_experiments

    tally = runner.tally

    def text() -> str:
        latest = [
            f": {reading_text(reader())}, {run}" for run, reader in tally.under_way.copy().items()
        ]
        return f"{tally.done}/{tally.wanted} runs" + "".join(latest[:1])

    with ticking(text):
        results = run_experiments(runner, experiments, output.check)
    if tally.reused or sys.stderr.isatty():
        click.echo(
            f"Reused {tally.reused} of {tally.wanted} runs from {runner.store.folder}.", err=True
        )
    return results


def names_in(values: tuple[str, ...], option: str) -> list[str]:
    """The names in a repeatable option that also takes commas, but not within parentheses."""
    pieces = (piece for value in values for piece in re.split(r",(?![^()]*\))", value))
    names = [piece.strip() for piece in pieces if piece.strip()]
    if not names:
        raise InputError(f"{option} is empty; give one name or more, separated by commas")
    return names


def check_places(experiments: list["Experiment"], output: Output, report: Path) -> dict[str, Path]:
    """Refuse outputs that would replace a user's file. Returns the folder of each report."""
    from psbench.reports.comparison import standings
    from psbench.reports.comparison.page import file_names
    from psbench.reports.folders import ReportFolder
    from psbench.reports.tables.baseline import summary_name

    comparisons = [each for each in experiments if each.is_comparison]
    folders = {
        each.name: report / file_name(each.name) if len(comparisons) > 1 else report
        for each in comparisons
    }
    tables = [each.name for each in experiments if not each.is_comparison]
    tables += [
        summary_name(each) for each in experiments if each.baseline and not each.is_comparison
    ]
    tables += [name for each in comparisons for name in standings.table_names(each, output.is_data)]
    output.check(*tables)
    for each in comparisons:
        folder, names = folders[each.name], file_names(each)
        ReportFolder(folder).check(names)
        written = {path.resolve() for path in map(output.path_for, tables) if path}
        for name in [name for name in names if (folder / name).resolve() in written]:
            raise InputError(f"--output and --report would both write {name}; choose another path")
    return folders


def comparison_of(runner: "Runner", experiment: "Experiment", results: "Results") -> "Comparison":
    from psbench.experiments.lowest import lowest_values
    from psbench.reports.comparison.contests import Comparison

    with ticking(lambda: "reference runs, to find f*"):
        return Comparison(experiment, results, lowest_values(runner, experiment, results))


def write_comparison(comparison: "Comparison", folder: Path) -> None:
    from psbench.reports.comparison.page import write_report

    click.echo(f"Report: {write_report(comparison, folder)}", err=True)


def comparison_tables(comparison: "Comparison", output: Output) -> list["Table"]:
    from psbench.reports.comparison import standings
    from psbench.reports.comparison.caveats import caveats

    for caveat in caveats(comparison):
        click.echo(f"Warning: {caveat}", err=True)
    return standings.tables(comparison, output.style, output.is_folder)


def exit_if_runs_failed(results: "Results") -> None:
    from psbench.runner.records import Failure

    context, by_reason = click.get_current_context(), defaultdict(list)
    for run, result in results.items():
        if isinstance(result, Failure):
            by_reason[result.reason].append((run, result))
    for reason, [(run, failure), *others] in by_reason.items():
        if context.meta.get("traceback"):
            click.echo(failure.traceback, err=True, nl=False)
        more = f" and {len(others)} more" * bool(others)
        click.echo(
            f"{'Stopped' if failure.is_timeout else 'Failed'}: {run}{more}: {reason}", err=True
        )
    if by_reason:
        context.exit(1)
