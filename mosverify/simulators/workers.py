"""Many simulations: on the cores of this machine or on a Dask cluster, unless the cache has them."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

from mosverify.cores import spread
from mosverify.progress import Progress
from mosverify.simulators import cache
from mosverify.simulators.cluster import Cluster
from mosverify.simulators.jobs import Answer, Simulation
from mosverify.simulators.session import abilities
from mosverify.transistor import Indices


@dataclass(frozen=True)
class Work:
    simulator: str
    jobs: int
    cached: int

    def __add__(self, other: "Work") -> "Work":
        return Work(other.simulator or self.simulator, self.jobs + other.jobs, self.cached + other.cached)


def run_jobs(
    jobs: Sequence[Simulation], scheduler: str | None, use_cache: bool, progress: Progress
) -> tuple[list[Answer], Work]:
    """`scheduler` is the address of a Dask cluster."""
    split = [job.pieces() for job in jobs]
    pieces = [piece for parts in split for _, piece in parts]
    with _cluster(scheduler) as cluster:
        simulator = f"ngspice {cluster.version if cluster else abilities().version}"
        keys = [piece.key(simulator) for piece in pieces]
        known = {key: answer for key in keys if use_cache and (answer := cache.fetch(key))}
        work = Work(simulator, len(keys), sum(key in known for key in keys))
        waiting = {key: piece for key, piece in zip(keys, pieces, strict=True) if key not in known}
        waiting_keys, tasks = list(waiting), list(waiting.values())
        finished = iter(range(1, len(tasks) + 1))

        def keep(i: int, answer: Answer) -> None:
            known[waiting_keys[i]] = answer
            if use_cache:
                cache.store(waiting_keys[i], answer)
            progress("Simulating", next(finished), len(tasks))

        progress("Simulating", 0, len(tasks))
        if cluster:
            cluster.run(tasks, keep)
        else:
            spread(lambda task: task.run(), tasks, done=keep)
    cache.prune()
    answers = (known[key] for key in keys)
    return [_joined([(at, next(answers)) for at, _ in parts]) for parts in split], work


@contextmanager
def _cluster(scheduler: str | None) -> Iterator[Cluster | None]:
    if not scheduler:
        yield None
        return
    with closing(Cluster(scheduler)) as cluster:
        _ = cluster.version  # it refuses workers that differ
        yield cluster


def _joined(parts: list[tuple[Indices, Answer]]) -> Answer:
    places, answers = zip(*parts, strict=True)
    values = np.concatenate([answer.values for answer in answers])[np.argsort(np.concatenate(places))]
    ignored = sorted({name for answer in answers for name in answer.ignored})
    return Answer(values, tuple(ignored), next((answer.complaint for answer in answers if answer.complaint), ""))
