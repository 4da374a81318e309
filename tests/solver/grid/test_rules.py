"""The rules of the paper's method, as options."""

import math
from itertools import combinations

import numpy as np
import pytest
from conftest import by_the_example, chain, psbench, refusal

from psbench import InputError, load_problem, minimize
from psbench.objective import arrays
from psbench.solver.grid import best_set as best


@pytest.mark.parametrize(
    ("name", "rules", "count"),
    [
        ("nlmsurf", {"select": "best"}, 1805),
        ("tridiagonal", {"select": "best"}, 443),
        ("tridiagonal", {"select": "raw"}, 418),
        ("woods", {"doubling_period": 2}, 81),
    ],
)
def test_the_counts_of_an_independent_program(name, rules, count):
    assert round(minimize(load_problem(name), variant="GR", **rules).nfev) == count


@pytest.mark.parametrize("most_by_recursion", [0, 36], ids=["milp", "recursion"])
@pytest.mark.parametrize("seed", range(25))
def test_the_best_set_is_that_of_brute_force(seed, most_by_recursion, monkeypatch):
    monkeypatch.setattr(best, "_MAX_BY_RECURSION", most_by_recursion)
    random, count = np.random.default_rng(seed), 2 + seed % 10
    lists = [random.choice(14, random.integers(1, 4), replace=False) for _ in range(count)]
    decreases = 10.0 ** random.uniform(-seed / 3, 0, count) * 10.0 ** random.integers(-20, 20)

    def total(members):
        elements = [element for member in members for element in lists[member]]
        return decreases[list(members)].sum() if len(set(elements)) == len(elements) else -1

    sets = (each for size in range(count + 1) for each in combinations(range(count), size))
    elements = arrays.pack(np.array(list(map(len, lists))), np.concatenate(lists))
    found = np.flatnonzero(best.best_set(elements, decreases))
    assert total(found) == pytest.approx(max(map(total, sets)), rel=1e-12, abs=0)


def test_the_best_set_takes_two_moves_where_the_greedy_one_takes_their_neighbour():
    elements = [
        (lambda x: (x[0] - 1) ** 2 * 2 + (x[1] - 1) ** 2 * 1.5, [0, 1]),
        (lambda x: (x[0] - 1) ** 2 * 1.5 + (x[1] - 1) ** 2 * 2, [1, 2]),
    ]

    def first_move(select):
        result = minimize(elements, [0, 0, 0], variant="G", select=select, maxiter=2)
        return result.x.tolist()

    assert (first_move("raw"), first_move("best")) == ([0, 1, 0], [1, 0, 1])


def test_the_seed_alone_decides_a_random_selection():
    first, again, other = (
        minimize(chain(8), np.zeros(8), variant="GR", select="random", seed=seed, tol=0.01).nfev
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_steps_never_double_with_an_endless_period():
    rows = minimize(
        chain(3), [9, 9, 9], variant="GR", doubling_period=math.inf, iterations=True, tol=0.1
    ).iterations
    assert rows.doubled_count.sum() == 0 and rows.step.max() == 1


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"select": "bset"}, "did you mean best"),
        ({"select": ["best"]}, "value of select"),
        ({"doubling_period": 2.5}, "whole number"),
        ({"doubling_period": "3"}, "doubling_period"),
        ({"max_step_ratio": 0.5}, "at least 1"),
        ({"poll": "once", "poll_all_twice": True}, "contradicts"),
        ({"variant": "M", "select": "best"}, "not to M"),
        ({"variant": "M", "iterations": True}, "not M"),
    ],
    ids=str,
)
def test_a_bad_rule_is_refused(rules, words):
    with pytest.raises(InputError, match=words):
        minimize(chain(3), [0] * 3, **{"variant": "GR"} | rules)


def test_the_rules_are_options_at_the_command_line():
    assert " 443" in psbench("solve", "tridiagonal", "--variant", "GR(select=best)").stdout
    assert "did you mean select" in refusal("solve", "woods", "--variant", "GR(selct=best)")


@pytest.mark.parametrize(
    ("name", "variant", "count"),
    [("lminsurf", "GR", 483), ("linear", "R", 1183), ("arrowhead", "OR", 386)],
)
def test_the_example_gives_the_papers_counts(name, variant, count):
    assert round(by_the_example(load_problem(name), variant)[2]) == count
