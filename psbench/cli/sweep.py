"""psbench sweep"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from psbench.cli import campaign, completion
from psbench.cli.output import Output, output_options
from psbench.errors import InputError
from psbench.files import check_writable, write_atomically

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
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the growth in this .pdf, .png or .svg file.",
)
@output_options
@campaign.runner_options
def sweep(
    problem: str,
    sizes: str,
    variants: tuple[str, ...],
    tol: float | None,
    max_evals: str | None,
    plot: Path | None,
    output: Output,
    runner: "Runner",
) -> None:
    """Count evaluations over a range of n, and fit their growth.

    PROBLEM is a name from `psbench problems`, a problem file or cutest:NAME.
    """
    from psbench.experiments.config import experiment_from

    if plot is not None:
        if plot.suffix.lower() not in (".pdf", ".png", ".svg"):
            raise InputError(f"cannot draw in {plot}; end the name in .pdf, .png or .svg")
        check_writable(plot)
        if output.path is not None and plot.resolve() == output.path.resolve():
            raise InputError("--plot and --output name the same file; choose another path")
    solvers = campaign.names_in(variants, "--variant")
    keys = campaign.given(
        problems=[problem], n=sizes, solvers=solvers, tol=tol, max_evals=max_evals
    )
    experiment = experiment_from({"layout": "scaling", **keys}, "sweep")
    entry = experiment.selections[0].problem
    title = f"{entry.label}: function evaluations by dimension"
    experiment = replace(experiment, name=entry.name, title=title)
    output.check(experiment.name)
    results = campaign.results_of(runner, [experiment], output)

    from psbench.reports.growth import growths, with_growth
    from psbench.reports.layouts import lay_out

    table = lay_out(experiment, results)
    output.write_tables([with_growth(table)])
    if plot is not None:
        from psbench.reports.plots import growth_plot, image_bytes

        figure = growth_plot(title, growths(table))
        write_atomically(plot, image_bytes(figure, plot.suffix.lower()[1:]))
    campaign.exit_if_runs_failed(results)
