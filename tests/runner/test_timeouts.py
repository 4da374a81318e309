"""A run that passes --timeout is shown as that, and not as a fault of its solver."""

import pandas as pd
from conftest import psbench, write


def test_a_comparison_shows_a_timeout():
    write("slow.py", "import time\ndef solve(task):\n    time.sleep(60)\n")
    flags = "--problems", "tridiagonal", "--solvers", "slow.py", "--timeout", 3
    output = psbench("compare", *flags, "--format", "markdown", status=1).stdout
    assert "| timed out |" in output.split("## Evaluations")[1]
    assert pd.read_csv("comparison/runs.csv").outcome.tolist() == ["timed out"]
    assert pd.read_csv("comparison/scores.csv")[["failed", "timed_out"]].values.tolist() == [[0, 1]]
