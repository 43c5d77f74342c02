"""What a card's subcircuit takes, and what it passes on, for every dialect. The table in instance.py drives it."""

import itertools
import math
from dataclasses import dataclass

from mosverify.cards.card import Card
from mosverify.equations import Expr, maximum, symbol, where
from mosverify.equations.graph import ONE, Operand, apply, as_expr
from mosverify.equations.printing import expression
from mosverify.errors import InputError
from mosverify.instance import INSTANCE_PARAMETERS
from mosverify.models import diodes
from mosverify.models.base import BuiltIn
from mosverify.models.junction_sizes import JUNCTION_SIZES, usual_sizes
from mosverify.models.traced import TracedModel

LEFT_OUT = -1.0
"""The default of a parameter that the card works out itself. No size is negative."""
_SMALLEST, _LONGEST = 1e-9, 0.01
"""Metres. A size beyond these was meant in another unit. W may be ten times the longest L."""

_CALLS = {"floor": "floor({})", "max": "max({}, {})"}
_SCALED_BY_NGSPICE = ("w", "l", *JUNCTION_SIZES)  # and only on its built-in transistors
# ngspice reads these three back one bit too high, and its BSIM4 then sums the stress over one finger too many.
_COUNTED_RIGHT = "(sd > 0 && (nf == 3 || nf == 6 || nf == 7)) ? nf - 2e-15 : nf"
_LEAST_DIODE = 1e-30  # SPICE takes no area of 0


@dataclass(frozen=True)
class Syntax:
    """What a dialect can say. The defaults are those of most."""

    takes_m: bool = True
    """False where the simulator itself applies an instance's m to the whole subcircuit."""
    multiplier: str = "m"
    """The name of the transistor's own."""
    has_if: bool = True
    has_ternary: bool = True
    exact_numbers: bool = True
    """False for ngspice, which prints the value of an expression and reads it back."""
    unit: float = 1.0
    """Metres in the deck's unit of length."""

    def text(self, node: Operand) -> str:
        arithmetic = {"where": "(({0}) * ({1}) + (1 - ({0})) * ({2}))", "floor": "int({})"}
        return expression(as_expr(node), {}, _CALLS if self.has_ternary else _CALLS | arithmetic)


@dataclass(frozen=True)
class Diode:
    label: str
    nodes: str
    model: str
    area: str


def check_scale(scale: float, dialect: str = "ngspice") -> None:
    if not 1e-9 <= scale <= 1:
        raise InputError(f"A scale of {scale:g} is no unit of length. Give that of the deck's .option scale, like 1u.")
    if scale != 1 and dialect != "ngspice":
        raise InputError(f"Only ngspice's cards take a scale. Leave out --scale, and give {dialect} sizes in metres.")


def formals(card: Card, syntax: Syntax = Syntax()) -> dict[str, float]:
    """The subcircuit's parameters, with their defaults."""
    limits = card.valid_range()
    defaults = {name: known.default or LEFT_OUT for name, known in INSTANCE_PARAMETERS.items()}
    defaults |= {"w": float(f"{limits.w[1] / syntax.unit:.12g}"), "l": float(f"{limits.l[0] / syntax.unit:.12g}")}
    for name, default in card.pieces()[0].passed().items():
        if name not in defaults and (syntax.has_if or not math.isnan(default)):
            defaults[name] = LEFT_OUT if math.isnan(default) else default
    return {name: default for name, default in defaults.items() if syntax.takes_m or name != "m"}


