"""Checks that a command's output is well formed, in each format."""

import csv
import json
import re
from html.parser import HTMLParser

from markdown_it import MarkdownIt

_VOID_TAGS = {"meta"}


def check_format(output, style):
    _CHECKS[style](output)


def _check_text(output):
    assert max(map(len, output.splitlines())) <= 80


def _check_json(output):
    assert json.loads(output)


def _check_csv(output):
    for table in output.split("\n\n"):
        assert len({len(row) for row in csv.reader(table.splitlines())}) == 1


def _check_latex(output):
    bare = re.sub(r"\\[\\{}]", "", output)
    assert output.isascii() and not re.search(r"\\(mbox|parbox|kern|allowbreak)", output)
    labels = re.findall(r"\\label\{(.*?)\}", output)
    assert len(set(labels)) == len(re.findall(r"\\begin\{(tabular|longtable)\}", output)) > 0
    assert set(re.findall(r"\\ref\{(.*?)\}", output)) <= set(labels)
    assert bare.count("{") == bare.count("}") and bare.count("begin{") == bare.count("end{")
    assert "caption{Table" not in output


def _check_markdown(output):
    """It renders as headings, tables and plain notes, and no text has turned into markup."""
    page = _Page(MarkdownIt().enable(["table", "strikethrough"]).render(output))
    page.check_tables()
    assert page.tags <= {"h2", "p", "strong", "table", "thead", "tbody", "tr", "th", "td"}
    # A renderer drops surplus cells and pads missing ones, so the source is counted too.
    rows = [line for line in output.splitlines() if line.startswith("|")]
    rows = [re.sub(r"\\.", "", row) for row in rows if not re.fullmatch(r"[|:-]+", row)]
    assert [row.count("|") - 1 for row in rows] == [n for table in page.tables for n in table]


def _check_html(output):
    assert output.startswith("<!doctype html>") and output.endswith("</html>\n")
    page = _Page(output)
    page.check_tables()
    assert {"title", "body"} <= page.tags and "script" not in page.tags


class _Page(HTMLParser):
    """Reading one asserts that each tag is closed in its turn."""

    def __init__(self, text):
        super().__init__()
        self.tags = set()
        self.tables = []  # for each, the number of cells in each row
        self._open = []
        self.feed(text)
        assert self._open == []

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag not in _VOID_TAGS:
            self._open.append(tag)
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append(0)
        elif tag in ("th", "td"):
            self.tables[-1][-1] += 1

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def check_tables(self):
        assert self.tables and "h2" in self.tags
        assert all(len(rows) > 1 and len(set(rows)) == 1 for rows in self.tables)


_CHECKS = {
    "text": _check_text,
    "json": _check_json,
    "csv": _check_csv,
    "latex": _check_latex,
    "markdown": _check_markdown,
    "html": _check_html,
}
