"""The one way to use several cores, on the executors of `concurrent.futures`. No answer depends on their count."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor, as_completed, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MAX_THREADS = 16
MAX_PROCESSES = 4  # each costs memory
_LEAST_FOR_PROCESSES = 0.1  # seconds of work

_worker = threading.local()
_forking = threading.Lock()
_limiting_blas = threading.Lock()


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Within it BLAS has one order of summation, so the same inputs give the same digits.

    The setting belongs to the whole process, and only the thread that made it can undo it. So while one thread
    holds it, the others leave it alone. Enter it before `spread`, if the work that is spread needs it.
    """
    if not _limiting_blas.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(1):
            yield
    finally:
        _limiting_blas.release()


def spread(
    function: Callable[[Item], Answer],
    items: Sequence[Item],
    python: bool = False,
    done: Callable[[int, Answer], object] | None = None,
) -> list[Answer]:
    """The answer for each item, in order. The first error stops the rest, and is raised.

    The work goes to threads, which suits ngspice and compiled models. Plain `python` would hold the GIL, so on Linux
    it goes to copies of this process instead: its answers must pickle, and its side effects are lost.
    `done` is called in the caller's thread with the place and the answer of each item, as it ends.
    """
    answers: dict[int, Answer] = {}

    def keep(i: int, answer: Answer) -> None:
        answers[i] = answer
        if done:
            done(i, answer)

    if len(items) > 1 and cores() > 1 and not hasattr(_worker, "abandoned"):
        finished: Any = (_in_processes if python else _in_threads)(lambda i: function(items[i]), len(items))
        with closing(finished):
            for i, answer in finished:
                keep(i, answer)
    for i, item in enumerate(items):
        if i not in answers:
            stop_if_abandoned()
            keep(i, function(item))
    return [answers[i] for i in range(len(items))]


def stop_if_abandoned() -> None:
    """Long work in a thread calls this now and then, so that Ctrl-C or another item's error ends it."""
    if hasattr(_worker, "abandoned") and _worker.abandoned.is_set():
        raise CancelledError


@cache
def _threads(_process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(min(cores(), _MAX_THREADS))


def _in_threads(work: Callable[[int], Answer], count: int) -> Iterator[tuple[int, Answer]]:
    abandoned = threading.Event()

    def task(i: int) -> tuple[int, Answer]:
        _worker.abandoned = abandoned
        stop_if_abandoned()
        return i, work(i)

    futures = []
    try:
        futures += [_threads(os.getpid()).submit(task, i) for i in range(count)]
        for future in as_completed(futures):
            yield future.result()
    finally:
        abandoned.set()
        wait([future for future in futures if not future.cancel()])


def _in_processes(work: Callable[[int], Answer], count: int) -> Iterator[tuple[int, Answer]]:
    """It leaves to the caller what is not worth a fork, and what a process that died has left undone."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return
    size, first = min(cores(), MAX_PROCESSES, count), 0
    if count > size:  # the copies then inherit what the first item compiled and cached
        start, first = time.perf_counter(), 1
        yield 0, work(0)
        if (time.perf_counter() - start) * (count - 1) < _LEAST_FOR_PROCESSES:
            return
    others = set(multiprocessing.active_children())
    with (
        suppress(BrokenProcessPool),
        ProcessPoolExecutor(size, multiprocessing.get_context("fork"), _adopt, (work,)) as pool,
    ):
        try:
            # Python warns of a fork beside other threads, but the copies do not take those threads' locks.
            # The filters belong to the whole process, so only one thread at a time may change and restore them.
            with _forking, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                futures = [pool.submit(_inherited, i) for i in range(first, count)]
            for future in as_completed(futures):
                yield future.result()
        except BaseException:
            for child in set(multiprocessing.active_children()) - others:
                child.kill()
            raise


def _adopt(work: Callable[[int], object]) -> None:
    """A copy inherits its work, so closures need no pickling. It ends with its parent, which handles Ctrl-C."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    gc.freeze()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # a progress bar may have replaced them
    _worker.work, _worker.abandoned = work, threading.Event()
    threading.Thread(target=end_with_parent, daemon=True).start()


def _inherited(i: int) -> tuple[int, Any]:
    return i, _worker.work(i)
