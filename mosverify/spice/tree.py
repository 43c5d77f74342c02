"""A PDK's folder as it ships: which files are libraries, which include which, and where the Verilog-A is."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mosverify.errors import InputError
from mosverify.files import read_text
from mosverify.spice.channel import is_mos_model
from mosverify.spice.library import MODES, Compat
from mosverify.spice.pins import are_named
from mosverify.spice.text import Statement, real_path, spectre_line

MAX_FILES = 200_000
_SPICE = re.compile(r"(?i)\.(lib|l|spice|ngspice|sp|spi|cir|ckt|mod|models?|mdl|inc|pm3?|mos|hsp|sub|scs|txt)$")
_HIDDEN = re.compile(r"\..*|node_modules|__pycache__")
_OTHER_TOOLS = re.compile(
    r"(?i)tests?|testing|examples?|docs?|xschem|klayout|magic|netgen|irsim|qucs.*|openlane|librelane|openroad"
    r"|gds|lef|techlef|mag|maglef|cdl|verilog"
)
_OTHER_SIMULATORS = re.compile(r"(?i)xyce|spectre|hspice|eldo|ltspice|pspice|smartspice|vacask|gnucap|ads")
_LINES = re.compile(
    r"(?im)^[ \t]*\.(inc\w*|lib|model|subckt|control|tran|dc|ac|op)\b"
    r"[ \t]*(\"[^\"\n]*\"|'[^'\n]*'|[^\s;]*)[ \t]*(.{0,40})"
)
_NO_LIBRARY = re.compile(
    r"(?i)\.(cdl|py[ci]?|in|j2|tcl|sh|md|rst|html?|xml|json|ya?ml|toml|csv|tsv|log|out|raw|bak|orig|old|swp|patch|diff"
    r"|va|v|sv|h|c|include|osdi|sch|sym|mag|gds|lef|def|svg|png|pdf|gz|zip|xyce|net|asc|asy)$|^\."
)
_DEFINITION = re.compile(r"(?im)^[ \t]*\.(inc(lude)?|lib|model|subckt|param)[ \t]+\S")
_START_FILES = (".spiceinit", "spiceinit", "spinit", "spice.rc")
_MODULE = re.compile(r"(?im)^[ \t]*module\s+(\w+)")


@dataclass(frozen=True)
class SpiceFile:
    """What a quick look at one file shows."""

    path: Path
    includes: frozenset[Path]
    names: frozenset[str]
    """Of its subcircuits and models."""
    has_sections: bool
    has_mosfet: bool
    is_bench: bool


class PdkFolder:
    """Folders of other tools are passed over, and so are those of other simulators if one is named `ngspice`.

    They are read after all if the rest has no MOSFET.
    """

    def __init__(self, root: Path, skip: Path | None = None) -> None:
        if not root.is_dir():
            raise InputError(f"{root} is not a folder. Name the folder that holds the PDK.")
        self.root, self._every_path = root, list(_walk(root, skip))
        folders = {path: path.relative_to(root).parts[:-1] for path in self._every_path}
        has_ngspice = any("ngspice" in map(str.lower, parts) for parts in folders.values())
        of_others = {path: _first_of_others(parts, has_ngspice) for path, parts in folders.items()}
        self._take([path for path, folder in of_others.items() if not folder])
        if self.libraries():
            unread = {folder for path, folder in of_others.items() if folder and _SPICE.search(path.name)}
            why = "it is another tool's folder, and was not read. Name it as DIR to search it"
            self.passed_over |= {f"{folder}/": why for folder in sorted(unread)}
        else:
            self._take(self._every_path)

    def name(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix() if path.is_relative_to(self.root) else path.name

    def _take(self, paths: list[Path]) -> None:
        self.paths, self.spectre = paths, list[Path]()
        self.files = {real_path(path): file for path in paths if _may_be_spice(path) and (file := self._look(path))}
        self.passed_over = {self.name(path): "it is Spectre syntax, which is not read" for path in self.spectre}
        benches = (file for file in self.files.values() if file.has_mosfet and file.is_bench and not file.has_sections)
        why = "it runs an analysis, and so is taken as a test bench. To check its device, name the file and --device"
        self.passed_over |= {self.name(file.path): why for file in benches}

    def libraries(self) -> list[SpiceFile]:
        """The files that a designer's deck would name, to get MOSFETs. Those with sections come first."""
        files = [file for file in self.files.values() if file.has_sections or not file.is_bench]
        read = {(path, f.has_sections) for f in files for path in f.includes if path != real_path(f.path)}
        tops = [
            file
            for file in files
            if (real_path(file.path), True) not in read
            and (file.has_sections or (real_path(file.path), False) not in read)
        ]
        tops = [file for file in tops if any(each.has_mosfet for each in self.reached(file))]
        return sorted(tops, key=lambda f: (not f.has_sections, "ngspice" not in str(f.path).lower(), f.path))

    def reached(self, file: SpiceFile) -> list[SpiceFile]:
        """The file, and all that it includes."""
        reached, waiting = {real_path(file.path): file}, [file]
        while waiting:
            fresh = {path: self.files[path] for path in waiting.pop().includes & self.files.keys() - reached.keys()}
            reached |= fresh
            waiting += fresh.values()
        return list(reached.values())

    def near(self, path: Path) -> list[Path]:
        """The files that are no test benches, the nearest first."""

        def distance(other: Path) -> tuple[int, Path]:
            return len(set(other.parents) ^ set(path.parents)), other

        return sorted((file.path for file in self.files.values() if not file.is_bench), key=distance)

    def requested_mode(self, library: Path) -> tuple[Compat, Path] | None:
        """A mode that a start-up file of ngspice asks for, and that file: in, above or below the library's folder."""
        starts = [path for path in self._every_path if path.name in _START_FILES]
        above = sorted((path for path in starts if path.parent in library.parents), reverse=True)
        for path in above or [path for path in starts if library.parent in path.parents]:
            for letters in re.findall(r"(?im)^\s*set\s+ngbehavior\s*=\s*(\w+)", _text(path))[-1:]:
                for mode in (mode for mode, code in MODES.items() if code in letters.lower()):
                    return mode, path
        return None

    @cached_property
    def sources(self) -> dict[str, Path]:
        """The Verilog-A file of each module. Where there are several, the one in a folder named for Verilog-A."""
        files = sorted((p for p in self.paths if p.suffix == ".va"), key=lambda p: ("verilog" in str(p).lower(), p))
        return {module: path for path in files for module in modules_in(path)}

    def _look(self, path: Path) -> SpiceFile | None:
        if re.search(r"(?m)^\s*library\s*\(", _head(path)):
            return None  # Liberty timing, which shares the ending .lib
        text = _text(path)
        if spectre_line(text, path):
            self.spectre.append(path)
            return None
        includes, names, kinds = set(), set(), set()
        for keyword, first, rest in ((k.lower(), f.strip("'\""), r.lower()) for k, f, r in _LINES.findall(text)):
            if keyword.startswith("inc") or (keyword == "lib" and re.match(r"['\"\w]", rest)):
                includes.add(real_path(path.parent / first.replace("\\", "/")))
                continue
            kinds.add(keyword)
            if keyword in ("model", "subckt"):
                names.add(re.sub(r"\.\d+$", "", first.lower()))
                model = Statement(f".model x {' '.join(rest.split())}", path, 0)
                is_mos = len(model.words) < 2 or is_mos_model(model)
                kinds |= {"mosfet"} if (is_mos if keyword == "model" else are_named(rest.split())) else set()
        is_bench = bool(kinds & {"control", "tran", "dc", "ac", "op"})
        return SpiceFile(path, frozenset(includes), frozenset(names), "lib" in kinds, "mosfet" in kinds, is_bench)


