"""Our tables against the published figures."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, psbench
from formats import check_format

from psbench import load_problem
from psbench.experiments.config import paper_table
from psbench.objective.structure import analyse
from psbench.paper import published, rounding, verdicts
from psbench.paper.conclusions import check_conclusions
from psbench.paper.published import agrees, figures
from psbench.reports.tables.layouts import lay_out
from psbench.reports.tables.table import Cell
from psbench.runner.campaign import Runner
from psbench.runner.store import Store

EXPERIMENTS = {number: paper_table(number) for number in range(1, 7)}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.fixture(scope="module")
def results(store):
    return Runner(Store(store)).results(run for each in EXPERIMENTS.values() for run in each.runs())


@pytest.mark.parametrize(
    ("number", "cells", "expected"),
    [(1, 64, 63), (2, 96, 86), (3, 35, 32), (4, 18, 17), (5, 42, 42), (6, 42, 36)],
)
def test_every_figure_that_is_not_open_agrees_to_the_last_digit(results, number, cells, expected):
    table, all_figures = lay_out(EXPERIMENTS[number], results), list(figures(number))
    agreeing = [
        each for each in all_figures if agrees(each.corrected or each.printed, each.cell(table))
    ]
    assert agreeing == [each for each in all_figures if not each.is_open]
    assert (len(all_figures), len(agreeing)) == (cells, expected)


def test_the_counts_of_the_longest_run(results):
    row = lay_out(EXPERIMENTS[4], results).values().set_index("Problem").loc["Lminsurf"]
    assert (row.itn, row.nf) == (87911, 79511)


@pytest.mark.parametrize("number", EXPERIMENTS)
def test_the_committed_tables_are_current(results, store, number):
    flags = "--format", "markdown", "--no-times", "--store", store
    output = psbench("run", "--table", number, *flags).stdout
    assert output == (ROOT / f"results/table{number}.md").read_text(encoding="utf-8")


def test_marks_tally_and_published_figures(results, store, monkeypatch):
    monkeypatch.setenv("COLUMNS", "140")

    def row(*flags):
        lines = psbench("run", "--table", 2, "--store", store, *flags).stdout.splitlines()
        assert any(line.startswith("85 of 96 figures equal the paper's") for line in lines)
        return next(line for line in lines if line.startswith("Ext. Trig.")).split()[2:]

    assert row() == ["22", "3843", "877*", "4005", "915*", "25715", "6441"]
    assert row("--compare")[1:5] == ["3843", "(3843)", "877*", "(885)"]


def test_verify(results, store):
    cells = json.loads(psbench("verify", "--table", 3, "--format", "json", "--store", store).stdout)
    assert Counter(cell["verdict"] for cell in cells) == {
        "exact": 31,
        "misprint": 1,
        "rounding": 2,
        "differs": 1,
    }
    cell = next(each for each in cells if (each["row"], each["column"]) == ("36", "Lminsurf OR"))
    assert (cell["table"], cell["published"], cell["ours"]) == (3, 19796, 23459)
    assert cell["verdict"] == "rounding"
    assert cell["range_low"] <= 19796 <= cell["range_high"]
    assert cell["nearest_draw"] == 19796
    assert all(each["note"] for each in cells if each["verdict"] != "exact")


def test_verify_fails_when_an_expected_figure_is_missed(results, store, monkeypatch):
    monkeypatch.setitem(
        published._data()["tables"]["5"]["rows"], "1", ["8", "19", "1.02", "8", "23", "168"]
    )
    result = psbench("verify", "--table", 5, "--store", store, status=1)
    assert "Table 5, 1, Ext. Rosenbrock itn" in result.stderr


def test_a_long_run_is_said_to_be_unmeasured(results, store, monkeypatch):
    monkeypatch.setattr(rounding, "MAX_CALLS", 0)
    output = psbench("verify", "--table", 3, "--format", "csv", "--store", store).stdout
    assert output.count("Rounding not measured") == 2


@pytest.mark.parametrize(
    ("printed", "value", "expected"),
    [
        ("4.073e-6", 4.0734e-6, True),
        ("4.073e-6", 4.0736e-6, False),
        ("9.000", 9.0004, True),
        ("9.000", 9.0006, False),
        ("1e-9", 6e-10, False),
        ("620", 621, False),
        (">6e+5", 600_000, False),  # a run that finished
    ],
)
def test_agreement_is_to_the_printed_digits(printed, value, expected):
    assert agrees(printed, Cell(value, "")) is expected


def test_rounding_needs_a_close_draw_and_no_other_cause():
    figure = replace(next(figures(2)), printed="100")

    def verdict(*drawn, figure=figure):
        return verdicts.verdict_on(
            figure, Cell(300, ""), [Cell(each, "") for each in drawn]
        ).verdict

    assert verdict(90, 101) == "rounding"
    assert verdict(90, 102) == verdict(90, 99) == "differs"  # too far; only our run spans it
    assert verdict(90, 101, figure=replace(figure, has_known_cause=True)) == "differs"
    cut_off = [Cell(99, ""), Cell(600_000, "", is_cut_off=True)]
    assert verdicts.verdict_on(figure, Cell(90, ""), cut_off).verdict == "differs"


@pytest.mark.parametrize("number", [3, 4])
def test_the_options_of_the_large_runs_are_named(results, number):
    note = lay_out(EXPERIMENTS[number], results).notes[0]
    assert 'descent="total", poll_all_twice=true' in note


@pytest.mark.parametrize("style", ["text", "markdown", "csv", "json", "latex", "html"])
def test_all_tables_and_verdicts_in_each_format(results, store, style):
    for command in ("run --all", "run --all --compare", "verify --table 5 --table 6"):
        output = psbench(*command.split(), "--format", style, "--store", store).stdout
        assert "1741" in output or command.startswith("verify")
        assert ("is not the standard problem" in output) == (style not in ("csv", "json"))
        check_format(output, style)


def test_a_draw_is_seeded_and_moves_by_two_ulps_at_most():
    problem = load_problem("lminsurf")
    first, again, second = (rounding.perturbed(problem, draw).fixed for draw in (0, 0, 1))
    assert first.tolist() == again.tolist() != second.tolist()
    assert np.max(np.abs(first - problem.fixed) / np.spacing(problem.fixed)) == 2


def test_the_conclusions_follow_the_numbers(results):
    holding = [each.holds for each in check_conclusions(EXPERIMENTS, results)]
    assert holding == [True] * 5 + [False] + [True] * 2
    slowed = {
        run: replace(
            record, evaluations=record.evaluations * (100 if "G" in run.solver.name else 1)
        )
        for run, record in results.items()
    }
    assert [each.holds for each in check_conclusions(EXPERIMENTS, slowed)][:2] == [False, False]


def test_only_the_comparison_reads_the_published_figures():
    readers = [
        path
        for path in (ROOT / "psbench").rglob("*.py")
        if "psbench.paper" in path.read_text("utf-8")
    ]
    assert {path.parent.name for path in readers} == {"paper", "cli"}


def test_nzfls_calls_divided_by_r_are_within_5_percent_of_the_published_counts(results):
    nzfl, table = load_problem("nzfl"), lay_out(EXPERIMENTS[6], results)
    counts = [each for each in figures(6) if each.column == "Nzfl nf" and each.row != "start"]
    per_subspace = [each.cell(table).value * nzfl.q / analyse(nzfl).r for each in counts]
    assert per_subspace == pytest.approx([each.value for each in counts], rel=0.05)
    assert len(counts) == 6


def test_verify_leads_with_the_computed_figures(results, store):
    given = [each for number in EXPERIMENTS for each in figures(number) if each.is_given]
    assert len(given) == 56
    output = psbench("verify", "--table", 5, "--store", store).stdout
    assert "37 of 38 computed figures are exact" in output.splitlines()[0]


@pytest.mark.parametrize("command", ["problems", "verify --table 6", "run --table 2,6 --compare"])
def test_no_row_is_parted_from_its_figures_at_80_columns(results, store, command):
    flags = ["--store", store] * (command != "problems")
    output = psbench(*command.split(), *flags).stdout
    rules = [line for line in output.splitlines() if line.startswith("--")]
    assert len(rules) == {"problems": 1}.get(command, 2)
    check_format(output, "text")
