"""The report of a single run."""

from dataclasses import replace

from psbench.catalog.entry import caveat_of
from psbench.experiments.experiment import Experiment, Selection
from psbench.reports.tables.fits import fit_cells, fit_data, fit_table, minima_table
from psbench.reports.tables.iterations import iteration_data, iteration_records, iteration_table
from psbench.reports.tables.layouts import Q_AND_R, lay_out, milestones
from psbench.reports.tables.render import json_text, render
from psbench.reports.tables.table import MISSING, Cell, Table, number_text, plain
from psbench.runner.records import Record, Run
from psbench.solver.fits.summary import Summary
from psbench.solver.running.iteration_log import IterationLog
from psbench.solver.running.outcome import Outcome
from psbench.solver.status import MESSAGES, Status

_SHOWN_VARIABLES = 12


def solution_text(
    run: Run,
    record: Record,
    with_trace: bool,
    style: str,
    outcome: Outcome | None,
    fit: Summary | None,
    log: IterationLog | None,
) -> str:
    x, f = record.x or [], record.f if record.final_f is None else record.final_f
    violation, multipliers = record.violation, outcome and outcome.diagnostics.multipliers
    cells = {
        "problem": plain(run.problem.name),
        "n": plain(run.n),
        **({} if record.free in (None, run.n) else {"free": Cell(record.free, str(record.free))}),
        "q": plain(record.q),
        "r": plain(record.r),
        "variant": plain(run.solver.title),
        "iterations": MISSING if record.iterations is None else plain(record.iterations),
        "evaluations": Cell(record.evaluations, f"{round(record.evaluations, 2):.12g}"),
        "f": Cell(f, number_text(f, ".10g")),
        **(
            {}
            if violation is None
            else {"violation": Cell(violation, number_text(violation, ".2g"))}
        ),
        "status": plain(record.status),
        "seconds": Cell(record.seconds, f"{record.seconds:.3f}"),
    }
    message, caveat = record.message or _peers_message(record), caveat_of(run.problem)
    minima = outcome.minima if outcome else None
    if style == "json":
        data = {name: cell.value for name, cell in cells.items()} | {"message": message}
        data |= {"caveat": caveat} if caveat else {}
        data |= {"fit": fit_data(fit)} if fit else {}
        data |= {"multipliers": [each.tolist() for each in multipliers]} if multipliers else {}
        if minima is not None:
            data["minima"] = minima.assign(x=[x.tolist() for x in minima["x"]]).to_dict("records")
        if with_trace:
            data["trace"] = [
                {"max_h": label, "itn": itn, "nf": nf, "f": f}
                for label, (itn, nf, f) in milestones(record).items()
            ]
        if log is not None:
            data["iteration_log"] = iteration_records(log)
        return json_text(data | {"x": x})

    shown = [f"{value:.7g}" for value in x[:_SHOWN_VARIABLES]] + ["..."] * (
        len(x) > _SHOWN_VARIABLES
    )
    notes = [message, "x = " + ", ".join(shown), Q_AND_R, *filter(None, [caveat])]
    cells |= fit_cells(fit) if fit and style == "csv" else {}
    columns, rows = list(cells), [list(cells.values())]
    if style in ("text", "latex"):
        columns, rows = ["item", "value"], [[plain(name), cell] for name, cell in cells.items()]
    tables = [Table("result", run.problem.label, columns, rows, notes)]
    tables += [fit_table(fit)] if fit and style != "csv" else []
    tables += [] if minima is None else [minima_table(minima, style == "csv")]
    asked = [_trace(run, record)] if with_trace else []
    if log is not None:
        asked.append(iteration_data(log) if style == "csv" else iteration_table(log))
    return render(asked if asked and style == "csv" else tables + asked, style)


def _peers_message(record: Record) -> str:
    if record.status in MESSAGES:
        return MESSAGES[Status(record.status)]
    claim = {True: "It claims success", False: "It claims no success", None: "It claims nothing"}
    return f"The solver stopped. {claim[record.claims_success]}, and psbench has not checked."


def _trace(run: Run, record: Record) -> Table:
    selection = Selection(run.problem, (run.n,), (run.solver,), run.problem.label)
    title = "The first grid local minimizer with max(|h|) below each value"
    if run.solver.name == "M":
        title = "The first iterate after which all steps stay below each value"
    experiment = Experiment("trace", title, "progress", (selection,))
    return replace(lay_out(experiment, dict.fromkeys(experiment.runs(), record)), notes=[])
