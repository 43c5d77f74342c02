"""A card as the files that ngspice runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mosverify.cards import generated, instance_line
from mosverify.cards.card import Card
from mosverify.cards.heading import bare_heading, heading
from mosverify.cards.instance_line import Diode, Syntax
from mosverify.cards.templating import fill
from mosverify.files import read_bytes
from mosverify.models.base import BuiltIn, Compiled, Generated, Values
from mosverify.models.traced import TracedModel
from mosverify.osdi.compiler import can_compile, compile_text
from mosverify.transistor import sign


@dataclass(frozen=True)
class Additions:
    """What a statistical section adds to each subcircuit that holds a transistor, in the dialect of the card."""

    lines: Sequence[str] = ()
    """They follow the subcircuit's parameters."""
    model: Mapping[str, str] = field(default_factory=dict)
    """By a model parameter's name, text that follows its value in an expression, such as `*(1+dk)`."""
    gate: str = "g"
    """The name of the second port. Inside, the transistor's gate is always `g`."""

    def applied(self, values: Values) -> dict[str, float | str]:
        endings = {name.upper(): text for name, text in self.model.items()}
        return {n: f"({float(x)!r}){endings[n.upper()]}" if n.upper() in endings else x for n, x in values.items()}


NOTHING = Additions()


@dataclass(frozen=True)
class Part:
    """What stands in a subcircuit for one plain card."""

    model: str
    kind: str
    parameters: Mapping[str, float | str]
    transistors: list[tuple[str, dict[str, str]]]
    diodes: list[Diode]
    diode_models: dict[str, dict[str, float]]

    @classmethod
    def of(cls, card: Card, syntax: Syntax, additions: Additions) -> "Part":
        kind, values = model_line(card)
        lines = instance_line.transistors(card, syntax), instance_line.junction_diodes(card, syntax)
        models = {f"{card.name}_{diode}": parameters for diode, parameters in card.diodes().items()}
        return cls(f"{card.name}_model", kind, additions.applied(values), *lines, models)


def frame(card: Card, syntax: Syntax, additions: Additions) -> dict[str, Any]:
    """What the template of every subcircuit needs."""
    lines = {"formals": instance_line.formals(card, syntax), "guards": instance_line.guards(card, syntax)}
    return {"card": card, "heading": heading(card, syntax.unit), "additions": additions, **lines}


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


def osdi_multiplier(card: Card, usual: str) -> str:
    """OpenVAF's own multiplier overcounts noise that passes through an inner node, as PSP's does."""
    return "mult" if card.model.name == "psp" else usual


def subcircuit(card: Card, additions: Additions = NOTHING, unit: float = 1.0) -> str:
    """`NAME.lib`, for a deck whose unit of length is `unit` metres: 1e-6 under `.option scale=1u`."""
    letter = "m" if isinstance(card.model.form, BuiltIn) else "n"
    syntax = Syntax(multiplier=osdi_multiplier(card, "m"), exact_numbers=False, unit=unit)
    return _scale(unit) + _subcircuit(
        "ngspice.lib.j2", card, syntax, additions, letter=letter, osdi=f"{card.name}.osdi"
    )


def portable_subcircuit(card: Card, additions: Additions = NOTHING, unit: float = 1.0) -> str | None:
    """`NAME_portable.lib`, for generated models."""
    if not (isinstance(card.model, TracedModel) and verilog_a(card)):
        return None
    equations = generated.behavioural(card.model)
    return _scale(unit) + _subcircuit("portable.lib.j2", card, Syntax(unit=unit), additions, **equations)


def bare_model(card: Card) -> str | None:
    """`NAME_model.lib`: one `.model` line, for a model that SPICE has built in. Bins need a subcircuit to choose."""
    if not isinstance(card.model.form, BuiltIn) or card.bins:
        return None
    if card.model.name == "bsim4" and card.values.get("PRT"):
        return None  # ngspice limits its effect for only one of the sizes that share a model
    kind, parameters = model_line(card)
    return fill("model.lib.j2", card=card, heading=bare_heading(card), kind=kind, parameters=parameters)


def _scale(unit: float) -> str:
    """The card sets it itself, as a foundry's library does: without it, a built-in model would be metres wide."""
    return "" if unit == 1 else f"* Lengths in the whole deck are in units of {unit:g} m\n.option scale={unit!r}\n\n"


def _subcircuit(template: str, card: Card, syntax: Syntax, additions: Additions, **context: Any) -> str:
    """With bins: a subcircuit for each, and one that chooses among them by size."""
    if not card.bins:
        return fill(template, part=Part.of(card, syntax, additions), **frame(card, syntax, additions), **context)
    choices = [
        (piece.name, sizes.condition(syntax.unit), _subcircuit(template, piece, syntax, additions, **context))
        for piece, sizes in zip(card.pieces(), card.edges.ranges(), strict=True)
    ]
    return fill("binned.lib.j2", choices=choices, **frame(card, syntax, additions))


def files(card: Card, osdi: bool = True, unit: float = 1.0) -> dict[str, str | bytes]:
    """Every file of a card, by name. Without `osdi`, nothing is compiled and the bench is portable."""
    name, portable = card.name, portable_subcircuit(card, unit=unit)
    compiled = osdi_file(card) if (osdi and can_compile()) or not portable else None
    bench = fill(
        "testbench.cir.j2",
        card=card,
        limits=card.valid_range(),
        sizes=instance_line.formals(card, Syntax(unit=unit)),
        library=f"{name}_portable.lib" if portable and not compiled else f"{name}.lib",
        osdi=compiled and f"{name}.osdi",
        sign=sign(card.polarity),
        temp=card.valid_range().usual_temp,
    )
    contents = {
        f"{name}.json": card.to_json(),
        f"{name}.lib": subcircuit(card, unit=unit),
        f"{name}.va": verilog_a(card),
        f"{name}.osdi": compiled and read_bytes(compiled),
        f"{name}_portable.lib": portable,
        f"{name}_model.lib": bare_model(card),
        f"{name}_tb.cir": bench,
    }
    return {file: content for file, content in contents.items() if content}
