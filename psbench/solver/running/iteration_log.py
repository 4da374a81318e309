"""Keep the iterations of a run of the paper's method, in bounded memory."""

from typing import Any

import numpy as np

from psbench.solver.grid.watching import Iteration

MAX_ROWS = 200_000
MAX_MEMBERS = 2_000_000  # of all the lists together
LISTS = ("polled", "candidates", "increments", "chosen", "doubled", "halved")
COUNTED = tuple(name for name in LISTS if name != "increments")


class IterationLog:
    """An `Observer`. Once it holds too many members, it keeps only the lengths of the lists."""

    rows: list[dict[str, Any]]
    _members: int
    _count: int
    _last_nit: int

    def __init__(self) -> None:
        self._start()

    def __call__(self, iteration: Iteration) -> None:
        if iteration.nit <= self._last_nit:  # the run has left its journal, and begun again
            self._start()
        self._last_nit = iteration.nit
        self._count += 1
        if len(self.rows) == MAX_ROWS:
            return
        row = iteration._asdict()
        self._members += sum(len(row[name]) for name in LISTS)
        row |= {f"{name}_count": len(row[name]) for name in COUNTED}
        self.rows.append(row if self._members <= MAX_MEMBERS else row | dict.fromkeys(LISTS))

    @property
    def omissions(self) -> list[str]:
        """A sentence for each limit that the run has passed."""
        whole = sum(row["polled"] is not None for row in self.rows)
        sentences = []
        if whole < len(self.rows):
            sentences.append(f"Only the first {whole:,} rows hold their lists, to save memory.")
        if len(self.rows) < self._count:
            sentences.append(f"Only {MAX_ROWS:,} of the {self._count:,} iterations are kept.")
        return sentences

    def frame(self) -> Any:
        import pandas as pd

        rows = [{name: _as_list(value) for name, value in row.items()} for row in self.rows]
        columns = [*Iteration._fields, *(f"{name}_count" for name in COUNTED)]
        return pd.DataFrame(rows, columns=columns)

    def _start(self) -> None:
        self.rows = []
        self._members = self._count = self._last_nit = 0


def _as_list(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value
