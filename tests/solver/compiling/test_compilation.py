"""Compiled code is cached across processes, and never served stale."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from conftest import COMMAND, ROOT, write

from psbench import compiled, minimize
from psbench.objective.elements import Form
from psbench.solver.compiling import cache
from psbench.solver.compiling.interrupts import shielding_llvm
from psbench.solver.evaluation import kernels


def test_the_cache_when_the_package_folder_cannot_hold_it():
    shutil.copytree(ROOT / "psbench", "psbench", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in ("grid", "evaluation"):  # unlike a permission, a file stops root too
        Path(f"psbench/solver/{folder}/__pycache__").touch()
    script = write(
        "run.py",
        """
        import psbench
        element = psbench.compiled(lambda x: (x[0] - 400) ** 2)
        print("count", psbench.minimize(element, [0], variant="GR").nfev)
        """,
    )
    home = str(Path("home").resolve())
    environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_DEBUG_CACHE": "1"}
    environment.pop("NUMBA_CACHE_DIR", None)

    def run():
        return subprocess.check_output([sys.executable, script], env=environment, text=True)

    first, second = run(), run()
    assert first.count("data saved") == second.count("data loaded") == 2
    assert "data saved" not in second

    steps = Path("psbench/solver/grid/steps.py")  # inlined into a function of another file
    steps.write_text(steps.read_text().replace("% grid.rules.doubling_period", "% 1"))
    assert run().splitlines()[-1] != first.splitlines()[-1]


def python(script, **environment):
    command = [sys.executable, "-B", write("run.py", script)]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def test_an_edit_to_anything_that_an_element_reads_is_seen():
    script = """
        import enum, math, numba, numpy as np, psbench
        import package.module, helpers
        class Kind(enum.IntEnum):
            A = VALUE
        @numba.vectorize
        def vectorized(a):
            return a - VALUE
        @numba.njit
        def jitted(a):
            return a - package.module.CONSTANT
        def unmarked(a, centre=VALUE):
            return a - centre
        def closed(helper):
            return lambda x: helper(x[0]) ** 2
        TABLE = (np.array([VALUE]),)
        for element in (
            lambda x: (x[0] - package.module.CONSTANT) ** 2,
            lambda x: (x[0] - Kind.A.value) ** 2,
            lambda x: vectorized(x[0]) ** 2,
            lambda x: jitted(x[0]) ** 2,
            lambda x: helpers.marked(x[0]) ** 2,
            lambda x: math.fabs(x[0] - TABLE[0][0]),
            closed(unmarked),
        ):
            print(psbench.minimize(psbench.compiled(element), [0], variant="GR").x[0])
        """
    helpers = "import psbench\nC = VALUE\n@psbench.compiled\ndef marked(a):\n    return a - C"
    for value in "15":
        write("package/module.py", f"CONSTANT = {value}")
        write("helpers.py", helpers.replace("VALUE", value))
        assert python(script.replace("VALUE", value)).split() == [f"{value}.0"] * 7


def test_the_cache_of_kernels_does_not_grow_without_limit(monkeypatch):
    monkeypatch.setattr(cache, "MAX_KERNELS", 2)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(Path("cache").resolve()))
    for shift in (1.25, 2.25, 3.25, 4.25):
        element = compiled(lambda x, shift=shift: (x[0] - shift) ** 2)
        assert minimize(element, [0], variant="G").x == [shift]
    assert len(list(Path("cache").rglob("kernels.*"))) == 4


def test_python_and_machine_code_give_the_same_bits():
    script = """
        import numpy as np, psbench
        link = lambda x: 1e3 * (x[1] - x[0] ** 2) ** 2 + np.cos(x[0] * x[-1])
        for variant in ("GR", "M"):
            for elements in (link, [(link, [0, 1]), (link, [1, 2]), (link, [3, 2])]):
                bounds = [(-9, 9)] * 3 + [(0.9, 2)]
                options = {"variant": variant, "max_evals": 80, "bounds": bounds}
                r = psbench.minimize(elements, [1, 2, 3, 1], **options)
                print(r.x.tolist(), r.nfev, r.nit)
        """
    eager = "from psbench.solver.compiling import tiers; tiers.SECONDS_AS_PYTHON = -1"
    assert python(script, NUMBA_DISABLE_JIT="1") == python(f"\n        {eager}{script}")


def test_a_small_first_run_compiles_nothing():
    script = "import psbench; print(psbench.minimize(lambda x: (x[0] - 1) ** 2, [0]).success)"
    assert python(script, NUMBA_CACHE_DIR="cache") == "True\n"
    assert list(Path("cache").rglob("*.nbc")) == []


def test_ctrl_c_inside_llvm_waits_until_the_compiler_has_finished():
    handler, steps = signal.getsignal(signal.SIGINT), []

    class CtrlC(numba.core.event.Listener):
        def on_start(self, event):
            if not steps:
                steps.append("pressed")
                signal.raise_signal(signal.SIGINT)

        def on_end(self, event):
            pass

    listening = numba.core.event.install_listener("numba:llvm_lock", CtrlC())
    with pytest.raises(KeyboardInterrupt), shielding_llvm(), listening:
        steps.append(numba.njit(lambda x: x + 1)(1))
    assert steps == ["pressed", 2] and signal.getsignal(signal.SIGINT) is handler


def test_ctrl_c_outside_llvm_does_not_wait():
    steps = []
    with pytest.raises(KeyboardInterrupt), shielding_llvm():
        signal.raise_signal(signal.SIGINT)
        steps.append("went on")
    assert not steps


def test_an_element_with_a_slice_is_compiled_once():
    def element(x):
        return x[1:].sum()

    form = Form(compiled(element), 3)
    assert kernels.kernel(form) is kernels.kernel(form)


def test_compiled_elements_run_as_python_for_a_debugger(tmp_path):
    settings = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    command = [*COMMAND, "solve", "arrowhead", "--format", "json"]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, check=True)
    assert json.loads(done.stdout)["evaluations"] == 105
