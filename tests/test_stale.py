"""No edit is served stale, no input is overwritten, and errors lead to their cause."""

import json
import os
import pty
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import CHAIN, COMMAND, ROOT, psbench, refusal, start, write

from psbench import load_problem

PROBLEM = """
import glob, importlib, os, pathlib, sqlite3, subprocess, sys
import numpy as np
from psbench import Problem, problem
HERE = pathlib.Path(__file__).parent
{}
@problem(n=1)
def flat(n):
    return Problem(lambda x: x[0] ** 2 + float(VALUE), [1])
"""
CONFIG = 'layout = "problems"\nproblems = ["own/flat.py"]\nsolvers = ["GR"]'


def same_second(name, text):
    os.utime(write(name, text), (1e9, 1e9))


def relink(name, target):
    Path(name).unlink(missing_ok=True)
    Path(name).symlink_to(target.resolve())


# How the file gets VALUE, and how to make that a given number.
WAYS = {
    "a module on sys.path": (
        "sys.path.insert(0, str(HERE / '../common'))\nfrom shared import VALUE",
        lambda value: same_second("common/shared.py", f"VALUE = {value}"),
    ),
    "a module that appears": (
        "sys.path.append(str(HERE))\ntry: VALUE = importlib.import_module('extra').VALUE\n"
        "except ImportError: VALUE = 1",
        lambda value: value > 1 and write("own/extra.py", f"VALUE = {value}"),
    ),
    "exec": (
        "exec((HERE / 'values.py').read_text())",
        lambda value: write("own/values.py", f"VALUE = {value}"),
    ),
    "memmap": (
        "VALUE = np.memmap(HERE / 'data', float)[0]",
        lambda value: np.array([value], float).tofile("own/data"),
    ),
    "glob": (
        "VALUE = len(glob.glob(str(HERE / 'parts/*')))",
        lambda value: [write(f"own/parts/{number}", "") for number in range(value)],
    ),
    "exists": (
        "VALUE = 5 if (HERE / 'flag').exists() else 1",
        lambda value: value > 1 and write("own/flag", ""),
    ),
    "another program": (
        "VALUE = subprocess.check_output(['cat', HERE / 'value'])",
        lambda value: write("own/value", str(value)),
    ),
    "sqlite": (
        "VALUE, = sqlite3.connect(f'file:{HERE}/db?mode=ro', uri=True)"
        ".execute('pragma user_version').fetchone()",
        lambda value: sqlite3.connect("own/db").execute(f"pragma user_version = {value}"),
    ),
    "a folder link": (
        "VALUE = (HERE / 'now/value').read_text()",
        lambda value: relink("own/now", write(f"{value}/value", str(value)).parent),
    ),
    "environment": (
        "VALUE = os.getenv('PSBENCH_TEST_VALUE')",
        lambda value: os.environ.update(PSBENCH_TEST_VALUE=str(value)),
    ),
}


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


COMPARE = "compare", "--solvers", "G", "--problems", "tridiagonal", "--max-evals", 9


@pytest.mark.parametrize("name", ["index.html", "runs.csv", "data-profile.svg"])
def test_a_report_replaces_no_file_of_the_user(name):
    mine = write(f"comparison/{name}", "mine")
    assert name in refusal(*COMPARE)
    assert not Path(".psbench").exists()
    mine.rename(other := Path("comparison/convergence-7.pdf"))
    psbench(*COMPARE, "--accuracy", "0.1,0.01"), psbench(*COMPARE)
    assert other.read_text() == "mine" and not list(Path("comparison").glob("*1e-1*"))
    mine.write_text("edited")
    assert name in refusal(*COMPARE)


def test_a_report_of_release_0_2_is_replaced_and_kept():
    shutil.copytree(ROOT / "tests/stored/report-0.2", "comparison")
    mine = write("comparison/convergence-7.pdf", "mine")
    write("comparison/evaluations.tex", "edited")
    with pytest.warns(UserWarning, match="kept in comparison/earlier-1"):
        psbench(*COMPARE)
    assert mine.exists() and not list(Path("comparison").glob("*1e-1*"))
    assert Path("comparison/earlier-1/evaluations.tex").read_text() == "edited"


