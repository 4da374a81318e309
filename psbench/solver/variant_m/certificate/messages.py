"""How the certificate words its verdicts."""

from collections.abc import Iterable

_NAMED = 5

FIXED = "No variable is free to move."
SMOOTH = "Its measured slopes and curvatures leave no decrease that matters."
NOISY = "Its slopes and curvatures stand out from the noise, and show no decrease that matters."
WITHIN_ERRORS = " The noise may hide a fall of up to 1 in chi-square."
ZERO = "f is zero but for rounding, and no direction lowers it."
KINKED = "No smooth model fits here, as at a kink, but the gradients around x leave no way down."
CONSTANT = "The point is feasible, and f did not change at any point that was tried."
HIDDEN = (
    "Noise in f may hide a decrease that matters: no stencil both stood out from it and predicted "
    "fresh values. Compute f more exactly, or try another start."
)
FAILING = (
    "No minimizer is confirmed, as calls fail however near to x they are made. If they fail "
    "beyond an edge, state that edge as a bound or a constraint."
)


def listed(names: Iterable[str]) -> str:
    every = list(dict.fromkeys(names))
    return ", ".join(every[:_NAMED]) + f" and {len(every) - _NAMED} more" * (len(every) > _NAMED)


def _variables(indices: Iterable[int]) -> str:
    return listed(f"x[{j}]" for j in sorted(indices))


def undetermined(indices: Iterable[int]) -> str:
    return f" f does not determine {_variables(indices)}, alone or in combination."


def flat(indices: Iterable[int]) -> str:
    return (
        f"f is flat in {_variables(indices)} here, and no lower point was found further out. "
        "This may be a plateau, not a minimum: start where f responds to every variable."
    )


def nonsmooth(name: str, is_constraint: bool) -> str:
    cure = (
        "Give a constraint as the smooth quantity behind it, not clipped or as pass or fail, and "
        "the pieces of a max or an abs as separate constraints."
        if is_constraint
        else "If it holds a max or an abs, minimize a new variable t in its place, with a "
        "constraint that each piece is at most t. Otherwise try another start, or other variables."
    )
    return (
        f"No minimizer is confirmed: {name} has a kink or a jump here, or a valley too narrow or "
        f"too level for double precision. {cure}"
    )


def infeasible(names: Iterable[str]) -> str:
    return (
        f"No feasible point was found. Still violated: {listed(names)}. The constraints may "
        "contradict each other or the bounds; if not, try another start."
    )


def hidden_variable(name: str) -> str:
    return (
        f"{name[0].upper()}{name[1:]} depends on a variable that the sparsity pattern leaves out, "
        "so the result is not confirmed. Mend the pattern; find_variables can give it."
    )