def _walk(root: Path, skip: Path | None) -> Iterator[Path]:
    """Links are followed, each folder once."""
    seen, count = {real_path(root), skip and real_path(skip)}, 0
    for folder, subfolders, names in os.walk(root, followlinks=True):
        fresh = {real_path(Path(folder, name)): name for name in sorted(subfolders, reverse=True)}
        subfolders[:] = sorted(n for path, n in fresh.items() if path not in seen and not _HIDDEN.fullmatch(n))
        seen |= {real_path(Path(folder, name)) for name in subfolders}
        if (count := count + len(names)) > MAX_FILES:
            raise InputError(f"{root} holds over {MAX_FILES:,} files, which is the limit. Name a folder inside it.")
        yield from (path for name in sorted(names) if (path := Path(folder, name)).is_file())


def _first_of_others(folders: tuple[str, ...], has_ngspice: bool) -> str:
    """The path down to the first of these nested folders that belongs to another tool, or nothing."""
    for depth, name in enumerate(folders, 1):
        if _OTHER_TOOLS.fullmatch(name) or (has_ngspice and _OTHER_SIMULATORS.fullmatch(name)):
            return "/".join(folders[:depth])
    return ""


def _may_be_spice(path: Path) -> bool:
    """By its ending; or, where that tells nothing, by its first lines."""
    if _SPICE.search(path.name):
        return True
    return not _NO_LIBRARY.search(path.name) and bool(_DEFINITION.search(_head(path)))


def _head(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return file.read(8000).decode(errors="replace")
    except OSError:
        return ""


def _text(path: Path) -> str:
    """Nothing for a file that is not text. If a library includes it, the reader will say so."""
    try:
        return read_text(path)
    except InputError:
        return ""


def modules_in(source: Path) -> list[str]:
    """Those of a Verilog-A file, in lower case. A module's header may stand in a file that it includes."""
    text = _text(source)
    included = [source.parent / name for name in re.findall(r'(?m)^\s*`include\s+"([^"\n]+)"', text)]
    text = text if _MODULE.search(text) else "\n".join(_text(each) for each in included if each.suffix != ".va")
    return [module.lower() for module in _MODULE.findall(text)]
