import signal
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from examples import pattern_search
from psbench.cli import cli
from psbench.harness.features import Features
from psbench.harness.meter import Meter
from psbench.solver.options import Limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# A background job ignores Ctrl-C, and the commands that the tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "psbench"]

CHAIN = """
from psbench import Problem, Sizes, problem

def link(x):
    return (x[0] - 0.3) ** 2 + (x[0] - x[1]) ** 2

@problem(n=4, sizes=Sizes(2))
def chain(n):
    return Problem([(link, [i, i + 1]) for i in range(n - 1)], [2.0] * n)
"""


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PSBENCH_STORE", raising=False)
    monkeypatch.setenv("COLUMNS", "80")


def psbench(*arguments, status=0):
    """Run a command in this process. Any exception that would be a traceback fails the test."""
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def refusal(*arguments):
    """The one line with which a command refuses bad input."""
    result = psbench(*arguments, status=2)
    assert result.stdout == ""
    (line,) = result.stderr.splitlines()
    return line


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


@contextmanager
def start(*arguments, stderr=subprocess.PIPE):
    """Run a command in its own process. A test that fails kills it, rather than wait for it."""
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Counted:
    """Wraps elements, and keeps every call."""

    def __init__(self, elements):
        self.calls = []
        self.elements = [(self._wrap(i, f), indices) for i, (f, indices) in enumerate(elements)]

    def _wrap(self, number, function):
        def element(x):
            self.calls.append((number, x.copy()))
            return function(x)

        return element

    @property
    def nfev(self):
        return len(self.calls) / len(self.elements)


def by_the_example(problem, variant, tol=1e-5, **rules):
    """The x, itn and nf of examples/pattern_search.py, run as this variant."""
    meter = Meter(problem, Limits(tol), Features.parse(["whole"] * ("O" in variant)))
    rules = {"select": "greedy" if "G" in variant else "first"} | rules
    answer = pattern_search.solve(meter.task, reversing="R" in variant, **rules)
    return meter.view.original(answer["x"]).tolist(), answer["nit"], meter.evaluations


def total(elements, x):
    value = 0.0
    for function, indices in elements:
        value += function(x[list(indices)])
    return value


def link(x):
    return 10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def chain(n):
    return [(link, [i, i + 1]) for i in range(n - 1)]
