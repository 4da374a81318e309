"""psbench compare"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from psbench.cli import campaign, completion
from psbench.cli.output import Output, output_options
from psbench.errors import InputError

if TYPE_CHECKING:
    from psbench.runner.campaign import Runner


@click.command()
@click.option(
    "--solvers",
    multiple=True,
    default=["GR,M,cobyqa"],
    show_default=True,
    shell_complete=completion.solvers,
    help="Variants; nelder-mead, powell, cobyqa, cobyla, slsqp, l-bfgs-b, newuoa, bobyqa, upoqa, "
    "dfols, least-squares, nomad, cma-es; or solver files. "
    "Each may be written label=name(option=value).",
)
@click.option(
    "--problems",
    multiple=True,
    shell_complete=completion.problems,
    help="Names, problem files or SUITE:NAME, separated by commas.  [default: the suite paper]",
)
@campaign.suite_options
@click.option(
    "--n", "sizes", help="The sizes of every problem; in a suite, the nearest.  [default: its own]"
)
@click.option(
    "--feature",
    "features",
    multiple=True,
    help="noise=1e-3, absolute-noise=1e-3, digits=4, failures=0.1, moved-start=0.1, permuted, "
    "units=9, whole or no-residuals. Several apply together.",
)
@click.option("--seeds", type=click.IntRange(1), help="Repeat each run so often.  [default: 1]")
@click.option(
    "--accuracy",
    "accuracies",
    multiple=True,
    help="The shares of f(x0) - f* left.  [default: 1e-7]",
)
@click.option("--tol", type=float, help="The step size at which to stop.  [default: 1e-8]")
@click.option("--max-evals", help="The budget of each run, such as 100n.  [default: 500(n+1)]")
@output_options
@campaign.report_option
@campaign.runner_options
def compare(
    solvers: tuple[str, ...],
    problems: tuple[str, ...],
    suite: dict[str, Any],
    sizes: str | None,
    features: tuple[str, ...],
    seeds: int | None,
    accuracies: tuple[str, ...],
    tol: float | None,
    max_evals: str | None,
    output: Output,
    report: Path,
    runner: "Runner",
) -> None:
    """Compare solvers: tables, and a report with profiles and the data."""
    from psbench.experiments.config import experiment_from

    keys = campaign.given(
        layout="comparison",
        solvers=campaign.names_in(solvers, "--solvers"),
        problems=campaign.names_in(problems, "--problems") if problems else None,
        n=sizes,
        features=campaign.names_in(features, "--feature") if features else None,
        seeds=seeds,
        accuracy=_numbers(accuracies) if accuracies else None,
        tol=tol,
        max_evals=max_evals,
    )
    experiment = experiment_from(
        keys | (suite if suite or problems else {"suite": "paper"}), "comparison"
    )
    experiment = replace(experiment, title="Comparison of " + ", ".join(experiment.solvers))
    campaign.check_places([experiment], output, report)
    results = campaign.results_of(runner, [experiment], output)

    comparison = campaign.comparison_of(runner, experiment, results)
    output.write_tables(campaign.comparison_tables(comparison, output))
    campaign.write_comparison(comparison, report)
    campaign.exit_if_runs_failed(results)


def _numbers(texts: tuple[str, ...]) -> list[float]:
    names = campaign.names_in(texts, "--accuracy")
    try:
        return list(map(float, names))
    except ValueError:
        raise InputError(
            f"--accuracy takes numbers, as in 1e-3,1e-7, not {','.join(names)}"
        ) from None
