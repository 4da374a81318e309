"""Every kind of LaTeX that psbench writes compiles, and fits the page."""

import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import ROOT, psbench, write

LABEL = "Rosenbrock α=100 é 測定 " + "long_ " * 12


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize(
    "command",
    [
        "run --all",
        "run --table 1,2 --compare",
        "verify --table 5,6",
        "run my.toml",
        "solve woods --trace",
        "solve woods --variant M --trace",
        "solve examples/pendulum.py --variant M --starts 2",
        "solve simulators:diode --variant M",
        "sweep woods --n 4,8",
        "problems",
        "problems woods",
        "problems --suite scalable",
        "solve nzfl --iterations",
        "run --table 2 --baseline GR",
        "compare --solvers G,GR,R,plain,O,OR,M --problems woods --accuracy 0.1,0.01 --max-evals 99",
        "compare --solvers M,GR --problems designs:truss --feature digits=9 --accuracy 1e-3,1e-5",
    ],
)
def test_pdflatex_takes_it_with_no_package_but_the_one_that_it_names(command):
    shutil.copytree(ROOT / "examples", "examples")
    write("my.toml", f'solvers = ["G"]\nproblems = [{{ name = "woods", label = "{LABEL}" }}]')
    text = psbench(*command.split(), "--format", "latex").stdout
    text += "".join(path.read_text() for path in Path().glob("comparison/*.tex"))
    package = r"\usepackage{longtable}" * ("% Needs \\usepackage{longtable}" in text)
    write(
        "page.tex",
        f"\\documentclass{{article}}{package}\\begin{{document}}\n{text}\\end{{document}}",
    )
    arguments = ["pdflatex", "-interaction=nonstopmode", "page.tex"]
    log = subprocess.run(arguments, capture_output=True, text=True, errors="replace")
    assert log.returncode == 0, log.stdout
    assert "Overfull" not in log.stdout and "too large" not in log.stdout, log.stdout
