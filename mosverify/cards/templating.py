"""The jinja2 environment of cards and netlists."""

from functools import cache
from typing import Any

import jinja2

from mosverify import __version__
from mosverify.files import bundled
from mosverify.instance import Instance


def number(value: float) -> str:
    """Every digit, so that the simulator reads the value that was fitted."""
    return repr(float(value) + 0.0).removesuffix(".0")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([bundled("templates"), bundled("netlists")]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["number"] = number
    environment.globals |= {"version": __version__, "Instance": Instance}
    return environment


def fill(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)
