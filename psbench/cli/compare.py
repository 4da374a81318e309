"""psbench compare"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from psbench.cli import campaign
from psbench.cli.output import Output, output_options
from psbench.files import check_writable

if TYPE_CHECKING:
    from psbench.experiments.runner import Runner


@click.command()
@click.option(
    "--solvers",
    multiple=True,
    default=["GR,M,cobyqa"],
    show_default=True,
    help="Variants; nelder-mead, powell, cobyqa, l-bfgs-b, newuoa, upoqa; or solver files.",
)
@click.option(
    "--problems",
    multiple=True,
    help="Names, problem files or cutest:NAME, separated by commas.  [default: the paper's 16]",
)
@click.option("--n", "sizes", help="The sizes of every problem.  [default: its own]")
@click.option("--accuracy", type=float, help="The share of f(x0) - f* left.  [default: 1e-7]")
@click.option("--tol", type=float, help="The step size at which to stop.  [default: 1e-8]")
@click.option("--max-evals", type=float, help="The budget of each run.  [default: 500(n + 1)]")
@output_options
@campaign.report_option
@campaign.runner_options
def compare(
    solvers: tuple[str, ...],
    problems: tuple[str, ...],
    sizes: str | None,
    accuracy: float | None,
    tol: float | None,
    max_evals: float | None,
    output: Output,
    report: Path,
    runner: "Runner",
) -> None:
    """Compare solvers: a table, profiles and convergence plots."""
    from psbench.catalog.registry import find_problem
    from psbench.experiments.config import paper_table, sizes_of
    from psbench.experiments.experiment import COMPARISON_ACCURACY, Experiment, Selection
    from psbench.experiments.solvers import find_solver

    check_writable(report / "index.html")
    found = tuple(map(find_solver, campaign.names_in(solvers, "--solvers")))
    if problems:
        entries = list(map(find_problem, campaign.names_in(problems, "--problems")))
    else:
        entries = [selection.problem for selection in paper_table(2).selections]
    experiment = Experiment(
        name="comparison",
        title="Comparison of " + ", ".join(solver.name for solver in dict.fromkeys(found)),
        layout="comparison",
        selections=tuple(
            Selection(each, sizes_of(each, sizes), found, each.label) for each in entries
        ),
        tol=tol,
        max_evals=max_evals,
        accuracy=COMPARISON_ACCURACY if accuracy is None else accuracy,
    )
    results = runner.results(experiment.runs())

    from psbench.reports.layouts import lay_out

    output.write_tables([lay_out(experiment, results)])
    campaign.write_comparison(experiment, results, report)
    campaign.exit_if_runs_failed(results)
