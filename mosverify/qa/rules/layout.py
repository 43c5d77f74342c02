"""Rules on what designers put on an instance line: multipliers, fingers, junction sizes and switches."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mosverify.instance import Instance
from mosverify.qa.figures_of_merit import figure_biases, figures_of
from mosverify.qa.grid import (
    Grid,
    biases,
    bins_of,
    extreme_sizes,
    inside,
    junctions,
    nearest_to_room,
    placed,
    whole_fins,
)
from mosverify.qa.rules.findings import Curves, Finding, Severity
from mosverify.qa.rules.survey import FLOOR, Survey, shown, unit_of
from mosverify.quantities.merit import LINEAR_VDS
from mosverify.sizes import rounded
from mosverify.spice import placement
from mosverify.spice.expressions import number
from mosverify.spice.loaded import LibraryDevice

MULTIPLIER = 3
_JUNCTIONS = {"ad": "Cdd", "pd": "Cdd", "as": "Css", "ps": "Css"}
_LEAST = {"I": FLOOR, "C": 1e-19}
_NO_EFFECT = 1e-7


@dataclass(frozen=True)
class Pair:
    """An instance, and the same with one parameter changed."""

    name: str
    plain: Instance
    changed: Instance


def pairs(device: LibraryDevice) -> list[Pair]:
    """A subcircuit may have a line of its own for given junctions, and for each setting of a switch."""
    extremes = placed(device, extreme_sizes(device))
    least = extremes[0]
    flips = {name: 1 - (device.parameters[name] or 0) for name, missing in device.switches.items() if not missing}
    given = {name: x for name, x in junctions(device, least.w).items() if device.takes(name) and not device.spice.fin}
    plain = Instance(w=least.w, l=least.l) if _tests_its_junctions(device) else least
    settings = [{}, *({name: x} for name, x in flips.items())]
    contexts = [one | setting for setting in settings for one in (plain, least | given)]
    counts = ["m", "mult"] if "mult" in device.parameters else ["m"]
    chosen = [Pair(name, one, one | {name: MULTIPLIER}) for name in counts for one in (*extremes, *contexts)]
    chosen += [Pair(name, least, least | {name: x}) for name, x in flips.items()]
    if device.parameters:
        chosen += [Pair(name, least | given, least | given | {name: 2 * x}) for name, x in given.items()]
    if device.takes("nf") and (device.parameters or device.bins) and not device.fixed_sizes:
        fingered = [(one, 4) for one in _finger_sizes(device)] + [(one, count) for one in contexts for count in (3, 4)]
        for one, count in fingered:
            whole = {name: rounded(one[name] * count, 9) for name in ("w", *_JUNCTIONS) if name in one}
            if device.spice.fin or (whole["w"] <= device.w[1] and device.covers(whole["w"], one.l)):
                chosen.append(Pair("nf", one, one | whole | {"nf": count * _default_fingers(device)}))
    return list(dict.fromkeys(chosen))


def _default_fingers(device: LibraryDevice) -> float:
    return device.parameters.get(device.spice.fingers) or 1


def _tests_its_junctions(device: LibraryDevice) -> bool:
    """Whether it may do something else for an instance that gives none."""
    choices = (s.text for s in device.statements if s.keyword in (".if", ".elseif") or "?" in s.text)
    return any(re.search(r"\b(ad|as|pd|ps) ?([<>]|[=!]=)", text) for text in choices)


def _finger_sizes(device: LibraryDevice) -> tuple[Instance, ...]:
    """The middle width of each bin at the least length, and a long device."""
    shortest = [each for each in bins_of(device) if each.l[0] <= device.l[0]]
    sizes = {(whole_fins(device, inside(each.w, device.w)[1]), device.l[0]) for each in shortest}
    return placed(device, sorted(sizes | {*extreme_sizes(device)}))


def plan(device: LibraryDevice, temps: Sequence[float]) -> dict[str, Grid]:
    chosen = pairs(device)
    unsplit = [pair.changed | {"nf": 1} for pair in chosen if pair.name == "nf"][:1]
    instances = tuple(dict.fromkeys([*(each for pair in chosen for each in (pair.plain, pair.changed)), *unsplit]))
    room, on_and_off = nearest_to_room(temps), biases(vg=[device.vdd, -device.vdd / 2], vd=LINEAR_VDS)
    return {
        "layout": Grid(instances, room, figure_biases(device.vdd)),
        "layout-cv": Grid(instances, room, on_and_off, "dgs"),
    }


def _figures(s: Survey) -> dict[Instance, dict[str, float]]:
    """Cgg is that of the device when on. Cdd and Css, when it is off, are mostly those of its junctions."""
    on, off = s.readings["layout-cv"].values[:, 0].swapaxes(0, 1)
    currents = s.readings["layout"].values[:, 0]
    columns = figures_of(currents[..., 0], currents[..., 2], s.readings["layout"].grid.volts)
    columns |= {"Cgg": on[:, 1, 1], "Cdd": off[:, 0, 0], "Css": off[:, 2, 2]}
    instances = s.readings["layout"].grid.instances
    return {each: {name: float(x[i]) for name, x in columns.items()} for i, each in enumerate(instances)}


def departure(one: float, many: float, count: float, least: float) -> float:
    """How far `many` is from `count` times `one`, in %. It is NaN for values below `least`."""
    return 100 * abs(many / (count * one) - 1) if abs(one) > least else np.nan


def other_side(near: float, other: float) -> float:
    """The % of an added capacitance that did not go to its own terminal."""
    return 100 * (1 - max(near, 0) / (abs(near) + abs(other)))


def instance_parameters(s: Survey) -> Iterator[Finding]:
    chosen = pairs(s.device)
    figures = _figures(s)
    idle: dict[str, str] = {}
    for pair in chosen:
        one, many = figures[pair.plain], figures[pair.changed]
        if pair.name in ("m", "mult"):
            yield from _multiplied(s, pair, one, many)
        elif pair.name == "nf":
            yield from _fingers(s, pair, one, many)
            unsplit = figures.get(pair.changed | {"nf": 1})
            matters = departure(one["Idlin"], many["Idlin"], pair.changed.w / pair.plain.w, FLOOR) > 0.1
            if (
                unsplit
                and matters
                and all(_same(unsplit[name], many[name]) for name in ("Idlin", "Idsat", "Cgg", "Cdd"))
            ):
                idle.setdefault(s.device.spice.fingers, "it changes no current and no capacitance")
        elif pair.name not in _JUNCTIONS:
            change = departure(one["Idsat"], many["Idsat"], 1, FLOOR)
            text = f"{_set(s.device, pair)} moves Idsat from {shown(one['Idsat'], 'I')} to {shown(many['Idsat'], 'I')}."
            yield from _finding(s, "switch", change, pair, "Idsat", text, one["Idsat"], many["Idsat"])
        elif all(_same(one[name], many[name]) for name in ("Cdd", "Css")):
            if abs(one["Cdd"]) > _LEAST["C"]:
                idle.setdefault(pair.name, "it changes no capacitance")
        else:
            near, other = _JUNCTIONS[pair.name], {"Cdd": "Css", "Css": "Cdd"}[_JUNCTIONS[pair.name]]
            added = [many[name] - one[name] for name in (near, other)]
            text = f"doubling {pair.name} adds {shown(added[0], 'C')} to {near} and {shown(added[1], 'C')} to {other}."
            yield from _finding(s, "junction-side", other_side(*added), pair, other, text, one[other], many[other])
    yield from _idle_parameters(s, idle)


def _multiplied(s: Survey, pair: Pair, one: dict[str, float], many: dict[str, float]) -> Iterator[Finding]:
    rule = "multiplier" if pair.name == "m" else "mult-parameter"
    for name in ("Idlin", "Cgg", "Cdd"):
        if s.breaks(rule, error := departure(one[name], many[name], MULTIPLIER, _LEAST[name[0]])):
            text = f"{_set(s.device, pair)} multiplies {name} by {many[name] / one[name]:.4g}."
            excuse = _why_m_may_fail(s.device) if pair.name == "m" else ""
            text += excuse
            severity: Severity | None = "warning" if excuse else None
            yield from _finding(s, rule, error, pair, name, text, MULTIPLIER * one[name], many[name], severity)


def _why_m_may_fail(device: LibraryDevice) -> str:
    if "m" in device.parameters or not device.subcircuit:
        return ""
    if _copies_a_current(device):
        return " The part declares no m, and ngspice multiplies a current-controlled source twice."
    return "" if device.takes("w") or device.has_bulk else " It is a packaged part, and declares no m."


def _copies_a_current(device: LibraryDevice) -> bool:
    return any(
        s.keyword[0] in "fh" or (s.keyword[0] in "beg" and re.search(r"\bi ?\(", s.text)) for s in device.statements
    )


def _fingers(s: Survey, pair: Pair, one: dict[str, float], many: dict[str, float]) -> Iterator[Finding]:
    device, count, wide = s.device, pair.changed.w / pair.plain.w, pair.changed
    whole = f"W = {wide.w * 1e6:.4g} µm with {_set(s.device, pair)}"
    # A switch such as rfmode may add the capacitance of wiring, which fingers share.
    for name in ("Idlin", "Idsat") if pair.plain.keys() & device.switches.keys() else ("Idlin", "Idsat", "Cgg"):
        text = (
            f"{whole} gives {name} = {shown(many[name], name)}, and {count:g} devices {shown(count * one[name], name)}."
        )
        if departure(one[name], many[name], count**2, _LEAST[name[0]]) < s.rules["fingers"].warning:
            text += " If w is meant as the width of one finger, waive this."
        error = departure(one[name], many[name], count, _LEAST[name[0]])
        yield from _finding(s, "fingers", error, pair, name, text, count * one[name], many[name])
    text = f"{whole} has Vth = {shown(many['Vth'], 'Vth')}, and one such finger {shown(one['Vth'], 'Vth')}."
    right_bin = device.bin_at(pair.plain.w, wide.l)
    chosen = next((each.name for each in reversed(device.bins) if each.holds(wide.w, wide.l)), "")  # as ngspice does
    if right_bin != chosen and not (_bins_by_finger(device) or device.open_ended):
        text += (
            f" The fingers belong in the bin {right_bin}, but ngspice chooses {chosen} by the whole width. "
            "It divides by nf only in HSPICE mode, or with .option wnflag=1."
        )
    yield from _finding(
        s, "finger-vth", 1e3 * abs(many["Vth"] - one["Vth"]), pair, "Vth", text, one["Vth"], many["Vth"]
    )


def _bins_by_finger(device: LibraryDevice) -> bool:
    """Whether ngspice chooses a bin by the width of one finger."""
    given = [line.parameters["wnflag"] for line in device.settings if "wnflag" in line.parameters]
    return device.spice.compat == "hspice" or (bool(given) and number(given[-1].partition(" ")[0]) != 0)


def _idle_parameters(s: Survey, without_effect: dict[str, str]) -> Iterator[Finding]:
    """w, l and the multipliers have rules of their own."""
    scope = s.device.subcircuit
    if scope and scope.header:
        s.judged.add("unused-parameter")
        of_other_rules = [name for name in ("w", "l", "m", "mult") if s.device.takes(name)]
        unread = [name for name in placement.unused(scope) if name not in of_other_rules]
        declared = s.device.unused
        for name, why in (without_effect | dict.fromkeys(unread, "no line reads it")).items():
            if s.breaks("unused-parameter", 1):
                text = f"{name} is accepted at {scope.header.place_of(name)} and ignored: {why}."
                if name in declared:
                    text += " Lowered to a note, since the card says so itself."
                yield s.finding("unused-parameter", 1, name, text, severity="note" if name in declared else None)
    for name, module in s.device.switches.items():
        if module:
            text = f"{name} was not tried: its other setting needs the Verilog-A module {module}. Pass it with --osdi."
            yield s.finding("switch", 0, name, text, severity="note")


def _same(a: float, b: float) -> bool:
    return abs(a - b) <= _NO_EFFECT * abs(a)


def _set(device: LibraryDevice, pair: Pair) -> str:
    """The changed parameter, and the switches under which it was changed."""
    beside = [f"{name} = {x:g}" for name, x in pair.plain.layout.items() if name not in _JUNCTIONS]
    beside += ["junction sizes given"] if "ad" in pair.plain and _tests_its_junctions(device) else []
    return f"{pair.name} = {pair.changed.value(pair.name):g}" + (f" ({', '.join(beside)})" if beside else "")


def _finding(
    s: Survey,
    rule: str,
    magnitude: float,
    pair: Pair,
    quantity: str,
    text: str,
    expected: float,
    simulated: float,
    severity: Severity | None = None,
) -> Iterator[Finding]:
    if s.breaks(rule, magnitude):
        one = _figures(s)[pair.plain][quantity]
        x = np.array(
            [pair.plain.get(pair.name, s.device.parameters.get(pair.name) or 0), pair.changed.value(pair.name)]
        )
        x[0] = 1 if pair.name in ("m", "nf") else x[0]
        lines = {"simulated": np.array([one, simulated]), "expected": np.array([one, expected])}
        curves = Curves(pair.name, x, f"{quantity} ({unit_of(quantity)})", lines)
        size, (temp,) = (pair.plain.w, pair.plain.l), s.readings["layout"].grid.temps
        yield s.finding(rule, magnitude, quantity, text, size, temp, curves, severity)
