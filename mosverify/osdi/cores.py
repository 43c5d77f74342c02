"""Work that releases the GIL, spread over the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(cores())


def spread(function: Callable[[Item], None], items: Sequence[Item], worthwhile: bool = True) -> None:
    threaded = worthwhile and len(items) > 1 and cores() > 1
    list((_pool(os.getpid()).map if threaded else map)(function, items))
