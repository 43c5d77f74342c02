"""The state of each fit after its last finished step, so that an interrupted run can go on from there."""

import contextlib
import hashlib
import json
import time
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pydantic

from mosverify import __version__
from mosverify.errors import MosverifyError
from mosverify.extract.task.state import FitTask, State
from mosverify.files import cache_directory, publish
from mosverify.models.base import Compiled, Model

_KEPT_SECONDS = 30 * 86400


class _Saved(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(ser_json_inf_nan="constants")
    state: State


class Checkpoints:
    """The checkpoints of one run. They only save time, so a fault in them is never an error."""

    def __init__(self) -> None:
        self._files: dict[FitTask, Path] = {}

    def restore(self, job: FitTask) -> State | None:
        try:
            return _Saved.model_validate(json.loads(self._file(job).read_text())).state
        except (OSError, ValueError):
            return None

    def save(self, job: FitTask, state: State) -> None:
        with contextlib.suppress(MosverifyError, OSError):
            file = self._file(job)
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
    """A hash of the whole task. The task is all that a fit reads, so no list of its inputs has to be kept here."""
    digest = hashlib.sha256(__version__.encode())
    for part in _contents(job, {}):
        digest.update(part)
    return digest.hexdigest()[:32]


def _contents(value: object, seen: dict[int, int]) -> Iterator[bytes]:
    """All that a value holds. Only plain values go by their `repr`, which abridges arrays and hides some fields."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype.char}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, Model):
        yield repr((value.name, value.form, value.parameters)).encode()
        if isinstance(value.form, Compiled):
            yield value.form.osdi.read_bytes()
    elif id(value) in seen:  # a curve belongs to its device and to its sweeps, and once is enough
        yield f"#{seen[id(value)]}".encode()
    elif is_dataclass(value):
        seen[id(value)] = len(seen)
        for field in fields(value):
            yield from _contents(getattr(value, field.name), seen)
    elif isinstance(value, Mapping):
        yield repr(list(value)).encode()
        for item in value.values():
            yield from _contents(item, seen)
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}]".encode()
        for item in value:
            yield from _contents(item, seen)
    else:
        yield f"{value!r},".encode()
