"""Numba's cache of machine code on disk, kept from growing without limit."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

MAX_KERNELS = 200


def with_cache(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """Numba caches beside the source or else in the user's cache folder; go on with neither."""
    try:
        return compiler(cache=True, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return compiler(**options)(function)


def is_usable(dispatcher: Any) -> bool:
    return hasattr(dispatcher, "stats") and dispatcher.stats.cache_path is not None


def _files(dispatcher: Any, pattern: str) -> list[Path]:
    return list(Path(dispatcher.stats.cache_path).glob(pattern)) if is_usable(dispatcher) else []


def holds(dispatcher: Any) -> bool:
    return bool(_files(dispatcher, f"*.{dispatcher.__qualname__}-*.nbc"))


def drop_other_versions(dispatcher: Any) -> None:
    for path in _files(dispatcher, f"*.{dispatcher.__name__}_{'?' * 12}-*.nb?"):
        if dispatcher.__qualname__ not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


def drop_oldest(neighbour: Any, pattern: str) -> None:
    """Keep the newest kernels, of two files each, in the folder where `neighbour` is cached."""
    with contextlib.suppress(OSError):  # another process may be doing the same
        paths = sorted(_files(neighbour, pattern), key=lambda path: -path.stat().st_mtime_ns)
        for path in paths[2 * MAX_KERNELS :]:
            path.unlink()
