"""The report of a comparison: one page that needs no other file, and its data beside it."""

from collections.abc import Callable
from dataclasses import replace
from html import escape
from pathlib import Path

from psbench.experiments.experiment import Experiment
from psbench.harness.contest import UNSUPPORTED
from psbench.reports.charts import drawing
from psbench.reports.comparison import curves, standings, study, summaries, svg
from psbench.reports.comparison.contests import (
    PROFILES,
    Comparison,
    Contest,
    ProblemClass,
    accuracy_text,
)
from psbench.reports.comparison.costs import costs
from psbench.reports.comparison.sheets import sheet
from psbench.reports.folders import ReportFolder
from psbench.reports.tables.markup import html_page, html_table
from psbench.reports.tables.render import csv_text, render
from psbench.reports.tables.table import MISSING, Cell, Table, number_text, plain
from psbench.runner.records import versions

_PANELS_PER_FIGURE = 16
_HISTORY_ROWS_PER_DECADE = 10
_DATA: dict[str, Callable[[Comparison], str]] = {
    "scores.csv": lambda own: csv_text(study.scores_frame(own)),
    "differences.csv": lambda own: csv_text(study.differences_frame(own)),
    "runs.csv": lambda own: csv_text(study.runs_frame(own)),
    "histories.csv": lambda own: csv_text(study.histories_frame(own, _HISTORY_ROWS_PER_DECADE)),
    "profiles.csv": lambda own: csv_text(study.profiles_frame(own)),
    "evaluations.csv": lambda own: render(standings.tables(own, "csv"), "csv"),
    "evaluations.md": lambda own: render(standings.tables(own, "markdown"), "markdown"),
    "evaluations.tex": lambda own: render(standings.tables(own, "latex"), "latex"),
}

_PROFILE_TEXTS = {
    "data": "The share of problems solved within a budget (Moré and Wild, 2009).",
    "performance": "The share solved within a factor of the cheapest cost (Dolan and Moré, 2002).",
    "stop": "What a user gets and pays: the share on which the solver has stopped within a budget, "
    "and returned a point of the accuracy.",
}
_VIOLATION = (
    "In runs.csv, the violation is scaled: each constraint's is divided by its change over the "
    "scale of x0."
)


def write_report(comparison: Comparison, folder: Path) -> Path:
    """Returns the path of the page."""
    texts = {name: write(comparison) for name, write in _DATA.items()}
    images, title = _images(comparison), comparison.experiment.title
    body, overview = [f"<h1>{escape(title)}</h1>\n"], summaries.overview(comparison)
    is_alone = len(comparison.classes) == 1
    if overview.rows:
        body.append(f'<h2>Summary</h2>\n<div class="overview">{html_table(overview)}</div>\n')
    body.append("<h2>Each class of problems</h2>\n")
    for problems, table in zip(comparison.classes, summaries.summaries(comparison), strict=True):
        body.append(_folded(problems.heading, _of_a_class(comparison, problems, table), is_alone))
    notes = [*summaries.summary_notes(comparison), _settings(comparison)]
    body += ["<h2>Method</h2>\n", *(f'<p class="note">{escape(note)}</p>\n' for note in notes)]
    files = *texts, *(name for name in images if name.endswith(".pdf"))
    links = ", ".join(f'<a href="{name}">{name}</a>' for name in files)
    body.append(f"<h2>Data and figures</h2>\n<p>In the same folder as this page: {links}.</p>\n")
    body.append(f'<p class="note">{_VIOLATION}</p>\n')
    texts["index.html"] = html_page(title, "".join(body))
    ReportFolder(folder).replace(images | {name: text.encode() for name, text in texts.items()})
    return folder / "index.html"


def _folded(heading: str, content: str, is_open: bool = False) -> str:
    return (
        f"<details{' open' * is_open}><summary>{escape(heading)}</summary>\n{content}</details>\n"
    )


