"""Compiled code is cached across processes, and never served stale."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from conftest import ROOT, write


def test_the_cache_when_the_package_folder_cannot_hold_it():
    shutil.copytree(ROOT / "psbench", "psbench", ignore=shutil.ignore_patterns("__pycache__"))
    Path("psbench/solver/__pycache__").touch()  # unlike a permission, this stops root too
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
    assert first.count("data saved") == second.count("data loaded") == 3
    assert "data saved" not in second

    steps = Path("psbench/solver/steps.py")  # inlined into a function of another file
    steps.write_text(steps.read_text().replace("_DOUBLING_PERIOD = 3", "_DOUBLING_PERIOD = 1"))
    assert run().splitlines()[-1] != first.splitlines()[-1]
