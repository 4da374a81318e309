"""Seeded properties, on random structures."""

from itertools import combinations, pairwise

import numpy as np
import pytest
import scipy.optimize
from conftest import Counted, by_the_example, total
from hypothesis import given, settings
from hypothesis import strategies as st

from psbench import Joint, Problem, Residuals, Status, minimize
from psbench.solver.options import DESCENT_TESTS, POLLINGS

PAPER_VARIANTS = ["G", "GR", "plain", "R", "O", "OR"]
variants = st.sampled_from([*PAPER_VARIANTS, "M"])


@st.composite
def problems(draw):
    n = draw(st.integers(1, 7))
    index_lists = draw(
        st.lists(st.lists(st.integers(0, n - 1), max_size=4, unique=True), min_size=1, max_size=6)
    )
    if unused := sorted(set(range(n)).difference(*index_lists)):
        index_lists.append(unused)
    random = np.random.default_rng(draw(st.integers(0, 2**16)))

    def element(width):
        centre, weights = random.normal(size=(2, width))
        return lambda x: float((x - centre) @ (x - centre) + np.sin(weights @ x))

    scale = draw(st.sampled_from([1, 30, 1000]))  # the largest reaches the cap on the steps
    return [(element(len(each)), each) for each in index_lists], scale * random.normal(size=n)


RULES = st.fixed_dictionaries(
    {},
    optional={
        "select": st.sampled_from(["first", "greedy", "raw"]),
        "doubling_period": st.integers(1, 4),
        "max_step_ratio": st.sampled_from([8, 100, 1024]),
        "descent": st.sampled_from(DESCENT_TESTS),
        "poll": st.sampled_from(POLLINGS),
    },
)


@settings(max_examples=120)
@given(problems(), st.sampled_from(PAPER_VARIANTS), RULES, st.booleans(), st.booleans())
def test_the_engine_follows_the_example_to_the_last_bit(problem, variant, rules, twice, is_boxed):
    elements, x0 = problem
    rules["poll_all_twice"] = twice and "R" in variant and "poll" not in rules
    box = np.column_stack([x0 - 2.5, x0 + 0.7]) if is_boxed else None
    problem = Problem(elements, x0, bounds=box, initial_step=0.3 if is_boxed else None)
    result = minimize(problem, variant=variant, tol=1e-2, **rules)
    expected = by_the_example(problem, variant, 1e-2, **rules)
    assert (result.x.tolist(), result.nit, result.nfev) == expected


@given(problems(), variants)
def test_f_never_rises_and_the_result_is_true_to_the_calls(problem, variant):
    elements, x0 = problem
    counted, iterates = Counted(elements), [x0]
    result = minimize(counted.elements, x0, variant=variant, tol=1e-2, callback=iterates.append)
    values = [total(elements, x) for x in iterates]
    assert all(after <= before + 1e-15 * abs(before) for before, after in pairwise(values))
    assert result.fun == total(elements, result.x) == values[-1]
    assert result.nfev == counted.nfev


@given(problems(), st.sampled_from(["G", "GR", "plain", "R"]))
def test_steps_taken_together_never_interact(problem, variant):
    elements, x0 = problem
    users = [
        frozenset(i for i, (_, own) in enumerate(elements) if j in own) for j in range(len(x0))
    ]
    iterates = [x0]
    minimize(elements, x0, variant=variant, tol=1e-2, callback=iterates.append)
    for before, after in pairwise(iterates):
        moved_subspaces = {users[j] for j in np.flatnonzero(before != after)}
        assert not any(first & second for first, second in combinations(moved_subspaces, 2))


@given(problems())
def test_a_method_with_derivatives_gains_nothing_after_m(problem):
    elements, x0 = problem
    result = minimize(elements, x0)
    assert result.success
    polished = scipy.optimize.minimize(lambda x: total(elements, x), result.x, jac="3-point")
    assert result.fun - polished.fun < 1e-6 * max(1, abs(result.fun))


@given(problems(), st.sampled_from(PAPER_VARIANTS))
def test_joint_calls_take_the_same_path_as_separate_ones(problem, variant):
    elements, x0 = problem
    calls = []

    def all_values(x):
        calls.append(x)
        return [function(x[indices]) for function, indices in elements]

    joint = Joint(all_values, [indices for _, indices in elements])
    together, apart = (minimize(each, x0, variant=variant, tol=1e-2) for each in (joint, elements))
    assert (together.x.tolist(), together.nit) == (apart.x.tolist(), apart.nit)
    assert together.nfev == len(calls)


