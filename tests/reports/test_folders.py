"""No file of the user's is replaced in a folder of tables or a report."""

import shutil
from pathlib import Path

import pytest
from conftest import psbench, refusal, write

COMPARE = "compare", "--solvers", "G", "--problems", "tridiagonal", "--max-evals", 9


@pytest.mark.parametrize("name", ["index.html", "runs.csv", "data-profile.svg"])
def test_a_report_replaces_no_file_of_the_user(name):
    mine = write(f"comparison/{name}", "mine")
    assert name in refusal(*COMPARE)
    assert not Path(".psbench").exists()
    mine.rename(other := Path("comparison/convergence-7.pdf"))
    psbench(*COMPARE, "--accuracy", "0.1,0.01"), psbench(*COMPARE)
    assert other.read_text() == "mine" and not list(Path("comparison").glob("*1e-1*"))
    mine.write_text("edited")
    assert name in refusal(*COMPARE)


def test_a_report_without_digests_is_refused_and_untouched():
    psbench(*COMPARE)
    page = Path("comparison/index.html")
    page.write_bytes(page.read_bytes().partition(b'<!-- {"psbench_report"')[0])
    Path("comparison/.psbench-report.json").unlink()
    before = {path: path.read_bytes() for path in Path("comparison").iterdir()}
    assert "no record" in refusal(*COMPARE)
    assert {path: path.read_bytes() for path in Path("comparison").iterdir()} == before


def test_a_copy_of_a_report_is_known_by_the_digests_in_its_page():
    psbench(*COMPARE)
    for folder in "untouched", "edited", "pageless":
        shutil.copytree("comparison", folder, ignore=shutil.ignore_patterns(".*"))
    psbench(*COMPARE, "--report", "untouched")
    text = Path("edited/evaluations.tex").read_text() + "% mine\n"
    write("edited/evaluations.tex", text), Path("pageless/index.html").unlink()
    assert "evaluations.tex" in refusal(*COMPARE, "--report", "edited")
    assert "no record" in refusal(*COMPARE, "--report", "pageless")
    assert Path("edited/evaluations.tex").read_text() == text


def test_an_edited_table_is_never_overwritten():
    command = "run", "--table", 5, "--format", "markdown", "--output", "out/"
    psbench(*command)
    text = Path("out/table5.md").read_text() + "mine\n"
    write("out/table5.md", text)
    assert "has been edited" in refusal(*command)
    Path("out/.psbench-tables.json").unlink()
    assert "no record" in refusal(*command)
    assert Path("out/table5.md").read_text() == text


@pytest.mark.parametrize("style", ["text", "markdown", "csv", "json", "latex", "html"])
@pytest.mark.parametrize(
    "command",
    [
        "run --table 5",
        "verify --table 5",
        "sweep woods --n 4",
        "solve woods",
        "problems",
        "problems woods",
        " ".join(map(str, COMPARE)),
    ],
)
def test_a_folder_of_tables_keeps_the_users_files(command, style):
    arguments = *command.split(), "--format", style, "--output", "out/"
    psbench(*arguments), psbench(*arguments)
    (mine := sorted(Path("out").glob("[!.]*"))[0]).write_text("n,value\nmine,too\n")
    assert mine.name in refusal(*arguments)
    assert mine.read_text() == "n,value\nmine,too\n"
