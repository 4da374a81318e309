"""psbench solve"""

from pathlib import Path

import click

from psbench.cli.interrupts import INTERRUPTED
from psbench.cli.output import Output, ProgressLine, output_options
from psbench.errors import InputError, describe


@click.command()
@click.argument("problem")
@click.option("--n", type=int, help="The number of variables.  [default: the problem's own]")
@click.option("--variant", default="GR", show_default=True, help="G, GR, plain, R, O, OR or M.")
@click.option("--tol", type=float, default=1e-5, show_default=True, help="The final step size.")
@click.option("--max-evals", type=float, help="The budget.  [default: none]")
@click.option("--trace", is_flag=True, help="Show the progress, as in Tables 5 and 6.")
@click.option(
    "--journal",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Keep every evaluation in this file, and resume from it.",
)
@output_options
def solve(
    problem: str,
    n: int | None,
    variant: str,
    tol: float,
    max_evals: float | None,
    trace: bool,
    journal: Path | None,
    output: Output,
) -> None:
    """Minimize one problem.

    PROBLEM is a name from `psbench problems`, a problem file or cutest:NAME.
    """
    from psbench.catalog.registry import find_problem
    from psbench.experiments.runs import Run
    from psbench.experiments.solvers import Solver
    from psbench.solver.options import Limits, variant_name

    # Loaded now, so that the best point can be shown at once after Ctrl-C.
    from psbench.reports.solution import solution_text  # isort: skip

    show = ProgressLine()
    entry = find_problem(problem)
    run = Run(entry, entry.size(n), Solver(variant_name(variant)), Limits(tol, max_evals))

    from psbench.experiments.execution import record_of
    from psbench.solver import driver

    show(str(run))
    with entry.built(run.n) as built:
        outcome = driver.solve(
            built,
            run.solver.name,
            run.limits,
            journal=journal,
            pulse=lambda evaluations: show(f"{run}, {evaluations:,.0f} evaluations"),
        )
    show("")
    if outcome.history:
        record = record_of(run, built, outcome)
        output.write(entry.name, solution_text(run, record, outcome.x, trace, output.style))
    if isinstance(outcome.error, KeyboardInterrupt):
        click.get_current_context().exit(INTERRUPTED)
    if outcome.error is not None:
        kind = InputError if isinstance(outcome.error, InputError) else click.ClickException
        raise kind(f"{entry.name}: {describe(outcome.error)}")
