"""A PDK's MOSFETs, each with what it takes to run it, and a trial in ngspice."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from mosverify.errors import InputError, SimulatorError
from mosverify.files import publish, read_bytes, read_text
from mosverify.osdi.compiler import compile_text
from mosverify.qa.grid import FEW_BINS
from mosverify.qa.listing import DEVICE_FAULTS
from mosverify.qa.running import Runner, cannot_simulate
from mosverify.simulators.library import with_polarity
from mosverify.spice.channel import mosfets, why_not_a_mosfet
from mosverify.spice.compiled import MissingModules, names_in
from mosverify.spice.library import Library, is_mismatch, is_statistical, sibling_corners, speed
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.loading import Loader, typical
from mosverify.spice.netlist import Subcircuit
from mosverify.spice.text import Undefined
from mosverify.spice.tree import PdkFolder, SpiceFile

_MAX_NEEDS = 20  # files and sections that one device may need beside its own
_MAX_UNNAMED = 8  # corners, where no name says which they are


@dataclass
class Candidate:
    """One MOSFET. `device` is its typical corner, if that could be read."""

    library: Library
    device: LibraryDevice | None = None
    problem: str = ""
    """Why it cannot be run."""
    why: dict[str, str] = field(default_factory=dict)
    """Where the library's `sections`, `includes`, `osdi` and `compat` come from."""
    remarks: list[str] = field(default_factory=list)


def choose_sections(sections: Sequence[str]) -> tuple[list[str], list[str]]:
    """The corners, and the statistical sections about the typical one. Of several of a kind, the shortest name wins."""
    corners: dict[object, str] = {}
    varied: dict[bool, str] = {}
    for name in sorted(sections, key=lambda name: (speed(name) != "typical", len(name))):
        if is_statistical(name):
            if speed(name) in (None, "typical"):
                varied.setdefault(is_mismatch(name), name)
        elif kind := speed(name):
            words = [word for word in re.findall("[a-z]+", name) if speed(word)]
            corners.setdefault(words[0] if kind == "skewed" else kind, name)
    plain = [name for name in sections if name in corners.values()]
    plain = plain or [name for name in sections if not is_statistical(name)][:_MAX_UNNAMED]
    return plain, [name for name in sections if name in varied.values()]


