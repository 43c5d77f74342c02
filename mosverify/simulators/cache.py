"""Answers of earlier jobs. The cache only saves time, so a fault in it is never an error."""

import contextlib
import io
import math
import zipfile

import numpy as np

from mosverify.errors import MosverifyError
from mosverify.files import cache_directory, publish
from mosverify.simulators.jobs import Answer

MAX_BYTES = 2**30
_PRUNE_SHARE = 0.02  # of `MAX_BYTES`, stored between two prunings: each one looks at every file

_stored_bytes = math.inf  # since the last pruning; what earlier runs stored is unknown, so the first one always looks


def fetch(key: str) -> Answer | None:
    path = cache_directory("jobs") / f"{key}.npz"
    try:
        with np.load(io.BytesIO(path.read_bytes())) as stored:
            answer = Answer(stored["values"], tuple(stored["ignored"].tolist()), str(stored["complaint"]))
        path.touch()
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    return answer


def store(key: str, answer: Answer) -> None:
    global _stored_bytes
    content = io.BytesIO()
    np.savez(content, values=answer.values, ignored=np.array(answer.ignored, str), complaint=answer.complaint)
    with contextlib.suppress(MosverifyError, OSError):
        publish(cache_directory("jobs"), {f"{key}.npz": content.getvalue()})
    _stored_bytes += content.tell()


def prune() -> None:
    """Remove the answers that were used longest ago, down to `MAX_BYTES`."""
    global _stored_bytes
    if _stored_bytes < _PRUNE_SHARE * MAX_BYTES:
        return
    _stored_bytes = 0
    with contextlib.suppress(OSError):  # another run may be pruning too
        entries = [(path, path.stat()) for path in cache_directory("jobs").glob("*.npz")]
        total = 0
        for path, status in sorted(entries, key=lambda entry: -entry[1].st_mtime):
            total += status.st_size
            if total > MAX_BYTES:
                path.unlink()
