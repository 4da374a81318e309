import io
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from conftest import CHAIN, COMMAND, psbench, refusal, start, wait_until, write


def solved(*arguments):
    return json.loads(psbench("solve", *arguments, "--format", "json").stdout)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "psbench", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imports
    assert not any(name in imports for name in ("numba", "numpy", "pandas", "scipy", "matplotlib"))


def test_solve():
    result = solved("Ext. Woods", "--trace")
    expected = {"problem": "woods", "n": 16, "q": 20, "r": 16, "variant": "GR", "iterations": 164}
    assert result.items() >= (expected | {"status": "converged"}).items()
    assert round(result["evaluations"]) == 448 != result["evaluations"]
    assert [row["itn"] for row in result["trace"]] == [0, 8, 27, 62, 122, 146, 164]
    assert solved("woods", "--variant", "or")["r"] == 16
    assert solved("woods", "--max-evals", 20)["status"] == "budget_exhausted"


@pytest.mark.parametrize(("tol", "last"), [("1e-2", "1e-2"), ("1e-8", "1e-8"), ("0.3", "1")])
def test_the_trace_follows_the_tolerance(tol, last):
    assert psbench("solve", "broyden3d", "--trace", "--tol", tol).stdout.split()[-4] == last


def test_sweep():
    result = psbench(
        "sweep", "broyden3d", "--n", "9,16,25", "--format", "csv", "--plot", "growth.png"
    )
    frame = pd.read_csv(io.StringIO(result.stdout))
    assert frame[["n", "GR", "OR"]].to_numpy().tolist() == [
        [9, 343, 1241],
        [16, 334, 3605],
        [25, 364, 8087],
    ]
    assert frame["OR exponent"][0] == pytest.approx(1.84, abs=0.01)
    assert Path("growth.png").read_bytes().startswith(b"\x89PNG")
    assert result.stderr == ""


def test_runs_that_were_cut_off_are_marked_and_not_fitted():
    arguments = "sweep", "broyden3d", "--n", "9,16,25", "--variant", "OR", "--max-evals", 4000
    assert ">4000" in psbench(*arguments, "--plot", "growth.svg").stdout
    assert "unfinished, so at least this" in Path("growth.svg").read_text()
    rows = json.loads(psbench(*arguments, "--format", "json").stdout)
    assert rows[2].pop("OR f") > 1e-5
    assert rows[2] == {
        "n": 25,
        "OR": 4000,
        "OR exponent": pytest.approx(1.853, abs=1e-3),
        "cut off": "OR",
    }


def test_output_to_files_and_folders():
    assert psbench("run", "--table", 5, "--table", 6, "-o", "both.json").stdout == ""
    assert json.loads(Path("both.json").read_text())["table5"][1]["Ext. Woods nf"] == 23
    psbench("run", "--table", 5, "--table", 6, "--format", "latex", "--output", "new/")
    assert sorted(path.name for path in Path("new").glob("[!.]*")) == ["table5.tex", "table6.tex"]


