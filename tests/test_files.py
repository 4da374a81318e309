"""No output overwrites an input."""

from pathlib import Path

import pytest
from conftest import psbench, write
from own_files import CONFIG, PROBLEM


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