def _of_a_class(comparison: Comparison, problems: ProblemClass, summary: Table) -> str:
    has_seeds = any(len(row) > 1 for each in problems.contests for row in each.attempts.values())
    parts = [f'<p class="note">{escape(problems.settings)}</p>\n']
    parts.append(html_table(replace(summary, notes=[])))
    for kind in PROFILES:
        text = f"{_PROFILE_TEXTS[kind]} Higher is better.{' Bands span the seeds.' * has_seeds}"
        figures = "".join(
            svg.figure(chart, f"Accuracy {accuracy_text(each)}", is_large=True)
            for each in problems.accuracies
            for chart in [curves.profile_chart(comparison, problems, kind, each)]
        )
        content = f'<p>{escape(text)}</p>\n<div class="charts">\n{figures}</div>\n'
        parts.append(_folded(f"{kind.capitalize()} profiles", content, kind == PROFILES[0]))
    for table in (costs(comparison, each, problems) for each in problems.accuracies):
        parts.append(_folded(table.title, html_table(table)))
    panels = [curves.convergence_chart(comparison, each) for each in problems.contests]
    lines = {line.solver: line for panel in panels for line in panel.lines}
    text = f"{curves.GAP_UNIT} for the lowest f so far."
    text += " Of several seeds, the run that ends in the middle is drawn." * has_seeds
    figures = "".join(svg.figure(panel, panel.title, is_large=False) for panel in panels)
    grid = f'<div class="charts small">\n{figures}</div>\n'
    parts.append(_folded("Convergence", f"<p>{text}</p>\n{svg.legend([*lines.values()])}{grid}"))
    parts.append(_folded("The end of each run", "".join(map(_runs_of, problems.contests))))
    return "".join(parts)


def _profile_sheets(experiment: Experiment) -> dict[str, tuple[str, float | None]]:
    """The kind and the accuracy of each. With none, every class is shown at its strictest."""
    looser = [each for own in experiment.contests.values() for each in own if each > min(own)]
    suffixes = {"": None} | {f"-{accuracy_text(each)}": each for each in looser}
    return {
        f"{kind}-profile{suffix}": (kind, accuracy)
        for kind in PROFILES
        for suffix, accuracy in suffixes.items()
    }


def _convergence_sheets(experiment: Experiment) -> dict[str, slice]:
    starts = range(0, len(experiment.contests), _PANELS_PER_FIGURE)
    return {
        f"convergence-{number}": slice(start, start + _PANELS_PER_FIGURE)
        for number, start in enumerate(starts, 1)
    }


def file_names(experiment: Experiment) -> list[str]:
    sheets = *_profile_sheets(experiment), *_convergence_sheets(experiment)
    return ["index.html", *_DATA, *(f"{name}.{kind}" for name in sheets for kind in ("pdf", "svg"))]


def _images(comparison: Comparison) -> dict[str, bytes]:
    sheets = {}
    for name, (kind, accuracy) in _profile_sheets(comparison.experiment).items():
        shown = [
            curves.profile_chart(comparison, each, kind, accuracy or min(each.accuracies))
            for each in comparison.classes
            if accuracy in (None, *each.accuracies)
        ]
        sheets[name] = shown, f"{kind.capitalize()} profiles", "problems solved"
    for name, part in _convergence_sheets(comparison.experiment).items():
        shown = [curves.convergence_chart(comparison, each) for each in comparison.contests[part]]
        sheets[name] = shown, "Convergence", curves.GAP_UNIT
    images: dict[str, bytes] = {}
    for name, contents in sheets.items():
        figure = sheet(*contents)
        images |= {f"{name}.{kind}": drawing.image_bytes(figure, kind) for kind in ("pdf", "svg")}
    return images


def _runs_of(contest: Contest) -> str:
    def number(value: float | None, form: str) -> Cell:
        return MISSING if value is None else Cell(value, number_text(value, form))

    rows = []
    for solver, attempts in contest.attempts.items():
        for seed, attempt in enumerate(attempts):
            record, failure = attempt.record, attempt.failure
            figures, stop = [MISSING] * 3, failure if attempt.is_timeout else f"failed: {failure}"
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
    return _folded(f"{contest.name}, n = {contest.n}", html_table(table))


def _settings(comparison: Comparison) -> str:
    experiment = comparison.experiment
    names = "psbench", "numpy", "numba", "scipy", "piqp"
    packages = [f"{name} {versions()[name]}" for name in names]
    packages += [each.version for each in experiment.solvers.values() if each.script is None]
    made_with = ", ".join(filter(None, dict.fromkeys([*packages, versions()["blas"]])))
    return (
        f"Problems: {len(comparison.contests)}. "
        f"Step tolerance: {experiment.runs()[0].limits.tol:g}. An evaluation is one "
        "call of every element, or one call that gives them all. A solver has reached f(x), "
        f"without any added noise, once it has paid for every element at x. Made with {made_with}."
    )
