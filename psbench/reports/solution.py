"""The report of a single run."""

from dataclasses import replace

from psbench.experiments.experiment import Experiment, Selection
from psbench.experiments.runs import Record, Run
from psbench.model.arrays import Floats
from psbench.reports.layouts import lay_out, milestones
from psbench.reports.render import json_text, render
from psbench.reports.table import Cell, Table, number_text, plain
from psbench.solver.status import MESSAGES, Status

_SHOWN_VARIABLES = 12


def solution_text(run: Run, record: Record, x: Floats, with_trace: bool, style: str) -> str:
    cells = {
        "problem": plain(run.problem.name),
        "n": plain(run.n),
        "q": plain(record.q),
        "r": plain(record.r),
        "variant": plain(run.solver.name),
        "iterations": Cell(record.iterations, str(record.iterations)),
        "evaluations": Cell(record.evaluations, f"{round(record.evaluations, 2):.12g}"),
        "f": Cell(record.f, number_text(record.f, ".10g")),
        "status": plain(record.status),
        "seconds": Cell(record.seconds, f"{record.seconds:.3f}"),
    }
    message = MESSAGES[Status(record.status)]
    if style == "json":
        data = {name: cell.value for name, cell in cells.items()} | {"message": message}
        if with_trace:
            data["trace"] = [
                {"max_h": label, "itn": itn, "nf": nf, "f": f}
                for label, (itn, nf, f) in milestones(record).items()
            ]
        return json_text(data | {"x": x.tolist()})

    shown = [f"{value:.7g}" for value in x[:_SHOWN_VARIABLES]] + ["..."] * (
        len(x) > _SHOWN_VARIABLES
    )
    notes = [message, "x = " + ", ".join(shown)]
    tables = [Table("result", run.problem.label, list(cells), [list(cells.values())], notes)]
    if with_trace:
        tables = [_trace(run, record)] if style == "csv" else [*tables, _trace(run, record)]
    return render(tables, style)


def _trace(run: Run, record: Record) -> Table:
    selection = Selection(run.problem, (run.n,), (run.solver,), run.problem.label)
    title = "The first grid local minimizer with max(|h|) below each value"
    experiment = Experiment("trace", title, "progress", (selection,))
    return replace(lay_out(experiment, dict.fromkeys(experiment.runs(), record)), notes=[])
