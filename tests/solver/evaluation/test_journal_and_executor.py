import multiprocessing
import operator
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, Counted, chain, link, total, write
from distributed import Client
from scipy.optimize import rosen

from psbench import InputError, least_squares, load_problem, minimize

both = pytest.mark.parametrize("variant", ["GR", "M"])
X0 = [-1, 0, 0.5, 2]


def summary(result):
    return result.x.tolist(), result.fun, result.nit, result.nfev


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
        with Client(processes=False, n_workers=1, **local) as client:
            yield client.get_executor()
    elif request.param == "threads":
        with ThreadPoolExecutor(4) as pool:
            yield pool
    else:
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool


@both
def test_an_executor_gives_the_serial_result(executor, variant):
    elements, options = (
        [(rosen, [i, i + 1]) for i in range(3)],
        {"variant": variant, "max_evals": 30},
    )
    parallel = minimize(elements, X0, executor=executor, **options)
    assert summary(parallel) == summary(minimize(elements, X0, **options))


def test_an_exception_on_an_executor_names_its_element(executor):
    with pytest.raises(IndexError, match="element 1"):
        minimize([(rosen, [0, 1]), (operator.itemgetter(5), [1])], [0, 0], executor=executor)


def test_the_elements_of_a_poll_really_run_side_by_side():
    barrier = threading.Barrier(4, timeout=60)

    def element(x):
        barrier.wait()
        return x[0] ** 2

    with ThreadPoolExecutor(4) as pool:
        result = minimize([(element, [i]) for i in range(4)], [0] * 4, variant="GR", executor=pool)
    assert result.success


def test_after_an_exception_on_an_executor_the_count_and_the_point_are_true():
    def fragile(x):
        if len(counted.calls) > 40:
            raise OSError
        return link(x)

    counted = Counted([*chain(3), (fragile, [2, 3])])
    with ThreadPoolExecutor(3) as pool, pytest.raises(OSError, match="element 2") as caught:
        minimize(counted.elements, X0, variant="GR", executor=pool)
    result = caught.value.partial_result
    assert (result.nfev, result.fun) == (counted.nfev, total(chain(4), result.x))


@both
def test_resuming_after_kill_9_repeats_only_the_call_in_flight(variant):
    script = write(
        "run.py",
        f"""
        import os, psbench
        def link(x):
            with open("calls", "a") as log:
                log.write(".")
            if os.path.getsize("calls") == 50:
                os.kill(os.getpid(), 9)
            return 10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
        elements = [(link, [i, i + 1]) for i in range(3)]
        r = psbench.minimize(elements, {X0}, variant="{variant}", journal="journal")
        print((r.x.tolist(), r.fun, r.nit, r.nfev))
        """,
    )
    killed, resumed = (
        subprocess.run([sys.executable, script], capture_output=True, text=True) for _ in range(2)
    )
    expected = minimize(chain(4), X0, variant=variant)
    assert killed.returncode == -9
    assert resumed.stdout.strip() == str(summary(expected))
    assert Path("calls").stat().st_size == round(3 * expected.nfev) + 1 + 3  # and the recheck


@both
@pytest.mark.parametrize("torn_bytes", [0, 1, 9])
def test_a_torn_last_record_and_a_raised_budget(variant, torn_bytes):
    first = minimize(
        Counted(chain(4)).elements, X0, variant=variant, max_evals=10, journal="journal"
    )
    data = Path("journal").read_bytes()
    Path("journal").write_bytes(data[: len(data) - torn_bytes])
    counted = Counted(chain(4))
    result = minimize(counted.elements, X0, variant=variant, journal="journal")
    assert summary(result) == summary(minimize(chain(4), X0, variant=variant))
    assert len(counted.calls) == round(3 * (result.nfev - first.nfev)) + bool(torn_bytes) + 3


