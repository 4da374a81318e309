"""Scores, and what a report says of each solver."""

import csv
import io
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from conftest import CHAIN, psbench, refusal, write
from formats import check_format
from sample_problems import WELLS

from psbench import compare, load_problem
from psbench.harness.meter import Meter
from psbench.solver.options import Limits


def test_compare_with_a_users_solver_that_ignores_the_budget():
    write("chain.py", CHAIN)
    write(
        "mine.py",
        """
        def solve(task):
            for _ in range(6):
                task.fun(task.x0)
            while True:
                try:
                    task.fun(0 * task.x0 + 0.3)
                except Exception:
                    pass
        """,
    )
    arguments = "--solvers", "M,mine.py", "--problems", "chain.py,cutest:BEALE", "--max-evals", 99
    rows = json.loads(psbench("compare", *arguments, "--format", "json").stdout)
    assert [(row["Problem"], row["mine"]) for row in rows] == [("chain", 7), ("cutest:BEALE", None)]
    page = Path("comparison/index.html").read_text(encoding="utf-8")
    links = re.findall(r'href="(.*?)"', page)
    assert "src=" not in page and all(Path("comparison", link).exists() for link in links)
    assert (page.count("<figure>"), "runs.csv" in links) == (5, True)
    assert Path("comparison/data-profile.pdf").read_bytes().startswith(b"%PDF")


def test_a_solver_that_crashes_is_reported_beside_the_others():
    write("mine.py", "def solve(task):\n    raise RuntimeError('no luck')")
    result = psbench("compare", "--solvers", "mine.py", "--problems", "woods", status=1)
    assert "woods n=16 mine: mine.py, line 2: RuntimeError: no luck" in result.stderr
    assert Path("comparison/index.html").exists()
    assert "define solve(task)" in refusal("compare", "--solvers", write("empty.py", ""))


def test_users_text_stays_text():
    label = r"=<b>a|b</b> $\x$ *_%&"
    write(
        "my.toml",
        f"""
        layout = "comparison"
        title = '<script>$x</script>'
        solvers = ["M"]
        problems = [{{ name = "tridiagonal", label = '{label}' }}]
        """,
    )
    psbench("run", "my.toml", "--report", "out")
    paths = [*Path("out").glob("evaluations.*"), Path("out/index.html")]
    text = {path.suffix: path.read_text("utf-8") for path in paths}
    for name in ("runs", "histories"):
        assert f"\n'{label}," in Path(f"out/{name}.csv").read_text("utf-8")
    assert "<script>" not in text[".html"] and "=&lt;b&gt;a|b&lt;/b&gt;" in text[".html"]
    assert r"=\<b>a\|b\</b> \$\\x\$ \*\_%\&" in text[".md"]
    assert (
        r"a\textbar{}b\textless{}/b\textgreater{} \$\textbackslash{}x\$ {*}\_\%\&" in text[".tex"]
    )
    assert f"\n'{label}," in text[".csv"]


def test_a_name_cannot_lead_a_file_out_of_its_folder():
    write("chain.py", CHAIN.replace("n=4", "n=4, name='../../up'"))
    psbench("sweep", "chain.py", "--n", 2, "--variant", "G", "--output", "out/")
    assert [path.name for path in Path("out").glob("[!.]*")] == ["up.txt"]
    assert len(list(Path(".psbench").iterdir())) == 1


def test_a_score_has_one_set_of_problems():
    problems = ["nist:MISRA1A-1", {"name": "nist:MISRA1B-1", "features": "whole"}, "arrowhead"]
    study = compare({"problems": problems, "solvers": ["M", "least-squares"], "max_evals": 200})
    assert study.scores.groupby("class", sort=False).solver.agg(list).to_dict() == {
        "Exact": ["M", "least-squares"],
        "With whole": ["M"],
        "Exact, without least-squares": ["M"],
    }
    assert set(study.profiles["class"]) == set(study.scores["class"])
    runs, histories, _ = study
    assert {"features", "budget"} <= set(runs) & set(histories) & set(study.profiles)


def test_a_solver_that_solves_one_seed_of_two_is_not_marked_or_exported_as_solved():
    write("moody.py", "def solve(task):\n    task.fun([-1.0355787] if task.seed else [1.5])\n")
    write(
        "steady.py", "def solve(task):\n    for x in 2, 3, 4, -1.0355787:\n        task.fun([x])\n"
    )
    write("wells.py", WELLS.format(more=""))
    arguments = "compare", "--problems", "wells.py", "--solvers", "moody.py,steady.py", "--seeds", 2
    assert "| 2 (1/2) |    **4** |" in psbench(*arguments, "--format", "markdown").stdout
    (row,) = csv.DictReader(io.StringIO(psbench(*arguments, "--format", "csv").stdout))
    assert (row["moody status"], row["moody low"], row["moody high"]) == (
        "partly solved",
        "1.0",
        "inf",
    )


def test_the_report_states_its_settings_and_why_a_solver_is_left_out():
    arguments = "--problems", "designs:truss", "--solvers", "M,GR", "--feature", "digits=9"
    output = psbench("compare", *arguments, "--max-evals", "40n", "--accuracy", "1e-3,1e-5").stdout
    assert "GR takes no constraints" in output and "must hold to 1e-6" in " ".join(output.split())
    folder = Path("comparison")
    for name in "index.html", "stop-profile.svg", "convergence-1.svg":
        text = (folder / name).read_text(encoding="utf-8")
        assert "digits=9" in text and "budget: 40n" in text
    assert (folder / "stop-profile.svg").read_text(encoding="utf-8").count("digits=9") == 1
    assert pd.read_csv(folder / "scores.csv").solver.tolist() == ["M", "M"]
    latex = (folder / "evaluations.tex").read_text(encoding="utf-8")
    assert latex.count(r"\begin{tabular}") == latex.count(r"\label{") >= 3
    check_format(latex, "latex")


def test_a_character_that_no_font_has_gets_a_warning():
    with pytest.warns(UserWarning, match="PDF shows boxes"):
        psbench("compare", "--problems", "arrowhead", "--solvers", "\U00020000=M")


def test_a_success_at_an_infeasible_point_is_false():
    write("cheat.py", "def solve(task):\n    return {'x': task.x0 / 100, 'success': True}\n")
    (run,) = compare({"problems": "designs:truss", "solvers": "cheat.py"}).runs.itertuples()
    assert run.false_success and run.outcome == "not reached" and run.f_star > 2e-4


def test_a_simulator_is_scored_by_its_accurate_twin():
    problem = load_problem("simulators:diode")
    meter = Meter(problem, Limits())
    assert meter.history[0][1] == problem._twin.value(problem.x0) != problem.value(problem.x0)
