"""The numbers written on a card against the parameter file, for those with little effect on a sweep."""

import math
from collections.abc import Mapping
from pathlib import Path

from mosverify.cards import render
from mosverify.cards.card import Card
from mosverify.spice import netlist
from mosverify.spice.text import statements
from mosverify.verify.agreement import RELATIVE


def has_model(text: str) -> bool:
    """Of a transistor. A portable card has none."""
    return any(s.keyword == ".model" and s.words[1] != "d" for s in statements(text, Path("card")))


def scale(text: str) -> float:
    """Metres in the card's unit of length."""
    return netlist.options(netlist.build(statements(text, Path("card")))).get("scale", 1.0)


def takes_layout(card: Card, text: str) -> bool:
    """The cards of the first release take only w, l and m."""
    headers = [s for s in statements(text, Path("card")) if s.keyword == ".subckt" and s.words[0] == card.name.lower()]
    return any(header.parameters.keys() - {"w", "l", "m"} for header in headers)


def differences(card: Card, text: str) -> list[str]:
    top, problems = netlist.build(statements(text, Path("card"))), []
    for piece in card.pieces():
        written = _values(top, piece.name.lower())
        expected = render.model_line(piece)[1]
        for name, value in expected.items() if written else ():
            label = f"{name} of {piece.name}" if card.bins else name
            known = card.model.parameters.get(name)
            if name.lower() not in written and known and value != known.default:
                problems.append(f"{label} is in the parameter file, but not on the card.")
            elif (given := written.get(name.lower())) is not None and not math.isclose(given, value, rel_tol=RELATIVE):
                problems.append(f"{label} is {given:.10g} on the card and {value:.10g} in the parameter file.")
    return problems


def _values(top: netlist.Subcircuit, name: str) -> Mapping[str, float | None]:
    """From the subcircuit's one `.model` line or, on a portable card, its `k_` parameters."""
    for scope in top.subcircuits.get(name, [])[:1]:
        values = scope.values(top.values())
        transistors = [s for s in scope.active(values) if s.keyword[0] in "mn"]
        models = [model for statement in transistors for model in scope.models_of(statement)]
        if len(models) == 1:
            return {key: values.get(text) for key, text in models[0].assignments}
        return {key[2:]: values.get(key) for key in values.texts if key.startswith("k_")}
    return {}
