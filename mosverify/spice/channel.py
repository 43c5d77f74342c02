"""The transistor inside a subcircuit, and which of a library's definitions are MOSFETs."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from mosverify.spice.expressions import Values
from mosverify.spice.foreign import ForeignLevel
from mosverify.spice.library import Compat
from mosverify.spice.netlist import MAX_SUBCIRCUIT_DEPTH, Subcircuit, is_element
from mosverify.spice.pins import are_named, wiring
from mosverify.spice.text import Statement
from mosverify.transistor import Polarity

MOS_TYPES = {"nmos", "pmos", "vdmos", "vdmosn", "vdmosp", "nsoi", "psoi"}
_OTHER_TYPES = {
    "d", "r", "res", "c", "l", "npn", "pnp", "njf", "pjf", "nmf", "pmf", "sw", "csw", "urc", "ltra", "txl", "cpl",
    "nhfet", "phfet", "vswitch", "iswitch", "cap", "ind",
}  # fmt: skip
_OTHER_MODULES = re.compile(r"r[23]_?cmc|mosvar|juncap|dio|vbic|hicum|mextram|bjt|^cap|^res|^ind|varactor|rram|reram")
_MOS_WORDS = re.compile(r"^\S*(psp|bsim|ekv|hisim|soi|mos|fet|cmg|mm\d)|\b(type|tox[eo]?|eot|vth0|vto|hfin) ?=")
_FAMILIES = {
    1: "level 1", 2: "level 2", 3: "level 3", 4: "BSIM1", 5: "BSIM2", 6: "level 6", 9: "level 9", 8: "BSIM3",
    49: "BSIM3", 14: "BSIM4", 54: "BSIM4", 10: "BSIM-SOI", 55: "BSIM-SOI", 56: "BSIM-SOI", 57: "BSIM-SOI",
    58: "BSIM-SOI", 60: "SOI3", 68: "HiSIM", 73: "HiSIM-HV",
}  # fmt: skip
_PSPICE_FAMILIES = {7: "BSIM3", 8: "BSIM4"}
_OXIDES = {"l": 50, "w": 200}  # thicknesses in the shortest channel, and in a narrow one
_OFFSETS = {"l": ("lint", "dlc", "ld", "lap"), "w": ("wint", "dwc", "wd", "wot")}


@dataclass(frozen=True)
class InnerTransistor:
    """One transistor of a device, with the parameters that it sees."""

    element: Statement | None
    models: list[Statement]
    values: Values
    nodes: tuple[str, ...] = ()
    """Drain, gate and source, by the names that they have in the outermost subcircuit."""

    def number(self, *names: str) -> float | None:
        given = self.models[0].parameters
        return next((self.values.get(given[name]) for name in names if name in given), None)

    def oxide(self) -> float | None:
        thickness = self.number("toxe", "toxo", "tox", "eot")
        return thickness and (thickness * 1e-6 if thickness > 1e-4 else thickness)  # BSIM1 gives microns

    def likely_least(self, axis: str) -> float:
        """By the oxide, as processes scale; and well clear of the model's own offsets."""
        offset = max(self.number(name) or 0 for name in _OFFSETS[axis])
        lost = 2 * offset - (self.number(f"x{axis}") or 0) + 1e-6 * (self.number(f"d{axis}") or 0)
        oxide = self.oxide()
        return max(_OXIDES[axis] * oxide, 1.8 * lost) if oxide else math.inf

    def polarity(self) -> Polarity | None:
        _, kind, *flags = self.models[0].words
        if kind in MOS_TYPES:
            is_p = kind in ("pmos", "psoi", "vdmosp") or (kind == "vdmos" and "pchan" in self.models[0].text.split())
            return "p" if is_p or "pchan" in flags else "n"
        return {1.0: "n", -1.0: "p"}.get(self.number("type") or 0)  # type: ignore[return-value]

    def family(self, compat: Compat | None = None) -> str:
        """The model's equations: `BSIM4`, `VDMOS`, or the name of a Verilog-A module."""
        model = self.models[0]
        if model.words[1].startswith("vdmos"):
            return "VDMOS"
        level = int(self.number("level") or 1)
        families = _FAMILIES | _PSPICE_FAMILIES if compat == "pspice" else _FAMILIES
        if known := compiled_module(model) or families.get(level):
            return known
        raise ForeignLevel(model, level)


def compiled_module(model: Statement) -> str | None:
    """The Verilog-A module that a `.model` line needs; None for the types that SPICE has built in."""
    return None if model.words[1] in MOS_TYPES | _OTHER_TYPES else model.words[1]


def looks_like_a_mosfet(model: Statement) -> bool:
    """For a model that no transistor's line names, so that its type or its parameters have to tell."""
    return is_mos_model(model) and bool(not compiled_module(model) or _MOS_WORDS.search(model.text.split(" ", 2)[2]))


def is_mos_model(model: Statement) -> bool:
    module = compiled_module(model)
    return not _OTHER_MODULES.search(module) if module else model.words[1] in MOS_TYPES


