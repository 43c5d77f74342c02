"""Many decks or jobs: on the cores of this machine or on a Dask cluster, unless the cache has them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosverify.cores import spread
from mosverify.progress import Progress, quiet
from mosverify.simulators import cache
from mosverify.simulators.cluster import Cluster
from mosverify.simulators.deck import Deck, Output
from mosverify.simulators.jobs import Answer, Job
from mosverify.simulators.session import abilities
from mosverify.transistor import Indices


@dataclass(frozen=True)
class Work:
    simulator: str
    jobs: int
    cached: int


def run_decks(decks: Sequence[Deck], scheduler: str | None = None, progress: Progress = quiet) -> list[Output]:
    """`scheduler` is the address of a Dask cluster."""
    with _cluster(scheduler) as cluster:
        return _run(decks, cluster, progress, lambda *_: None)


def run_jobs(
    jobs: Sequence[Job], scheduler: str | None, use_cache: bool, progress: Progress
) -> tuple[list[Answer], Work]:
    split = [job.pieces() for job in jobs]
    pieces = [piece for parts in split for _, piece in parts]
    with _cluster(scheduler) as cluster:
        simulator = f"ngspice {cluster.version if cluster else abilities().version}"
        keys = [piece.key(simulator) for piece in pieces]
        known = {key: answer for key in keys if use_cache and (answer := cache.fetch(key))}
        work = Work(simulator, len(keys), sum(key in known for key in keys))
        waiting = [pair for pair in dict(zip(keys, pieces, strict=True)).items() if pair[0] not in known]

        def keep(i: int, answer: Answer) -> None:
            known[waiting[i][0]] = answer
            if use_cache:
                cache.store(waiting[i][0], answer)

        _run([piece for _, piece in waiting], cluster, progress, keep)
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


def _run(
    tasks: Sequence[Deck | Job], cluster: Cluster | None, progress: Progress, keep: Callable[[int, Any], None]
) -> list[Any]:
    finished = iter(range(1, len(tasks) + 1))

    def done(i: int, answer: object) -> None:
        keep(i, answer)
        progress("Simulating", next(finished), len(tasks))

    progress("Simulating", 0, len(tasks))
    return cluster.run(tasks, done) if cluster else spread(lambda task: task.run(), tasks, done=done)


def _joined(parts: list[tuple[Indices, Answer]]) -> Answer:
    places, answers = zip(*parts, strict=True)
    values = np.concatenate([answer.values for answer in answers])[np.argsort(np.concatenate(places))]
    ignored = sorted({name for answer in answers for name in answer.ignored})
    return Answer(values, tuple(ignored), next((answer.complaint for answer in answers if answer.complaint), ""))
