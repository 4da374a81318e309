"""psbench solve"""

import traceback
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from psbench.cli import campaign, completion, figures
from psbench.cli.interrupts import INTERRUPTED
from psbench.cli.output import Output, output_options
from psbench.cli.ticker import reading_text, ticking
from psbench.errors import InputError, explain
from psbench.files import protect, protecting_reads

if TYPE_CHECKING:
    from psbench.objective.problem import Problem
    from psbench.reports.charts.activity import Activity
    from psbench.runner.records import Run
    from psbench.runner.single_run import Attempt
    from psbench.solver.grid.watching import Iteration, Observer
    from psbench.solver.running.iteration_log import IterationLog

_HINT = (
    "This was GR, the paper's variant. On your own problem, --variant M needs fewer evaluations, "
    "finds the scale of each variable, checks its result, and gives the errors of a fit."
)


@click.command()
@click.argument("problem", shell_complete=completion.problems)
@click.option("--n", type=int, help="The number of variables.  [default: the problem's own]")
@click.option(
    "--variant",
    "--solver",
    shell_complete=completion.solvers,
    help="G, GR, plain, R, O, OR or M; a peer; or a solver file.  "
    "[default: GR, or M under constraints]",
)
@click.option("--tol", type=float, default=1e-5, show_default=True, help="The final step size.")
@click.option("--max-evals", help="The budget, such as 5000 or 100n.  [default: 1000(n+1) for M]")
@click.option("--trace", is_flag=True, help="Show the progress, as in Tables 5 and 6.")
@click.option("--iterations", is_flag=True, help="Show each iteration of the paper's method.")
@figures.plot_option("the run")
@click.option(
    "--journal",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Keep every evaluation in this file, and resume from it.",
)
@click.option("--no-recheck", is_flag=True, help="Resume the journal without testing it on f.")
@click.option("--starts", type=int, help="Run from so many points, and show the distinct minima.")
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="For the starts, and for a solver that is random.",
)
@click.option(
    "--absolute-sigma", is_flag=True, help="The residuals are divided by their true errors."
)
@campaign.traceback_option
@output_options
def solve(
    problem: str,
    n: int | None,
    variant: str | None,
    tol: float,
    max_evals: str | None,
    trace: bool,
    iterations: bool,
    plot: Path | None,
    journal: Path | None,
    no_recheck: bool,
    starts: int | None,
    seed: int,
    absolute_sigma: bool,
    output: Output,
) -> None:
    """Minimize one problem, in this process.

    PROBLEM is a name from `psbench problems`, a problem file or SUITE:NAME.
    """
    from psbench.catalog.registry import find_problem
    from psbench.experiments.budget import Budget
    from psbench.harness.solvers import find_solver
    from psbench.runner.records import Run
    from psbench.solver.fits.result import summary_of
    from psbench.solver.options import Limits
    from psbench.solver.running.iteration_log import IterationLog

    # Loaded now, so that the best point can be shown at once after Ctrl-C.
    from psbench.reports.tables.solution import solution_text  # isort: skip

    entry, solver = find_problem(problem), find_solver("GR" if variant is None else variant)
    if not solver.is_variant and (trace or journal or starts is not None):
        raise InputError(
            f"--trace, --journal and --starts need one of psbench's variants, not {solver.title}"
        )
    has_grid = solver.is_variant and not solver.method.switches.models and starts is None
    if iterations and not has_grid:
        raise InputError("--iterations shows one run of the paper's method; choose, say, GR")
    figures.check_plot(plot, output)
    if journal and plot and journal.resolve() == plot.resolve():
        raise InputError("--journal and --plot name the same file; choose another path")
    if no_recheck and journal is None:
        raise InputError("--no-recheck applies to a journal; add --journal")
    if journal and output.path and journal.resolve() == output.path.resolve():
        raise InputError("--journal and --output name the same file; choose another path")
    size = entry.size(n)
    limits = Limits(tol, None if max_evals is None else Budget.parse(max_evals).of(size))
    run = Run(entry, size, solver, limits, is_metered=not solver.is_variant, seed=seed)

    services = {"journal": journal, "recheck": not no_recheck, "starts": starts}
    watcher = _Watcher(IterationLog() if iterations else None, draws=has_grid and plot is not None)
    may_choose = variant is None and not iterations
    (record, error, outcome), built, run = _attempt(run, output, may_choose, watcher, **services)
    solver = run.solver
    is_fit = outcome is not None and built.layout.residuals and solver.method.switches.models
    if absolute_sigma and not is_fit:
        click.echo("Warning: --absolute-sigma needs residuals and --variant M", err=True)
    if record.status == "unsupported":
        raise InputError(f"{record.message}; choose another solver")
    if error is None and variant is None and run.scripts and built.constraints is None:
        click.echo(_HINT, err=True)
    if record.history["fun"]:
        fit = summary_of(outcome, built, absolute_sigma) if is_fit and outcome else None
        text = solution_text(run, record, trace, output.style, outcome, fit, watcher.log)
        output.write(entry.name, text)
        for omission in watcher.log.omissions if watcher.log and output.is_data else ():
            click.echo(f"Warning: {omission}", err=True)
        if plot is not None:
            from psbench.reports.charts.run import run_chart

            title = f"{entry.label}, n = {run.n}: {solver.title}"
            figures.save(run_chart(title, record, watcher.activity), plot)
    if error is not None:
        raise error