def test_noise_and_failures_replay_as_they_fell_from_an_executor():
    random = np.random.default_rng(0)

    def noisy(x):
        return np.nan if x[0] > 0.9 else link(x) + 1e-3 * random.random()

    elements = [(noisy, [0, 1]), (noisy, [1, 2])]
    with ThreadPoolExecutor(2) as pool:
        first = minimize(elements, [0, 0, 0], variant="GR", journal="journal", executor=pool)
    size = Path("journal").stat().st_size
    assert summary(minimize(elements, [0, 0, 0], variant="GR", journal="journal")) == summary(first)
    assert Path("journal").stat().st_size == size


@pytest.mark.parametrize(
    "other",
    [
        {"x0": [0, 0, 0, 0]},
        {"elements": chain(4)[::-1]},
        {"bounds": [(-5, 5)] * 4},
        {"elements": [(rosen, indices) for _, indices in chain(4)]},
    ],
)
def test_the_journal_of_another_problem_is_refused_and_kept(other):
    arguments = {"elements": chain(4), "x0": X0, "max_evals": 10, "journal": "journal"}
    minimize(**arguments)
    data = Path("journal").read_bytes()
    with pytest.raises(InputError, match="another problem"):
        minimize(**arguments | other)
    assert Path("journal").read_bytes() == data


@pytest.mark.parametrize("text", ["my notes", "my notes\n", "[1, 2]\n"])
def test_a_file_that_is_no_journal_is_refused_and_kept(text):
    with pytest.raises(InputError, match="not a psbench journal"):
        minimize(chain(4), X0, journal=write("notes", text))
    assert Path("notes").read_text() == text


def test_damage_in_the_middle_is_refused_by_line():
    minimize(chain(4), X0, max_evals=5, journal="journal")
    lines = Path("journal").read_text().splitlines(keepends=True)
    Path("journal").write_text("".join([*lines[:2], "[0, [1.0\n", *lines[3:]]))
    with pytest.raises(InputError, match="line 3"):
        minimize(chain(4), X0, journal="journal")


def test_a_journal_of_format_1_still_replays():
    shutil.copy(ROOT / "tests/stored/journal-1.jsonl", "journal")
    counted = Counted(chain(4))
    result = minimize(counted.elements, X0, variant="GR", max_evals=9, journal="journal")
    assert summary(result) == summary(minimize(chain(4), X0, variant="GR", max_evals=9))
    assert counted.nfev == 1  # the recheck


def test_m_goes_on_from_a_journal_of_format_1():
    shutil.copy(ROOT / "tests/stored/journal-1.jsonl", "journal")
    old_lines = Path("journal").read_text().splitlines()[1:]
    counted = Counted(chain(4))
    result = minimize(counted.elements, X0, journal="journal")
    assert result.x == pytest.approx(1, abs=1e-6)
    assert Path("journal").read_text().splitlines()[1 : len(old_lines) + 1] == old_lines
    assert summary(minimize(chain(4), X0, journal="journal")) == summary(result)


def test_a_journal_resumes_although_the_last_bits_of_the_mesh_have_changed():
    shutil.copy(ROOT / "tests/stored/journal-2-lminsurf.jsonl", "journal")
    stored, surface = Path("journal").read_text(), load_problem("lminsurf")
    other = load_problem("lminsurf")
    other.fixed = other.fixed + 1e-9
    with pytest.raises(InputError, match="belongs to another problem"):
        minimize(other, variant="GR", journal="journal")
    result = minimize(surface, variant="GR", journal="journal")
    assert (result.success, result.fun) == (True, pytest.approx(9))
    assert Path("journal").read_text().startswith(stored)
    assert result.history.fun[0] < surface.value(surface.x0) - 1
    assert summary(minimize(surface, variant="GR", journal="journal")) == summary(result)


def test_a_journal_made_under_another_test_of_descent_resumes():
    nzfl = load_problem("nzfl")
    earlier = minimize(nzfl, variant="GR", descent="increment", max_evals=400, journal="journal")
    result = minimize(nzfl, variant="GR", journal="journal")
    assert result.success and result.fun < min(earlier.fun, 1e-9)


