"""The suite `scalable`, and the index that makes it quick."""

import json

import pytest
from conftest import psbench

from benchmarks.cutest_index import facts_of
from psbench.catalog import cutest
from psbench.experiments.config import experiment_from, suite_from


def test_it_is_listed_and_filtered_without_building_a_problem(monkeypatch):
    monkeypatch.setattr(cutest, "native", None)
    flags = "--suite", "scalable", "--only", "structured", "--format", "json"
    rows = {row["name"]: row for row in json.loads(psbench("problems", *flags).stdout)}
    assert [rows["cutest:ARWHEAD"][each] for each in ("n", "q", "widest")] == [10, 18, 2]
    assert {"cutest:TORSION1", "cutest:CURLY30"} <= rows.keys()
    # An element of all the variables, a fixed size, and constraints.
    assert not {"cutest:VARDIM", "cutest:ROSENBR", "cutest:LUKVLI1"} & rows.keys()


@pytest.mark.parametrize("code", ["ARWHEAD", "VARDIM", "ROSENBR", "BROYDN3D"])
def test_the_index_is_what_its_script_makes(code):
    assert cutest._index()[code] == facts_of(cutest.CutestEntry(code))


def test_the_problems_of_a_suite_take_their_nearest_size():
    keys = {"suite": "scalable", "dimensions": "15,16", "n": [10, 50], "solvers": "GR"}
    sizes = {each.problem.name: each.sizes for each in experiment_from(keys, "own").selections}
    assert (sizes["cutest:DIXMAANA1"], sizes["cutest:TORSION1"]) == ((9, 51), (16, 36))


def test_the_nearest_size_has_a_free_variable():
    (entry,) = [each for each in suite_from({"suite": "scalable"}) if "OBSTCLAL" in each.name]
    assert entry.shape(entry.nearest_size(10)).free > 0
