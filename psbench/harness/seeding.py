"""Seed the global generators, so that code that draws from them gives the same in any process."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


def _states() -> tuple[Any, ...]:
    state: Any = np.random.get_state()
    return random.getstate(), state[1].tobytes(), state[2:]


@contextmanager
def seeded(seed: int) -> Iterator[Callable[[], bool]]:
    """Gives a test of whether anything has drawn from them since."""
    random.seed(seed)
    np.random.seed(seed)
    before = _states()
    yield lambda: _states() != before
