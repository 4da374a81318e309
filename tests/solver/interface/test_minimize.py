"""The interface of `minimize`, and what people run into with it."""

import gc
import math
import traceback
import weakref

import numpy as np
import pytest
import scipy.optimize
from conftest import Counted, chain, link, total

from psbench import Family, InputError, Problem, Status, compiled, load_problem, minimize

both = pytest.mark.parametrize("variant", ["GR", "M"])


def bowl(x):
    return (x[0] - 0.3) ** 2 + (x[1] + 0.7) ** 2


def test_the_result_and_the_default_variant():
    result = minimize(chain(4), np.zeros(4))
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert (result.success, result.status) == (True, "converged")
    assert result.x == pytest.approx(1, abs=1e-4)
    assert result.nfev == minimize(chain(4), np.zeros(4), variant="m").nfev
    first, last = result.history.iloc[0], result.history.iloc[-1]
    assert (first.nit, first.nfev, first.fun) == (0, 1, 3)
    assert (last.nit, last.nfev, last.fun) == (result.nit, result.nfev, result.fun)


@pytest.mark.parametrize("name", ["broyden3d", "lminsurf", "woods", "nzfl", "trigonometric"])
@pytest.mark.parametrize("variant", ["plain", "GR", "OR"])
def test_python_callables_give_the_counts_of_compiled_ones(name, variant):
    problem = load_problem(name)
    counted = Counted(problem.elements)
    slow, fast = (
        minimize(counted.elements, problem.x0, variant=variant),
        minimize(problem, variant=variant),
    )
    assert (slow.nit, slow.nfev, counted.nfev) == (fast.nit, fast.nfev, fast.nfev)
    assert slow.x.tolist() == fast.x.tolist()


def test_an_element_gets_its_variables_in_the_order_given():
    assert minimize([(bowl, [1, 0])], [0, 0]).x == pytest.approx([-0.7, 0.3], abs=1e-5)


def test_as_a_method_of_scipy():
    result = scipy.optimize.minimize(
        lambda x, shift: bowl(x - shift),
        [0, 1],
        args=(1,),
        method=minimize,
        bounds=scipy.optimize.Bounds([-9, 0.5], 9),
        tol=1e-7,
        options={"variant": "GR"},
    )
    assert result.x == pytest.approx([1.3, 0.5], abs=1e-7)
    limited = scipy.optimize.minimize(chain(3), [0, 0, 0], method=minimize, options={"maxfev": 9})
    assert limited.nfev <= 9
    with pytest.raises(InputError, match="bounds only"):
        scipy.optimize.minimize(
            bowl,
            [0, 0],
            method=minimize,
            constraints={"type": "eq", "fun": sum},
            options={"variant": "GR"},
        )


@both
@pytest.mark.parametrize("failure", [math.nan, math.inf])
def test_a_failed_trial_is_rejected_and_a_failed_start_is_named(variant, failure):
    elements = [(bowl, [0, 1]), (lambda x: failure if x[0] > 0.5 or x[0] < -0.05 else 0.0, [0])]
    result = minimize(elements, [0, 0], variant=variant)
    assert result.x == pytest.approx([0.3, -0.7], abs=1e-4)
    assert "rejected" in result.message
    with pytest.raises(InputError, match=f"element 1 is {failure} at x0"):
        minimize(elements, [1, 0], variant=variant)


@both
@pytest.mark.parametrize(
    ("function", "most"),
    [
        (lambda x: -math.inf if x[0] > 0.5 else bowl(x - 1), 20),
        (lambda x: -math.inf, 1),
        (lambda x: x[0] + x[1], 3000),
        (lambda x: x[1] ** 2 - x[0], 3000),
        (lambda x: -(x @ x), 3000),
        (lambda x: 100 * (x[0] - x[1]) ** 2 - x[0] - x[1], 100_000),
    ],
)
def test_a_function_that_falls_without_limit(variant, function, most):
    result = minimize(function, [0, 0.3], variant=variant)
    assert (result.status, result.success) == (Status.UNBOUNDED, False)
    assert result.nfev <= most


@both
def test_a_distant_minimizer_is_not_taken_for_unboundedness(variant):
    result = minimize(lambda x: (x[0] - 1e7) ** 2 + x[1] ** 2, [0, 1], variant=variant)
    assert result.success
    assert result.x == pytest.approx([1e7, 0], abs=1e-4)


@both
@pytest.mark.parametrize(
    "kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration, SystemExit, GeneratorExit]
)
def test_an_exception_names_its_element_and_carries_the_best_point(variant, kind):
    def fragile(x):
        if len(counted.calls) > 60:
            raise kind("broken")
        return link(x)

    counted = Counted([*chain(3), (fragile, [2, 3])])
    with pytest.raises(kind, match="element 2") as caught:
        minimize(counted.elements, np.full(4, -1), variant=variant)
    result = caught.value.partial_result
    assert caught.value.element_index == 2
    assert result.status == (Status.INTERRUPTED if kind is KeyboardInterrupt else Status.ERROR)
    assert result.fun == total(chain(4), result.x) < total(chain(4), np.full(4, -1))
    assert result.nfev == counted.nfev


