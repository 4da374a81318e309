"""The report of a comparison: its table and figures as files, and one self-contained page."""

import base64
import html
from collections.abc import Iterator
from pathlib import Path
from string import Template

from matplotlib.figure import Figure

from psbench.experiments.runs import versions
from psbench.files import write_atomically
from psbench.reports import plots
from psbench.reports.comparison import Comparison
from psbench.reports.render import render

_PANELS_PER_FIGURE = 16

_PAGE = Template("""\
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>$title</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.2rem; margin-top: 2.5rem; }
img { display: block; width: 100%; } img.profile { max-width: 46rem; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .7rem; white-space: nowrap; }
th { border-bottom: 1px solid #222; } tbody tr:nth-child(even) { background: #f4f4f4; }
.note { color: #555; font-size: .9rem; margin: .5rem 0; }
</style>
</head>
<body>
<h1>$title</h1>
<p>One evaluation is q element calls, counted by the harness. A solver has reached f(x) once it
has paid for the value of every element at x.</p>
<h2>Data profile</h2>
<p>The share of problems solved within a budget (Moré and Wild, 2009). Higher is better.</p>
$data
<h2>Performance profile</h2>
<p>The share solved within a factor of the cheapest solver's cost (Dolan and Moré, 2002).</p>
$performance
<h2>Evaluations to reach the accuracy</h2>
<div class="table">$table</div>
<h2>Convergence</h2>
<p>The lowest f so far. The grey line marks the accuracy.</p>
$convergence
<p class="note">$settings</p>
</body>
</html>
""")


def write_report(comparison: Comparison, folder: Path) -> Path:
    """Returns the path of the page."""
    images = dict.fromkeys(("data", "performance", "convergence"), "")
    for name, figure in _figures(comparison):
        write_atomically(folder / f"{name}.pdf", plots.image_bytes(figure, "pdf"))
        drawing = plots.image_bytes(figure, "svg")
        write_atomically(folder / f"{name}.svg", drawing)
        source = "data:image/svg+xml;base64," + base64.b64encode(drawing).decode()
        kind = "profile" if name.endswith("profile") else "panels"
        images[name.split("-")[0]] += f'<img class="{kind}" alt="{name}" src="{source}">\n'
    table = comparison.table()
    for suffix, style in ((".md", "markdown"), (".csv", "csv"), (".tex", "latex")):
        write_atomically(folder / f"evaluations{suffix}", render([table], style).encode())
    page = _PAGE.substitute(
        images,
        title=html.escape(table.title),
        table=render([table], "html"),
        settings=html.escape(_settings(comparison)),
    )
    write_atomically(folder / "index.html", page.encode())
    return folder / "index.html"


def _figures(comparison: Comparison) -> Iterator[tuple[str, Figure]]:
    yield "data-profile", plots.data_profile(comparison)
    yield "performance-profile", plots.performance_profile(comparison)
    for number, first in enumerate(range(0, len(comparison.contests), _PANELS_PER_FIGURE), 1):
        contests = comparison.contests[first : first + _PANELS_PER_FIGURE]
        yield f"convergence-{number}", plots.convergence_plots(comparison, contests)


def _settings(comparison: Comparison) -> str:
    experiment = comparison.experiment
    run = experiment.runs()[0]
    assert run.limits.max_evals is not None
    budget = f"{run.limits.max_evals / (run.n + 1):g}(n + 1)"
    if experiment.max_evals is not None:
        budget = f"{experiment.max_evals:g}"
    packages = [f"{name} {versions()[name]}" for name in ("psbench", "numpy", "numba", "scipy")]
    packages += [solver.version for solver in experiment.solvers if solver.script is None]
    made_with = ", ".join(filter(None, dict.fromkeys(packages)))
    return (
        f"Budget: {budget} evaluations. Step tolerance: {run.limits.tol:g}. Made with {made_with}."
    )
