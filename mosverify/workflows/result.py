"""What every command returns, and how it is saved."""

from __future__ import annotations

import dataclasses
import html
import json
import math
import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pydantic

from mosverify import __version__
from mosverify.errors import InputError, counted, listed, unknown
from mosverify.files import publish
from mosverify.report import junit
from mosverify.report.document import Report
from mosverify.report.html import packed_plots, page, page_of
from mosverify.verdict import Check, Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Data = TypeVar("Data")
PathLike = str | os.PathLike[str]


@dataclass(frozen=True, repr=False)
class Result(Generic[Data]):
    """The outcome of a command. It prints as a few lines, and shows its whole report in a Jupyter notebook.

    Attributes
    ----------
    passed : bool
        Whether every required check passed. The command exits with status 0 if so, and otherwise 1.
    verdict
        Its `status` is the first word of the command's last line, such as "PASSED" or "WARNING". Each of its `checks`
        has a `name`, a `result`, the counts `covered` and `total`, and what was `left_out` or is `unproven`.
    data
        The command's findings, with the fields of `result.json`.
    report : Report
        The title, the `verdict` and the tables of `report.html`.
    files : tuple of Path
        What was written. Empty without an output folder.

    Examples
    --------
    >>> result = workflows.inspect("out/data")
    >>> result.passed, "curves-1" in result.figure_names
    (True, True)
    >>> [(check.name, check.result, check.covered, check.total) for check in result.verdict.checks]
    [('Screening', 'passed', 27, 28)]
    >>> result.figure("curves-1").savefig("curves.svg")
    """

    passed: bool
    data: Data
    report: Report
    files: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        # Done here for the data of every command, which in full can run to a million characters.
        if dataclasses.is_dataclass(self.data) and type(self.data).__module__.startswith("mosverify."):
            type(self.data).__repr__ = _brief  # type: ignore[method-assign]

    def __repr__(self) -> str:
        lines = [f"{check.heading}: {check.text}" for check in self.verdict.checks]
        parts = {"data": list(vars(self.data)) if hasattr(self.data, "__dict__") else [], "figures": self.figure_names}
        parts["files"] = [str(path) for path in self.files]
        lines += [f"{name}: {listed(items, 6)}" for name, items in parts.items() if items]
        heading = f"{self.verdict.status.capitalize()}: {self.report.title}"
        return "\n  ".join(textwrap.shorten(line, 400, placeholder=" ...") for line in (heading, *lines))

    def _repr_html_(self) -> str:
        """The frame keeps the page's styles and scripts apart from the notebook's."""
        frame = 'sandbox="allow-scripts allow-downloads" style="width: 100%; height: 720px; border: 0"'
        return f'<iframe {frame} srcdoc="{html.escape(page(self.report))}"></iframe>'

    @property
    def verdict(self) -> Verdict:
        return self.report.head

    @property
    def figure_names(self) -> list[str]:
        """The names that `figure` takes."""
        return list(self.report.plots())

    def figure(self, name: str) -> Figure:
        """One of the report's plots, drawn afresh as a matplotlib figure.

        `name` is one of `figure_names`; any other raises `InputError`.
        """
        if name not in self.report.plots():
            raise InputError(unknown("figure", name, self.figure_names))
        from mosverify.report.figures import draw

        plot = self.report.plots()[name]
        return draw(plot.draw(), plot.columns)


def _brief(data: Any) -> str:
    """A dataclass with a line for each field."""

    def short(value: Any) -> str:
        if isinstance(value, list | tuple) and value and dataclasses.is_dataclass(value[0]):
            return f"[{len(value)} × {type(value[0]).__name__}]"
        return textwrap.shorten(repr(value), 200, placeholder=" ...")

    lines = [f"\n  {f.name}={short(getattr(data, f.name))}," for f in dataclasses.fields(data) if f.repr]
    return f"{type(data).__name__}({''.join(lines)}\n)"


def check_folder(out: PathLike | None) -> None:
    """Refuse a place that cannot be written before a long job, not after it."""
    if out is not None:
        nearest = next(path for path in (Path(out).absolute(), *Path(out).absolute().parents) if os.path.lexists(path))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            raise InputError(f"Cannot write to {out}: {nearest} is not a writable folder. Choose another place.")


def conclude(
    command: str,
    data: Data,
    checks: Sequence[Check],
    report: Report,
    out: PathLike | None,
    files: Mapping[str, str | bytes] | None = None,
) -> Result[Data]:
    """Every command ends here. With a folder, it saves `files`, the report, `result.json` and `junit.xml` together."""
    plots, faults = ({}, {}) if out is None else packed_plots(report)
    if faults:
        causes = [f"{listed(n for n in faults if faults[n] == why)}: {why}" for why in dict.fromkeys(faults.values())]
        text = f"{counted(len(faults), 'plot')} could not be drawn."
        checks = [*checks, Check("Plots", False, text, len(plots), len(plots), "plots", left_out=causes)]
    verdict = Verdict(checks)
    report = dataclasses.replace(report, head=verdict)
    if out is None:
        return Result(verdict.passed, data, report)
    content = {"format": 1, "command": command, "version": __version__, **jsonable(data)}
    content |= {"passed": verdict.passed, "status": verdict.status, "verdict": verdict.text}
    content["verdict_checks"] = jsonable(checks)
    everything = {
        **(files or {}),
        "report.html": page_of(report, plots),
        "result.json": json.dumps(content, indent=1) + "\n",
        "junit.xml": junit.xml(command, verdict),
    }
    return Result(verdict.passed, data, report, publish(Path(out), everything))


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
