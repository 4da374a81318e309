"""Our tables against the published figures."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, psbench

from psbench import load_problem
from psbench.experiments.config import paper_table
from psbench.paper import published, rounding, verdicts
from psbench.paper.conclusions import check_conclusions
from psbench.paper.published import agrees, figures
from psbench.reports.layouts import lay_out
from psbench.reports.table import Cell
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
    [(1, 64, 60), (2, 96, 74), (3, 35, 21), (4, 18, 6), (5, 42, 42), (6, 42, 21)],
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
    assert (row.itn, row.nf) == (86954, 58938)


@pytest.mark.parametrize("number", [1, 2, 3, 5, 6])  # Table 4 holds times
def test_the_committed_tables_are_current(results, store, number):
    output = psbench("run", "--table", number, "--format", "markdown", "--store", store).stdout
    assert output == (ROOT / f"results/table{number}.md").read_text(encoding="utf-8")


def test_marks_tally_and_published_figures(results, store):
    def row(*flags):
        lines = psbench("run", "--table", 2, "--store", store, *flags).stdout.splitlines()
        assert lines[-1].startswith("73 of 96 figures equal the paper's")
        return next(line for line in lines if line.startswith("Ext. Var. Dim.")).split()[3:]

    assert row() == ["22", "23206", "3904*", "23899", "4208*", ">6e+5", "28107"]
    assert row("--compare")[1:5] == ["23206", "(23206)", "3904", "(4566)*"]


def test_verify(results, store):
    cells = json.loads(psbench("verify", "--table", 2, "--format", "json", "--store", store).stdout)
    assert Counter(cell["verdict"] for cell in cells) == {
        "exact": 73,
        "misprint": 1,
        "rounding": 5,
        "differs": 17,
    }
    cell = next(each for each in cells if (each["row"], each["column"]) == ("Lminsurf", "G"))
    assert (cell["table"], cell["published"], cell["ours"], cell["verdict"]) == (
        2,
        483,
        491,
        "rounding",
    )
    assert cell["range_low"] <= 483 <= cell["range_high"]
    assert all(each["note"] for each in cells if each["verdict"] != "exact")


def test_verify_fails_when_an_expected_figure_is_missed(results, store, monkeypatch):
    monkeypatch.setitem(
        published._data()["tables"]["5"]["rows"], "1", ["8", "19", "1.02", "8", "23", "168"]
    )
    result = psbench("verify", "--table", 5, "--store", store, status=1)
    assert "Table 5, 1, Ext. Rosenbrock itn" in result.stderr


def test_a_long_run_is_said_to_be_unmeasured(results, store, monkeypatch):
    monkeypatch.setattr(rounding, "MAX_CALLS", 0)
    output = psbench("verify", "--table", 6, "--store", store).stdout
    assert output.count("differs    not measured") == 21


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


def test_rounding_needs_the_figure_within_the_range_of_finished_draws():
    figure = replace(next(figures(2)), printed="100")

    def verdict(*drawn):
        return verdicts.verdict_on(figure, Cell(90, ""), list(drawn)).verdict

    assert verdict(Cell(101, "")) == "rounding"
    assert verdict(Cell(99, "")) == verdict(Cell(600_000, "", is_cut_off=True)) == "differs"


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
