"""psbench sweep"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from psbench.cli import campaign
from psbench.cli.output import Output, output_options
from psbench.errors import InputError
from psbench.files import check_writable, write_atomically

if TYPE_CHECKING:
    from psbench.experiments.runner import Runner


@click.command()
@click.argument("problem")
@click.option("--n", "sizes", required=True, help="Such as 9..196, 9,16,25 or 10..100:10.")
@click.option("--variant", "variants", multiple=True, default=["GR,OR"], show_default=True)
@click.option("--tol", type=float, help="The step size at which to stop.  [default: 1e-5]")
@click.option("--max-evals", type=float, help="The budget of each run.  [default: 600000]")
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
    max_evals: float | None,
    plot: Path | None,
    output: Output,
    runner: "Runner",
) -> None:
    """Count evaluations over a range of n, and fit their growth.

    PROBLEM is a name from `psbench problems`, a problem file or cutest:NAME.
    """
    from psbench.catalog.registry import find_problem
    from psbench.experiments.config import sizes_of
    from psbench.experiments.experiment import Experiment, Selection
    from psbench.experiments.solvers import Solver
    from psbench.solver.options import variant_name

    if plot is not None:
        if plot.suffix.lower() not in (".pdf", ".png", ".svg"):
            raise InputError(f"cannot draw in {plot}; end the name in .pdf, .png or .svg")
        check_writable(plot)
    entry = find_problem(problem)
    solvers = tuple(Solver(variant_name(name)) for name in campaign.names_in(variants, "--variant"))
    selection = Selection(entry, sizes_of(entry, sizes), solvers, entry.label)
    title = f"{entry.label}: function evaluations by dimension"
    experiment = Experiment(entry.name, title, "scaling", (selection,), tol, max_evals)
    results = runner.results(experiment.runs())

    from psbench.reports.growth import growths, with_growth
    from psbench.reports.layouts import lay_out

    table = lay_out(experiment, results)
    output.write_tables([with_growth(table)])
    if plot is not None:
        from psbench.reports.plots import growth_plot, image_bytes

        figure = growth_plot(title, growths(table))
        write_atomically(plot, image_bytes(figure, plot.suffix.lower()[1:]))
    campaign.exit_if_runs_failed(results)
