"""A stored run is reused only while the user's problem and solver are unchanged."""

import json
from pathlib import Path

import pytest
from conftest import psbench, write
from own_files import CONFIG, PROBLEM, WAYS, same_second

SETTINGS = """
import json, numpy as np
from psbench import Problem, problem
def settings():
    return json.load(open("settings.json"))
def bowl(x):
    print(file=open("calls", "a"))
    s = settings()
    dent = s["end"] * (abs(x[0]) < 0.1) + s["slope"] * x[1] * (x[1] - 1) * (x[0] > 0.9)
    return 1 + x @ x + dent + s["noise"] * np.random.default_rng().normal()
@problem(n=2)
def own(n):
    s = settings()
    return Problem([(bowl, s["indices"])], [1, 1], bounds=[(s["lower"], 9)] * 2)
"""


FIRST = {"end": 0, "slope": 0, "indices": [0, 1], "lower": -9, "noise": 0}


TWO_RUNS = "sweep", "own.py", "--n", 2, "--variant", "G,GR,R,plain,O", "--max-evals", 99


DISC = """
import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from psbench import Problem, problem
def excess(x):
    return x @ x - (2 if x[0] > 0 else float(open("radius").read()))
def f(x):
    assert {kept} is False or x[0] <= 1 + 1e-9
    return x[0] + x[1]
@problem(n=2)
def disc(n):
    wall = LinearConstraint([1, 0], ub=1, keep_feasible={kept})
    return Problem(f, [2, 2], constraints=[NonlinearConstraint(excess, -np.inf, 0), wall])
"""


@pytest.mark.parametrize("way", WAYS)
def test_the_store_sees_each_kind_of_input(way, monkeypatch):
    monkeypatch.setenv("PSBENCH_TEST_VALUE", "")
    source, set_value = WAYS[way]
    write("own/flat.py", PROBLEM.format(source)), write("my.toml", CONFIG)
    for value in (1, 5):
        set_value(value)
        made, reused = (psbench("run", "my.toml", "--format", "json") for _ in range(2))
        assert json.loads(made.stdout)[0]["final f"] == value
        assert (made.stderr, reused.stderr) == ("", "Reused 1 of 1 runs from .psbench.\n")


def test_reuse_external_serves_only_where_the_simulator_cannot_be_asked():
    source, set_value = WAYS["another program"]
    write("own/flat.py", PROBLEM.format("").replace("VALUE", source.removeprefix("VALUE = ")))
    write("my.toml", CONFIG)
    for value in (1, 5):
        set_value(value)
        output = psbench("run", "my.toml", "--reuse-external", "--format", "json").stdout
        assert json.loads(output)[0]["final f"] == value
    Path("own/value").unlink()
    assert "unchecked" in psbench("run", "my.toml", "--reuse-external").stderr
    psbench("run", "my.toml", status=1)


@pytest.mark.parametrize(
    "edit", [{"end": 1e-6}, {"slope": 1e-6}, {"indices": [1, 0]}, {"lower": -8}]
)
def test_an_edit_that_leaves_f_at_x0_is_seen_in_a_few_calls(edit):
    write("own.py", SETTINGS), write("settings.json", json.dumps(FIRST))
    psbench(*TWO_RUNS)
    Path("calls").unlink()
    assert "Reused 5 of 5" in psbench(*TWO_RUNS).stderr
    assert Path("calls").stat().st_size <= 5
    write("settings.json", json.dumps(FIRST | edit))
    assert psbench(*TWO_RUNS).stderr == ""


def test_noise_is_no_change_and_hides_no_large_one():
    write("own.py", SETTINGS), write("settings.json", json.dumps(FIRST | {"noise": 1e-6}))
    assert psbench(*TWO_RUNS).stderr == ""
    assert "Reused 5 of 5" in psbench(*TWO_RUNS).stderr
    write("settings.json", json.dumps(FIRST | {"noise": 1e-6, "end": 1e-3}))
    assert psbench(*TWO_RUNS).stderr == ""


def test_a_solver_is_run_again_when_its_modules_change_or_move(monkeypatch):
    write(
        "mine.py",
        "def solve(task):\n    from lib.part import CALLS\n"
        "    for _ in range(CALLS): task.fun(task.x0)",
    )
    command = "sweep", "woods", "--n", "4,8", "--solvers", "mine.py", "--format", "json"
    for folder, calls in (("one", 3), ("one", 4), ("two", 5)):
        (
            write(f"{folder}/lib/__init__.py", ""),
            same_second(f"{folder}/lib/part.py", f"CALLS = {calls}"),
        )
        monkeypatch.setenv("PYTHONPATH", str(Path(folder).resolve()))
        assert [row["mine"] for row in json.loads(psbench(*command).stdout)] == [calls] * 2
    assert "Reused 2 of 2" in psbench(*command).stderr


def test_users_code_gets_pythons_own_os():
    copying = "shutil.copy2('link', f'copy{os.urandom(4).hex()}', follow_symlinks=False)"
    source = f"import shutil\n{copying}\nVALUE = 1"
    Path("link").symlink_to(write("my.toml", CONFIG)), write("own/flat.py", PROBLEM.format(source))
    psbench("run", "my.toml")
    assert all(path.is_symlink() for path in Path().glob("copy*"))


@pytest.mark.parametrize(
    ("kept", "command"),
    [
        (False, "sweep disc.py --n 2 --variant M"),
        (True, "sweep disc.py --n 2 --variant M"),
        (False, "sweep disc.py --n 2 --variant slsqp"),
    ],
)
def test_a_constrained_run_is_stored_until_its_constraint_changes(kept, command):
    write("disc.py", DISC.format(kept=kept))
    for radius in 2, 1, 3:
        write("radius", str(radius))
        assert psbench(*command.split()).stderr == ""
        assert radius != 2 or "Reused 1 of 1" in psbench(*command.split()).stderr
