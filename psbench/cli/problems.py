"""psbench problems"""

from typing import Any

import click

from psbench.cli import campaign, completion
from psbench.cli.output import Output, output_options
from psbench.errors import InputError
from psbench.files import protecting_reads


@click.command()
@click.argument("name", required=False, shell_complete=completion.problems)
@click.option("--n", type=int, help="The size at which to show the subspaces.")
@campaign.suite_options
@campaign.traceback_option
@output_options
def problems(name: str | None, n: int | None, suite: dict[str, Any], output: Output) -> None:
    """List the bundled problems or a suite, or describe one problem.

    NAME is a name from the list, a problem file or cutest:NAME.
    """
    from psbench.catalog.registry import bundled_entries, find_problem
    from psbench.reports.catalogue import description, listing

    if name is not None and suite:
        raise InputError("give a problem or --suite, not both")
    if name is None:
        output.check("problems")
    if name is not None:
        with protecting_reads(output.path is not None):
            entry = find_problem(name)
            text = description(entry, entry.size(n), output.style)
        output.check(entry.name)
        output.write(entry.name, text)
    elif n is not None:
        raise InputError("--n applies to one problem; name it, as in: psbench problems woods --n 8")
    elif suite:
        from psbench.experiments.config import suite_from

        output.write_tables([listing(suite_from(suite))])
    else:
        output.write_tables([listing(bundled_entries())])
