import numpy as np
import pytest
from conftest import psbench

from psbench import InputError, Sizes, load_problem
from psbench.catalog.cutest import argument_for, native
from psbench.catalog.registry import bundled_entries, find_problem
from psbench.objective.sizes import MAX_N


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("arrowhead-textbook", 9 * 3),
        ("broyden3d", 21),
        ("broyden-banded", 360),
        ("broyden-banded-textbook", 360),
        ("freudenstein-roth", 8656.5),
        ("modified-beale", 2542.609375),
        ("rosenbrock-textbook", 5 * 24.2),
        ("tridiagonal-textbook", 5),
        ("woods-textbook", 4 * 19192),
        ("nzfl-printed", 4930.908),
        ("linear-printed", 30 * (1 + 1 / np.pi) ** 2),
    ],
)
def test_the_value_at_the_start(name, value):
    problem = load_problem(name)
    assert problem.value(problem.x0) == pytest.approx(value)


def test_the_textbook_broyden_banded_subtracts_its_band():
    assert load_problem("broyden-banded-textbook", 2).value([1, 1]) == 2 * (8 - 2) ** 2
    assert load_problem("broyden-banded", 2).value([1, 1]) == 2 * (8 + 2) ** 2


@pytest.mark.parametrize("entry", bundled_entries(), ids=lambda entry: entry.name)
def test_every_small_size_builds(entry):
    for n in entry.select("1..30"):
        problem = load_problem(entry.name, n)
        assert np.isfinite(problem.value(problem.x0))
        assert set(np.concatenate([indices for _, indices in problem.elements])) == set(range(n))


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("Broyden 3D", "broyden3d"),
        ("BROYDEN_BANDED", "broyden-banded"),
        ("Ext. Var. Dim.", "variably-dimensioned"),
        ("ARWHEAD", "arrowhead-textbook"),
        ("nzf1", "nzfl"),
    ],
)
def test_names_are_forgiving(spelling, name):
    assert find_problem(spelling).name == name


@pytest.mark.parametrize(
    ("sizes", "text", "expected"),
    [
        (Sizes(squares=True), "9..50", [9, 16, 25, 36, 49]),
        (Sizes(), "25, 9,16,9", [9, 16, 25]),
        (Sizes(), "10..40:10", [10, 20, 30, 40]),
        (Sizes(6, step=4), "10..40:10", [10, 30]),
        (Sizes(), f"{MAX_N}..{MAX_N}", [MAX_N]),
    ],
)
def test_ranges(sizes, text, expected):
    assert sizes.select(text, "any") == expected


@pytest.mark.parametrize(
    "name",
    ["ARWHEAD", "MOREBV", "BROYDN3DLS", "FREUROTH", "MODBEALE", "TRIDIA", "woods-textbook"],
)
def test_our_problems_equal_those_of_s2mpj(name):
    ours, code = load_problem(name, 12), name.removesuffix("-textbook").upper()
    theirs = native(code, argument_for(code, 12))
    x = np.random.default_rng(0).normal(size=12)
    assert ours.x0 == pytest.approx(theirs.x0.ravel())
    assert ours.value(x) == pytest.approx(theirs.fx(x), rel=1e-12)


def test_lminsurf_is_the_interior_of_that_of_s2mpj():
    theirs, interior = native("LMINSURF", 6), np.random.default_rng(0).normal(size=(4, 4))
    mesh = theirs.x0.reshape(6, 6).copy()
    mesh[1:-1, 1:-1] = interior
    assert load_problem("lminsurf").value(interior) == pytest.approx(theirs.fx(mesh), rel=1e-12)


def test_the_textbook_rosenbrock_is_copies_of_that_of_s2mpj():
    x = np.random.default_rng(0).normal(size=(2, 2))
    expected = sum(map(native("ROSENBR").fx, x))
    assert load_problem("rosenbrock-textbook", 4).value(x) == pytest.approx(expected)


# Among them: a quadratic term, groups of no variables and of all, scales, weights and bounds.
@pytest.mark.parametrize(
    "code",
    [
        *("ARGLINB", "BEALE", "CRAGGLVY", "DEGTRID", "DIAGPQB", "DIXMAANB", "GENROSE"),
        *("HELIX", "HS38", "LMINSURF", "SCHMVETT", "STREG", "TORSION1", "VARDIM"),
    ],
)
def test_the_groups_sum_to_the_f_of_s2mpj(code):
    problem = load_problem(f"cutest:{code.lower()}")
    for x in (problem.x0, problem.x0 + 0.1 * np.random.default_rng(0).random(problem.n)):
        assert problem.value(x) == pytest.approx(native(code).fx(x), rel=1e-11)


@pytest.mark.parametrize(
    ("code", "n", "argument"), [("WOODS", 100, 25), ("LMINSURF", 100, 10), ("POWELLSG", 28, 28)]
)
def test_n_means_n(code, n, argument):
    assert argument_for(code, n) == argument
    assert load_problem(f"cutest:{code}", n).n == n


@pytest.mark.parametrize(
    ("code", "n", "message"),
    [
        ("WOODS", 25, "nearest is 24 or 28"),
        ("LMINSURF", 10, "nearest is 9 or 16"),
        ("POWELLSG", 30, "nearest is 28 or 32"),
        ("BEALE", 4, "only size is 2"),
        ("WOODS", 10**6, "20,000"),
        ("ROSENBRR", None, "did you mean ROSENBR"),
    ],
)
def test_cutest_refusals(code, n, message):
    with pytest.raises(InputError, match=message):
        load_problem(f"cutest:{code}", n)


@pytest.mark.parametrize("name", ["DIXMAANE1", "HS71", "HS118", "LUKVLI1"])
def test_cutest_keeps_its_values_when_split_or_constrained(name):
    problem, own = load_problem(f"cutest:{name}"), native(name)
    x = problem.x0 + np.linspace(0, 0.1, problem.n)
    assert problem.value(x) == pytest.approx(own.fx(x[:, None]), rel=1e-12)
    if problem.constraints is None:
        assert max(len(indices) for _, indices in problem.elements) == 2
    else:
        values, rows = problem.constraints.at(x)
        theirs = own.cx(x[:, None]).ravel()
        excess = np.maximum(0, np.maximum(own.clower.ravel() - theirs, theirs - own.cupper.ravel()))
        assert np.sort(rows.violations(values)) == pytest.approx(np.sort(excess))


def test_cutest_lists_constrained_problems_only_when_asked():
    listing = "problems", "--suite", "cutest", "--dimensions", 1, "--format", "csv"
    assert "BURKEHAN" in psbench(*listing, "--only", "constrained").stdout
    assert "BURKEHAN" not in psbench(*listing).stdout


@pytest.mark.parametrize("name", ["qr3d", "qr3dbd"])
def test_the_diagonal_of_r_is_bounded(name):
    problem = load_problem(f"cartis-roberts:{name}")
    assert problem.x0[problem.lower == 0] == pytest.approx([0.4, 0.8, 1.2, 1.6, 10])
