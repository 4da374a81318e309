"""The report of a comparison: one page that needs no other file, and its data beside it."""

import math
from html import escape
from pathlib import Path

from psbench.experiments.experiment import Experiment
from psbench.harness.contest import UNSUPPORTED
from psbench.objective.arrays import Floats
from psbench.reports import charts, plots, standings, study
from psbench.reports.charts import Chart
from psbench.reports.comparison import PROFILES, Comparison, Contest
from psbench.reports.folder import ReportFolder
from psbench.reports.markup import html_page, html_section, html_table
from psbench.reports.render import csv_text, render
from psbench.reports.table import MISSING, Cell, Table, number_text, plain
from psbench.runner.records import versions

_PANELS_PER_FIGURE = 16
_HISTORY_ROWS_PER_DECADE = 10
_DATA = (
    "scores.csv",
    "runs.csv",
    "histories.csv",
    "profiles.csv",
    "evaluations.csv",
    "evaluations.md",
    "evaluations.tex",
)

_PROFILE_TEXTS = {
    "data": "The share of problems solved within a budget (Moré and Wild, 2009).",
    "performance": "The share solved within a factor of the cheapest cost (Dolan and Moré, 2002).",
    "stop": "What a user gets and pays: the share on which the solver has stopped within a budget, "
    "and returned a point of the accuracy.",
}


def write_report(comparison: Comparison, folder: Path) -> Path:
    """Returns the path of the page."""
    profiles = {
        (kind, accuracy): [
            charts.profile_chart(comparison, each, kind, accuracy) for each in comparison.classes
        ]
        for kind in PROFILES
        for accuracy in comparison.accuracies
    }
    panels = [charts.convergence_chart(comparison, each) for each in comparison.contests]
    tables, title = standings.tables(comparison, "html"), comparison.experiment.title
    data = {
        "scores.csv": csv_text(study.scores_frame(comparison)),
        "runs.csv": csv_text(study.runs_frame(comparison)),
        "histories.csv": csv_text(study.histories_frame(comparison, _HISTORY_ROWS_PER_DECADE)),
        "profiles.csv": csv_text(study.profiles_frame(comparison)),
        "evaluations.csv": render(standings.tables(comparison, "csv"), "csv"),
        "evaluations.md": render(tables, "markdown"),
        "evaluations.tex": render(standings.tables(comparison, "latex"), "latex"),
    }
    images = _images(comparison, list(profiles.values()), panels)
    figures = [name for name in images if name.endswith(".pdf")]

    legend, count = _legend(comparison), len(comparison.classes)
    bands = " Bands span the seeds." * (comparison.experiment.seeds > 1)
    body = [f"<h1>{escape(title)}</h1>\n<p>{escape(standings.settings_text(comparison))}</p>\n"]
    body += map(html_section if count > 1 else html_table, tables[:count])
    body.append(f'<p class="note">{escape(_settings(comparison))}</p>\n')
    for kind in PROFILES:
        text = f"{_PROFILE_TEXTS[kind]} Higher is better.{bands}"
        shown = [profiles[kind, each][at] for at in range(count) for each in comparison.accuracies]
        body.append(_chart_section(f"{kind.capitalize()} profiles", text, legend, shown, 320))
    body += map(html_section, tables[count:])
    text = f"{charts.GAP_UNIT} for the lowest f so far."
    text += " Of several seeds, the run that ends in the middle is drawn." * bool(bands)
    body.append(_chart_section("Convergence", text, legend, panels, 240))
    body.append("<h2>Each run</h2>\n")
    body += [_runs_of(contest) for contest in comparison.contests]
    links = ", ".join(f'<a href="{name}">{name}</a>' for name in (*data, *figures))
    body.append(f"<h2>Data and figures</h2>\n<p>In the same folder as this page: {links}.</p>\n")
    texts = data | {"index.html": html_page(title, "".join(body))}
    ReportFolder(folder).replace(images | {name: text.encode() for name, text in texts.items()})
    return folder / "index.html"


def _sheet_names(experiment: Experiment) -> list[str]:
    """The profiles without an accuracy in their name are those at the strictest."""
    accuracies = experiment.accuracies
    suffixes = [
        f"-{standings.accuracy_text(each)}" * (each > min(accuracies)) for each in accuracies
    ]
    count = len({(each.label, n) for each in experiment.selections for n in each.sizes})
    return [
        *(f"{kind}-profile{suffix}" for kind in PROFILES for suffix in suffixes),
        *(f"convergence-{number + 1}" for number in range(math.ceil(count / _PANELS_PER_FIGURE))),
    ]


def file_names(experiment: Experiment) -> list[str]:
    images = [f"{name}.{kind}" for name in _sheet_names(experiment) for kind in ("pdf", "svg")]
    return ["index.html", *_DATA, *images]