@dataclass
class _Watcher:
    """Keeps what --iterations and --plot need of each iteration."""

    log: "IterationLog | None"
    draws: bool
    activity: "Activity | None" = None

    def observer(self, run: "Run", problem: "Problem") -> "Observer | None":
        from psbench.objective.structure import analyse
        from psbench.reports.charts.activity import Activity

        if self.draws:
            self.activity = Activity(analyse(problem, run.solver.method.switches.one_element).r)
        observers = [each for each in (self.log, self.activity) if each is not None]

        def show_all(iteration: "Iteration") -> None:
            for observer in observers:
                observer(iteration)

        return show_all if observers else None


def _attempt(
    run: "Run", output: Output, may_choose: bool, watcher: _Watcher, **services: Any
) -> tuple["Attempt", "Problem", "Run"]:
    """Its error is what to raise after showing the record."""
    from psbench.harness.solvers import find_solver
    from psbench.runner.single_run import attempt

    readers: list[Any] = [lambda: (0, None)]
    is_at_risk = bool(run.scripts and output.path and output.path.exists())
    try:
        with ExitStack() as stack:
            stack.enter_context(ticking(lambda: f"{reading_text(readers[-1]())}, {run}"))
            with protecting_reads(is_at_risk):
                built = stack.enter_context(run.problem.built(run.n))
            output.check(run.problem.name)
            if may_choose and built.constraints is not None:
                run = replace(run, solver=find_solver("M"))
            with protecting_reads(is_at_risk):
                observer = watcher.observer(run, built)
                made = attempt(run, built, readers.append, observer=observer, **services)
    except (InputError, MemoryError):
        raise
    except Exception as raised:  # in the first call of a meter, or in rechecking a journal
        raise _for_the_user(run, raised) from None
    if services["journal"] is not None:
        protect(services["journal"])
    return made._replace(error=made.error and _for_the_user(run, made.error)), built, run


def _for_the_user(run: "Run", error: BaseException) -> BaseException:
    if isinstance(error, KeyboardInterrupt):
        return click.exceptions.Exit(INTERRUPTED)
    message = f"{run.problem.name}: {explain(error)}"
    if isinstance(error, InputError):
        refusal = InputError(message)
        refusal.__cause__ = error
        return refusal
    if click.get_current_context().meta.get("traceback"):
        traceback.print_exception(error)
    return click.ClickException(message)