def test_a_copy_of_a_report_is_known_by_the_digests_in_its_page():
    psbench(*COMPARE)
    for folder in "untouched", "edited", "pageless":
        shutil.copytree("comparison", folder, ignore=shutil.ignore_patterns(".*"))
    psbench(*COMPARE, "--report", "untouched")
    text = Path("edited/evaluations.tex").read_text() + "% mine\n"
    write("edited/evaluations.tex", text), Path("pageless/index.html").unlink()
    assert "evaluations.tex" in refusal(*COMPARE, "--report", "edited")
    assert "no record" in refusal(*COMPARE, "--report", "pageless")
    assert Path("edited/evaluations.tex").read_text() == text


def test_an_edited_table_is_never_overwritten():
    command = "run", "--table", 5, "--format", "markdown", "--output", "out/"
    psbench(*command)
    text = Path("out/table5.md").read_text() + "mine\n"
    write("out/table5.md", text)
    assert "has been edited" in refusal(*command)
    Path("out/.psbench-tables.json").unlink()  # as an earlier release left its folders
    with pytest.warns(UserWarning, match="kept in out/earlier-1"):
        psbench(*command)
    assert Path("out/earlier-1/table5.md").read_text() == text


def test_a_rewritten_file_keeps_its_mode():
    write("private.txt", "").chmod(0o600)
    psbench("problems", "-o", "private.txt")
    assert Path("private.txt").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "command",
    [
        "solve woods --solver mine.py",
        "sweep woods --n 4 --solvers mine.py",
        "compare --problems woods --solvers mine.py",
    ],
)
@pytest.mark.parametrize("ending", ["return None", "1 / 0"])
def test_no_output_overwrites_what_a_solver_reads(command, ending):
    write("mine.py", f"def solve(task):\n    open('steps.csv').read()\n    {ending}")
    write("steps.csv", "1")
    for _ in "made", "reused":
        assert "is an input" in psbench(*command.split(), "-o", "steps.csv", status=2).stderr
    assert Path("steps.csv").read_text() == "1"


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


def test_a_library_installed_in_any_folder_is_not_unloaded(monkeypatch):
    write("target/lib/__init__.py", "")
    write("target/lib-1.dist-info/RECORD", "lib/__init__.py,,\n")
    write("target/mine.py", "")
    monkeypatch.syspath_prepend("target")
    loaded = []
    for _ in range(2):
        load_problem(write("own/flat.py", PROBLEM.format("import lib, mine\nVALUE = 1")))
        loaded.append((sys.modules["lib"], sys.modules["mine"]))
    del sys.modules["lib"], sys.modules["mine"]
    assert loaded[0][0] is loaded[1][0] and loaded[0][1] is not loaded[1][1]


@pytest.mark.parametrize("style", ["text", "markdown", "csv", "json", "latex", "html"])
@pytest.mark.parametrize(
    "command",
    [
        "run --table 5",
        "verify --table 5",
        "sweep woods --n 4",
        "solve woods",
        "problems",
        "problems woods",
        " ".join(map(str, COMPARE)),
    ],
)
def test_a_folder_of_tables_keeps_the_users_files(command, style):
    arguments = *command.split(), "--format", style, "--output", "out/"
    psbench(*arguments), psbench(*arguments)
    (mine := sorted(Path("out").glob("[!.]*"))[0]).write_text("n,value\nmine,too\n")
    assert mine.name in refusal(*arguments)
    assert mine.read_text() == "n,value\nmine,too\n"


def test_loading_a_problem_again_sees_an_edit_to_its_module():
    source, set_value = WAYS["a module on sys.path"]
    for value in (1, 5):
        set_value(value)
        assert load_problem(write("own/flat.py", PROBLEM.format(source))).value([0]) == value


def test_an_exact_name_wins_and_an_ambiguous_one_is_refused():
    write("two.py", CHAIN.replace("def chain", "def f1_1") + CHAIN.replace("def chain", "def f11"))
    for asked, name in (("f11", "f11"), ("f1_1", "f1-1"), ("f1-1", "f1-1")):
        assert (
            json.loads(psbench("solve", f"two.py:{asked}", "--format", "json").stdout)["problem"]
            == name
        )
    assert "could mean f1-1 or f11" in refusal("solve", "two.py:F11")