def test_problems():
    listing = psbench("problems").stdout.splitlines()
    flagged = {
        line.split()[0] for line in listing if "  not the standard" in line or "... not the" in line
    }
    assert flagged == {
        "arrowhead",
        "broyden-banded",
        "linear",
        "nzfl",
        "rosenbrock",
        "tridiagonal",
        "woods",
    }
    description = psbench("problems", "nzf1").stdout
    assert all(
        text in description for text in ("sin(x_5/1000)", "Price and Toint", "x12 x13", "r = 9")
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve lminsurv", "did you mean lminsurf"),
        ("solve woods --variant GRR", "did you mean GR"),
        ("solve lminsurf --n 10", "nearest is 9 or 16"),
        ("solve woods --n -4", "nearest is 4"),
        ("solve woods --n many", "not a valid integer"),
        ("solve broyden3d --n 99999999999999", "limit of 2,000,000"),
        ("solve woods --tol nan", "tol must be a number"),
        ("solve woods --max-evals 0", "at least 1"),
        ("solve missing.py", "cannot read missing.py"),
        ("sweep lminsurf --n 196..9", "write 9..196"),
        ("sweep lminsurf --n 10..15", "nearest is 9 or 16"),
        ("sweep lminsurf --n 9..", "write 9,16,25"),
        ("sweep lminsurf --n 9..16:0", "stride of 0"),
        ("sweep broyden3d --n 1..1000000", "limit of 1,000"),
        ("sweep broyden3d --n 1..99999999999", "limit of 2,000,000"),
        ("sweep woods --n 4 --variant ,", "--variant is empty"),
        ("sweep woods --n 4 --plot growth.doc", ".pdf, .png or .svg"),
        ("run", "give --table N"),
        ("run --table 7", "1<=x<=6"),
        ("run --table 2,x", "not a valid integer"),
        ("run table2", "did you mean --table 2"),
        ("compare --seeds 1000000000", "the limit for a campaign is 1,000,000"),
        ("run --table 1 --timeout 0", "positive"),
        ("run --table 1 --output /dev/null/table.csv", "is not a folder"),
        ("compare --solvers cobiqa", "did you mean cobyqa"),
        ("compare --accuracy 2", "between 0 and 1"),
        ("frobnicate", "No such command"),
    ],
)
def test_bad_input_gets_one_line(command, message):
    assert message in refusal(*command.split())


@pytest.mark.parametrize(
    ("command", "extra"),
    [
        ("compare --solvers upoqa", "peers"),
        ("solve cutest:BEALE", "cutest"),
        ("run --table 5 --scheduler 127.0.0.1:1", "cluster"),
    ],
)
def test_a_missing_extra_gets_the_command_that_installs_it(command, extra, monkeypatch):
    for package in ("upoqa", "optiprofiler", "distributed"):
        monkeypatch.setitem(sys.modules, package, None)
    assert f'pip install ".[{extra}]"' in refusal(*command.split())


def test_a_problem_file_in_solve_and_sweep():
    write("my chain.py", CHAIN + "print('chatter')")
    assert solved("my chain.py", "--n", 6)["x"] == pytest.approx([0.3] * 6, abs=1e-4)
    rows = json.loads(psbench("sweep", "my chain.py", "--n", "2..4", "--format", "json").stdout)
    assert rows[-1]["GR"] == round(solved("my chain.py")["evaluations"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def broken(:", "bad.py, line 1"),
        ("x = 1\ny = 2\0", "bad.py: cannot decode the text; save it as UTF-8"),
        ("x = 1\nimport not_installed", "bad.py, line 2: ModuleNotFoundError"),
        ("x = 1", "defines no problem"),
        (CHAIN.replace("i + 1]", "i + 2]"), "line 9: element 2 has the index 4"),
        (CHAIN.replace("[2.0] * n", "[2.0] * 9"), "gave 9 variables for n = 4"),
        (CHAIN.replace("(n=4, sizes=Sizes(2))", ""), "needs the default size"),
        (CHAIN.replace("n=4", "n=4, format=2"), "upgrade"),
        (CHAIN + CHAIN.replace("def chain", "def other"), "choose one, as in bad.py:chain"),
        (CHAIN.replace("- 0.3", "* float('nan')"), "element 0 is nan at x0"),
    ],
)
def test_a_bad_problem_file(text, message):
    assert message in refusal("solve", write("bad.py", text))


def test_an_element_that_raises_leaves_the_best_point():
    write("bad.py", CHAIN.replace("return (x", "assert x[0] > 0\n    return (x"))
    result = psbench("solve", "bad.py", "--format", "json", status=1)
    assert "AssertionError" in result.stderr and "raised in element" in result.stderr
    assert json.loads(result.stdout)["f"] < 3 * 1.7**2


def test_ctrl_c_stops_a_compiled_run_that_shows_progress_on_a_terminal():
    terminal, child_end = pty.openpty()
    with start("solve", "lminsurf", "--n", 250000, "--format", "csv", stderr=child_end) as process:
        os.close(child_end)
        while b"evaluations" not in os.read(terminal, 1000):
            pass
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    os.close(terminal)


def test_ctrl_c_stops_a_campaign_and_its_worker():
    hang = "open('pid', 'w').write(str(os.getpid())); time.sleep(600)\n    return (x"
    write("slow.py", "import os, time" + CHAIN.replace("return (x", hang))
    with start("sweep", "slow.py", "--n", "2..5") as process:
        wait_until(lambda: Path("pid").exists() and Path("pid").read_text())
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)  # ends only when the worker lets go of stderr
    assert (process.returncode, "Traceback" in errors) == (130, False)


