"""Classes of problems: their names, accuracies, scores and winners, and their place in a report."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import psbench, write

import psbench as library
from psbench.reports.charts.styles import style

pytestmark = pytest.mark.filterwarnings("ignore:the class")

# Each problem's minimizer is 0. The solver goes there after so many calls, or nearly there.
BOWLS = """
from psbench import Problem, problem

@problem(n=1)
def bowl(n):
    return Problem(lambda x: x @ x, [1.0] * n, optimum=0)
"""
WAITING = """
def solve(task, calls, left=0.0):
    waits = calls[len(task.x0) - 1]
    for _ in range((waits[task.seed] if isinstance(waits, list) else waits) - 1):
        task.fun(task.x0)
    task.fun(left * task.x0)
"""


def study(seeds=1, accuracy=1e-7, **solvers):
    write("bowl.py", BOWLS)
    write("wait.py", WAITING)
    count = len(next(iter(solvers.values()))["calls"])
    keys = {
        "problems": ["bowl.py"],
        "n": f"1..{count}",
        "solvers": [{"name": "wait.py", "label": k, "options": v} for k, v in solvers.items()],
    }
    return library.compare(keys | {"seeds": seeds, "accuracy": accuracy})


def overall(found, solver, other):
    rows = found.differences
    return rows[rows.accuracy.isna()].set_index(["solver", "other"]).loc[solver, other]


def test_the_score_at_each_accuracy_shows_a_reversal():
    found = study(
        accuracy=[1e-3, 1e-7], rough={"calls": [10, 10], "left": 0.01}, fine={"calls": [20, 20]}
    )
    scores = found.scores.set_index(["solver", "accuracy"])
    assert scores.score_at_accuracy.tolist() == [1, 0, 0.5, 1]
    assert scores.score.tolist() == [0.5, 0.5, 0.75, 0.75]


def test_a_paired_interval_sees_a_lead_that_the_two_intervals_hide():
    found = study(best={"calls": [10] * 8}, a={"calls": [10, 100] * 4}, b={"calls": [11, 110] * 4})
    scores, lead = found.scores.set_index("solver"), overall(found, "a", "b")
    assert scores.low["a"] < scores.high["b"]
    assert 0 < lead.low < lead.difference < lead.high
    assert lead.difference == pytest.approx(0.55 / 11)
    assert overall(found, "b", "a").difference == -lead.difference


def test_the_interval_is_drawn_over_the_seeds_too():
    found = study(seeds=2, steady={"calls": [20, 20]}, lucky={"calls": [[10, 40], [10, 40]]})
    lead = overall(found, "steady", "lucky")
    assert lead.difference == pytest.approx(0.2) and lead.low < 0 < lead.high


@pytest.mark.parametrize(
    ("calls", "verdict"),
    [([20] * 4, "a wins"), ([5, 30, 5, 40], "level with b"), ([20], "too few problems")],
)
def test_only_a_lead_beyond_its_interval_is_marked(calls, verdict):
    write("bowl.py", BOWLS)
    write("wait.py", WAITING)
    config = f"""
        layout = "comparison"
        problems = ["bowl.py"]
        n = "1..{len(calls)}"
        solvers = [
          {{ name = "wait.py", label = "a", options = {{ calls = [10, 10, 10, 10] }} }},
          {{ name = "wait.py", label = "b", options = {{ calls = {calls} }} }},
        ]"""
    summary = psbench("run", write("my.toml", config)).stdout.partition("Features")[0]
    assert ("[" in summary) == (verdict == "a wins")
    assert verdict in Path("comparison/index.html").read_text("utf-8")


TWO_CLASSES = """
layout = "comparison"
max_evals = 300
problems = [
  { name = "woods", class = "Easy ones", solvers = ["M", "GR"], accuracy = [1e-1, 1e-3] },
  { name = "nzfl", class = "easy  ones ", solvers = ["M", "GR"], accuracy = [1e-1, 1e-3] },
  { name = "woods", class = "<b>Other</b>", solvers = ["M", "powell"], accuracy = 1e-2 },
  { name = "nzfl", class = "<b>Other</b>", solvers = ["M", "powell"], accuracy = 1e-2 },
]"""


def test_a_problem_may_be_in_two_classes_each_with_its_own_accuracies():
    with pytest.warns(UserWarning, match="'easy  ones ' is taken to be 'Easy ones'"):
        result = psbench("run", write("my.toml", TWO_CLASSES), "--format", "csv")
    expected = {("Easy ones", 1e-1): 2, ("Easy ones", 1e-3): 2, ("<b>Other</b>", 1e-2): 2}
    for source in io.StringIO(result.stdout), "comparison/evaluations.csv":
        assert pd.read_csv(source).groupby(["class", "accuracy"]).size().to_dict() == expected
    runs = pd.read_csv("comparison/runs.csv").query("solver == 'M'")
    assert runs.groupby(["class", "accuracy"]).size().to_dict() == expected
    for name in "scores", "profiles":
        rows = pd.read_csv(f"comparison/{name}.csv")
        assert set(zip(rows["class"], rows.accuracy, strict=True)) == set(expected)
    assert not pd.read_csv("comparison/histories.csv").duplicated().any()


@pytest.mark.parametrize("form", ["text", "markdown", "latex", "html", "json"])
def test_classes_with_their_own_accuracies_in_each_format(form):
    output = psbench("run", write("my.toml", TWO_CLASSES), "--format", form).stdout
    if form == "json":
        assert len(json.loads(output)) == 6
    else:
        assert all(each in output for each in ("Easy ones", "Other", "1e-2", "1e-3"))


def test_the_page_opens_with_a_summary_and_each_chart_names_its_own_solvers():
    psbench("run", write("my.toml", TWO_CLASSES))
    page = Path("comparison/index.html").read_text("utf-8")
    first, easy, other = re.split(r"<details><summary>[^<]*\(2 problems\)</summary>", page)
    assert "Summary" in first and "<figure" not in first and "<b>" not in page
    for part, names in (easy, {"M", "GR"}), (other, {"M", "powell"}):
        for legend in re.findall(r'<div class="legend">(.*?)</div>', part):
            assert set(re.findall(r"</svg> (.*?)</span>", legend)) == names
    sheet = Path("comparison/data-profile.svg").read_text("utf-8")
    assert [sheet.count(f">{text}<") for text in ("M", "GR", "Data profiles")] == [2, 1, 1]


def test_the_lines_of_sixteen_solvers_differ_without_their_colours():
    looks = {
        (np.round(each.marker, 3).tobytes(), each.fill == "#FFFFFF")
        for each in map(style, range(16))
    }
    assert len(looks) == 16
