"""The command line. Commands import what they need when they run, so that --help is instant."""

import errno
import os
import sys
import traceback
from typing import Any

import click

import psbench
from psbench.cli import compare, problems, run, solve, sweep, verify
from psbench.cli.interrupts import INTERRUPTED, exit_soon_after_ctrl_c
from psbench.errors import InputError, describe, show_warnings_briefly
from psbench.files import forget_inputs

_FAILED_WRITES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Bad input, whoever finds it, is one line and exit status 2."""
        forget_inputs()
        try:
            return super().invoke(ctx)
        except click.UsageError as error:
            message, status = " ".join(error.format_message().split()), 2
        except InputError as error:
            if ctx.meta.get("traceback"):
                traceback.print_exception(error.__cause__ or error)
            message, status = describe(error), 2
        except MemoryError:
            message, status = "out of memory; ask for a smaller size", 1
        except KeyboardInterrupt as error:
            click.echo(" ".join(["\nInterrupted.", *getattr(error, "__notes__", ())]), err=True)
            raise click.exceptions.Exit(INTERRUPTED) from None
        click.echo(f"Error: {message}", err=True)
        raise click.exceptions.Exit(status)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(psbench.__version__, prog_name="psbench")
def cli() -> None:
    """Pattern search for partially separable functions, after Price and Toint (2004).

    \b
      psbench run --table 2
      psbench sweep lminsurf --n 9..196
      psbench solve my_problem.py --variant M
    """


for _command in (
    run.run,
    sweep.sweep,
    solve.solve,
    problems.problems,
    verify.verify,
    compare.compare,
):
    cli.add_command(_command)


def main() -> None:
    show_warnings_briefly()
    exit_soon_after_ctrl_c()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # for terminals that cannot show the formulas
    try:
        cli(prog_name="psbench")
    except OSError as error:
        if error.errno not in _FAILED_WRITES:
            raise
        # Else Python would try to write the rest at exit, and complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(f"Error: cannot write the output: {error.strerror}; send it to another place")
