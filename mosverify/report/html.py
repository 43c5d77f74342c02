"""A report as one offline HTML file."""

import base64
import hashlib
import importlib.util
import json
import threading
import zlib
from collections.abc import Sequence
from pathlib import Path

import jinja2
import numpy as np

from mosverify import __version__
from mosverify.cores import spread
from mosverify.errors import SetupError, own_fault
from mosverify.files import bundled
from mosverify.report.document import Gallery, Mark, Plot, PlotLink, Report, Table, cell_text
from mosverify.report.interactive import STYLE, arguments
from mosverify.report.panels import Panel


def page(report: Report) -> str:
    return page_of(report, packed_plots(report)[0])


def packed_plots(report: Report) -> tuple[dict[str, str], dict[str, str]]:
    """Each plot as the page holds it; and why some could not be drawn, which leaves an empty panel in their place."""
    described = report.plots()
    # The tuner saves beside its server's thread, where a fork could copy a lock that is held.
    may_fork = threading.current_thread() is threading.main_thread()
    tried = spread(_tried, [*described.values()], python=True) if may_fork else [*map(_tried, described.values())]
    faults = {name: fault for name, (_, fault) in zip(described, tried, strict=True) if fault}
    return {name: packed for name, (packed, _) in zip(described, tried, strict=True)}, faults


def page_of(report: Report, plots: dict[str, str]) -> str:
    sources = [*(_bokeh() if plots else []), bundled("templates") / "report.js"]
    scripts = [path.read_text(encoding="utf-8") for path in sources]
    # The browser runs these scripts and no other, whatever a name from a file may hold.
    hashes = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    return template("report.html.j2").render(
        report=report, plots=plots, style=STYLE, scripts=scripts, hashes=hashes, version=__version__
    )


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = cell_text
    kinds = {"table": Table, "plot": Plot, "gallery": Gallery, "mark": Mark, "link": PlotLink}
    environment.tests |= {name: lambda thing, kind=kind: isinstance(thing, kind) for name, kind in kinds.items()}
    return environment.get_template(name)


def _bokeh() -> list[Path]:
    """Found without importing Bokeh, which would take longer than writing the page."""
    package = importlib.util.find_spec("bokeh")
    if not (package and package.origin):
        raise SetupError("The plots of a report need Bokeh. Run `pip install bokeh`.")
    return [Path(package.origin).parent / "server/static/js" / name for name in ("bokeh.min.js", "bokeh-api.min.js")]


def _tried(plot: Plot) -> tuple[str, str]:
    try:
        return _packed(plot.draw(), plot.columns), ""
    except Exception as error:
        return _packed([Panel("", "", [], "This plot could not be drawn.")], 1), own_fault(error)


def _packed(panels: Sequence[Panel], columns: int) -> str:
    """Each plot is compressed by itself, so that the page unpacks only those that it shows."""
    content = {"columns": columns, "panels": [arguments(panel) for panel in panels]}
    text = json.dumps(content, default=_floats, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode(), 1)).decode()


def _floats(array: np.ndarray) -> dict[str, str]:
    with np.errstate(over="ignore"):
        return {"floats": base64.b64encode(array.astype("<f4").tobytes()).decode()}
