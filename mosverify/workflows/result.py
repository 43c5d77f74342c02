"""What every command returns, and how it is saved."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pydantic

from mosverify import __version__
from mosverify.errors import InputError, unknown
from mosverify.files import publish
from mosverify.report.document import Report
from mosverify.report.html import page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Data = TypeVar("Data")
PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Result(Generic[Data]):
    """The outcome of a command. `data` is what `result.json` holds."""

    passed: bool
    data: Data
    report: Report
    files: tuple[Path, ...] = ()

    @property
    def figure_names(self) -> list[str]:
        return list(self.report.plots())

    def figure(self, name: str) -> Figure:
        """One of the report's plots, drawn afresh."""
        if name not in self.report.plots():
            raise InputError(unknown("figure", name, self.figure_names))
        from mosverify.report.figures import figure_of

        return figure_of(self.report.plots()[name])


def check_folder(out: PathLike | None) -> None:
    """Refuse a place that cannot be written before a long job, not after it."""
    if out is not None:
        nearest = next(path for path in (Path(out).absolute(), *Path(out).absolute().parents) if os.path.lexists(path))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            raise InputError(f"Cannot write to {out}: {nearest} is not a writable folder. Choose another place.")


def conclude(
    command: str,
    data: Data,
    report: Report,
    out: PathLike | None,
    files: Mapping[str, str | bytes] | None = None,
) -> Result[Data]:
    """Save `files`, `report.html` and `result.json` together, if there is a folder to save them in."""
    if out is None:
        return Result(report.passed, data, report)
    content = {"format": 1, "command": command, "version": __version__, **jsonable(data)}
    content |= {"passed": report.passed, "verdict": report.verdict}
    everything = {
        **(files or {}),
        "report.html": page(report),
        "result.json": json.dumps(content, indent=1) + "\n",
    }
    return Result(report.passed, data, report, publish(Path(out), everything))


def jsonable(value: Any) -> Any:
    """Dataclass fields with `repr=False` are for plots, and stay out. NaN and infinity become null."""
    if dataclasses.is_dataclass(value):
        return {f.name: jsonable(getattr(value, f.name)) for f in dataclasses.fields(value) if f.repr}
    if isinstance(value, pydantic.BaseModel):
        return jsonable(value.model_dump())
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
