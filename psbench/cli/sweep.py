"""psbench sweep"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from psbench.cli import campaign, completion, figures
from psbench.cli.output import Output, output_options
from psbench.errors import InputError

if TYPE_CHECKING:
    from psbench.runner.campaign import Runner


@click.command()
@click.argument("problem", shell_complete=completion.problems)
@click.option("--n", "sizes", required=True, help="Such as 9..196, 9,16,25 or 10..100:10.")
@click.option(
    "--variant",
    "--solvers",
    "variants",
    multiple=True,
    default=["GR,OR"],
    show_default=True,
    shell_complete=completion.solvers,
    help="Variants, peers or solver files.",
)
@click.option("--tol", type=float, help="The step size at which to stop.  [default: 1e-5]")
@click.option(
    "--max-evals", help="The budget of each run, such as 5000 or 100n.  [default: 600000]"
)
@click.option("--compare", is_flag=True, help="Show the paper's counts beside ours.")
@figures.plot_option("the growth")
@output_options
@campaign.runner_options
def sweep(
    problem: str,
    sizes: str,
    variants: tuple[str, ...],
    tol: float | None,
    max_evals: str | None,
    compare: bool,
    plot: Path | None,
    output: Output,
    runner: "Runner",
) -> None:
    """Count evaluations over a range of n, and fit their growth.

    PROBLEM is a name from `psbench problems`, a problem file or cutest:NAME.
    """
    from psbench.experiments.config import experiment_from
    from psbench.paper.annotation import beside_counts, published_counts

    figures.check_plot(plot, output)
    solvers = campaign.names_in(variants, "--variant")
    keys = campaign.given(
        problems=[problem], n=sizes, solvers=solvers, tol=tol, max_evals=max_evals
    )
    experiment = experiment_from({"layout": "scaling", **keys}, "sweep")
    entry = experiment.selections[0].problem
    title = f"{entry.label}: function evaluations by dimension"
    experiment = replace(experiment, name=entry.name, title=title)
    published = published_counts(experiment) if compare else {}
    if compare and not published:
        raise InputError(
            "the paper has no count for these runs; leave out --compare, or sweep lminsurf or "
            "broyden3d with GR or OR, at their default rules and tolerance"
        )
    output.check(experiment.name)
    results = campaign.results_of(runner, [experiment], output)

    from psbench.reports.tables.growth import growths, with_growth
    from psbench.reports.tables.layouts import lay_out

    found = growths(experiment, results, {run: each.value for run, each in published.items()})
    table = with_growth(lay_out(experiment, results), found)
    output.write_tables([beside_counts(table, published) if compare else table])
    if plot is not None:
        from psbench.reports.charts.growth import growth_chart

        figures.save(growth_chart(title, found), plot)
    campaign.exit_if_runs_failed(results)
