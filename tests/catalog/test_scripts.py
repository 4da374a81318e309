"""Loading users' problem files."""

import json
import sys

from conftest import CHAIN, psbench, refusal, write
from own_files import PROBLEM, WAYS

from psbench import load_problem


def test_a_library_installed_in_any_folder_is_not_unloaded(monkeypatch):
    write("target/lib/__init__.py", "")
    write("target/lib-1.dist-info/RECORD", "lib/__init__.py,,\n")
    write("target/mine.py", "")
    monkeypatch.syspath_prepend("target")
    loaded = []
    for _ in range(2):
        load_problem(write("own/flat.py", PROBLEM.format("import lib, mine\nVALUE = 1")))
        loaded.append((sys.modules["lib"], sys.modules["mine"]))
    del sys.modules["lib"], sys.modules["mine"]
    assert loaded[0][0] is loaded[1][0] and loaded[0][1] is not loaded[1][1]


def test_loading_a_problem_again_sees_an_edit_to_its_module():
    source, set_value = WAYS["a module on sys.path"]
    for value in (1, 5):
        set_value(value)
        assert load_problem(write("own/flat.py", PROBLEM.format(source))).value([0]) == value


def test_an_exact_name_wins_and_an_ambiguous_one_is_refused():
    write("two.py", CHAIN.replace("def chain", "def f1_1") + CHAIN.replace("def chain", "def f11"))
    for asked, name in (("f11", "f11"), ("f1_1", "f1-1"), ("f1-1", "f1-1")):
        assert (
            json.loads(psbench("solve", f"two.py:{asked}", "--format", "json").stdout)["problem"]
            == name
        )
    assert "could mean f1-1 or f11" in refusal("solve", "two.py:F11")