def _images(
    comparison: Comparison, profiles: list[list[Chart]], panels: list[Chart]
) -> dict[str, bytes]:
    sheets = profiles + [
        panels[first : first + _PANELS_PER_FIGURE]
        for first in range(0, len(panels), _PANELS_PER_FIGURE)
    ]
    images: dict[str, bytes] = {}
    for name, sheet in zip(_sheet_names(comparison.experiment), sheets, strict=True):
        unit = "problems solved" if (is_profile := "profile" in name) else charts.GAP_UNIT
        figure = plots.sheet(sheet, comparison.solvers, unit, is_profile)
        images |= {f"{name}.{kind}": plots.image_bytes(figure, kind) for kind in ("pdf", "svg")}
    return images


def _stroke(solver: int) -> str:
    pattern = " ".join(f"{1.5 * length:g}" for length in charts.dashes(solver))
    return f'stroke="{charts.colour(solver)}"' + f' stroke-dasharray="{pattern}"' * bool(pattern)


def _legend(comparison: Comparison) -> str:
    items = (
        f'<span><svg width="28" height="10"><path d="M0 5H28" stroke-width="2" '
        f"{_stroke(column)}/></svg> {escape(solver)}</span>"
        for column, solver in enumerate(comparison.solvers)
    )
    return f'<div class="legend">{"".join(items)}</div>\n'


def _chart_section(title: str, text: str, legend: str, shown: list[Chart], width: int) -> str:
    figures = "".join(_figure(chart, width, round(0.68 * width)) for chart in shown)
    grid = f'<div class="charts{" small" * (width < 300)}">\n{figures}</div>'
    return f"<section><h2>{title}</h2>\n<p>{escape(text)}</p>\n{legend}{grid}</section>\n"


def _figure(chart: Chart, width: int, height: int) -> str:
    """The browser sets the caption, so any label wraps and any script has its glyphs."""
    left, right, top, bottom = 38, width - 12, 8, height - 34

    def path(corners: Floats) -> str:
        xs, ys = left + corners[:, 0] * (right - left), bottom + corners[:, 1] * (top - bottom)
        return "M" + " ".join(
            f"{x:.1f} {y:.1f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True)
        )

    parts, grid = [], ""
    for share, label in chart.x_ticks:
        x = left + share * (right - left)
        grid += f"M{x:.1f} {top}V{bottom}"
        parts.append(f'<text x="{x:.1f}" y="{bottom + 14}" text-anchor="middle">{label}</text>')
    for share, label in chart.y_ticks:
        y = bottom + share * (top - bottom)
        grid += f"M{left} {y:.1f}H{right}"
        parts.append(f'<text x="{left - 4}" y="{y + 4:.1f}" text-anchor="end">{label}</text>')
    parts.append(
        f'<text x="{(left + right) / 2}" y="{height - 5}" text-anchor="middle">{chart.unit}</text>'
    )
    parts.append(f'<path class="grid" d="{grid}"/>')
    for line in chart.lines:
        if line.band is not None:
            fill = f'style="fill:{charts.colour(line.solver)}"'
            parts.append(f'<path class="band" {fill} d="{path(charts.outline(line))}"/>')
        parts.append(f'<path {_stroke(line.solver)} d="{path(charts.staircase(line.x, line.y))}"/>')
    title = escape(chart.title)
    return (
        f"<figure><figcaption>{title}<br><small>{escape(chart.note)}</small></figcaption>"
        f'<svg viewBox="0 0 {width} {height}" role="img" '
        f'aria-label="{title}">{"".join(parts)}</svg></figure>\n'
    )


def _runs_of(contest: Contest) -> str:
    def number(value: float | None, form: str) -> Cell:
        return MISSING if value is None else Cell(value, number_text(value, form))

    rows = []
    for solver, attempts in contest.attempts.items():
        for seed, (record, failure, *_) in enumerate(attempts):
            figures, stop = [MISSING] * 3, f"failed: {failure}"
            if record is not None:
                figures = [
                    number(record.final_f, ".8g"),
                    number(record.evaluations, ".0f"),
                    number(record.seconds, ".2f"),
                ]
                claim = {True: ", claims success", False: ", claims none", None: ""}[
                    record.claims_success
                ]
                stop = stop if failure else record.status.replace("_", " ") + claim
                stop += f": {record.message}" * (record.status == UNSUPPORTED)
            rows.append([plain(solver), plain(seed), *figures, plain(stop)])
    table = Table("runs", "", ["Solver", "seed", "final f", "evaluations", "seconds", "stop"], rows)
    heading = f"<summary>{escape(contest.label)}, n = {contest.n}</summary>"
    return f"<details>{heading}{html_table(table)}</details>\n"


def _settings(comparison: Comparison) -> str:
    experiment = comparison.experiment
    packages = [f"{name} {versions()[name]}" for name in ("psbench", "numpy", "numba", "scipy")]
    packages += [each.version for each in experiment.solvers.values() if each.script is None]
    made_with = ", ".join(filter(None, dict.fromkeys([*packages, versions()["blas"]])))
    return (
        f"Problems: {len(comparison.contests)}. "
        f"Step tolerance: {experiment.runs()[0].limits.tol:g}. An evaluation is one "
        "call of every element, or one call that gives them all. A solver has reached f(x), "
        f"without any added noise, once it has paid for every element at x. Made with {made_with}."
    )
