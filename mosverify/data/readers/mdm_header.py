"""The header of an IC-CAP MDM file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from mosverify.data.device import CURRENTS, VOLTAGES
from mosverify.data.numbers import file_number
from mosverify.data.readers import facts, filenames, headings
from mosverify.data.readers.setups import setting
from mosverify.errors import at_line
from mosverify.instance import INSTANCE_PARAMETERS

Lines = list[tuple[int, str]]

_SWEEPS = ("LIN", "LOG", "LIST", "CON", "SYNC", "LSYNC", "SEG", "AC", "PULSE", "PWL", "SIN", "EXP", "SFFM", "HB")
_PARAMETER = re.compile(r"MAIN\.[A-Z]\w*", re.A)
_GROUND = ("GROUND", "GND", "0")
_FACTS = {
    headings.parameter(n): (f"MAIN.{n.upper()}", n.upper()) for n in (*INSTANCE_PARAMETERS, *headings.WELL_KNOWN)
} | {
    "w": ("MAIN.W", "W", "WG", "WIDTH"),
    "l": ("MAIN.L", "L", "LG", "LENGTH"),
    "m": ("MAIN.M", "M", "MULT"),
    "temp": ("TEMP", "TEMPERATURE"),
    "polarity": ("TYPE", "POLARITY"),
    "device": ("DEVICE_NAME",),
    "tox": ("OXIDE_THICKNESS",),  # TOX would be a model parameter, perhaps a mere default
    "pair": ("PAIR",),
    "wafer": ("WAFER",),
    "die_x": ("DIE_X",),
    "die_y": ("DIE_Y",),
}
SWEPT_FACTS = {spelling for name in _FACTS if facts.in_instance(name) or name == "temp" for spelling in _FACTS[name]}
_NOT_STATED = dict.fromkeys(["SD", "SC", "SCA", "SCB", "SCC", "NRD", "NRS"], 0.0) | {"LDRIFT1": 1e-6, "LDRIFT2": 1e-6}
"""What IC-CAP's modelling packages write into every header, where the user entered nothing."""


@dataclass
class _Input:
    mode: str = ""
    """V, I, F for a frequency, T for a time, and so on."""
    nodes: tuple[str, str] = ("", "")
    compliance: float | None = None
    count: int = 1
    constant: float | None = None
    by_user: bool = False
    follows: tuple[float, float, str] | None = None
    """The ratio to another input, the offset from it, and its name."""


@dataclass
class Header:
    channels: Mapping[str, str]
    inputs: dict[str, _Input] = field(default_factory=dict)
    values: dict[str, tuple[int, str]] = field(default_factory=dict)
    outputs: dict[str, list[str]] = field(default_factory=dict)
    """The mode and the nodes of each."""
    renamed: dict[str, str] = field(default_factory=dict)

    def name(self, written: str) -> str:
        """Ours for a voltage or a current; any other name stays."""
        name = headings.quantity(written, self.channels) or "?"
        name = name if name[0] in "vi" else written.lower()
        return self.renamed.get(name, name)

    @property
    def two_port(self) -> bool:
        """Whether it holds S-parameters or their like, at several frequencies."""
        frequencies = any(source.mode == "F" and source.constant is None for source in self.inputs.values())
        return frequencies and any(mode in ("S", "H", "Y", "Z", "K", "A") for mode, *_ in self.outputs.values())


def read_header(path: Path, lines: Lines, channels: Mapping[str, str]) -> Header:
    header, section = Header(channels), ""
    for number, line in lines:
        name, *words = line.split()
        try:
            if name.upper() in ("USER_INPUTS", "ICCAP_INPUTS", "ICCAP_OUTPUTS", "ICCAP_VALUES"):
                section = name.upper()
            elif section.endswith("_INPUTS"):
                header.inputs[header.name(name)] = replace(_input(words), by_user=section == "USER_INPUTS")
            elif section == "ICCAP_OUTPUTS":
                header.outputs[header.name(name)] = [word.upper() for word in [*words, "", "", ""][:3]]
            elif section == "ICCAP_VALUES":
                text = line[len(name) :].strip().removeprefix('"').removesuffix('"')
                header.values[name.upper()] = number, text.strip()
        except (ValueError, IndexError):
            raise at_line(path, number, f'the sweep of "{name}" cannot be read. Export the file again.') from None
    header.renamed = _names_by_node(header)
    header.inputs = {header.renamed.get(name, name): source for name, source in header.inputs.items()}
    return header


