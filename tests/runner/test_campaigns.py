"""Storing, resuming and distributing runs."""

import csv
import json
import os
import signal
from collections import Counter
from pathlib import Path

import pytest
from conftest import CHAIN, ROOT, psbench, start, wait_until, write
from distributed import LocalCluster
from sample_problems import WELLS

from psbench import compare
from psbench.runner import single_run
from psbench.runner.store import read_record

SWEEP = "sweep", "chain.py", "--n", "2..5", "--variant", "GR", "--format", "csv"


def chain_file(statement="pass"):
    """A problem that logs each size that it builds, then runs the statement."""
    log = f"print(n, file=open({str(Path('builds').resolve())!r}, 'a'), flush=True)"
    body = f"def chain(n):\n    {log}\n    {statement}"
    return write("chain.py", "import os, time" + CHAIN.replace("def chain(n):", body))


def builds():
    return list(map(int, Path("builds").read_text().split())) if Path("builds").exists() else []


def records():
    return sorted(Path(".psbench").glob("*.json"))


@pytest.fixture
def made(monkeypatch):
    """The runs made in this process."""
    runs, original = [], single_run.execute
    monkeypatch.setattr(
        single_run, "execute", lambda run, pulse: runs.append(str(run)) or original(run)
    )
    return runs


def test_runs_are_made_once_whatever_their_order_or_table(made):
    psbench("run", "--table", 5, "--table", 1)
    psbench("run", "--table", 6)
    psbench("sweep", "Ext. Woods", "--n", 16, "--variant", "gr", "--tol", "0.00001")
    assert len(made) == len(set(made)) == 16
    psbench("sweep", "woods", "--n", 16, "--variant", "GR", "--tol", "1e-4")
    psbench("run", "--table", 6, "--fresh")
    assert len(made) == 19


def test_a_record_holds_its_format_settings_history_and_versions():
    psbench("sweep", "woods", "--n", 16, "--variant", "GR")
    stored = json.loads(records()[0].read_text())
    assert (stored["format"], stored["settings"]["tol"], stored["history"]["nit"][-1]) == (
        5,
        1e-5,
        164,
    )
    assert {"psbench", "numba", "numpy", "piqp", "blas"} <= stored["versions"].keys()


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_a_stored_record_still_opens(version):
    record = read_record(ROOT / f"tests/stored/record-{version}.json")
    assert (record.settings["problem"], record.evaluations, record.history["nit"][0]) == (
        "arrowhead",
        105,
        0,
    )


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:99],
        lambda text: "[]",
        lambda text: text.replace('"iterations": 164', '"iterations": 7'),
    ],
)
def test_a_damaged_record_is_recomputed_with_a_warning(made, damage):
    first = psbench("run", "--table", 5).stdout
    records()[1].write_text(damage(records()[1].read_text()))
    with pytest.warns(UserWarning, match="is damaged"):
        assert psbench("run", "--table", 5).stdout == first
    psbench("run", "--table", 5)
    assert len(made) == 3


def test_a_store_that_cannot_be_written_costs_only_a_warning():
    with pytest.warns(UserWarning, match="cannot write to the store"):
        assert "Ext. Woods" in psbench("run", "--table", 5, "--store", "/dev/null/store").stdout


def test_an_edit_to_a_problem_its_module_or_its_data_is_never_served_stale():
    def final_f():
        return json.loads(psbench("run", "my.toml", "--format", "json").stdout)[0]["final f"]

    write("my.toml", 'layout = "problems"\nproblems = ["own/chain.py"]\nsolvers = ["GR"]')
    text = "import helper" + CHAIN.replace("return (x", "return 1 + helper.SHIFT + (x")
    helper = (
        "import pathlib\nSHIFT = 10 + int((pathlib.Path(__file__).parent / 'data').read_text())"
    )
    write("own/chain.py", text), write("own/helper.py", helper), write("own/data", "100")
    assert final_f() == pytest.approx(3 * 111)
    write("own/data", "200")
    assert final_f() == pytest.approx(3 * 211)
    write("own/helper.py", helper.replace("10", "20"))
    assert final_f() == pytest.approx(3 * 221)
    write("own/chain.py", text.replace("1 + helper", "2 + helper"))
    assert final_f() == pytest.approx(3 * 222)


