"""`minimize(iterations=True)` tells all that the run did."""

import numpy as np
import pytest

from psbench import load_problem, minimize
from psbench.solver.running import iteration_log


@pytest.mark.parametrize("variant", ["GR", "plain"])
def test_the_rows_account_for_the_whole_run(variant):
    problem = load_problem("nzfl")
    result = minimize(problem, variant=variant, iterations=True)
    rows, subspaces = result.iterations, problem.subspaces
    assert result.nfev == minimize(problem, variant=variant).nfev
    assert rows.nit.tolist() == list(range(2, result.nit + 1))

    costs = [(len(variables) + 1) * len(elements) / problem.q for variables, elements in subspaces]
    paid = 1 + np.cumsum([sum(costs[p] for p in polled) for polled in rows.polled])
    assert rows.nfev.tolist() == pytest.approx(paid)

    f, steps = problem.value(problem.x0), np.ones(problem.n)
    for row in rows.itertuples():
        assert set(row.chosen) <= set(row.candidates) <= set(row.polled)
        assert row.step == steps.max()
        f += sum(row.increments[row.candidates.index(p)] for p in row.chosen)
        assert row.fun == pytest.approx(f, abs=1e-10)
        steps[row.doubled] *= 2
        steps[row.halved] /= 2
    assert rows.grid_minimizer.iloc[-1] and steps.max() < 1e-5


def test_a_long_run_keeps_the_counts_and_says_what_it_has_dropped(monkeypatch):
    monkeypatch.setattr(iteration_log, "MAX_MEMBERS", 100)
    monkeypatch.setattr(iteration_log, "MAX_ROWS", 20)
    with pytest.warns(UserWarning) as caught:
        rows = minimize(load_problem("nzfl"), variant="GR", iterations=True).iterations
    assert [str(each.message)[:18] for each in caught] == [
        "Only the first 3 r",
        "Only 20 of the 54 ",
    ]
    assert (len(rows), rows.polled[3], rows.polled_count[3]) == (20, None, 8)


def test_the_subspaces_are_those_of_the_paper():
    variables = [each.variables.tolist() for each in load_problem("nzfl").subspaces]
    assert variables == [[0], [3], [7, 8], [11, 12], [9], [1, 2], [6], [4, 5], [10]]
