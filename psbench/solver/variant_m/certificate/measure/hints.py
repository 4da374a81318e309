"""What a search believes, and may tell the certificate."""

from typing import NamedTuple

from psbench.objective.arrays import Floats


class Hints(NamedTuple):
    """They choose where to measure. A bad one costs calls or a confirmation, and nothing else."""

    widths: Floats | float = 0.0  # the least of a difference in each variable
    hessian: Floats | None = None  # of f, in x
    noise: Floats | float = 0.0  # in each output
    spans: Floats | float = 0.0  # how far each variable has room to move, if beyond its scale
    is_last: bool = False  # the search is stuck, as beside a kink, and wants no better point
    aim: float = 1.0  # the share of a decrease that matters for which it still wants a better point
