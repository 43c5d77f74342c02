"""Parameter values from the `.model` line of an existing SPICE card."""

from collections.abc import Iterator
from pathlib import Path

from mosverify.cards.card import checked_values
from mosverify.errors import InputError
from mosverify.models import diodes
from mosverify.models.base import BuiltIn, Model
from mosverify.spice import netlist
from mosverify.spice.expressions import Values
from mosverify.spice.text import Reader, Statement
from mosverify.transistor import Polarity, sign

# These choose the model or a bin; mosverify writes its own.
_SELECTORS = {"level", "version", "type", "lmin", "lmax", "wmin", "wmax"}


def read_model_line(path: Path, model: Model, polarity: Polarity) -> dict[str, float]:
    """The file must hold exactly one MOSFET model of this polarity."""
    statements = Reader().read(path)
    models = list(_models(netlist.build(statements), None, polarity))
    if len(models) != 1:
        raise InputError(
            f"{path} holds {len(models)} {polarity}-channel .model lines outside .lib sections, and a start needs "
            "exactly one. Copy the one you want into a file of its own, or refit the whole library with --lib."
        )
    ((line, scope),) = models
    level = scope.get(line.parameters.get("level", "1"))
    if isinstance(model.form, BuiltIn) and {14: 54}.get(int(level or 0), level) != model.form.level:
        raise line.error(f"this is not a card of {model.title} (level {model.form.level}). Check --model.")
    values = {}
    for name, text in line.assignments:
        if name not in _SELECTORS:
            if (value := scope.get(text)) is None:
                raise line.error(f'{name} = "{text}" has no fixed value. Replace it with a number.')
            values[name] = value
    prefix = line.words[0].removesuffix("model")  # the diodes that mosverify writes beside a classic model
    for other in statements:
        if other.keyword == ".model" and other.words[1] == "d" and diodes.PARAMETERS.keys() <= model.parameters.keys():
            given = {key: x for key, text in other.assignments if (x := scope.get(text)) is not None}
            values |= diodes.from_model(other.words[0].removeprefix(prefix), given)
    return checked_values(model, values, line.place)


def _models(scope: netlist.Subcircuit, outer: Values | None, polarity: Polarity) -> Iterator[tuple[Statement, Values]]:
    values = scope.values(outer)
    for line in scope.active(values):
        if line.keyword == ".model":
            compiled = len(line.words[1]) > 2 and line.words[1] not in ("nmos", "pmos", "npn", "pnp", "res")
            kind = values.get(line.parameters.get("type", "1")) if compiled else None
            if line.words[1] == f"{polarity}mos" or kind == sign(polarity):
                yield line, values
    for inner, *_ in scope.subcircuits.values():
        yield from _models(inner, values, polarity)
