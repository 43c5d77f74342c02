"""A card for simulators other than ngspice."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from mosverify.cards import render
from mosverify.cards.card import Card
from mosverify.cards.instance_line import Syntax
from mosverify.cards.render import NOTHING, Additions, Part
from mosverify.cards.templating import fill
from mosverify.errors import InputError, unknown
from mosverify.files import read_bytes
from mosverify.models.base import BuiltIn, Compiled, Generated
from mosverify.transistor import sign

FILE_NAMES = {
    "vacask": "{}_vacask.inc",
    "hspice": "{}_hspice.lib",
    "spectre": "{}.scs",
    "xyce": "{}_xyce.lib",
    "gnucap": "{}_gnucap.lib",
}
_SYNTAX = {
    "vacask": Syntax(multiplier="$mfactor"),
    "hspice": Syntax(takes_m=False),
    "spectre": Syntax(takes_m=False),
    "xyce": Syntax(takes_m=False, has_if=False),
    "gnucap": Syntax(takes_m=False, has_if=False, has_ternary=False),
}
_DIODE_NAMES = {"hspice": {"tnom": "tref"}}


class NoSuchCard(InputError):
    """A simulator has no way to run this card."""


@dataclass(frozen=True)
class _Native:
    """A simulator's own version of a model. `{}` in `kind` stands for n or p."""

    kind: str
    renamed: Mapping[str, str] = field(default_factory=dict)
    load: str = ""
    forced: Mapping[str, float] = field(default_factory=dict)


_HSPICE_BSIM1 = {
    "vfb": "vfb0", "phi": "phi0", "eta": "eta0", "dl": "dl0", "dw": "dw0", "u0": "u00", "nb": "nb0", "nd": "nd0",
    "x2mz": "x2m", "lx2mz": "lx2m", "wx2mz": "wx2m", "lmus": "lms", "wmus": "wms", "tox": "toxm", "temp": "tempm",
    "vdd": "vddm", "cgdo": "cgdom", "cgso": "cgsom", "cgbo": "cgbom", "js": "ijs", "cjsw": "cjw", "pb": "pj",
    "pbsw": "pjw", "mj": "mj0", "mjsw": "mjw", "dell": "ds",
}  # fmt: skip
_NATIVE = {
    ("vacask", "level1"): _Native("sp_mos1", load="spice/mos1.osdi"),
    ("vacask", "bsim4"): _Native("sp_bsim4v8", load="spice/bsim4v8.osdi"),
    # gnucap's junction in reverse is a resistor, as is that of SPICE's level 4, but not that of its level 1.
    ("gnucap", "level1"): _Native("{}mos level=1", forced={"is": 1e-30}),
    ("gnucap", "bsim1"): _Native("{}mos level=4", forced={"is": 1e-15}),
    ("hspice", "level1"): _Native("{}mos level=1 capop=0", {"tnom": "tref"}),
    ("hspice", "bsim1"): _Native("{}mos level=13", _HSPICE_BSIM1),
    ("hspice", "bsim4"): _Native("{}mos level=54 version=4.8"),
    ("hspice", "psp"): _Native("{}mos level=69 version=103.4"),
    ("spectre", "level1"): _Native("mos1 type={}"),
    ("spectre", "bsim4"): _Native("bsim4 type={} version=4.8"),
    ("spectre", "psp"): _Native("psp103 type={}"),
    ("xyce", "level1"): _Native("{}mos level=1"),
    ("xyce", "bsim4"): _Native("{}mos level=54 version=4.8.2"),
    ("xyce", "psp"): _Native("{}mos level=103"),
}


def files(card: Card, dialect: str) -> dict[str, str | bytes]:
    """The card and the model file that it loads, by name."""
    if dialect not in FILE_NAMES:
        raise InputError(unknown("dialect", dialect, ["ngspice", *FILE_NAMES]))
    text = subcircuit(card, dialect)
    model = {} if (dialect, card.model.name) in _NATIVE else _model_file(card, dialect)
    return {f"{card.name}.json": card.to_json(), FILE_NAMES[dialect].format(card.name): text, **model}


def subcircuit(card: Card, dialect: str, additions: Additions = NOTHING) -> str:
    """Raises `NoSuchCard` with the reason."""
    native = _NATIVE.get((dialect, card.model.name))
    if not native and (dialect == "gnucap" or isinstance(card.model.form, BuiltIn)):
        raise NoSuchCard(f"{dialect} has no {card.model.title} with ngspice's parameters. Use the ngspice dialect.")
    if card.bins and (dialect == "gnucap" or (dialect == "xyce" and not native)):
        raise NoSuchCard(f"{dialect} cannot choose among bins of {card.model.title}. Extract a card without bins.")
    if card.terminals == 3 and dialect in ("gnucap", "vacask"):
        raise NoSuchCard(f"A card of three terminals needs a behavioural source, so there is none for {dialect}.")
    syntax = _SYNTAX[dialect]
    if dialect == "vacask":
        syntax = replace(syntax, multiplier=render.osdi_multiplier(card, syntax.multiplier))
    if dialect == "xyce" and isinstance(card.model.form, Generated):  # Xyce's own m does not reach a plugin
        syntax = replace(syntax, takes_m=True, multiplier="parallel")
    parts = [_translated(Part.of(piece, syntax, additions), card, dialect, native) for piece in card.pieces()]
    bins = list(zip(card.edges.ranges(), parts, strict=True))
    return fill(f"dialects/{dialect}.j2", native=native, bins=bins, **render.frame(card, syntax, additions))


def _translated(part: Part, card: Card, dialect: str, native: _Native | None) -> Part:
    renamed = _DIODE_NAMES.get(dialect, {})
    models = {name: {renamed.get(key, key): x for key, x in p.items()} for name, p in part.diode_models.items()}
    part = replace(part, diode_models=models)
    if not native and dialect != "vacask":
        return part
    lower = {name.lower(): value for name, value in part.parameters.items()}
    if not native:
        return replace(part, kind=part.kind.lower(), parameters=lower)
    translated = {
        native.renamed.get(name, name): x for name, x in lower.items() if name not in ("level", "type", "version")
    }
    polarity = {"type": sign(card.polarity)} if native.load else {}
    return replace(part, kind=native.kind.format(card.polarity), parameters={**polarity, **translated, **native.forced})


def _model_file(card: Card, dialect: str) -> dict[str, str | bytes]:
    if dialect == "vacask" and (compiled := render.osdi_file(card)):
        return {f"{card.name}.osdi": read_bytes(compiled)}
    user_source = card.model.form.source if isinstance(card.model.form, Compiled) else None
    source = read_bytes(user_source) if user_source else render.verilog_a(card)
    return {f"{card.name}.va": source} if source else {}


def needs_source(card: Card, dialect: str) -> bool:
    """Whether the card loads Verilog-A that mosverify has only in compiled form."""
    return dialect in FILE_NAMES and (dialect, card.model.name) not in _NATIVE and not _model_file(card, dialect)
