"""A named problem that can be built at any valid size: what a problem file holds."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from psbench.errors import InputError
from psbench.objective.problem import Problem
from psbench.objective.sizes import Sizes

FORMAT = 1


@dataclass(frozen=True)
class Definition:
    build: Callable[[int], Problem]
    name: str
    label: str
    default_n: int
    sizes: Sizes
    aliases: tuple[str, ...] = ()
    formula: str = ""
    source: str = ""
    caveat: str = ""

    def __call__(self, n: int | None = None) -> Problem:
        n = self.default_n if n is None else self.sizes.check(n, self.name)
        built = self.build(n)
        if not isinstance(built, Problem):
            raise InputError(f"{self.name} must return a psbench.Problem, not {built!r:.60}")
        if built.n != n:
            raise InputError(
                f"{self.name} gave {built.n} variables for n = {n}; make x0 of length n, "
                "or state the valid sizes with sizes=Sizes(...)"
            )
        return built


def problem(
    n: int,
    *,
    sizes: Sizes | None = None,
    name: str | None = None,
    label: str | None = None,
    aliases: Sequence[str] = (),
    source: str = "",
    caveat: str = "",
    format: int = FORMAT,
) -> Callable[[Callable[[int], Problem]], Definition]:
    """Declare a function `build(n) -> Problem` in a problem file.

    `n` is the default size and `sizes` the valid ones (any, if left out). The function's name
    names the problem, and its docstring is shown as the formula. `format` is the version of the
    problem-file format.

    `name`, `label` and `aliases` are for the command line and for tables. `psbench problems` shows
    the `source` and the `caveat`, and the caveat is also printed under every result.
    """
    if format != FORMAT:
        raise InputError(f"this psbench reads problem format {FORMAT}, not {format}; upgrade it")
    if not isinstance(n, int):
        raise InputError("@problem needs the default size, as in @problem(n=10)")
    if not isinstance(sizes, Sizes | None):
        raise InputError("sizes must be a psbench.Sizes, as in sizes=Sizes(minimum=2, step=2)")

    def define(build: Callable[[int], Problem]) -> Definition:
        title = name or build.__name__.replace("_", "-")
        valid = sizes or Sizes()
        return Definition(
            build=build,
            name=title,
            label=label or title,
            default_n=valid.check(n, title),
            sizes=valid,
            aliases=tuple(aliases),
            formula=inspect.getdoc(build) or "",
            source=source,
            caveat=caveat,
        )

    return define