def transistors(card: Card, syntax: Syntax = Syntax()) -> list[tuple[str, dict[str, str]]]:
    """Instance lines, each with the condition under which it holds, and its parameters as expressions.

    There are several where the model asks whether a parameter was given: then it must stay off the line.
    """
    w, l, nf, count = symbol("w"), symbol("l"), symbol("nf"), _count(syntax)
    fingers = nf if isinstance(card.model, TracedModel) else ONE
    always: dict[str, Expr] = {"w": w / fingers, "l": l, syntax.multiplier: count * fingers}
    if always[syntax.multiplier] is ONE:
        del always[syntax.multiplier]
    optional = {}
    for name, default in card.passed().items():
        if (value := _value(card, name, default, syntax)) is not None:
            always[name] = value / fingers
        elif syntax.has_if:
            optional[name] = symbol(name)
    lines = []
    for given in itertools.product((False, True), repeat=len(optional)):
        tests = [f"{name} {'!=' if flag else '=='} {LEFT_OUT:g}" for name, flag in zip(optional, given, strict=True)]
        passed = always | dict(itertools.compress(optional.items(), given))
        texts = {name: syntax.text(x * _factor(card, name, syntax)) for name, x in passed.items()}
        if not syntax.exact_numbers and isinstance(card.model.form, BuiltIn) and {"nf", "sd"} <= texts.keys():
            texts["nf"] = _COUNTED_RIGHT
        lines.append((" && ".join(tests), texts))
    return lines


def junction_diodes(card: Card, syntax: Syntax = Syntax()) -> list[Diode]:
    lines = []
    for terminal, diode in itertools.product("ds", card.diodes()):
        name = diodes.size_name(diode, terminal)
        size = _value(card, name, 0.0, syntax)
        assert size is not None
        area = maximum(_count(syntax) * size * syntax.unit ** INSTANCE_PARAMETERS[name].metres, _LEAST_DIODE)
        nodes = f"b {terminal}" if card.polarity == "n" else f"{terminal} b"
        lines.append(Diode(f"d{terminal}_{diode}", nodes, f"{card.name}_{diode}", syntax.text(area)))
    return lines


def guards(card: Card, syntax: Syntax = Syntax()) -> dict[str, str]:
    """Conditions on values that no transistor has, each under a name that says what is wrong."""
    unit = {1.0: "metres", 1e-6: "microns"}.get(syntax.unit, "the_unit_of_the_header")
    sizes = f"min(w, l) < {_SMALLEST / syntax.unit:g} || max(w / 10, l) > {_LONGEST / syntax.unit:g}"
    counts, layout = [], []
    for name in formals(card, syntax).keys() & INSTANCE_PARAMETERS.keys() - {"w", "l"}:
        known = INSTANCE_PARAMETERS[name]
        if known.may_be_zero:
            layout.append(f"({name} < 0 && {name} != {LEFT_OUT:g})")
        else:
            counts.append(f"{name} <= 0" + f" || {name} != floor({name})" * known.whole)
    return {
        f"error_{card.name}_needs_w_and_l_in_{unit}": sizes,
        f"error_{card.name}_needs_m_above_0_and_a_whole_nf_from_1": " || ".join(sorted(counts)),
        f"error_{card.name}_takes_no_negative_area_or_distance": " || ".join(sorted(layout)),
    }


def _count(syntax: Syntax) -> Expr:
    return symbol("m") if syntax.takes_m else ONE


def _value(card: Card, name: str, default: float, syntax: Syntax) -> Expr | None:
    """In the deck's unit. None if only leaving it off the instance line gives the default."""
    given, known = symbol(name), INSTANCE_PARAMETERS.get(name)
    if not math.isnan(default) and (not known or known.default):
        return given
    length = card.diffusion_length
    if length is None and math.isnan(default) and not syntax.has_if:
        length = 0.0  # BSIM4's own sizes, but for its width offset
    if name in JUNCTION_SIZES and length is not None:
        usual = usual_sizes(symbol("w"), symbol("nf"), _tidy(length / syntax.unit), lambda x: apply("floor", x))
        return where(given < 0, usual[name], given)
    if math.isnan(default) or not known:
        return None
    return where(given < 0, _tidy(card.reference_layout().get(name, default) / syntax.unit**known.metres), given)


def _factor(card: Card, name: str, syntax: Syntax) -> float:
    """From the deck's unit to what the transistor's line needs."""
    known = INSTANCE_PARAMETERS.get(name)
    scaled = isinstance(card.model.form, BuiltIn) and name in _SCALED_BY_NGSPICE
    return _tidy(syntax.unit**known.metres) if known and not scaled else 1.0


def _tidy(value: float) -> float:
    return float(f"{value:.15g}")