def test_an_exception_keeps_the_traceback_of_its_element():
    def failing(x):
        return {}["missing"]

    with pytest.raises(KeyError) as caught:
        minimize(failing, [0.0])
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "failing"


@pytest.mark.parametrize("base", [float, int])
def test_calling_an_element_leaks_nothing(base):
    class Value(base):
        def __del__(self):
            alive.remove(id(self))

    class Failure(Exception):
        pass

    def element(x):
        references.extend([weakref.ref(x), weakref.ref(x if x.base is None else x.base)])
        if len(references) > 40:
            raise Failure
        value = Value(1000 * bowl(x))
        alive.add(id(value))
        return value

    alive, references = set(), [weakref.ref(element)]
    try:
        minimize(element, [0, 0], variant="GR")
    except Failure as error:
        references.append(weakref.ref(error))
    del element
    gc.collect()
    assert len(references) > 40
    assert not alive
    assert [each() for each in references if each() is not None] == []


def test_an_exception_in_a_compiled_element_reaches_the_caller():
    @compiled
    def fragile(x):
        return (x[0] - 5) ** 2 + (x[7] if x[0] > 2 else 0)

    with pytest.raises(IndexError, match="element 0") as caught:
        minimize(fragile, [0], variant="GR")
    assert caught.value.partial_result.x == [2]


def test_compiled_elements_that_differ_only_in_their_data_do_not_share_code():
    def shifted(shift):
        return compiled(lambda x: (x[0] - shift) ** 2)

    assert [minimize(shifted(shift), [0], variant="G").x[0] for shift in (2, 3)] == [2, 3]


def test_an_element_that_numba_cannot_compile():
    with pytest.raises(InputError, match="remove @compiled"):
        minimize(compiled(lambda x: scipy.optimize.rosen(x)), [0, 0])


@pytest.mark.parametrize("variant", ["GR", "O", "M"])
def test_a_budget_smaller_than_one_poll(variant):
    counted = Counted([(lambda x: np.sum((x - 1) ** 2), range(10))])
    result = minimize(counted.elements, np.zeros(10), variant=variant, max_evals=4, initial_step=1)
    assert (result.status, result.success) == (Status.BUDGET_EXHAUSTED, False)
    assert (result.nfev, counted.nfev, result.fun) == (4, 4, 9)


def test_no_hidden_limit_undercuts_a_fine_tolerance():
    result = minimize(load_problem("variably-dimensioned"), variant="O", tol=1e-6)
    assert result.success
    assert result.nfev > 600_000


@both
def test_f_target(variant):
    values = []
    full = minimize(
        chain(5), np.zeros(5), variant=variant, callback=lambda x: values.append(total(chain(5), x))
    )
    result = minimize(chain(5), np.zeros(5), variant=variant, f_target=0.01)
    assert (result.status, result.success) == (Status.TARGET_REACHED, True)
    assert result.fun == next(value for value in values if value <= 0.01)
    assert result.nfev < full.nfev
    assert minimize(chain(5), np.zeros(5), variant=variant, f_target=4).nfev == 1


@both
def test_a_callback_that_stops_the_run_is_not_convergence(variant):
    def stop(intermediate_result):
        assert intermediate_result.fun == total(chain(4), intermediate_result.x)
        intermediate_result.x[:] = np.nan
        if intermediate_result.nit >= 4:
            raise StopIteration

    result = minimize(chain(4), np.zeros(4), variant=variant, callback=stop)
    assert (result.status, result.success, result.nit) == (Status.CALLBACK_STOPPED, False, 4)
    assert result.fun == total(chain(4), result.x)


SHARED = np.zeros(1)


def into_shared_array(value):
    SHARED[0] = value
    return SHARED


@pytest.mark.parametrize("kind", [int, np.float32, np.array, np.atleast_1d, into_shared_array])
def test_what_an_element_may_return(kind):
    def whole(x):
        return float(round(1000 * bowl(x)))

    result = minimize(lambda x: kind(whole(x)), [0, 0], variant="GR")
    assert (type(result.fun), result.fun) == (float, 0)
    assert result.nfev == minimize(whole, [0, 0], variant="GR").nfev


@pytest.mark.parametrize("value", [None, "1.5", 1j, [1, 2]])
def test_what_an_element_may_not_return(value):
    with pytest.raises(InputError, match=r"one real number(.|\n)*element 0"):
        minimize(lambda x: value, [0])


@both
@pytest.mark.parametrize("last", [[3, 4], [3, 4, 0]])  # equal and unequal widths
def test_an_element_may_change_or_keep_its_argument(variant, last):
    kept = []

    def rude(x):
        value = link(x)
        x[:] = len(kept)
        kept.append(x)
        return value

    index_lists = [[0, 1], [1, 2], [2, 3], last]
    result = minimize([(rude, each) for each in index_lists], np.zeros(5), variant=variant)
    polite = minimize([(link, each) for each in index_lists], np.zeros(5), variant=variant)
    assert result.x.tolist() == polite.x.tolist()
    assert all(np.all(x == number) for number, x in enumerate(kept))


