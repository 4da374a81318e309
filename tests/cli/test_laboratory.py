"""Watching the paper's method, and comparing its variations, from the command line."""

import json
import math
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
import pytest
from conftest import ROOT, psbench, refusal, write
from formats import check_format

from psbench import load_problem, minimize
from psbench.experiments.config import read_config
from psbench.harness.features import Features
from psbench.harness.meter import Meter
from psbench.reports.charts.activity import MAX_COLUMNS, MAX_ROWS, Activity
from psbench.solver.grid.watching import Iteration
from psbench.solver.options import Limits

each_format = pytest.mark.parametrize("style", ["text", "markdown", "csv", "json", "latex", "html"])

SEEDS = """
problems = ["tridiagonal", "broyden3d", "nzfl"]
solvers = ["GR", "raw=GR(select=raw)", "OR"]
features = ["moved-start=0.1"]
seeds = 3
baseline = "GR"
max_evals = 2000
"""
SIZES = """
layout = "sizes"
suite = "paper"
dimensions = "3,13"
n = [4, 9]
solvers = ["GR", "OR"]
baseline = "OR"
accuracy = 1e-3
"""


def data(*arguments):
    return json.loads(psbench(*arguments, "--format", "json").stdout)


@each_format
@pytest.mark.parametrize(
    "command",
    [
        "solve nzfl --iterations",
        "sweep lminsurf --n 9..25 --compare",
        "run seeds.toml",
        "run sizes.toml",
        "problems --suite scalable",
    ],
)
def test_each_format(command, style):
    write("seeds.toml", SEEDS), write("sizes.toml", SIZES)
    check_format(psbench(*command.split(), "--format", style).stdout, style)


def test_the_iterations_are_those_of_the_library_counted_from_1():
    rows = data("solve", "nzfl", "--iterations")["iteration_log"]
    frame = minimize(load_problem("nzfl"), variant="GR", iterations=True).iterations
    assert [[p - 1 for p in row["chosen"]] for row in rows] == frame.chosen.tolist()
    assert len(psbench("solve", "nzfl", "--iterations", "--format", "csv").stdout.split("\n")) == 56


@pytest.mark.parametrize(
    ("command", "shown", "absent"),
    [
        ("solve nzfl", "polled and moved", "share"),
        ("solve rosenbrock", "share polled", "polled and moved"),
        ("solve nzfl --variant M", "largest step", "subspace"),
        ("solve tridiagonal --solver powell", "evaluations, nf", "largest step"),
        ("solve tridiagonal --max-evals 1", "evaluations, nf", "share"),
        ("problems nzfl", ">x13<", "share"),
        ("problems broyden3d --n 5000", "r = 5,000", ">x13<"),
        ("sweep lminsurf --n 9..25 --compare", "open markers: published", "far above"),
        ("sweep rosenbrock --n 2,4 --variant GR,M", "far above the lowest f", "published"),
    ],
)
def test_a_picture_shows_what_its_run_has(command, shown, absent):
    psbench(*command.split(), "--plot", "picture.svg")
    picture = Path("picture.svg").read_text(encoding="utf-8")
    assert shown in picture and absent not in picture


def test_the_raster_of_a_large_run_is_bounded_and_loses_nothing():
    activity, fields = Activity(1000), dict.fromkeys(Iteration._fields)
    for nit in range(2, 5003):
        lists = {"nit": nit, "polled": np.arange(1000), "chosen": np.arange(500)}
        activity(Iteration(**fields | lists))
    polled, moved = activity.shares()
    assert polled.shape[0] <= MAX_ROWS and polled.shape[1] <= MAX_COLUMNS
    assert polled.min() == polled.max() == 1 and moved.mean() == 0.5


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve nzfl --iterations --variant M", "paper's method"),
        ("solve nzfl --plot run.doc", ".pdf, .png or .svg"),
        ("problems --plot all.png", "one problem"),
        ("run --table 2 --plot t.png", "--table 3"),
        ("run --table 2 --baseline RG", "unknown baseline"),
        ("run --table 5 --baseline GR", "counts, scaling or sizes"),
        ("sweep woods --n 4,8 --compare", "no count"),
    ],
)
def test_what_cannot_be_shown_is_refused(command, words):
    assert words in refusal(*command.split())


def test_a_sweep_shows_the_published_counts_and_marks_ours():
    flags = "sweep", "lminsurf", "--n", "9,16", "--compare"
    assert "4523* (3724)" in psbench(*flags).stdout
    assert [row["GR published"] for row in data(*flags)] == [215, 483]


