"""Work spread over the cores. The results never depend on how many there are."""

import gc
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MAX_PROCESSES = 4
_LEAST_SHARE = 3  # items that pay for a fork


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(cores())


def spread(function: Callable[[Item], None], items: Sequence[Item]) -> None:
    """In threads, for work that releases the GIL."""
    threaded = len(items) > 1 and cores() > 1
    list((_pool(os.getpid()).map if threaded else map)(function, items))


def forked_map(function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """In copies of this process, for plain Python without side effects. Unlike a pool, it takes closures.

    The first item is done before the forks, so that they inherit what it compiled and cached.
    """
    answers = {i: function(item) for i, item in enumerate(items[:1])}
    count = max(min(cores(), _MAX_PROCESSES, len(items) // _LEAST_SHARE), 1) if sys.platform == "linux" else 1

    def share(k: int) -> dict[int, Answer]:
        return {i: function(items[i]) for i in range(1 + k, len(items), count)}

    with ExitStack() as stack:
        others = [stack.enter_context(_in_child(partial(share, k))) for k in range(count - 1)]
        answers |= share(count - 1)
        for collect in others:
            answers |= collect()
    return [answers[i] for i in range(len(items))]


@contextmanager
def _in_child(work: Callable[[], Answer]) -> Iterator[Callable[[], Answer]]:
    """Yields a function that waits for the answer. If the child fails, it does the work itself, to raise the error."""
    reading, writing = os.pipe()
    try:
        with warnings.catch_warnings(action="ignore"):  # of other threads, whose locks the child does not take
            child = os.fork()
    except OSError:
        child = None
    if child == 0:
        try:
            os.close(reading)
            gc.freeze()
            sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # a progress bar may have replaced them
            with os.fdopen(writing, "wb") as answer:
                pickle.dump(work(), answer)
        finally:
            os._exit(0)

    def collect() -> Answer:
        try:
            return pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            return work()

    try:
        os.close(writing)
        with os.fdopen(reading, "rb") as pipe:
            yield collect
    finally:
        if child:
            with suppress(ProcessLookupError, ChildProcessError):  # where the caller's program ignores SIGCHLD
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