class Search:
    """`out` gets the compiled Verilog-A. Nothing else is written."""

    def __init__(self, tree: PdkFolder, out: Path, runner: Runner) -> None:
        self.tree, self.out, self.runner, self.loader = tree, out, runner, Loader()
        self.passed_over: dict[str, str] = {}
        """Subcircuits that were taken for something else than a MOSFET, and files that were not read, with why."""
        self._compiled: dict[str, tuple[Path | None, str]] = {}
        for path in tree.spectre:
            self.passed_over[self._name(path)] = "it is Spectre syntax, which is not read"

    def run(self) -> list[Candidate]:
        """A file without sections counts only for what the libraries with sections do not define."""
        libraries, candidates = self.tree.libraries(), list[Candidate]()
        known = {name for top in libraries if top.has_sections for f in self.tree.reached(top) for name in f.names}
        for file in libraries:
            is_spare = bool(known) and not file.has_sections
            if is_spare and all(each.names <= known for each in self.tree.reached(file)):
                continue
            for each in self._in_file(file, is_spare, known if is_spare else set()):
                if is_spare and each.problem and not each.device:
                    self.passed_over[self._name(file.path)] = "no library includes it, and it cannot be read alone"
                    continue
                if any(other.library.device == each.library.device for other in candidates):
                    each.library = replace(each.library, tag=self._name(file.path))
                candidates.append(each)
        return candidates

    def _in_file(self, file: SpiceFile, is_spare: bool, known: set[str]) -> Iterator[Candidate]:
        whole = Library(file.path, "*")
        scopes: dict[str, Subcircuit] = {}
        try:
            sections = self.loader.reader.roots(file.path)
        except InputError as error:
            yield Candidate(whole, problem=str(error))
            return
        unreadable: dict[str, str] = {}
        for section in [*sorted(sections, key=lambda name: speed(name) != "typical"), ""]:
            self.runner.progress(f"Reading {file.path.name} {section}", len(scopes), len(sections) + 1)
            try:
                scopes[section] = self.loader.scope(whole, [section] if section else [])
            except InputError as error:
                unreadable[section] = str(error)
        names = [name for name in self._mosfets(scopes) if name not in known]
        for section in list(unreadable)[:1] if not names else ():
            yield Candidate(replace(whole, sections=[section] if section else []), problem=unreadable[section])
        compat, why = self._compat(file.path, scopes)
        for i, name in enumerate(names):
            self.runner.progress(f"Trying {name}", i, len(names))
            # A corner that cannot be read stays in the list, so that it does not pass unseen.
            defining = [s for s in sections if s in scopes and scopes[s].defines(name)]
            lost = [s for s in unreadable if s and any(sibling_corners(s, other) for other in defining)]
            candidate = Candidate(Library(file.path, name, compat=compat), why={"compat": why} if compat else {})
            yield self._settle(candidate, [s for s in sections if s in defining or s in lost], scopes, is_spare)

    def _mosfets(self, scopes: dict[str, Subcircuit]) -> list[str]:
        """Each name is judged in the first section that has it."""
        names, seen = list[str](), set[str]()
        for top in scopes.values():
            if fresh := {*top.subcircuits, *top.models} - seen:
                transistors, outer = mosfets(top), top.values()
                names += [name for name in transistors if name in fresh]
                for name in sorted(fresh & top.subcircuits.keys() - {*transistors}):
                    self.passed_over[name] = (
                        why_not_a_mosfet(top.subcircuits[name][0], outer) or "it is part of a device"
                    )
                seen |= fresh
        return names

    def _compat(self, path: Path, scopes: dict[str, Subcircuit]) -> tuple[Literal["hspice"] | None, str]:
        if start := self.tree.hspice_request(path):
            return "hspice", f"{self._name(start)} sets ngbehavior"
        inner = (scope for top in scopes.values() for definitions in top.subcircuits.values() for scope in definitions)
        if any(len(models) > FEW_BINS for scope in inner for models in scope.models.values()):
            return (
                "hspice",
                "A GUESS: its subcircuits hold many bins, which ngspice sorts out quickly only in this mode",
            )
        return None, ""

    def _settle(
        self, candidate: Candidate, defining: list[str], scopes: dict[str, Subcircuit], is_spare: bool
    ) -> Candidate:
        corners, varied = choose_sections(defining)
        corners, varied = (corners, varied) if corners else (varied, [])
        candidate.library = replace(candidate.library, sections=corners)
        if defining:
            candidate.why["sections"] = "those that define the device, told apart by their names"
        if rest := [name for name in defining if name not in (*corners, *varied)]:
            candidate.remarks.append(f"Other sections that define it: {', '.join(rest)}.")
        try:
            try:
                self._load(candidate, {} if is_spare else scopes)
                self._try(candidate)
            except MissingModules as error:
                candidate.device = typical(self.loader.corners(candidate.library, to_run=False))
                reasons = "; ".join(self._compiled[module][1] for module in error.modules)
                candidate.problem = (
                    f"It needs Verilog-A that is missing: {reasons}. Add its .va or .osdi file under osdi."
                )
        except DEVICE_FAULTS as error:
            candidate.problem = str(error)
        shared = [name for name in candidate.library.sections if name not in corners]
        for section in varied:
            trial = Candidate(replace(candidate.library, sections=[*shared, section]), why=candidate.why)
            try:
                if not candidate.problem:
                    self._load(trial, scopes)
                    self._try(trial)
                candidate.library = replace(
                    trial.library, sections=[*candidate.library.sections, *trial.library.sections]
                )
            except DEVICE_FAULTS as error:
                candidate.remarks.append(f"The section {section} is left out, because it cannot be run: {error}")
        return candidate

    def _load(self, candidate: Candidate, scopes: dict[str, Subcircuit]) -> None:
        """Read it, adding each file, section and module that it turns out to need."""
        for _ in range(_MAX_NEEDS):
            before = candidate.library
            try:
                candidate.device = typical(self.loader.corners(before))
                self._add_modules(candidate, [module for module in candidate.device.switches.values() if module])
                if candidate.library == before:
                    return
            except Undefined as error:
                if not (scopes and self._add_definition(candidate, error.name, scopes)):
                    raise
            except MissingModules as error:
                self._add_modules(candidate, error.modules)
                if candidate.library == before:
                    raise
        raise InputError(f"{candidate.library.device} needs over {_MAX_NEEDS} other files. Write its entry yourself.")

    def _add_definition(self, candidate: Candidate, name: str, scopes: dict[str, Subcircuit]) -> bool:
        library = candidate.library

        def has(top: Subcircuit) -> bool:
            return top.defines(name) or name in top.values().texts

        defining = [s for s, top in scopes.items() if s and s not in library.sections and has(top)]
        # Another corner that defines the device too cannot be read beside this one.
        if sections := choose_sections([s for s in defining if not scopes[s].defines(library.device)])[0]:
            if any(map(speed, library.sections)) or not any(map(speed, sections)):
                sections = [min(sections, key=lambda s: speed(s) != "typical")]
            candidate.library = replace(library, sections=[*library.sections, *sections])
            candidate.why["sections"] = f"{', '.join(sections)} for {name}, and those that define the device"
            return True
        mention = re.compile(rf"(?i)(?<!\w){re.escape(name)}(?!\w)")
        for path in self.tree.near(Path(library.file))[:100]:
            try:
                if path not in library.includes and mention.search(read_text(path)):
                    top = self.loader.scope(Library(path, "*"), [])
                    if has(top) and not top.defines(library.device):
                        candidate.library = replace(library, includes=[*library.includes, path])
                        candidate.why["includes"] = f"the nearest file that defines {name}, which the device uses"
                        return True
            except InputError:
                continue
        return False

    def _add_modules(self, candidate: Candidate, modules: list[str]) -> None:
        for module in modules:
            if module not in self._compiled:
                self._compiled[module] = self._compile(module)
        if ready := {path: why for module in modules for path, why in [self._compiled[module]] if path}:
            beside = candidate.device.spice.osdi if candidate.device else ()
            candidate.library = replace(candidate.library, osdi=[*(candidate.library.osdi or beside), *ready])
            candidate.why["osdi"] = "; ".join(ready.values())

    def _compile(self, module: str) -> tuple[Path | None, str]:
        """The source is preferred, because a compiled file may be for another machine."""
        if source := self.tree.sources.get(module):
            self.runner.progress(f"Compiling {source.name}", 0, 1)
            try:
                # Models keep what only ngspice can run behind this macro.
                compiled = compile_text(f'`define __NGSPICE__\n`include "{source.resolve().as_posix()}"\n')
            except (InputError, SimulatorError) as error:
                return None, f"{module} ({self._name(source)} does not compile: {error.cause or error})"
            (path,) = publish(self.out / "osdi", {f"{module}.osdi": read_bytes(compiled)})
            return path, f"{module} compiled from {self._name(source)}"
        for path in (path for path in self.tree.paths if path.suffix == ".osdi" and names_in(path, [module])):
            return path, f"{module} as the PDK ships it"
        return None, f"{module} (no .va or .osdi file in the folder holds it)"

    def _try(self, candidate: Candidate) -> None:
        """Plainly, and if that fails in HSPICE mode."""
        assert candidate.device
        try:
            candidate.device = with_polarity(candidate.device)
            self.runner.trial(candidate.device)
        except SimulatorError as error:
            if candidate.library.compat:
                raise
            other = Candidate(replace(candidate.library, compat="hspice"))
            try:
                self._load(other, {})
                self._try(other)
            except DEVICE_FAULTS:
                if not error.cause:
                    raise error from None
                # Without the advice to try that mode.
                raise SimulatorError(cannot_simulate(candidate.device, error.cause)) from None
            candidate.library, candidate.device = other.library, other.device
            candidate.why["compat"] = "it runs only in this mode"

    def _name(self, path: Path) -> str:
        return path.relative_to(self.tree.root).as_posix()
