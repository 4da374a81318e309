import json
import tomllib
from collections import Counter
from pathlib import Path

import pytest
from conftest import CHAIN, ROOT, psbench, refusal, write

from psbench.experiments.config import read_config
from psbench.harness.solvers import PEERS

CONFIG = """\
format = 1
title = "Größe"
solvers = ["G", "or"]
n = "9..16:7"

[[problems]]
name = "broyden3d"

[[problems]]
name = "lminsurf"
label = "surface"
n = [9]
solvers = ["OR"]
"""


def test_problems_by_sizes_by_solvers():
    assert json.loads(psbench("run", write("my.toml", CONFIG), "--format", "json").stdout) == [
        {"Function": "Broyden 3D", "n": 9, "G": 343, "OR": 1241},
        {"Function": "Broyden 3D", "n": 16, "G": 334, "OR": 3605},
        {"Function": "surface", "n": 9, "G": None, "OR": 501},
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_way_of_saving_utf_8_reads_the_same(encoding, newline):
    text = CONFIG.replace('"broyden3d"', '"chain.py"')
    write("chain.py", CHAIN)
    clean = read_config(write("my.toml", text))
    Path("my.toml").write_text(text, encoding=encoding, newline=newline)
    Path("chain.py").write_text(CHAIN, encoding=encoding, newline=newline)
    assert read_config(Path("my.toml")) == clean


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    ("command", "name", "text"),
    [("run", "my.toml", CONFIG), ("solve", "chain.py", "# Größe\n" + CHAIN)],
)
def test_any_other_encoding_is_refused(encoding, command, name, text):
    Path(name).write_text(text, encoding=encoding)
    assert f"{name}: cannot decode the text; save it as UTF-8" in refusal(command, name)


def test_a_python_file_may_declare_its_encoding():
    Path("chain.py").write_text("# coding: cp1252\n# Größe\n" + CHAIN, encoding="cp1252")
    assert json.loads(psbench("solve", "chain.py", "--format", "json").stdout)["n"] == 4


def test_files_are_found_beside_the_config():
    write("study/chain.py", CHAIN)
    config = write("study/my.toml", 'problems = ["chain.py"]\nsolvers = ["GR"]')
    assert [str(run) for run in read_config(config).runs()] == ["chain n=4 GR"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('solvers = ["G', 'solver = ["G', "unknown key 'solver'; did you mean solvers"),
        ("label", "lable", "unknown key 'lable'; did you mean label"),
        ("format = 1", 'tol = "small"', "the key 'tol' must be a number"),
        ("format = 1", "max_evals = true", "the key 'max_evals' must be a number"),
        ("format = 1", "tol = -1", "tol must be positive"),
        ("format = 1", "format = 2", "upgrade"),
        ("format = 1", 'layout = "count"', "did you mean counts"),
        ("n = [9]", "n = 9.5", "the key 'n' must be a whole number"),
        ("n = [9]", "n = []", "the key 'n' must be"),
        ("n = [9]", "n = 10", "nearest is 9 or 16"),
        ("n = [9]", "tol = 1", "belongs above the first [[problems]]"),
        ('name = "broyden3d"', "", "the key 'name' is missing"),
        ('"surface"', '"Broyden 3D"', "two different problems"),
        ('"or"]', '"or"', "not valid TOML"),
        ("format = 1", "format =\xa01", "retype or delete the no-break space"),
        ('"surface"', "“surface”", "retype or delete the left double quotation mark"),
    ],
)
def test_a_bad_config_is_named_with_its_key(old, new, message):
    line = refusal("run", write("my.toml", CONFIG.replace(old, new)))
    assert "my.toml" in line and message in line


def test_the_bundled_comparison_has_whole_suites_and_every_peer():
    path = ROOT / "configs/comparison.toml"
    assert all("suite" in each for each in tomllib.loads(path.read_text("utf-8"))["problems"])
    experiment = read_config(path)
    assert min(Counter(each.group for each in experiment.selections).values()) >= 12
    assert set(PEERS) <= set(experiment.solvers)


def test_a_stored_experiment_and_problem_file_still_run():
    table = psbench("run", ROOT / "tests/stored/experiment-1.toml", "--format", "json").stdout
    assert json.loads(table)[-1]["Ext. Woods nf"] == 448
    solved = psbench("solve", f"{ROOT}/tests/stored/problem-1.py:tridiagonal", "--format", "json")
    assert round(json.loads(solved.stdout)["evaluations"]) == 532


def test_no_setting_is_silently_ignored():
    write("mine.py", "def solve(task):\n    return task.x0")
    for setting in ("accuracy = 0.1", 'f_format = ".1e"'):
        with pytest.warns(UserWarning, match="has no effect"):
            psbench("run", write("my.toml", f'{setting}\nproblems = ["woods"]\nsolvers = ["G"]'))
    config = 'layout = "progress"\nproblems = ["woods"]\nsolvers = ["mine.py"]'
    assert "needs the step sizes" in refusal("run", write("my.toml", config))
