"""Jobs on a Dask cluster. Its workers need mosverify and ngspice, but none of the library's files."""

import tempfile
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mosverify import __version__
from mosverify.errors import SetupError, SimulatorError
from mosverify.files import publish, read_bytes
from mosverify.simulators.device import time_limit
from mosverify.simulators.jobs import Answer, Job
from mosverify.simulators.session import Session, abilities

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

    def version(self) -> str:
        with self._explained():
            self._await_workers()
            found = set(self.client.run(_versions).values())
        if len(found) != 1 or min(found)[0] != __version__:
            listed = "; ".join(f"mosverify {own} with ngspice {spice}" for own, spice in sorted(found))
            raise SetupError(f"The workers at {self.address} have {listed}. Give all one ngspice and {__version__}.")
        return min(found)[1]

    def run(self, jobs: Sequence[Job]) -> Generator[tuple[int, Answer], None, None]:
        """The scheduler gives the jobs of a worker that dies to another."""
        with self._explained():
            waiting = {
                self.client.submit(_run, job, list(map(read_bytes, job.device.osdi)), pure=False): i
                for i, job in enumerate(jobs)
            }
            while waiting:
                try:
                    for future in self.dask.wait(list(waiting), timeout=1, return_when="FIRST_COMPLETED").done:
                        answer = future.result(timeout=_CONNECT_SECONDS)
                        yield waiting.pop(future), answer
                except TimeoutError:
                    self._await_workers()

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


def _run(job: Job, compiled: list[bytes]) -> Answer:
    with tempfile.TemporaryDirectory(prefix="mosverify-") as scratch:
        osdi = publish(Path(scratch), {f"{i}.osdi": content for i, content in enumerate(compiled)})
        with Session(osdi, job.device.hspice) as session:
            return replace(job, device=replace(job.device, osdi=osdi)).run(session)
