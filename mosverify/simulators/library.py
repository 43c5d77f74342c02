"""A library's devices, made ready for ngspice."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mosverify.errors import InputError, SetupError, unknown
from mosverify.files import read_bytes
from mosverify.osdi.compiler import compile_file
from mosverify.simulators.device import SpiceDevice
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice import netlist
from mosverify.spice.devices import Bin, Description, Span, compiled_module, device_names
from mosverify.spice.library import Library, speed
from mosverify.spice.subset import needed
from mosverify.spice.text import Reader, Statement
from mosverify.transistor import Points, Polarity

_BIN_TOLERANCE = 1e-9  # ngspice's own


@dataclass(frozen=True)
class LibraryDevice:
    """One device in one corner. `Ngspice(device.spice)` is its `Transistor`."""

    name: str
    section: str
    """The corner; empty for a library without sections."""
    polarity: Polarity
    vdd: float
    vdd_source: str
    w: Span
    """The least and the greatest drawn width, in metres."""
    l: Span
    bins: tuple[Bin, ...] = field(repr=False)
    spice: SpiceDevice = field(repr=False)
    statements: tuple[Statement, ...] = field(repr=False)
    """What `spice` is made of, with files and lines."""
    open_ended: bool = False
    """Its outer bins go on past `w` and `l`, as those that `.if` chooses do."""

    @property
    def parameters(self) -> set[str]:
        """What an instance of a subcircuit can set. A bare model has none."""
        headers = [s for s in self.statements if s.keyword == ".subckt" and s.words[0] == self.spice.name]
        return set(netlist.build(self.statements).subcircuits[self.spice.name][0].values().texts) if headers else set()

    @property
    def label(self) -> str:
        return f"{self.name} ({self.section})" if self.section else self.name

    def bin_at(self, w: float, l: float) -> str:
        return next((each.name for each in self.bins if each.holds(w, l)), "")

    def covers(self, w: float, l: float) -> bool:
        """Whether ngspice has a model for this size."""
        if self.open_ended:
            w, l = (min(max(size, low), high) for size, (low, high) in ((w, self.w), (l, self.l)))
        near = (-_BIN_TOLERANCE, 0, _BIN_TOLERANCE)
        return not self.bins or any(self.bin_at(w + dw, l + dl) for dw in near for dl in near)


def load_device(library: Library) -> LibraryDevice:
    """The device in the one corner that `library` names, with every random draw at its nominal value."""
    return load_devices(library, [library.device])[0]


def load_devices(library: Library, names: Sequence[str]) -> list[LibraryDevice]:
    """Several devices of one corner. They share `spice.definitions` and `spice.osdi`, so one deck can hold them."""
    corners = _corners(library, names[0].lower())
    if len(corners) > 1:
        raise InputError(f"The sections {', '.join(corners)} are corners of {names[0]}, and only one can be used here.")
    ((section, top),) = corners.items()
    return _load(library, names, section, top)


def load_corners(library: Library) -> list[LibraryDevice]:
    """The device in each of its corners."""
    corners = _corners(library, library.device.lower())
    return [_load(library, [library.device], section, top)[0] for section, top in corners.items()]


def _corners(library: Library, device: str) -> dict[str, netlist.Subcircuit]:
    reader, file = Reader(), Path(library.file)
    first = [statement for path in library.includes for statement in reader.read(Path(path))]
    if not library.sections:
        return {"": netlist.build(first + reader.read(file))}
    read = {section.lower(): reader.read(file, section) for section in library.sections}
    if len(read) == 1:
        return {section: netlist.build(first + statements) for section, statements in read.items()}
    corners = _corner_names({section: netlist.build(statements) for section, statements in read.items()}, device)
    return {
        corner: netlist.build(first + [s for name in read if name == corner or name not in corners for s in read[name]])
        for corner in corners
    }


def _corner_names(alone: Mapping[str, netlist.Subcircuit], device: str) -> list[str]:
    """The sections that each define the device or, where it stands elsewhere, that set the same parameters."""
    defining = [section for section, top in alone.items() if device in top.subcircuits or device in top.models]
    if len(defining) > 1:
        return defining
    names = {section: top.values().texts.keys() for section, top in alone.items()}
    rivals = [(a, b) for a, b in itertools.permutations(alone, 2) if names[a] & names[b]]
    for a, b in rivals:
        if a in defining and speed(a) and speed(b) and speed(a) != speed(b):
            raise InputError(
                f"The section {b} sets parameters of {a}, but only {a} defines {device}, so they are not two corners. "
                "Put the device into a section of its own, and give that with --section too."
            )
    others = [a for a, b in rivals if a not in defining and b not in defining]
    return list(dict.fromkeys(others)) or defining or list(alone)[:1]


def _load(library: Library, names: Sequence[str], section: str, top: netlist.Subcircuit) -> list[LibraryDevice]:
    for name in names:
        if name.lower() not in top.subcircuits and name.lower() not in device_names(top):
            raise InputError(_not_found(library, name, section, top))
    statements = needed(top, [name.lower() for name in names])
    options = netlist.options(top)
    descriptions = [Description(top, name.lower(), options.get("scale", 1.0), library.least_size) for name in names]
    osdi, statements = _compiled_models(library, statements, {m for d in descriptions for m in d.live_models})
    lines = [f".option {name}={value!r}" for name, value in options.items()] + [s.text for s in statements]
    shared = SpiceDevice("\n".join(lines), "", osdi=osdi, hspice=library.compat == "hspice")
    devices = []
    for name, found in zip(names, descriptions, strict=True):
        spice = replace(shared, name=found.name, letter=found.letter, unit=found.unit)
        vdd, source = (library.vdd, "--vdd") if library.vdd else found.supply()
        w, l = found.span("w"), found.span("l")
        polarity = found.polarity() or _polarity_by_trial(spice, w[1], l[1], vdd)
        devices.append(
            LibraryDevice(
                name, section, polarity, vdd, source, w, l, found.bins, spice, tuple(statements), found.open_ended
            )
        )
    return devices


def _not_found(library: Library, name: str, section: str, top: netlist.Subcircuit) -> str:
    where = f"section {section} of {library.file}" if section else str(library.file)
    sections = [] if library.sections else Reader().sections(Path(library.file))
    choose = f" Choose a section with --section: {', '.join(sections[:40])}." if sections else ""
    if devices := device_names(top):
        return unknown(f"device of {where}", name, devices) + choose
    return f"{where} defines no MOSFET{' outside its sections' if sections else ''}.{choose}"


def _compiled_models(
    library: Library, statements: list[Statement], live: set[Statement]
) -> tuple[tuple[Path, ...], list[Statement]]:
    """The OSDI files to load. A model that no size uses is left out if its module is missing."""
    users = {s: module for s in statements if s.keyword == ".model" and (module := compiled_module(s))}
    file = Path(library.file)
    given = [compile_file(path) if path.suffix == ".va" else path for path in map(Path, library.osdi)]
    own = (library.device.lower(), file.stem.lower())
    beside = sorted(file.parent.glob("*.osdi"), key=lambda path: (path.stem.lower() not in own, path))
    providers: dict[str, Path] = {}
    for path in given or (beside if users else []):
        content = read_bytes(path).lower()
        for module in set(users.values()) - providers.keys():
            # Its name is looked for among the file's strings, because loading a file runs its code.
            if re.search(rb"(?<!\w)" + re.escape(module.encode()) + b"\0", content):
                providers[module] = path
    missing = {statement: module for statement, module in users.items() if module not in providers}
    if live & missing.keys():
        raise SetupError(_missing_modules(library, missing, live))
    return tuple(dict.fromkeys(sorted(providers.values()))), [s for s in statements if s not in missing]


def _missing_modules(library: Library, missing: Mapping[Statement, str], live: set[Statement]) -> str:
    first = {module: model for model, module in reversed(list(missing.items()))}
    used = {module for model, module in missing.items() if model in live}
    listed = [
        f"{module} ({model.place}{'' if module in used else '; not used with the default instance parameters'})"
        for module, model in sorted(first.items())
    ]
    looked = "No file given with --osdi holds them" if library.osdi else "No .osdi file beside the library holds them"
    return (
        f"{library.device} needs compiled Verilog-A models that are missing: {' and '.join(listed)}. {looked}. "
        "Get them from the library's maker, and pass each as --osdi FILE.osdi, or as --osdi FILE.va to have "
        "OpenVAF compile it."
    )


def _polarity_by_trial(spice: SpiceDevice, w: float, l: float, vdd: float) -> Polarity:
    """For a device that does not say: the sign of gate voltage that turns it on."""
    with Ngspice(spice) as transistor:
        up, down = abs(transistor.currents(Points.of(w=w, l=l, vg=[vdd, -vdd], vd=[0.05, -0.05]))[:, 0])
    if not (up > 2 * down or down > 2 * up):
        raise InputError(f"{spice.name} does not switch with its gate. Is it a MOSFET with the pins d g s b?")
    return "n" if up > down else "p"