class Contents:
    """What one instance of a subcircuit holds, once its `.if` blocks are decided."""

    def __init__(self, scope: Subcircuit, values: Values) -> None:
        assert scope.header
        self.pins = scope.header.words[1:]
        self.models: set[Statement] = set()
        self.links: list[set[str]] = []
        """The pairs of nodes that a resistor or a source joins."""
        self.has_sources = False
        """Behavioural ones, which may stand for a channel."""
        self.lacks_a_model = False
        transistors = list(self._walk(scope, values, dict(zip(self.pins, self.pins, strict=True)), 0))
        # Those with two terminals joined are capacitors or clamps.
        self.channels = [each for each in transistors if len(set(each.nodes)) == 3]
        self.traced = self._traced()
        """The order of a part's three pins, if its one transistor shows it."""
        self.wiring = wiring(self.pins, self.traced or "dgs")
        gate = self.pins[max(self.wiring.find("g"), 0)]
        self.channels.sort(key=lambda each: gate not in self.steps_from(each.nodes[1]))

    def steps_from(self, node: str) -> dict[str, int]:
        """The nodes that are joined to this one, each with the least number of links between the two."""
        steps = {node: 0}
        while more := {other for link in self.links if link & steps.keys() for other in link} - steps.keys():
            steps |= dict.fromkeys(more, max(steps.values()) + 1)
        return steps

    def _traced(self) -> str:
        if len(self.pins) != 3 or len(self.channels) != 1:
            return ""
        steps = dict(zip("dgs", map(self.steps_from, self.channels[0].nodes), strict=True))
        costs = {
            "".join(order): sum(steps[end].get(pin, math.inf) for end, pin in zip(order, self.pins, strict=True))
            for order in itertools.permutations("dgs")
        }
        nearest = min(costs, key=costs.__getitem__)
        return nearest if costs[nearest] < math.inf else ""

    def _walk(
        self, scope: Subcircuit, values: Values, outside: Mapping[str, str], depth: int
    ) -> Iterator[InnerTransistor]:
        chosen = [each for each in scope.outwards() if each.has_conditions]
        unread = {s for each in chosen for s in {*each.statements} - {*each.active(values)}}
        for element in (s for s in scope.statements if is_element(s) and s not in unread):
            nodes = [outside.get(word, f"{id(outside)}.{word}") for word in element.words[:-1] or element.words]
            if element.keyword[0] == "x":
                inner = scope.find_subcircuit(element.words[-1])
                if inner and inner.header and depth < MAX_SUBCIRCUIT_DEPTH:
                    given = {name: x for name, text in element.assignments if (x := values.get(text)) is not None}
                    pins = dict(zip(inner.header.words[1:], nodes, strict=False))
                    yield from self._walk(inner, inner.values(values, given), pins, depth + 1)
                continue
            if element.keyword[0] in "rlvbe":
                self.links.append({outside.get(word, f"{id(outside)}.{word}") for word in element.words[:2]})
            models = [model for model in scope.models_of(element) if model not in unread]
            self.models.update(models)
            self.has_sources |= element.keyword[0] in "bg"
            self.lacks_a_model |= element.keyword[0] == "m" and not models
            if models and element.keyword[0] in "mn" and len(nodes) >= 3 and is_mos_model(models[0]):
                yield InnerTransistor(element, models, values, tuple(nodes[:3]))


def why_not_a_mosfet(scope: Subcircuit, outer: Values) -> str:
    """Nothing, for a subcircuit that designers place as one transistor."""
    assert scope.header
    pins = scope.header.words[1:]
    if not 3 <= len(pins) <= 6:
        return f"it has {len(pins)} pins"
    values = scope.values(outer)
    contents, named = Contents(scope, values), are_named(pins)
    if not contents.channels:
        chooses_by_size = scope.has_conditions and {"w", "l"} <= values.texts.keys()
        if named and (contents.has_sources or contents.lacks_a_model or chooses_by_size):
            return ""
        return "its transistor's model is not defined" if contents.lacks_a_model else "it holds no transistor"
    if named or contents.traced:
        return ""
    gates = {pin for each in contents.channels for pin in pins if pin in contents.steps_from(each.nodes[1])}
    drain, gate, source = (contents.steps_from(node).keys() for node in contents.channels[0].nodes)
    if len(pins) == 6 and gates - gate:
        return "it holds several transistors. Wrap each in a subcircuit with the pins d g s"
    wired = pins[1] in gate and (pins[0] in drain | source or pins[2] in drain | source)
    if wired and len({each.polarity() for each in contents.channels}) == 1:
        return ""
    return "it is a circuit, or its pins are not drain, gate and source"


def mosfets(top: Subcircuit) -> list[str]:
    """The subcircuits that are MOSFETs, and the MOS models that no subcircuit wraps."""
    outer, scopes = top.globals, {name: definitions[0] for name, definitions in top.subcircuits.items()}
    names = [name for name, scope in scopes.items() if not why_not_a_mosfet(scope, outer)]
    elements = {name: list(filter(is_element, scope.statements)) for name, scope in scopes.items()}
    # A part such as `nch_base` or `nch_bin1` is judged through the device that calls it.
    parts = {e.words[-1] for name in scopes for e in elements[name] if e.words[-1].startswith(name + "_")}
    sized = [name for name, scope in scopes.items() if name in names or {"w", "l"} & scope.values().texts.keys()]
    wrapped = {e.words[-1] for name in sized for e in elements[name]}
    bare = [
        name for name, models in top.models.items() if not re.search(r"\.\d+$", name) and looks_like_a_mosfet(models[0])
    ]
    return [name for name in names if name not in parts] + [n for n in bare if n not in wrapped and n not in scopes]
