"""From a library's files to its devices in their corners."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from mosverify.errors import InputError, unknown
from mosverify.sizes import Size
from mosverify.spice import netlist, placement
from mosverify.spice.channel import compiled_module, mosfets
from mosverify.spice.compiled import MissingModules, providers
from mosverify.spice.device import SpiceDevice
from mosverify.spice.devices import Description, Span
from mosverify.spice.draws import without_draws
from mosverify.spice.expressions import number
from mosverify.spice.foreign import on_verilog_a, with_ancestors
from mosverify.spice.library import Library, is_pattern, is_statistical, speed
from mosverify.spice.loaded import FIXED_SIZE, LibraryDevice
from mosverify.spice.netlist import Subcircuit
from mosverify.spice.parameters import switches_for_statistics, with_given
from mosverify.spice.pins import CASE, CASE_SOURCE
from mosverify.spice.subset import needed
from mosverify.spice.supply import BLIND_GUESS, Origin, infer_drain_rating
from mosverify.spice.text import Reader, Statement, for_simulator

_ANY_SIZE = (1e-6, 1e-6)  # stands for the size of a device that has none
_MOST_FINS = 16
_FIN_LENGTHS = (20e-9, 200e-9)


class Loader:
    """Reads each file once, however many devices and corners use it."""

    def __init__(self) -> None:
        self.reader = Reader()
        self._scopes: dict[tuple[object, ...], Subcircuit] = {}

    def expand(self, library: Library) -> list[Library]:
        """One for each MOSFET that its `device` matches, with each pattern among its sections spelt out."""
        if any(map(is_pattern, library.sections)):
            present = self.reader.roots(Path(library.file))
            matches = {p: [s for s in present if fnmatchcase(s, p.lower())] for p in library.sections if is_pattern(p)}
            for pattern in (pattern for pattern, matching in matches.items() if not matching):
                raise InputError(unknown(f"section of {library.file}", pattern, present))
            library = replace(library, sections=[s for p in library.sections for s in matches.get(p, [p])])
        if not is_pattern(library.device):
            return [library]
        tops = [self.scope(library, [section]) for section in library.sections] or [self.scope(library, [])]
        names = dict.fromkeys(name for top in tops for name in mosfets(top))
        if chosen := [name for name in names if fnmatchcase(name, library.device.lower())]:
            return [replace(library, device=name) for name in chosen]
        for fault in (fault for top in tops for fault in top.faults.values()):
            raise fault
        raise InputError(self._not_found(library, library.device, "", list(names)))

    def corners(self, library: Library, to_run: bool = True) -> list[LibraryDevice]:
        """The device in each of its corners. What had to be guessed is guessed once, in the typical corner.

        Unless it is `to_run`, its Verilog-A may be missing.
        """
        devices = [
            self._load(library, [library.device], *corner, to_run)[0] for corner in self._corners(library).items()
        ]
        main = typical(devices)
        spans = {axis: _common([getattr(each, axis) for each in devices if not each.bins]) for axis in "wl"}
        if main.size_source.guessed or None in spans.values():
            spans = {"w": main.w, "l": main.l}
        devices = [each if each.bins or main.bins else replace(each, **spans) for each in devices]  # type: ignore[arg-type]
        shared = ("vdd", "vdd_source", "drain_rating", "drain_source", "temperatures", "temperature_source")
        return [replace(each, **{name: getattr(main, name) for name in shared}) for each in devices]

    def devices(self, library: Library, names: Sequence[str]) -> list[LibraryDevice]:
        """Several devices of one corner. They share `spice.definitions` and `spice.osdi`, so one deck can hold them."""
        corners = self._corners(replace(library, device=names[0]))
        if len(corners) > 1:
            listed = ", ".join(corners)
            raise InputError(f"The sections {listed} are corners of {names[0]}, and only one can be used here.")
        ((section, top),) = corners.items()
        return self._load(library, names, section, top)

    def scope(self, library: Library, sections: Sequence[str]) -> Subcircuit:
        """Its includes, and then these sections, or the whole file."""
        key = (library.file, library.includes, library.osdi, tuple(library.params.items()), tuple(sections))
        if key not in self._scopes:
            statements = [statement for path in library.includes for statement in self.reader.read(Path(path))]
            for section in sections or [None]:  # type: ignore[list-item]
                statements += self.reader.read(Path(library.file), section)
            statements = with_given(statements, library.params, Path(library.file)) if library.params else statements
            self._scopes[key] = netlist.build(on_verilog_a(with_ancestors(statements), library))
        return self._scopes[key]

    def _corners(self, library: Library) -> dict[str, Subcircuit]:
        sections = list(dict.fromkeys(section.lower() for section in library.sections))
        if library.corners:
            return {name: self.scope(replace(library, file=file), sections) for name, file in library.corners.items()}
        if len(sections) < 2:
            return {"".join(sections): self.scope(library, sections)}
        alone = {section: self.scope(replace(library, includes=(), params={}), [section]) for section in sections}
        corners = _corner_names(alone, library.device.lower())
        return {c: self.scope(library, [s for s in sections if s == c or s not in corners]) for c in corners}

    def _load(
        self, library: Library, names: Sequence[str], section: str, top: Subcircuit, to_run: bool = True
    ) -> list[LibraryDevice]:
        for name in (name for name in names if not top.defines(name.lower())):
            absent = InputError(self._not_found(library, name, section, mosfets(top)))
            raise next(iter(top.faults.values()), absent)
        statements = needed(top, [name.lower() for name in names])
        options = netlist.options(top)
        descriptions = [Description(top, name.lower(), options.get("scale", 1.0), library) for name in names]
        families = [description.family for description in descriptions]
        modules = {s: module for s in statements if s.keyword == ".model" and (module := compiled_module(s))}
        compiled = providers(library, set(modules.values()))
        # A model that no size uses is left out if its module is missing.
        missing = {statement: module for statement, module in modules.items() if module not in compiled}
        live = {model for description in descriptions for model in description.live_models}
        if to_run and live & missing.keys():
            raise MissingModules(library, missing, live)
        statements = [statement for statement in statements if statement not in missing]
        lines = [f".option {name}={value!r}" for name, value in options.items()]
        lines += [CASE_SOURCE] if any(CASE in each.wiring for each in descriptions) else []
        lines += without_draws(statements)
        osdi = tuple(sorted(set(compiled.values())))
        shared = SpiceDevice(for_simulator("\n".join(lines)), "", osdi=osdi, compat=library.compat)
        settings = tuple(s for s in top.active(top.globals) if s.keyword in (".temp", ".option"))
        to_switch = switches_for_statistics(statements, [*library.params, *self._set_by_sections(Path(library.file))])
        devices = []
        for name, described, family in zip(names, descriptions, families, strict=True):
            spice = placement.placed(described, shared, compiled)
            polarity = described.channel and described.channel.polarity()
            vdd, vdd_source = _supply(described, spice)
            drain_rating, drain_source = _drain_rating(described, vdd)
            if drain_rating and described.scope and "l" in placement.unused(described.scope):
                spice = spice.without("l")  # a drain-extended device comes in one length
            fixed_sizes = described.fixed_sizes() if {"w", "l"} <= {*(spice.takes or ())} else ()
            w, l, size_source = _sizes(described, spice, fixed_sizes)
            temperatures, temperature_source = described.temperatures(options.get("tnom"))
            declared = placement.declared(described.scope) if described.scope else ()
            device = LibraryDevice(
                name=replace(library, device=name).label,
                section=section,
                polarity=polarity or "n",
                vdd=vdd,
                vdd_source=vdd_source,
                w=w,
                l=l,
                bins=described.bins if "l" in (spice.takes or ()) else (),
                spice=spice,
                statements=tuple(statements),
                open_ended=described.open_ended,
                size_source=size_source,
                family=family,
                polarity_source="the model" if polarity else "",
                fixed_sizes=fixed_sizes,
                drain_rating=drain_rating,
                drain_source=drain_source,
                temperatures=temperatures,
                temperature_source=temperature_source,
                given=library.params,
                statistics_switches=to_switch,
                unused=described.header.unused,
                parameters={each: described.default(each) for each in declared},
                switches=_switches(described, missing),
                settings=settings,
                subcircuit=described.scope,
                unreadable=tuple(map(str, top.faults.values())),
            )
            devices.append(device)
        return devices

    def _set_by_sections(self, path: Path) -> set[str]:
        """The parameters that some section of the file gives a value other than 0."""
        lines = [statement for statement in self.reader.in_sections(path) if statement.keyword == ".param"]
        return {name for line in lines for name, text in line.assignments if number(text) != 0}

    def _not_found(self, library: Library, name: str, section: str, devices: list[str]) -> str:
        where = f"section {section} of {library.file}" if section else str(library.file)
        sections = [] if library.sections else self.reader.roots(Path(library.file))
        choose = f" Choose a section with --section: {', '.join(sections[:40])}." if sections else ""
        if devices:
            return unknown(f"device of {where}", name, devices) + choose
        return f"{where} defines no MOSFET{' outside its sections' if sections else ''}.{choose}"


def typical(corners: Sequence[LibraryDevice]) -> LibraryDevice:
    """The typical corner, or else the first."""
    return min(corners, key=lambda each: (is_statistical(each.section), speed(each.section) != "typical"))


def _common(spans: list[Span]) -> Span | None:
    low, high = max((low for low, _ in spans), default=1), min((high for _, high in spans), default=0)
    return (low, high) if low <= high else None


def _sizes(described: Description, spice: SpiceDevice, fixed: Sequence[Size]) -> tuple[Span, Span, Origin]:
    if fixed:
        widths, lengths = zip(*fixed, strict=True)
        source = Origin("the list", given=True) if described.library.sizes else Origin("the bins")
        return (min(widths), max(widths)), (min(lengths), max(lengths)), source
    (w, w_source), (l, l_source) = (
        described.span(axis) if axis in (spice.takes or ()) else (_ANY_SIZE, FIXED_SIZE) for axis in "wl"
    )
    if spice.fin:
        w, w_source = (spice.fin, _MOST_FINS * spice.fin), FIXED_SIZE
        if l_source.guessed:
            least = described.unit * (described.default("l") or 0) or _FIN_LENGTHS[0]
            l, l_source = (least, max(_FIN_LENGTHS[1], 2 * least)), BLIND_GUESS
    # The less certain source speaks for both.
    by_width = l_source == FIXED_SIZE or (w_source.guessed and not l_source.guessed)
    return w, l, w_source if by_width else l_source


def _supply(described: Description, spice: SpiceDevice) -> tuple[float, Origin]:
    volts, source = described.supply()
    if source == BLIND_GUESS and spice.fin:
        return 0.8, source
    if source == BLIND_GUESS and not described.channel and "b" not in spice.pins:
        return 5.0, source  # a vendor's part, made of behavioural sources
    return volts, source


def _drain_rating(described: Description, vdd: float) -> tuple[float, Origin]:
    """0 where it is no higher than the supply."""
    if given := described.library.vds_max:
        return given if given > vdd else 0.0, Origin("--vds-max", given=True)
    inferred = None if described.fitted else infer_drain_rating(described.name, described.channel, vdd)
    return inferred or (0.0, BLIND_GUESS)


def _switches(described: Description, missing: Mapping[Statement, str]) -> dict[str, str]:
    """Each with the missing Verilog-A module that its other setting needs, if any."""
    switches = {}
    for name in placement.switches(described):
        flipped = described.channel_with({name: 1 - (described.default(name) or 0)})
        switches[name] = missing.get(flipped.models[0], "") if flipped else ""
    return switches


def _corner_names(alone: Mapping[str, Subcircuit], device: str) -> list[str]:
    """The sections that each define the device or, where it stands elsewhere, that set the same parameters."""
    defining = [section for section, top in alone.items() if top.defines(device)]
    if len(defining) > 1:
        return defining
    names = {section: top.globals.texts.keys() for section, top in alone.items()}
    rivals = [(a, b) for a, b in itertools.permutations(alone, 2) if names[a] & names[b]]
    for a, b in rivals:
        if a in defining and speed(a) and speed(b) and speed(a) != speed(b):
            raise InputError(
                f"The section {b} sets parameters of {a}, but only {a} defines {device}, so they are not two corners. "
                "Put the device into a section of its own, and give that with --section too."
            )
    others = [a for a, b in rivals if a not in defining and b not in defining]
    return list(dict.fromkeys(others)) or defining or list(alone)[:1]