def _names_by_node(header: Header) -> dict[str, str]:
    """`v1` on node G is `vg`, unless some name contradicts its node: some labs use a bipolar's B, E, C and S."""
    nodes = {name: source.nodes for name, source in header.inputs.items() if source.mode == "V" and source.nodes[0]}
    at = {name: headings.terminal(high, {}) for name, (high, _) in nodes.items()}
    renamed = {name: name[:2] for name in nodes if name in ("vds", "vgs", "vbs")}  # the nodes say against what
    named = {name: name[1] for name in nodes if name in VOLTAGES or name in renamed}
    unknown = any(name not in (*VOLTAGES, *CURRENTS) for name in (*nodes, *header.outputs))
    if unknown and "g" in at.values() and all(at[name] == terminal for name, terminal in named.items()):
        renamed |= {name: f"v{at[name]}" for name in nodes if at[name] and not headings.quantity(name, {})}
        for name, (mode, high, low) in header.outputs.items():
            terminal = headings.terminal(low if high in _GROUND else high, {})
            if mode == "I" and terminal and not headings.quantity(name, {}):
                renamed[name] = f"i{terminal}"
    wanted = [*renamed.values(), *header.inputs, *header.outputs]
    return {old: new for old, new in renamed.items() if wanted.count(new) == 1}


def _input(words: list[str]) -> _Input:
    """Mode, nodes, unit and compliance (which a user input lacks), then the sweep."""
    upper = [word.upper() for word in words]
    at = next((i for i, word in enumerate(upper) if word in _SWEEPS), None)
    if at is None:
        raise ValueError
    source = (
        _Input("V", (upper[1], upper[2]), setting(words[at - 1], ""))
        if upper[0] == "V" and at > 3
        else _Input(upper[0])
    )
    if upper[at] == "CON":
        source.constant = file_number(words[at + 1])
    elif upper[at] == "SYNC":
        source.follows = file_number(words[at + 1]), file_number(words[at + 2]), words[at + 3]
    elif upper[at] in ("LIN", "LIST"):
        source.count = int(file_number(words[at + (4 if upper[at] == "LIN" else 2)]))
    elif upper[at] == "LOG" and upper[at + 5 : at + 6] in (["D"], ["O"]) and len(words) > at + 6:
        source.count = int(file_number(words[at + 6]))
    return source


def device_facts(path: Path, header: Header, swept: Mapping[str, float]) -> facts.Facts:
    """An input that the user swept, and that is no size or temperature, goes into the device's name."""
    stated: facts.Facts = {}
    if header.values.keys().isdisjoint(_FACTS["temp"]):  # beside a stated temperature, T may be a time
        swept = {"TEMP" if name == "T" else name: value for name, value in swept.items()}
    others = {headings.parameter(s[5:].lower()): (s,) for s in header.values if _PARAMETER.fullmatch(s)}
    for name, spellings in (others | _FACTS).items():
        written = next((s for s in spellings if s in swept or header.values.get(s, (0, ""))[1]), "")
        if written in swept:
            stated[name] = swept[written]
        elif written:
            number, text = header.values[written]
            try:
                stated[name] = facts.value(headings.Heading(name), text)
            except ValueError as error:
                if name in _FACTS and name != "polarity":  # TYPE has other uses, and a parameter may be a text
                    raise at_line(path, number, f"{written}: {error}. Mend the value.") from None
        if name in stated and stated[name] == _NOT_STATED.get(written.removeprefix("MAIN.")):
            del stated[name]
    if stepped := [f"{name}={value:g}" for name, value in swept.items() if name not in SWEPT_FACTS]:
        stated["device"] = " ".join([stated.get("device") or filenames.structure(path), *stepped])
    return stated
