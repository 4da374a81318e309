"""A user's problem file, and the many ways in which it may read a value."""

import os
import sqlite3
from pathlib import Path

import numpy as np
from conftest import write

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