@both
def test_an_element_may_call_minimize(variant):
    def inner_minimum(x):
        return minimize(lambda y: (y[0] - x[0]) ** 2 + (y[0] - 1) ** 2, [0], variant=variant).fun

    assert minimize(inner_minimum, [3], variant=variant).x == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize("x0", [[1, 2], (1.0, 2.0), np.array([[1], [2]]), np.array([1.0, 2.0])])
def test_x0_in_any_form_is_left_alone(x0):
    assert minimize(bowl, x0).x == pytest.approx([0.3, -0.7], abs=1e-5)
    assert np.ravel(x0).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"elements": [(bowl, [0, 2])]}, "element 0 has the index 2, which is out of range"),
        ({"elements": [(bowl, [0, 1]), (bowl, [-1, 0])]}, "element 1 has the index -1"),
        ({"elements": [(bowl, [1, 1])]}, "element 0 repeats the index 1"),
        ({"elements": [(bowl, [0.0, 1.0])]}, "must be integers"),
        ({"elements": [(bowl, np.array([True, True]))]}, "must be integers"),
        ({"elements": [(bowl, {0, 1})]}, "ordered list"),
        ({"elements": [([0, 1], bowl)]}, "must be a .function, indices. pair"),
        ({"elements": []}, "no elements"),
        ({"elements": None}, "elements must be"),
        ({"x0": [0, math.nan]}, r"x0\[1\] is nan"),
        ({"x0": [[0, 0], [0, 0]]}, "must be a vector"),
        ({"x0": [1j, 0]}, "real numbers"),
        ({"x0": None}, "x0 is missing"),
        ({"variant": "GRR"}, "did you mean GR"),
        ({"tol": 0}, "tol must be positive"),
        ({"max_evals": 0.5}, "at least 1"),
        ({"max_evals": math.nan}, "must be a number"),
        ({"max_eval": 9}, "did you mean max_evals"),
        ({"bounds": [(1, 0), (0, 1)]}, "of variable 0"),
        ({"bounds": [(0, 1)] * 3}, "each of the 2 variables"),
        ({"initial_step": [1, 0]}, "positive"),
        ({"executor": 8}, "concurrent.futures.Executor"),
        ({"callback": 1}, "must be a function"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        minimize(**{"elements": bowl, "x0": [0, 0], **arguments})


def test_bad_families():
    with pytest.raises(InputError, match="2-D array of integers"):
        Family(bowl, [0, 1])
    with pytest.raises(InputError, match="one row of constants or 1"):
        Family(bowl, [[0, 1]], [[1], [2]])
    with pytest.raises(InputError, match="out of range"):
        Problem(Family(bowl, [[0, 3]]), [0, 0], fixed=[1])


@both
def test_an_element_with_no_variables_is_a_constant(variant):
    counted = Counted([(lambda x: 5 + len(x), []), (bowl, [0, 1])])
    assert minimize(counted.elements, [0, 0], variant=variant).fun == pytest.approx(5)
    assert [number for number, _ in counted.calls].count(0) == 1


@both
def test_a_variable_in_no_element_stays_put_with_a_warning(variant):
    with pytest.warns(UserWarning, match="variable 1 is in no element"):
        result = minimize([(bowl, [0, 2])], [0, 7, 0], variant=variant)
    assert result.x == pytest.approx([0.3, 7, -0.7], abs=1e-4)


@both
def test_variables_of_very_different_sizes(variant):
    scale = np.array([1e12, 1e-9])
    result = minimize(lambda x: bowl(x / scale), scale, variant=variant, initial_step=scale)
    assert result.success
    assert result.x / scale == pytest.approx([0.3, -0.7], abs=1e-4)


@pytest.mark.parametrize("size", [1e12, 1e20])
def test_a_step_that_vanishes_is_not_convergence(size):
    assert minimize(lambda x: (x[0] / size - 2) ** 2, [size]).x == pytest.approx([2 * size])
    result = minimize(lambda x: (x[0] / size - 2) ** 2, [size], variant="GR")
    assert (result.status, result.success) == (Status.STEP_VANISHED, False)
    assert "initial_step" in result.message


@both
def test_scipys_common_options(variant, capsys):
    def run(**options):
        options["variant"] = variant
        return scipy.optimize.minimize(link, [-1, 0], method=minimize, options=options)

    limited = run(maxiter=5, disp=True)
    assert (limited.nit, limited.success, int(limited.status)) == (5, False, 1)
    assert "maxiter" in capsys.readouterr().out
    with pytest.warns(scipy.optimize.OptimizeWarning, match="Unknown solver options: xatol"):
        assert int(run(xatol=1).status) == 0


def test_the_papers_test_says_what_it_does_not_show():
    assert "does not rule out" in minimize(bowl, [0, 0], variant="GR").message
