"""A report as one offline HTML file."""

import base64

import jinja2

from mosverify import __version__
from mosverify.cores import forked_map
from mosverify.files import bundled
from mosverify.report.document import Gallery, Mark, Plot, Report, Table, cell_text


def page(report: Report) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    plots = list(report.plots().values())
    pictures = dict(zip(plots, forked_map(_png, plots), strict=True))
    environment.filters |= {"cell": cell_text, "png": lambda plot: pictures.get(plot) or _png(plot)}
    environment.tests |= {
        "table": lambda block: isinstance(block, Table),
        "plot": lambda block: isinstance(block, Plot),
        "gallery": lambda block: isinstance(block, Gallery),
        "mark": lambda cell: isinstance(cell, Mark),
    }
    return environment.get_template("report.html.j2").render(report=report, version=__version__)


def _png(plot: Plot) -> str:
    from mosverify.report.figures import figure_of, image

    return "data:image/png;base64," + base64.b64encode(image(figure_of(plot))).decode()