def test_after_kill_9_only_the_run_in_flight_is_repeated():
    chain_file("while n == 4 and os.path.exists('hold'): time.sleep(0.01)")
    Path("hold").touch()
    with start(*SWEEP) as process:
        wait_until(lambda: 4 in builds() and len(records()) == 2)
        process.kill()
        process.communicate(timeout=60)  # ends only when the orphaned worker does
    Path("hold").unlink()
    psbench(*SWEEP)
    # Each size is built for its run, for its fingerprint, and for the check of a stored run.
    # Each new problem is also built twice, to show that its data are seeded.
    assert Counter(builds()) == {2: 3 + 2, 3: 3 + 2, 4: 3 + 2, 5: 2 + 2}


def test_a_crash_an_exception_or_a_timeout_costs_only_its_own_run():
    chain_file("n == 2 and os.kill(os.getpid(), 9); n == 3 and 1 / 0; n == 4 and time.sleep(600)")
    result = psbench(*SWEEP, "--timeout", 5, status=1)
    assert result.stderr.splitlines() == [
        "Failed: chain n=2 GR: its process died with signal 9",
        "Failed: chain n=3 GR: chain.py, line 10: ZeroDivisionError: division by zero",
        "Stopped: chain n=4 GR: timed out after 5 s",
    ]
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert [row["timed out"] for row in rows] == ["", "", "GR", ""]
    assert [read_record(path).settings["n"] for path in records()] == [5]


def test_local_processes_and_two_campaigns_on_one_store_give_the_serial_table():
    chain_file()
    serial = psbench(*SWEEP, "--store", "elsewhere").stdout
    with start(*SWEEP, "--jobs", 2) as first, start(*SWEEP) as second:
        outputs = [process.communicate(timeout=180) for process in (first, second)]
    assert [output for output, _ in outputs] == [serial] * 2
    assert all(line.startswith("Reused") for _, errors in outputs for line in errors.splitlines())
    assert len(list(Path(".psbench").iterdir())) == 4


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_table():
    victim = Path("victim").resolve()
    hold = f"open({str(victim)!r}, 'a').write(str(os.getppid())); time.sleep(600)"
    chain_file(f"if n == 4 and os.path.getsize({str(victim)!r}) == 0: {hold}")
    victim.write_text("none")
    serial = psbench(*SWEEP, "--store", "elsewhere").stdout
    victim.write_text("")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        start(*SWEEP, "--scheduler", cluster.scheduler_address) as process,
    ):
        wait_until(victim.read_text)
        Path("chain.py").unlink()  # the workers get the file's text, not its path
        os.kill(int(victim.read_text()), signal.SIGKILL)
        output, errors = process.communicate(timeout=180)
    assert (process.returncode, output) == (0, serial), errors
    assert builds().count(4) == 3 + 2 * 3  # and three times in each campaign's checks


def test_ctrl_c_frees_a_dask_worker_and_an_empty_cluster_says_so():
    hold = Path("hold").resolve()
    chain_file(f"while os.path.exists({str(hold)!r}): time.sleep(600)")
    hold.touch()
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, **options) as cluster:
        command = *SWEEP, "--scheduler", cluster.scheduler_address
        with start(*command) as process:
            assert "no workers" in process.stderr.readline()
            cluster.scale(1)
            wait_until(builds)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        hold.unlink()
        with start(*command) as process:
            assert process.wait(120) == 0


def test_each_campaign_on_dask_has_new_processes_and_a_different_worker_is_named(monkeypatch):
    """A value that a process keeps stands for a C extension, which it cannot load again."""
    data = write("data", "1").resolve()
    kept = f"sys.__dict__.setdefault('kept', float(open({str(data)!r}).read()))"
    shift = f"{kept} * float(os.getenv('PSBENCH_TEST_VALUE', 1))"
    write("chain.py", "import os, sys" + CHAIN.replace("return (x", f"return {shift} + (x"))
    write("my.toml", 'layout = "problems"\nproblems = ["chain.py"]\nsolvers = ["GR"]')
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **options) as cluster:
        command = "run", "my.toml", "--format", "json", "--scheduler", cluster.scheduler_address
        for value in (1, 5):
            data.write_text(str(value))
            assert json.loads(psbench(*command).stdout)[0]["final f"] == pytest.approx(3 * value)
        monkeypatch.setenv("PSBENCH_TEST_VALUE", "2")
        assert "but not in a worker" in psbench(*command).stderr


def test_runs_that_no_seed_can_change_are_made_once():
    write("wells.py", WELLS.format(more=""))
    problems = ["wells.py", "arrowhead", {"name": "broyden3d", "features": "permuted"}]
    runs = compare(
        {"problems": problems, "solvers": ["M", "powell"], "seeds": 3, "max_evals": 50}
    ).runs
    assert runs.groupby("problem", sort=False).size().tolist() == [2, 2, 6]
