"""The option --plot."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from psbench.cli.output import Command, Output
from psbench.errors import InputError
from psbench.files import check_writable, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_option(subject: str) -> Command:
    return click.option(
        "--plot",
        type=click.Path(dir_okay=False, path_type=Path),
        help=f"Draw {subject} in this .pdf, .png or .svg file.",
    )


def check_plot(path: Path | None, output: Output) -> None:
    """Before the work."""
    if path is None:
        return
    if path.suffix.lower() not in (".pdf", ".png", ".svg"):
        raise InputError(f"cannot draw in {path}; end the name in .pdf, .png or .svg")
    check_writable(path)
    if output.path is not None and path.resolve() == output.path.resolve():
        raise InputError("--plot and --output name the same file; choose another path")


def save(figure: "Figure", path: Path) -> None:
    from psbench.reports.charts.drawing import image_bytes

    write_atomically(path, image_bytes(figure, path.suffix.lower()[1:]))
