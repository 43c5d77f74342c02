"""A card as the files that ngspice runs."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from mosverify.cards import generated, instance_line
from mosverify.cards.card import Card, FittedRange
from mosverify.cards.templating import fill
from mosverify.files import read_bytes
from mosverify.models.base import BuiltIn, Compiled, Generated
from mosverify.models.traced import TracedModel
from mosverify.osdi.compiler import compile_text
from mosverify.transistor import Points, sign


def valid_range(card: Card) -> FittedRange:
    """The fitted range or, for a card without one, sizes that its offsets leave room for."""
    if card.provenance.fitted_range:
        return card.provenance.fitted_range
    large = 20e-6
    effective = card.effective_size(Points.of(w=large, l=large))
    w, l = (float(f"{min(1e-6 + 1.5 * max(large - size[0], 0), large):.2g}") for size in effective)
    return FittedRange(w=(w, large), l=(l, large), temp=(-40, 125), vdd=5.0)


def verilog_a(card: Card) -> str | None:
    """The generated source, for the models that have one."""
    model = card.model
    return generated.verilog_a(model) if isinstance(model, TracedModel) and model.form == Generated() else None


def osdi_file(card: Card) -> Path | None:
    """The compiled model that `subcircuit` needs, unless the model is built into SPICE."""
    if isinstance(card.model.form, Compiled):
        return card.model.form.osdi
    source = verilog_a(card)
    return compile_text(source) if source else None


def model_line(card: Card) -> tuple[str, dict[str, float]]:
    """The type on the `.model` line, and its parameters."""
    form, values = card.model.form, card.model.card_values(card.values, card.polarity)
    if isinstance(form, BuiltIn):
        return f"{card.polarity}mos level={form.level} {form.options}".strip(), values
    if isinstance(form, Generated):
        return card.model.name, {"TYPE": sign(card.polarity), **values}
    return form.module, ({form.polarity_parameter: sign(card.polarity)} if form.polarity_parameter else {}) | values


def subcircuit(card: Card, whole: str = "") -> str:
    """`NAME.lib`. For a bin, `whole` is the name of its card."""
    if card.bins:
        return _binned(card, partial(subcircuit, whole=card.name))
    kind, values = model_line(card)
    letter = "m" if isinstance(card.model.form, BuiltIn) else "n"
    osdi = f"{whole or card.name}.osdi"
    return fill(
        "ngspice.lib.j2",
        card=card,
        limits=valid_range(card),
        letter=letter,
        kind=kind,
        values=values,
        osdi=osdi,
        formals=instance_line.formals(card),
        choices=instance_line.choices(card),
    )


def portable_subcircuit(card: Card) -> str | None:
    """`NAME_portable.lib`, for generated models."""
    if not (isinstance(card.model, TracedModel) and verilog_a(card)):
        return None
    if card.bins:
        return _binned(card, portable_subcircuit)
    values = {"TYPE": sign(card.polarity), **card.values}
    return fill(
        "portable.lib.j2",
        card=card,
        limits=valid_range(card),
        values=values,
        **generated.behavioural(card.model),
    )


def _binned(card: Card, write: Callable[[Card], str | None]) -> str:
    """A subcircuit for each bin, and one that chooses among them by size."""
    bins = zip(card.pieces(), card.edges.ranges(), strict=True)
    choices = [(piece.name, sizes.condition(), write(piece)) for piece, sizes in bins]
    return fill("binned.lib.j2", card=card, limits=valid_range(card), choices=choices)


def files(card: Card, osdi: bool = True) -> dict[str, str | bytes]:
    """Every file of a card, by name. Without `osdi`, nothing is compiled and the bench is portable."""
    name, portable = card.name, portable_subcircuit(card)
    compiled = osdi_file(card) if osdi or not portable else None
    bench = fill(
        "testbench.cir.j2",
        card=card,
        limits=valid_range(card),
        library=f"{name}_portable.lib" if portable and not compiled else f"{name}.lib",
        osdi=compiled and f"{name}.osdi",
        sign=sign(card.polarity),
        temp=valid_range(card).usual_temp,
    )
    contents = {
        f"{name}.json": card.to_json(),
        f"{name}.lib": subcircuit(card),
        f"{name}.va": verilog_a(card),
        f"{name}.osdi": compiled and read_bytes(compiled),
        f"{name}_portable.lib": portable,
        f"{name}_tb.cir": bench,
    }
    return {file: content for file, content in contents.items() if content}