@given(problems(), st.sampled_from(PAPER_VARIANTS))
def test_the_end_point_is_a_grid_local_minimizer(problem, variant):
    """Some positive basis of the final grid, with either sign for each step, finds no descent."""
    elements, x0 = problem
    result = minimize(elements, x0, variant=variant, tol=1e-2)
    assert result.status == Status.CONVERGED
    h, n = 2.0**-7, len(x0)
    users = [
        {i for i, (_, own) in enumerate(elements) if j in own or "O" in variant} for j in range(n)
    ]

    def is_no_lower(step):
        return total(elements, result.x + step) >= result.fun - 1e-13 * max(1, abs(result.fun))

    for subspace in {tuple(k for k in range(n) if users[k] == own) for own in users}:
        signs = np.array(list(np.ndindex(*[2] * len(subspace)))) * 2 - 1
        bases = h * signs[:, :, None] * np.eye(n)[list(subspace)]
        assert any(all(map(is_no_lower, [*basis, -basis.sum(axis=0)])) for basis in bases)


@given(problems(), variants, st.floats(1, 60))
def test_a_budget_is_kept_and_no_trial_point_beats_the_result(problem, variant, budget):
    elements, x0 = problem
    counted, marks = Counted(elements), [(x0, len(elements))]
    result = minimize(
        counted.elements,
        x0,
        variant=variant,
        max_evals=budget,
        callback=lambda x: marks.append((x, len(counted.calls))),
    )
    assert result.nfev == counted.nfev <= budget
    assert result.fun == total(elements, result.x) <= total(elements, x0)
    if variant in ("M", "O", "OR") or result.success:
        return
    # Each call belongs to a trial point, which differs from its iterate where the call does.
    for (x, first), (_, last) in pairwise([*marks, (None, None)]):
        for number, arguments in counted.calls[first:last]:
            trial = x.copy()
            trial[elements[number][1]] = arguments
            assert result.fun <= total(elements, trial) + 1e-12 * abs(result.fun)


@given(problems(), variants, st.integers(0, 99))
def test_no_call_is_outside_the_bounds(problem, variant, seed):
    elements, x0 = problem
    below, above = np.random.default_rng(seed).choice([0, 0.1, 0.7, 3, np.inf], (2, len(x0)))
    lower, upper, counted = x0 - below, x0 + above, Counted(elements)
    bounds = list(zip(lower, upper, strict=True))
    minimize(counted.elements, x0, variant=variant, bounds=bounds, tol=1e-2, initial_step=0.3)
    for number, x in counted.calls:
        indices = elements[number][1]
        assert np.all((lower[indices] <= x) & (x <= upper[indices]))


@pytest.mark.parametrize("variant", ["GR", "OR", "M"])
def test_a_run_in_which_one_evaluation_in_ten_fails(variant):
    random, n = np.random.default_rng(0), 6
    clean = [(lambda x: (x[0] - 0.3) ** 2 + (x[0] - x[1]) ** 2, [i, i + 1]) for i in range(n - 1)]

    def spoil(function):
        def element(x):
            fails = len(counted.calls) > len(clean) and random.random() < 0.1
            return random.choice([np.nan, np.inf]) if fails else function(x)

        return element

    counted = Counted([(spoil(function), indices) for function, indices in clean])
    result = minimize(counted.elements, np.full(n, 2.0), variant=variant)
    assert result.fun == total(clean, result.x) < (1e-2 if variant == "OR" else 1e-6)
    assert result.nfev == counted.nfev
    assert result.failed_trials > 0


@given(
    problems(),
    st.sampled_from(["values", "joint", "residuals", "joint residuals"]),
    st.integers(0, 999),
)
def test_m_keeps_its_promises_however_tough_the_function(problem, kind, seed):
    (elements, x0), random = problem, np.random.default_rng(seed)
    chance, noise = random.choice([0, 0.02, 0.3]), random.choice([0, 0, 1e-9, 1e-2])
    shape = random.choice([np.positive, np.abs, np.round, np.tanh, np.exp, np.sign])
    x0 = x0 / np.abs(x0).max() * random.choice([0, 1e-12, 1, 3], len(x0))
    below, above = random.choice([0, 1e-9, 0.7, 1e300, np.inf], (2, len(x0)))
    lower, upper, calls = x0 - below, x0 + above, []

    def tough(function, indices):
        def element(x):
            assert np.all((lower[indices] <= x) & (x <= upper[indices]))
            calls.append(1)
            if len(calls) > len(elements) and random.random() < chance:
                return random.choice([np.nan, np.inf, 1e300, 1e30])
            return shape(function(x) / 9 - 1) * (1 + noise * random.normal())

        return Residuals(element) if kind == "residuals" else element, indices

    pairs = offered = [tough(*pair) for pair in elements]
    if "joint" in kind:
        mark = Residuals if "residuals" in kind else lambda function: function
        offered = Joint(mark(lambda x: [f(x[i]) for f, i in pairs]), [i for _, i in pairs])
    with np.errstate(all="ignore"):
        result = minimize(offered, x0, bounds=np.column_stack([lower, upper]), max_evals=400)
    assert result.nfev == len(calls) / len(elements) <= 400
    assert np.all((lower <= result.x) & (result.x <= upper)) and np.isfinite(result.fun)
