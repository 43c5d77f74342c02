"""The state of each fit after its last finished step, so that an interrupted run can go on from there."""

import contextlib
import hashlib
import json
import time
from pathlib import Path

import pydantic

from mosverify import __version__
from mosverify.errors import MosverifyError
from mosverify.extract.task.state import FitTask, State
from mosverify.files import cache_directory, publish

_KEPT_SECONDS = 30 * 86400


class _Saved(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(ser_json_inf_nan="constants")
    state: State


class Checkpoints:
    """Those of one run. They only save time, so a fault in them is never an error."""

    def __init__(self) -> None:
        self._files: dict[FitTask, Path] = {}

    def restore(self, job: FitTask) -> State | None:
        try:
            return _Saved.model_validate(json.loads(self._file(job).read_text())).state
        except (OSError, ValueError):
            return None

    def save(self, job: FitTask, state: State) -> None:
        file = self._file(job)
        with contextlib.suppress(MosverifyError, OSError):
            publish(file.parent, {file.name: _Saved.model_construct(state=state).model_dump_json()})

    def clear(self) -> None:
        """Once the cards are saved. Those that other runs left long ago go too."""
        for file in cache_directory("unfinished").glob("*.json"):
            with contextlib.suppress(OSError):
                if file in self._files.values() or time.time() - file.stat().st_mtime > _KEPT_SECONDS:
                    file.unlink()

    def _file(self, job: FitTask) -> Path:
        if job not in self._files:
            self._files[job] = cache_directory("unfinished") / f"{_fingerprint(job)}.json"
        return self._files[job]


def _fingerprint(job: FitTask) -> str:
    """Of everything that the fit depends on."""
    described = (__version__, job.model.name, job.model.form, job.recipe, job.overrides, job.start, job.facts)
    digest = hashlib.sha256(repr(described).encode())
    for s in job.screening.kept:
        for array in (*s.sweeps.points.columns().values(), s.usable, *map(s.sweeps.column, ("id", "ib", "ig"))):
            digest.update(array.tobytes())
    for c in job.screening.capacitors:
        digest.update(c.capacitance.tobytes() + c.points.vg.tobytes() + c.points.l.tobytes() + c.points.w.tobytes())
    for j in job.screening.junctions:
        for array in (*j.points.columns().values(), j.measured, j.usable):
            digest.update(array.tobytes())
    return digest.hexdigest()[:32]