@pytest.mark.parametrize(
    "command",
    [
        "solve own/flat.py -o own/flat.py",
        "solve own/flat.py -o own/data.csv",
        "solve own/flat.py -o link.txt",
        "solve own/flat.py --journal log.txt -o log.txt",
        "run my.toml -o my.toml",
        "run my.toml -o own/data.csv",
        "problems own/flat.py -o own/data.csv",
        "sweep own/flat.py --n 1 -o own/../own/data.csv",
    ],
)
def test_no_output_overwrites_an_input(command):
    source = PROBLEM.format("VALUE = (HERE / 'data.csv').read_text()")
    files = {"own/flat.py": source, "own/data.csv": "1", "my.toml": CONFIG}
    for name, text in files.items():
        write(name, text)
    Path("link.txt").symlink_to("own/flat.py")
    assert "Error" in psbench(*command.split(), status=2).stderr
    assert {name: Path(name).read_text() for name in files} == files


@pytest.mark.parametrize("suffix", [".xlsx", ".pdf", ".tsv", ".gz", ".parquet"])
def test_a_suffix_of_another_format_is_refused(suffix):
    assert f"makes no {suffix} files" in refusal("problems", "-o", f"out{suffix}")


def test_no_setting_is_silently_ignored():
    write("mine.py", "def solve(task):\n    return task.x0")
    for setting in ("accuracy = 0.1", 'f_format = ".1e"'):
        with pytest.warns(UserWarning, match="has no effect"):
            psbench("run", write("my.toml", f'{setting}\nproblems = ["woods"]\nsolvers = ["G"]'))
    config = 'layout = "progress"\nproblems = ["woods"]\nsolvers = ["mine.py"]'
    assert "needs the step sizes" in refusal("run", write("my.toml", config))


def test_unbounded_runs_are_marked_and_not_fitted():
    write("down.py", CHAIN.replace("(x[0] - 0.3) ** 2", "x[0]"))
    output = psbench("sweep", "down.py", "--n", "2..3", "--variant", "M").stdout
    assert output.count("unbounded") == 2 and "needs finished runs" in output


@pytest.mark.parametrize("command", ["solve bad.py", "sweep bad.py --n 2..4 --variant G"])
def test_an_exception_shows_its_place_once_and_its_traceback_on_request(command):
    write("helper.py", "def fail(x):\n    return {}['key'] if x[0] > 2 else 0")
    write("bad.py", "import helper" + CHAIN.replace("return (x", "return helper.fail(x) + (x"))
    brief = psbench(*command.split(), status=1).output
    assert (brief.count("helper.py, line 2: KeyError"), "Traceback" in brief) == (1, False)
    assert "in link" in psbench(*command.split(), "--traceback", status=1).stderr


def test_breakpoint_works_in_process():
    write("mine.py", "def solve(task):\n    secret = 6 * 7\n    breakpoint()\n    return task.x0")
    command = "compare", "--solvers", "mine.py", "--problems", "tridiagonal"
    assert "--in-process" in psbench(*command, status=1).stderr
    session = subprocess.run(
        [*COMMAND, *command, "--in-process"], input="p secret\nc\n", capture_output=True, text=True
    )
    assert (session.returncode, "(Pdb) 42" in session.stderr) == (0, True)


@pytest.mark.parametrize("command", ["solve slow.py", "compare --solvers G --problems slow.py"])
def test_progress_moves_while_elements_are_slow(command):
    write("slow.py", "import time" + CHAIN.replace("return (x", "time.sleep(0.1)\n    return (x"))
    terminal, child_end = pty.openpty()
    with start(*command.split(), stderr=child_end):
        os.close(child_end)
        shown = set()
        while len(shown) < 4:
            line = os.read(terminal, 1000).decode()
            shown |= {line.split(" evaluations")[0].split()[-1]} if "f = " in line else set()
    os.close(terminal)
