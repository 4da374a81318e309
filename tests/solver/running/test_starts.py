"""Several starts."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from psbench import InputError, Problem, least_squares, minimize
from psbench.solver.running.starts import first_starts


def himmelblau(x):
    return [x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7]


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + x[1] ** 2


def table(result):
    return result.minima.assign(x=result.minima.x.map(tuple)).to_numpy().tolist(), result.nfev


@pytest.mark.parametrize("variant", ["M", "GR"])
def test_the_best_and_the_distinct_minima(variant):
    result = minimize(wells, [1, 1], starts=12, variant=variant)
    assert result.success and result.x[0] < -1 and result.fun == result.minima.fun.min()
    assert (len(result.minima), result.minima.starts.sum()) == (2, 12)
    assert table(result) == table(minimize(wells, [1, 1], starts=12, variant=variant))
    assert table(result) != table(minimize(wells, [1, 1], starts=12, variant=variant, seed=1))


def test_equal_minima_are_apart_and_a_valley_is_one():
    assert len(least_squares(himmelblau, [1, 1], bounds=(-5, 5), starts=24).minima) == 4
    valley = least_squares(
        lambda p: p[0] * p[1] - np.array([2.9, 3.1, 3]), [1, 1], bounds=(0.1, 9), starts=8
    )
    assert valley.minima.starts.tolist() == [8]
    given = least_squares(himmelblau, [1, 1], starts=[[4, 3], [-3, 3], [3, 1]])
    assert sorted(given.minima.starts) == [1, 2]


def test_starts_are_spread_by_decades_or_evenly_or_around_x0():
    box = [(1e-6, 1e2), (2, 3), (0, None), (None, None), (-1e300, 1e300), (-1e4, -1)]
    problem = Problem(wells, [1, 2, 5, 5, 5, -2], bounds=box)
    first, *others = first_starts(problem, 201, np.random.default_rng(0))
    assert first.tolist() == problem.x0.tolist()
    assert np.median(others, axis=0) == pytest.approx([1e-2, 2.5, 5, 5, 5, -100], rel=0.1)
    assert np.ptp(others, axis=0)[2:5] == pytest.approx([49.5, 30, 30], rel=0.05)


@pytest.mark.parametrize("workers", [0, 3])
def test_one_budget(workers):
    calls = []
    with ThreadPoolExecutor(workers or 1) as threads:
        options = {"starts": 20, "max_evals": 200, "executor": threads if workers else None}
        result = minimize(lambda x: calls.append(x) or wells(x), [1, 1], **options)
    assert 190 < result.nfev == len(calls) <= 200 and "cut short" in result.message


def test_starts_run_side_by_side_and_resume_from_one_journal():
    calls, barrier = [], threading.Barrier(2, timeout=60)

    def f(x):
        calls.append(x)
        if x[0] in (2, -2) and x[1] == 2:
            barrier.wait()
        return wells(x)

    options = {"starts": [[1, 1], [2, 2], [-2, 2], [0.5, 3]], "x0": [1, 1]}
    serial = minimize(wells, **options)
    with ThreadPoolExecutor(4) as threads:
        minimize(f, **options, executor=threads, journal="journal", max_evals=90)
        barrier = threading.Barrier(1)
        resumed = minimize(f, **options, executor=threads, journal="journal")
    assert table(resumed) == table(serial) and len(calls) == serial.nfev + 1


@pytest.mark.parametrize("failure", [lambda: np.nan, lambda: 1 / 0])
def test_a_start_that_fails_is_replaced(failure):
    starts = [1, 7, 2, 8]
    result = minimize(lambda x: failure() if x[0] in (7, 8) else 1 + x[0] ** 2, [1], starts=starts)
    assert result.minima.starts.tolist() == [4] and "were replaced" in result.message
    with pytest.raises((InputError, ZeroDivisionError)):
        minimize(lambda x: failure(), [1], starts=3)


def test_a_callback_stops_all_the_starts():
    def stop(intermediate_result):
        if intermediate_result.nfev > 70:
            raise StopIteration

    result = minimize(wells, [1, 1], starts=20, callback=stop)
    assert (result.status, result.nfev < 100) == ("callback_stopped", True)
