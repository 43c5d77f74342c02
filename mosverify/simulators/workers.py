"""Where jobs run: in ngspice processes on this machine or on a Dask cluster, unless the cache has them."""

import contextlib
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from mosverify.cores import cores
from mosverify.errors import SimulatorError
from mosverify.progress import Progress
from mosverify.simulators import cache
from mosverify.simulators.cluster import Cluster
from mosverify.simulators.jobs import Answer, Job
from mosverify.simulators.session import Session, abilities
from mosverify.transistor import Indices

_MAX_LOCAL = 16
_Outcome = TypeVar("_Outcome")


class Workers(Protocol):
    def version(self) -> str:
        """Of their ngspice."""

    def run(self, jobs: Sequence[Job]) -> Generator[tuple[int, Answer], None, None]:
        """Each job's place and answer, as it ends. Closing the generator stops the rest."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Work:
    simulator: str
    jobs: int
    cached: int


def run_jobs(
    jobs: Sequence[Job], scheduler: str | None, use_cache: bool, progress: Progress
) -> tuple[list[Answer], Work]:
    split = [job.pieces() for job in jobs]
    pieces = [piece for parts in split for _, piece in parts]
    workers: Workers = Cluster(scheduler) if scheduler else Local()
    with contextlib.closing(workers):
        simulator = f"ngspice {workers.version()}"
        keys = [piece.key(simulator) for piece in pieces]
        known = {key: answer for key in keys if use_cache and (answer := cache.fetch(key))}
        work = Work(simulator, len(keys), sum(key in known for key in keys))
        waiting = [pair for pair in dict(zip(keys, pieces, strict=True)).items() if pair[0] not in known]
        progress("Simulating", 0, len(waiting))
        with contextlib.closing(workers.run([piece for _, piece in waiting])) as finished:
            for done, (i, answer) in enumerate(finished, 1):
                known[waiting[i][0]] = answer
                if use_cache:
                    cache.store(waiting[i][0], answer)
                progress("Simulating", done, len(waiting))
    cache.prune()
    answers = (known[key] for key in keys)
    return [_joined([(at, next(answers)) for at, _ in parts]) for parts in split], work


def _joined(parts: list[tuple[Indices, Answer]]) -> Answer:
    places, answers = zip(*parts, strict=True)
    values = np.concatenate([answer.values for answer in answers])[np.argsort(np.concatenate(places))]
    ignored = sorted({name for answer in answers for name in answer.ignored})
    return Answer(values, tuple(ignored), next((answer.complaint for answer in answers if answer.complaint), ""))


class Local:
    """A thread for each core, each feeding a warm ngspice process."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(min(cores(), _MAX_LOCAL))
        self._sessions: dict[int, tuple[object, Session]] = {}
        self._closed = False

    def version(self) -> str:
        return abilities().version

    def run(self, jobs: Sequence[Job]) -> Generator[tuple[int, Answer], None, None]:
        places = {self.submit(job.run, job.device.osdi, job.device.hspice): i for i, job in enumerate(jobs)}
        for future in as_completed(places):
            yield places[future], future.result()

    def submit(
        self, task: Callable[[Session], _Outcome], osdi: tuple[Path, ...], hspice: bool = False
    ) -> Future[_Outcome]:
        return self._threads.submit(lambda: task(self._session(osdi, hspice)))

    def _session(self, osdi: tuple[Path, ...], hspice: bool) -> Session:
        thread = threading.get_ident()
        if thread in self._sessions and self._sessions[thread][0] != (osdi, hspice):
            self._sessions.pop(thread)[1].close()
        if thread not in self._sessions:
            self._sessions[thread] = (osdi, hspice), Session(osdi, hspice)
        if self._closed:  # while the session was starting
            raise SimulatorError("The run was stopped.")
        return self._sessions[thread][1]

    def close(self) -> None:
        self._closed = True
        for _, session in list(self._sessions.values()):
            session.process.kill()  # its thread is waiting for it
        self._threads.shutdown(cancel_futures=True)
        for _, session in self._sessions.values():
            session.close()