def test_a_mistaken_command_points_to_the_right_one():
    write("chain.py", CHAIN), write("two.py", CHAIN + CHAIN.replace("def chain", "def other"))
    assert "--suite two.py" in refusal("compare", "--problems", "two.py")
    assert "psbench solve chain.py" in refusal("run", "chain.py")
    assert "did you mean the file chain.py?" in refusal("solve", "chain")


DECAY = """
import numpy as np
from psbench import Problem, Residuals, problem

t = np.linspace(0, 200, 40)
counts = 5000 + 2000 * np.exp(-0.03 * t)

@problem(n=3)
def decay(n):
    gaps = Residuals(lambda x: x[2] + x[1] * np.exp(-x[0] * t) - counts)
    return Problem(gaps, x0=[0.02, 1800, 5200])
"""


def test_a_sum_of_squares_that_crawls_is_not_called_unbounded():
    write("decay.py", DECAY)
    result = psbench("solve", "decay.py", "--format", "json")
    found = json.loads(result.stdout)
    assert (found["variant"], found["status"]) == ("GR", "stalled")
    assert "crawling" in found["message"] and "bounds" not in found["message"]
    assert result.output.startswith("This was GR") and "--variant M" in result.stderr


def test_ctrl_c_says_that_the_runs_are_kept():
    write("stop.py", "def solve(task):\n    raise KeyboardInterrupt")
    command = "compare", "--problems", "woods", "--in-process", "--solvers"
    assert "runs are kept in .psbench" in psbench(*command, "G,stop.py", status=130).stderr
    assert "Reused 1 of 1" in psbench(*command, "G").stderr


def test_table_2_marks_the_non_standard_problems_in_one_note():
    table, notes = psbench("run", "--table", 2).stdout.rsplit("\n\n", 1)
    assert (table.count("†"), len(notes.splitlines())) == (7, 3)
    assert "†" not in psbench("run", "--table", 2, "--format", "csv").stdout


@pytest.mark.parametrize("command", ["problems", "--help"])
def test_a_full_disk_is_one_line(command):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, command], stdout=full, stderr=subprocess.PIPE, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "No space left" in line


def test_a_format_that_contradicts_the_suffix_is_refused():
    assert "end the name in .json" in refusal("problems", "--format", "json", "-o", "p.csv")
    assert not Path("p.csv").exists()


@pytest.mark.parametrize("text", ["n = " + "[" * 2000 + "]" * 2000, "n." * 2000 + "n = 1"])
def test_a_deeply_nested_file_is_one_line(text):
    assert "too deeply" in refusal("run", write("deep.toml", text))


def test_the_sizes_of_a_cutest_problem_are_stated_truly():
    assert refusal("solve", "cutest:CHNROSNB", "--n", 51).endswith("the nearest is 50")
    assert "variable, such as 10, 100" in psbench("problems", "cutest:ARWHEAD").stdout


@pytest.mark.parametrize("suffix", [".xlsx", ".pdf", ".tsv", ".gz", ".parquet"])
def test_a_suffix_of_another_format_is_refused(suffix):
    assert f"makes no {suffix} files" in refusal("problems", "-o", f"out{suffix}")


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
