"""How a device is placed: its pins, and the parameters of its line."""

import re
from dataclasses import replace
from pathlib import Path

from mosverify.instance import INSTANCE_PARAMETERS
from mosverify.spice.channel import compiled_module
from mosverify.spice.compiled import names_in
from mosverify.spice.device import SpiceDevice
from mosverify.spice.devices import Description
from mosverify.spice.netlist import NAME, Subcircuit
from mosverify.spice.text import for_simulator

COUNTS = ("mult", "par")
"""A subcircuit's own names for a number of devices in parallel, beside `m`."""
_FINGERS = ("nf", "ng", "nfing", "nfinger", "nfingers", "fingers", "finger")
_OF_EVERY_LEVEL = ("w", "l", "m", "ad", "as", "pd", "ps")
_BY_FAMILY = {"BSIM4": (*_OF_EVERY_LEVEL, "nf", "sa", "sb", "sd"), "VDMOS": ("m",)}
_USUAL_FIN = 1e-7


def declared(scope: Subcircuit) -> list[str]:
    """The parameters of a subcircuit's header, and of the `.param` lines that give it a size."""
    assert scope.header
    names = list(scope.header.parameters)
    for line in (s for s in scope.statements if s.keyword == ".param"):
        known = [name for name in line.parameters if name in (*INSTANCE_PARAMETERS, *_FINGERS, *COUNTS, "nfin")]
        names += line.parameters if {"w", "l"} <= line.parameters.keys() else known
    return list(dict.fromkeys(names))


def unused(scope: Subcircuit) -> list[str]:
    """The declared parameters that no line of the subcircuit reads."""
    text = "\n".join(line.text for inner in scope.inwards() for line in (inner.header, *inner.statements) if line)
    # The name comes first in the pattern, because a search for plain letters is many times quicker.
    uses = {name: rf"{re.escape(name)}(?<![\w.].{{{len(name)}}})\b(?! ?=[^=])" for name in declared(scope)}
    return [name for name, use in uses.items() if not re.search(use, text)]


def switches(description: Description) -> list[str]:
    """The parameters of 0 or 1 that a condition tests, or whose names say that they choose."""
    if not description.scope:
        return []
    lines = [s.text for s in description.scope.statements if s.keyword != ".model"]
    tested = {name for text in lines if text.startswith((".if", ".elseif")) for name in NAME.findall(text)}
    tested |= set(re.findall(r"\b(\w+) ?[=!]= ?[01]\b", " ".join(lines)))
    return [
        name
        for name in declared(description.scope)
        if name not in (*INSTANCE_PARAMETERS, *_FINGERS, *COUNTS, "nfin", "nrd", "nrs")
        and description.default(name) in (0, 1)
        and (name in tested or re.search(r"mod(e)?$|flag|switch|layout|_ok$|^sw_?[a-z]*$|^rf$", name))
    ]


def placed(description: Description, shared: SpiceDevice, compiled: dict[str, Path]) -> SpiceDevice:
    """`shared` holds the definitions; `compiled` has the file of each Verilog-A module."""
    device = replace(shared, name=for_simulator(description.name), unit=description.unit)
    if description.scope and description.scope.header:
        header, names = description.scope.header, declared(description.scope)
        pins = header.words[1:]
        if not 3 <= len(pins) <= 6:
            raise header.error(
                f"{description.name} has {len(pins)} pins. Wrap it in a subcircuit with the pins d g s b."
            )
        by_fins = "nfin" in names and ("w" not in names or "w" in unused(description.scope))
        if "b" in description.wiring and not by_fins and not {"w", "l"} & {*names} and not description.channel:
            raise header.error(f"{description.name} has no parameters w and l. Wrap it in a subcircuit that has.")
        fingers = next((name for name in _FINGERS if name in names), "nf")
        device = replace(device, pins=description.wiring, takes=tuple(dict.fromkeys([*names, "m"])), fingers=fingers)
    elif module := compiled_module(description.top.models[description.name][0]):
        names = names_in(compiled[module], [*INSTANCE_PARAMETERS, "nfin"]) if module in compiled else []
        by_fins = "nfin" in names
        names = [name for name in names if not by_fins or name in ("nf", "nfin")]  # it has no planar layout
        # A one-letter name may be stored as the end of a longer one.
        device = replace(device, letter="n", takes=tuple(dict.fromkeys(["w", "l", "m", *names])))
    else:
        family, by_fins = description.family, False
        on_the_card = {"w", "l"} <= description.top.models[description.name][0].parameters.keys()
        takes = ("m",) if on_the_card and not description.library.sizes else _BY_FAMILY.get(family, _OF_EVERY_LEVEL)
        device = replace(device, letter="m", pins="dgs" if family == "VDMOS" else "dgsb", takes=takes)
    if description.library.sizes == ():
        return device.without("w", "l", "nf", "nfin", device.fingers)
    if not by_fins:
        return device
    height, thickness = (description.channel and description.channel.number(name) for name in ("hfin", "tfin"))
    return replace(device, fin=float(f"{2 * height + thickness:.3g}") if height and thickness else _USUAL_FIN)