def test_a_journal_of_format_2_still_opens():
    shutil.copy(ROOT / "tests/stored/journal-2.jsonl", "journal")
    result = least_squares(
        lambda x: [x[0] - 1, 10 * (x[1] - x[0] ** 2)], [-1, 2], journal="journal", max_evals=12
    )
    assert (result.nfev, result.cost < 1) == (12, True)


@pytest.mark.parametrize(("first", "second"), [("GR", "M"), ("M", "GR"), ("G", "OR"), ("M", "M")])
@pytest.mark.parametrize("is_whole", [False, True])
def test_a_journal_from_another_path_saves_most_of_the_cost(first, second, is_whole):
    elements = [(lambda x: total(chain(6), x), range(6))] if is_whole else chain(6)
    x0, cold, warm = np.full(6, 3.0), Counted(elements), Counted(elements)
    minimize(cold.elements, x0, variant=second)
    earlier = minimize(elements, x0, variant=first, tol=1e-4, journal="journal")
    result = minimize(warm.elements, x0, variant=second, journal="journal")
    assert result.fun <= earlier.fun
    assert warm.nfev < 0.6 * cold.nfev
    assert result.nfev == pytest.approx(earlier.nfev + warm.nfev, abs=2)


def test_a_run_that_left_a_journal_resumes_as_if_unbroken():
    minimize(chain(4), X0, variant="GR", max_evals=40, journal="unbroken")
    shutil.copy("unbroken", "broken")
    minimize(chain(4), X0, max_evals=60, journal="broken")
    resumed, unbroken = (minimize(chain(4), X0, journal=name) for name in ("broken", "unbroken"))
    assert summary(resumed) == summary(unbroken)


class Hidden:
    __slots__ = ()
    centre = 1

    def __call__(self, x):
        return (x[0] - self.centre) ** 2 + 1e-9 * np.random.default_rng().normal() * self.noise


@pytest.mark.parametrize("noise", [0, 1])
def test_an_edit_that_no_inspection_would_see_is_refused(noise, monkeypatch):
    monkeypatch.setattr(Hidden, "noise", noise, raising=False)
    first = minimize(Hidden(), [0], variant="GR", journal="journal")
    assert summary(minimize(Hidden(), [0], variant="GR", journal="journal")) == summary(first)
    monkeypatch.setattr(Hidden, "centre", 5)
    with pytest.raises(InputError, match="now gives"):
        minimize(Hidden(), [0], variant="GR", journal="journal")
    assert minimize(Hidden(), [0], variant="GR", journal="journal", recheck=False).x == first.x


def test_a_lambda_in_a_process_pool_gets_the_fix():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(Exception, match="top level of a module"):
        minimize(lambda x: x[0] ** 2, [1], executor=pool)


class NeverTells(Executor):
    """As Dask's may: the first call fails, and nothing more is heard of the others."""

    has_failed = False

    def submit(self, function, *arguments):
        future = Future()
        if not self.has_failed:
            self.has_failed = True
            future.set_exception(ZeroDivisionError())
        return future


@pytest.mark.timeout(20)
def test_an_exception_ends_the_run_though_the_executor_ignores_cancelled_calls():
    with pytest.raises(ZeroDivisionError):
        minimize(chain(4), np.zeros(4), executor=NeverTells())


def test_with_dask_a_journal_keeps_the_calls_that_were_under_way():
    def slow(x):
        time.sleep(0.5)
        return x[0]

    elements = [(slow, [0]), (lambda x: 1 / 0, [1]), (slow, [2])]
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        Client(processes=False, n_workers=1, threads_per_worker=3, **local) as client,
        pytest.raises(ZeroDivisionError),
    ):
        minimize(elements, [1, 2, 3], executor=client.get_executor(), journal="journal")
    assert sorted(Path("journal").read_text().splitlines()[1:]) == [
        "[0, [1.0], 1.0]",
        "[2, [3.0], 3.0]",
    ]
