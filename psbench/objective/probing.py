"""Find or check the variables of each element by probing.

A probe sees only the points that it visits. It misses a dependence that is absent there (a
branch not taken, a factor that is zero) or too weak to survive rounding, and it takes noise for
dependence.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psbench.errors import InputError
from psbench.objective import arrays, inputs
from psbench.objective.arrays import Floats
from psbench.objective.problem import Problem


class VariableLists(list[list[int]]):
    """Lists of indices, known as such: with two variables, [[0, 1]] could also be a matrix."""


def find_variables(
    element_values: Callable[[Floats], ArrayLike],
    x0: ArrayLike,
    *,
    bounds: Any = None,
    step: ArrayLike = 1.0,
    probes: int = 3,
    seed: int = 0,
) -> list[list[int]]:
    """The variables of each element, for a function that returns the vector of element values.

    Moves each variable in turn, by up to `step`, at `probes` random points near `x0` and within
    `bounds`, which takes `probes * (n + 1)` calls. A dependence that does not show at those
    points is missed.
    """
    region = Problem(element_values, x0, bounds=bounds, initial_step=step)
    shapes = set()

    def values_at(x: Floats) -> Floats:
        values = inputs.real_array(element_values(x.copy()), "the element values").ravel()
        shapes.add(values.size)
        if len(shapes) > 1:
            raise InputError("the function must return the same number of values at every point")
        return values

    found: set[tuple[int, int]] = set()
    was_finite: Any = False
    for base, moves in _probes(region, probes, seed):
        before = values_at(base)
        was_finite = was_finite | np.isfinite(before)
        for j, moved in moves:
            after = values_at(moved)
            changed = (after != before) & ~(np.isnan(after) & np.isnan(before))
            found.update((int(element), j) for element in np.flatnonzero(changed))
    if not was_finite.all():
        raise _not_finite(f"element {np.argmin(was_finite)}")
    variables = VariableLists([] for _ in was_finite)
    for element, j in sorted(found):
        variables[element].append(j)
    return variables


def check_elements(
    function: Callable[[Floats], Any],
    elements: Any,
    x0: ArrayLike,
    *,
    bounds: Any = None,
    step: ArrayLike = 1.0,
    probes: int = 3,
    seed: int = 0,
    rtol: float = 1e-10,
) -> None:
    """Raise `InputError` unless the whole `function` equals the sum of its declared `elements`.

    Probes as `find_variables` does, and names the variables whose effect on `function` the
    elements do not account for. `rtol` is relative to the sum of the elements' magnitudes.
    """
    problem = Problem(elements, x0, bounds=bounds, initial_step=step)
    pairs = problem.elements
    users = arrays.invert(problem.layout.slots, problem.n)

    def update(values: Floats, x: Floats, chosen: Any) -> Floats:
        for element in chosen:
            values[element] = inputs.real_value(pairs[element][0](x[pairs[element][1]]))
        return values

    def gap(values: Floats, x: Floats) -> tuple[float, float]:
        whole = inputs.real_value(function(x.copy()))
        return whole - arrays.ordered_sum(values), rtol * float(np.abs(values).sum())

    suspects: set[int] = set()
    offsets = []
    for base, moves in _probes(problem, probes, seed):
        values = update(np.empty(problem.q), base, range(problem.q))
        offset, allowed = gap(values, base)
        if not np.isfinite(offset):
            continue
        offsets.append(offset if abs(offset) > allowed else 0.0)
        for j, moved in moves:
            moved_offset, also = gap(update(values.copy(), moved, arrays.row(users, j)), moved)
            if abs(moved_offset - offset) > allowed + also:
                suspects.add(j)
    if not offsets:
        raise _not_finite("the function or an element")
    if suspects:
        names = ", ".join(f"x[{j}]" for j in sorted(suspects)[:20])
        raise InputError(
            f"the elements do not account for the function's dependence on {names}"
            f"{', ...' if len(suspects) > 20 else ''}; check their indices and formulas"
        )
    if any(offsets):
        raise InputError(
            f"the function differs from the sum of the elements by {max(offsets, key=abs):g}; "
            "a constant term may be missing"
        )


def _not_finite(subject: str) -> InputError:
    return InputError(f"{subject} was not finite at any probe; give bounds or a smaller step")


def _probes(
    region: Problem, probes: int, seed: int
) -> Iterator[tuple[Floats, Iterator[tuple[int, Floats]]]]:
    """Random points near x0, each with its copies in which one variable has moved."""
    if not isinstance(probes, int) or probes < 1:
        raise InputError(f"probes must be a whole number of at least 1, not {probes!r}")
    random = np.random.default_rng(seed)
    # The second term keeps a step from vanishing beside a huge variable.
    reach = np.maximum(region.initial_step, 1e-6 * np.abs(region.x0))
    low = np.maximum(region.x0 - reach, region.lower)
    high = np.minimum(region.x0 + reach, region.upper)

    def moves(base: Floats, other: Floats) -> Iterator[tuple[int, Floats]]:
        for j in range(region.n):
            moved = base.copy()
            moved[j] = other[j]
            yield j, moved

    for _ in range(probes):
        base, other = np.clip(random.uniform(low, high, (2, region.n)), low, high)
        yield base, moves(base, other)
