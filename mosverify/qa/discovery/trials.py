"""What each MOSFET of a PDK needs to run: other sections and files, Verilog-A, and a mode of ngspice."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mosverify.errors import InputError, SimulatorError
from mosverify.files import publish, read_bytes, read_text
from mosverify.osdi.compiler import compile_text
from mosverify.qa.discovery.inventory import Candidate, Inventory, choose_sections
from mosverify.qa.listing import DEVICE_FAULTS, UncheckedDevice
from mosverify.qa.running import Runner
from mosverify.simulators.library import cannot_simulate, with_polarity
from mosverify.spice.compiled import MissingModules, module_in
from mosverify.spice.foreign import ForeignLevel
from mosverify.spice.library import MODES, Library, speed
from mosverify.spice.loading import typical
from mosverify.spice.netlist import Subcircuit
from mosverify.spice.text import Undefined, real_path
from mosverify.spice.tree import modules_in

_MAX_NEEDS = 20  # files and sections that one device may need beside its own


class Trials:
    """`out` gets the compiled Verilog-A, and nothing else is written. `given` is Verilog-A that the PDK may lack."""

    def __init__(self, inventory: Inventory, out: Path, given: Sequence[Path]) -> None:
        self.tree, self.loader, self.scopes = inventory.tree, inventory.loader, inventory.scopes
        self.out, self.given = out, given
        self._compiled: dict[str, tuple[Path | None, str]] = {}

    def settle(self, candidate: Candidate, runner: Runner) -> Candidate:
        """With all that it needs, or with its problem."""
        runner.progress(f"Trying {candidate.library.device}", 0, 1)
        if candidate.problem:
            return candidate
        corners = candidate.library.sections
        try:
            self._in_some_mode(candidate, runner)
        except MissingModules as error:
            candidate.device = typical(self.loader.corners(candidate.library, to_run=False))
            reasons = "; ".join(self._compiled[module][1] for module in error.modules)
            candidate.problem = (
                f"It needs Verilog-A that is missing: {reasons}. Give its .va or .osdi file with --osdi."
            )
        except Exception as error:
            fault = UncheckedDevice.of(candidate.library.device, error)
            candidate.problem, candidate.cause = fault.reason, fault.cause
        shared = [name for name in candidate.library.sections if name not in corners]
        for section in candidate.statistical:
            self._add_statistical(candidate, [*shared, section], runner)
        candidate.device = candidate.device and candidate.device.in_brief()
        return candidate

    def _in_some_mode(self, candidate: Candidate, runner: Runner) -> None:
        """In the mode that it has. If it has none and fails, in each of the others."""
        try:
            self._run(candidate, runner)
        except (SimulatorError, ForeignLevel) as error:
            for mode in () if candidate.library.compat else MODES:
                other = replace(candidate, library=replace(candidate.library, compat=mode))
                try:
                    self._run(other, runner)
                except DEVICE_FAULTS:
                    continue
                candidate.library, candidate.device = other.library, other.device
                candidate.why["compat"] = "it runs in this mode, and not in ngspice's own"
                return
            if isinstance(error, SimulatorError) and error.cause and candidate.device:
                # Without the advice to try another mode.
                raise SimulatorError(cannot_simulate(candidate.device, error.cause)).caused_by(error.cause) from None
            raise

    def _add_statistical(self, candidate: Candidate, sections: list[str], runner: Runner) -> None:
        """The last of the `sections` is the statistical one."""
        trial = replace(candidate, library=replace(candidate.library, sections=sections))
        try:
            if not candidate.problem:
                self._run(trial, runner)
        except DEVICE_FAULTS as error:
            candidate.left_out[sections[-1]] = str(error)
        else:
            candidate.library = replace(trial.library, sections=[*candidate.library.sections, *trial.library.sections])

    def _run(self, candidate: Candidate, runner: Runner) -> None:
        self._load(candidate)
        assert candidate.device
        candidate.device = with_polarity(candidate.device)
        runner.trial(candidate.device)

    def _load(self, candidate: Candidate) -> None:
        """Read it, adding each file, section and module that it turns out to need."""
        for _ in range(_MAX_NEEDS):
            before = candidate.library
            try:
                candidate.device = typical(self.loader.corners(before))
                self._add_modules(candidate, [module for module in candidate.device.switches.values() if module])
                if candidate.library == before:
                    return
            except Undefined as error:
                if candidate.is_spare or not self._add_definition(candidate, error.name):
                    raise
            except (MissingModules, ForeignLevel) as error:
                self._add_modules(candidate, error.modules)
                if candidate.library == before:
                    raise
        raise InputError(f"{candidate.library.device} needs over {_MAX_NEEDS} other files. Write its entry yourself.")

    def _add_definition(self, candidate: Candidate, name: str) -> bool:
        library, scopes = candidate.library, self.scopes[Path(candidate.library.file)]

        def has(top: Subcircuit) -> bool:
            return top.defines(name) or name in top.globals.texts

        defining = [s for s, top in scopes.items() if s and s not in library.sections and has(top)]
        # Another corner that defines the device too cannot be read beside this one.
        if sections := choose_sections([s for s in defining if not scopes[s].defines(library.device)])[0]:
            if any(map(speed, library.sections)) or not any(map(speed, sections)):
                sections = [min(sections, key=lambda s: speed(s) != "typical")]
            candidate.library = replace(library, sections=[*library.sections, *sections])
            candidate.why["sections"] = f"{', '.join(sections)} for {name}, and those that define the device"
            return True
        mention = re.compile(rf"(?i)(?<!\w){re.escape(name)}(?!\w)")
        # A file that the library includes belongs to some other section.
        of_sections = {file.path for file in self.tree.reached(self.tree.files[real_path(Path(library.file))])}
        for path in [path for path in self.tree.near(Path(library.file)) if path not in of_sections][:100]:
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
        """`module` may be a pattern. The source is preferred, because a compiled file may be for another machine."""
        sources = self.tree.sources | {
            name: path for path in self.given if path.suffix == ".va" for name in modules_in(path)
        }
        for name in (name for name in reversed(sources) if re.fullmatch(module, name)):
            source = sources[name]
            try:
                # Models keep what only ngspice can run behind this macro.
                compiled = compile_text(f'`define __NGSPICE__\n`include "{source.resolve().as_posix()}"\n')
            except (InputError, SimulatorError) as error:
                return None, f"{name} ({self.tree.name(source)} does not compile: {error.cause or error})"
            (path,) = publish(self.out / "osdi", {f"{name}.osdi": read_bytes(compiled)})
            return path, f"{name} compiled from {self.tree.name(source)}"
        for path in (path for path in (*self.given, *self.tree.paths) if path.suffix == ".osdi"):
            if name := module_in(path, module):
                return path, f"{name} as it is compiled in {self.tree.name(path)}"
        return None, f"{module} (no .va or .osdi file in the folder holds it)"
