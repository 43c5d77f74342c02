"""Simulations on a Dask cluster. Its workers need mosverify and ngspice, but none of the library's files."""

import queue
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from mosverify import __version__
from mosverify.errors import SetupError, SimulatorError
from mosverify.files import publish, read_bytes
from mosverify.simulators.jobs import Answer, Simulation
from mosverify.simulators.limits import time_limit
from mosverify.simulators.session import abilities

_CONNECT_SECONDS = 10


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise SetupError('--scheduler needs Dask. Run `pip install "dask[distributed]"`.') from None
        self.address, self.dask = address, distributed
        try:
            self.client = distributed.Client(address, timeout=min(_CONNECT_SECONDS, time_limit()), set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise SetupError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None

    @cached_property
    def version(self) -> str:
        """Of the workers' ngspice. They must all have the same one, and this mosverify."""
        with self._explained():
            self._await_workers()
            versions = set(self.client.run(_versions).values())
        if len(versions) != 1 or min(versions)[0] != __version__:
            listed = "; ".join(f"mosverify {release} with ngspice {spice}" for release, spice in sorted(versions))
            raise SetupError(f"The workers at {self.address} have {listed}. Give all one ngspice and {__version__}.")
        return min(versions)[1]

    def run(self, tasks: Sequence[Simulation], done: Callable[[int, Answer], None]) -> None:
        """Calls `done` with each answer. The scheduler gives the tasks of a worker that dies to another."""
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        with self._explained():
            waiting = {
                self.client.submit(_run, task, list(map(read_bytes, task.osdi)), pure=False): i
                for i, task in enumerate(tasks)
            }
            for future in waiting:
                future.add_done_callback(ended.put)
            while waiting:
                try:
                    future = ended.get(timeout=1)
                    answer = future.result(timeout=_CONNECT_SECONDS)
                except queue.Empty:
                    self._await_workers()
                except TimeoutError:  # its worker died with the answer, which is being made again
                    self._await_workers()
                    ended.put(future)
                else:
                    done(waiting.pop(future), answer)

    def close(self) -> None:
        self.client.close()

    def _await_workers(self) -> None:
        deadline = time.monotonic() + time_limit()
        while not self.client.nthreads():
            if time.monotonic() > deadline:
                raise SetupError(
                    f"The cluster at {self.address} has had no workers for {time_limit():g} s. Start some."
                )
            time.sleep(0.2)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            raise SetupError(f"The cluster at {self.address} lacks a package ({error}). Install mosverify.") from None
        except (self.dask.KilledWorker, CancelledError, OSError, RuntimeError) as error:
            raise SimulatorError(f"The cluster at {self.address} failed: {str(error)[:300]}") from None


def _versions() -> tuple[str, str]:
    return __version__, abilities().version


def _run(task: Simulation, compiled: list[bytes]) -> Answer:
    with tempfile.TemporaryDirectory(prefix="mosverify-") as scratch:
        return task.with_osdi(publish(Path(scratch), {f"{i}.osdi": data for i, data in enumerate(compiled)})).run()
