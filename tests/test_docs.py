"""The examples in the docs run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from conftest import ROOT, psbench, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# (\S+\.(?:py|toml))\n")


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_examples_run(page):
    """A block that begins with a file name is saved under it. Python blocks share their names."""
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for language, text in blocks(page):
        if file_name := FILE_NAME.match(text):
            write(file_name[1], text)
        elif language == "python":
            exec(text, names)
        for line in text.splitlines() if language == "sh" else ():
            if line.startswith("psbench ") and "ADDRESS" not in line:
                words = shlex.split(line, comments=True)[1:]
                printed = psbench(*words).output
                assert Path(words[-1]).stat().st_size if "--output" in words else printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_table_in_the_readme_is_the_committed_one():
    def rows(text):
        return [
            re.sub(r"[\s\\|]", "", line)
            for line in text.splitlines()
            if re.search(r"\d\*? +\d|\d +\|", line)
        ]

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    shown = rows(re.search(r"```text\n(.*?)```", readme, re.DOTALL)[1])
    assert len(shown) > 3
    assert set(shown) <= set(rows((ROOT / "results/table2.md").read_text(encoding="utf-8")))
