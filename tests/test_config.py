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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_way_of_saving_reads_the_same(encoding, newline):
    text = CONFIG.replace('"broyden3d"', '"chain.py"')
    write("chain.py", CHAIN)
    clean = read_config(write("my.toml", text))
    Path("my.toml").write_text(text, encoding=encoding, newline=newline)
    Path("chain.py").write_text(CHAIN, encoding=encoding, newline=newline)
    assert read_config(Path("my.toml")) == clean


def test_a_legacy_code_page_is_refused_by_line():
    Path("my.toml").write_text(CONFIG, encoding="cp1252")
    assert "my.toml, line 2: cannot decode" in refusal("run", "my.toml")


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
