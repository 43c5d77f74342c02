"""Mismatch and process spread in a card's subcircuit, for each dialect that can draw random numbers.

The threshold moves by a source in series with the gate, which is exact for every model. The gain moves by factors on
model parameters, so that the capacitances stay as they are.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from mosverify.cards.card import Card
from mosverify.cards.render import Additions
from mosverify.statistics.pelgrom import Pelgrom
from mosverify.transistor import Array, sign

_FIGURES = ("vth", "gain")


@dataclass(frozen=True)
class Variation:
    """Of one card in one section."""

    local: Pelgrom
    gain: Mapping[str, float]
    """The parameters that scale the current, each with the power of the gain that multiplies it."""
    process: Array | None = None
    """The card's part of `Process.weights`."""


@dataclass(frozen=True)
class _Words:
    parameter: str
    """From a name and an expression."""
    source: str
    """From an expression: that many volts between `gate` and `g`."""
    count: str = "m"
    """The number in parallel. Where the simulator keeps m from the subcircuit, the user must also give `mult`."""
    draw: str = "agauss(0,1,1)"
    preamble: tuple[str, ...] = ()


_WORDS = {
    "ngspice": _Words(".param {}={{{}}}", "vmm gate g {{{}}}"),
    "hspice": _Words(".param {}='{}'", "vmm gate g '{}'", "mult", preamble=(".param mult=1",)),
    "xyce": _Words(".param {}={{{}}}", "vmm gate g {{{}}}", "mult", preamble=(".param mult=1",)),
    "spectre": _Words("parameters {}={}", "vmm (gate g) vsource dc=({})", "mult", "", ("parameters mult=1",)),
    "vacask": _Words("parameters {}={}", "vmm (gate g) mm_source dc=({})", preamble=("model mm_source vsource",)),
}
DIALECTS = tuple(_WORDS)


def shared_lines(prefix: str, draws: int, dialect: str = "ngspice") -> list[str]:
    """What stands before a section's subcircuits: the process draws, made once a run."""
    words, names = _WORDS[dialect], [f"{prefix}_mc{i + 1}" for i in range(draws)]
    if words.draw:
        # SPICE draws again wherever a random parameter is used. A second parameter holds one draw still.
        pairs = [((f"{name}_draw", words.draw), (name, f"{name}_draw")) for name in names]
        return [words.parameter.format(*line) for pair in pairs for line in pair]
    blocks = {"process": names, "mismatch": [f"{prefix}_draw_{figure}" for figure in _FIGURES]}
    lines = [*(words.parameter.format(name, 0) for variables in blocks.values() for name in variables), "statistics {"]
    for kind, variables in blocks.items():
        if variables:
            lines += [f"    {kind} {{", *(f"        vary {name} dist=gauss std=1" for name in variables), "    }"]
    return [*lines, "}"]


def varied(
    card: Card, variation: Variation, prefix: str, dialect: str = "ngspice", unit: float = 1.0
) -> tuple[Card, Additions]:
    """The card with a value for each parameter that varies, and what its subcircuit gains.

    `prefix` starts the names that a library shares, and `unit` is the deck's unit of length in metres.
    """
    words, microns = _WORDS[dialect], f"{unit * 1e6:g}"
    lines = [*words.preamble, words.parameter.format("mm_area", f"(w*{microns})*(l*{microns})*{words.count}")]
    for i, (figure, sigma) in enumerate(zip(_FIGURES, variation.local.sigmas(1.0).tolist(), strict=True)):
        lines += [words.parameter.format(f"{prefix}_draw_{figure}", words.draw)] if words.draw else []
        terms = [f"{sigma:.7g}/sqrt(mm_area)*{prefix}_draw_{figure}"]
        terms += [] if variation.process is None else _process_terms(variation.process[i], prefix, microns)
        lines.append(words.parameter.format(f"mm_{figure}", "+".join(terms)))
    lines.append(words.source.format("mm_vth" if sign(card.polarity) > 0 else "-mm_vth"))
    factors = {name: f"*exp({power:.7g}*mm_gain)" for name, power in variation.gain.items()}
    usual = {name: _default(card, name) for name in factors if name not in card.values and _default(card, name)}
    stated = replace(card, values={**card.values, **usual}, bins=tuple(usual | dict(of_bin) for of_bin in card.bins))
    return stated, Additions(lines, factors, "gate")


def _process_terms(weights: Array, prefix: str, microns: str) -> list[str]:
    sums = ["+".join(f"({x:.7g})*{prefix}_mc{i + 1}" for i, x in enumerate(row) if x) for row in weights]
    divisors = "", f"/(l*{microns})", f"/(w*{microns})"
    return [f"({total}){by}" for total, by in zip(sums, divisors, strict=True) if total]


def _default(card: Card, name: str) -> float:
    parameter = card.model.parameters[name]
    return parameter.default if card.polarity == "n" or parameter.p_default is None else parameter.p_default
