"""Where f* comes from."""

import pytest
from conftest import write
from sample_problems import WELLS

from psbench import compare, load_problem, minimize

LOWER_WELL = 0.6945715


def test_f_star_is_the_best_known_value_and_not_what_a_noisy_run_reached():
    keys = {"problems": "freudenstein-roth", "solvers": "l-bfgs-b", "features": "noise=1e-3"}
    (run,) = compare(keys | {"max_evals": 30}).runs.itertuples()
    assert (round(run.f_star), run.f_star_source, run.outcome) == (
        1014,
        "best known",
        "not reached",
    )


def test_a_reference_run_finds_f_star_and_stored_runs_lower_it():
    write("wells.py", WELLS.format(more=""))
    write("jump.py", "def solve(task):\n    return [-1.0355787]\n")
    keys = {"problems": "wells.py", "solvers": "GR(initial_step=0.01)", "max_evals": 3}
    (first,) = compare(keys).runs.itertuples()
    assert first.f_star == pytest.approx(minimize(load_problem("wells.py")).fun)
    assert not first.f_star_known and first.f_star < first.f_lowest
    compare(keys | {"solvers": "jump.py", "features": "noise=0.1"})
    for fresh_or_stored in keys | {"max_evals": 4}, keys:
        assert compare(fresh_or_stored).runs.f_star[0] == pytest.approx(LOWER_WELL)


def test_an_outdated_run_in_the_store_does_not_lower_f_star():
    source = WELLS.format(more="").replace("+ 1,", "+ 1 + (x[0] < -1) * float(open('h').read()),")
    write("wells.py", source), write("h", "0")
    write("jump.py", "def solve(task):\n    return [-1.0355787]\n")
    compare({"problems": "wells.py", "solvers": "jump.py"})
    write("h", "9")
    keys = {"problems": "wells.py", "solvers": "GR(initial_step=0.01)", "max_evals": 3}
    assert compare(keys).runs.f_star[0] > LOWER_WELL + 1e-3


def test_solvers_that_agree_above_the_stated_optimum_are_reported():
    write("wells.py", WELLS.format(more=f", optimum={LOWER_WELL}, initial_step=0.01"))
    with pytest.warns(UserWarning, match="every solver ends at one value above"):
        compare({"problems": "wells.py", "solvers": ["GR", "nelder-mead"]})