def test_a_sweep_marks_the_runs_that_end_far_above_the_others():
    flags = "sweep", "rosenbrock", "--n", 2, "--variant"
    assert "↑3268" in psbench(*flags, "GR,M").stdout
    assert "↑" not in psbench(*flags, "GR,G").stdout
    (row,) = data(*flags, "GR,M")
    assert row["M f"] < 1e-12 < 1e-7 < row["GR f"]


def test_a_cell_is_the_median_from_the_starts_that_every_solver_gets():
    tables = data("run", write("seeds.toml", SEEDS))
    problem, moved = load_problem("nzfl"), Features(moved_start=0.1)
    starts = [Meter(problem, Limits(), moved, seed).task.x0 for seed in range(3)]
    counts = [round(minimize(problem, x0, variant="GR").nfev) for x0 in starts]
    row = tables["seeds"][2]
    assert [row[f"GR{part}"] for part in ("", " lowest", " highest")] == [
        median(counts),
        min(counts),
        max(counts),
    ]


def test_the_summary_follows_from_the_cells():
    rows, summary = data("run", write("seeds.toml", SEEDS)).values()
    raw, without_structure = summary
    ratios = [row["raw"] / row["GR"] for row in rows]
    assert raw["ratio"] == pytest.approx(geometric_mean(ratios))
    assert raw["low"] < raw["ratio"] < raw["high"]
    assert (raw["wins"], raw["losses"]) == (sum(r < 1 for r in ratios), sum(r > 1 for r in ratios))
    # A run that has spent its budget loses, but is left out of the mean.
    cut_off = sum("OR" in row["cut off"] for row in rows)
    assert (cut_off > 0, without_structure["rows"]) == (True, 3 - cut_off)
    assert without_structure["losses"] == 3


def test_only_runs_that_end_at_another_minimum_are_marked():
    source = """
        from psbench import Problem, problem

        @problem(n=1)
        def wells(n):
            return Problem(lambda x: (x[0] ** 2 - 1) ** 2 + 0.3 * x[0], [0.2], initial_step=0.2)
    """
    write("wells.py", source)
    config = 'problems = ["wells.py", "tridiagonal"]\nsolvers = ["GR", "G"]\nseeds = 5\n'
    write("my.toml", config + 'features = ["moved-start=4"]\n')
    wells, _ = data("run", "my.toml")
    assert 0 < wells["GR at other minima"] < 5 and "‡" in psbench("run", "my.toml").stdout
    write("my.toml", config + 'features = ["moved-start=0.01"]\n')
    assert "‡" not in psbench("run", "my.toml").stdout


def test_the_sizes_are_columns_and_the_gain_is_their_ratio():
    tridiagonal, nzfl = sorted(data("run", write("s.toml", SIZES)), key=lambda row: row["n ≈ 4 n"])
    assert (tridiagonal["n ≈ 9 n"], nzfl["n ≈ 4 n"], nzfl["n ≈ 9 n"]) == (9, 13, 13)
    assert nzfl["n ≈ 9 gain"] == pytest.approx(nzfl["n ≈ 9 OR"] / nzfl["n ≈ 9 GR"], rel=0.02)


def test_tables_show_the_free_variables():
    assert data("solve", "cutest:LMINSURF", "--n", 16)["free"] == 4
    assert [row["free"] for row in data("sweep", "cutest:LMINSURF", "--n", "16,25")] == [4, 9]
    flags = "--problems", "cutest:LMINSURF", "--n", 16, "--solvers", "GR"
    assert data("compare", *flags)[0]["free"] == 4


def test_a_shared_note_is_printed_once_and_names_its_tables():
    output = " ".join(psbench("run", "--table", "1,2").stdout.split())
    assert output.count("A problem marked †") == output.count("Tables 1 and 2: A problem") == 1
    latex = psbench("run", "--table", "1,2", "--format", "latex").stdout
    assert r"Tables \ref{tab:table1} and \ref{tab:table2}: A problem marked" in latex


def test_the_shipped_ablation_changes_each_rule():
    solvers = read_config(ROOT / "configs/ablation.toml").solvers.values()
    options = [each.options for each in solvers]
    assert {"select": "best"} in options and {"max_step_ratio": math.inf} in options


def test_a_solver_that_runs_at_one_size_has_no_column_at_the_other():
    tables = [(4, '"GR", "M"'), (8, '"GR"')]
    parts = [f'[[problems]]\nname = "woods"\nn = {n}\nsolvers = [{own}]' for n, own in tables]
    config = write("sizes.toml", "\n".join(['layout = "sizes"', *parts]))
    (row,) = data("run", config)
    assert {"n = 4 GR", "n = 4 M", "n = 8 GR"} <= row.keys() and "n = 8 M" not in row
