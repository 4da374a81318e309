"""psbench problems"""

from pathlib import Path
from typing import Any

import click

from psbench.cli import campaign, completion, figures
from psbench.cli.output import Output, output_options
from psbench.errors import InputError
from psbench.files import protecting_reads


@click.command()
@click.argument("name", required=False, shell_complete=completion.problems)
@click.option("--n", type=int, help="The size at which to show the structure.")
@figures.plot_option("its structure")
@campaign.suite_options
@campaign.traceback_option
@output_options
def problems(
    name: str | None, n: int | None, plot: Path | None, suite: dict[str, Any], output: Output
) -> None:
    """List the bundled problems or a suite, or describe one problem.

    NAME is a name from the list, a problem file or cutest:NAME.
    """
    from psbench.catalog.registry import bundled_entries, find_problem
    from psbench.experiments.config import suite_from
    from psbench.reports.tables.catalogue import description, listing

    if name is not None and suite:
        raise InputError("give a problem or --suite, not both")
    if name is None and plot is not None:
        raise InputError(
            "--plot draws one problem; name it, as in: psbench problems nzfl --plot s.pdf"
        )
    if name is None and n is not None and not suite:
        raise InputError("--n needs a problem or a suite, as in: psbench problems woods --n 8")
    figures.check_plot(plot, output)
    if name is None:
        output.check("problems")
        entries = suite_from(suite) if suite else bundled_entries()
        output.write_tables([listing(entries, n, with_shapes=bool(suite))])
        return
    with protecting_reads(output.path is not None or plot is not None):
        entry = find_problem(name)
        with entry.built(entry.size(n)) as problem:
            text = description(entry, problem, output.style)
    output.check(entry.name)
    output.write(entry.name, text)
    if plot is not None:
        from psbench.reports.charts.structure import structure_chart

        figures.save(structure_chart(entry.label, problem), plot)
