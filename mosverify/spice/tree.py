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
from mosverify.spice.text import Statement, spectre_line

MAX_FILES = 200_000
_SPICE = re.compile(r"(?i)\.(lib|l|spice|ngspice|sp|spi|cir|ckt|mod|models?|mdl|inc|pm3?|mos|hsp|sub|scs|txt)$")
_OTHER_TOOLS = re.compile(
    r"(?i)\..*|tests?|testing|examples?|docs?|xschem|klayout|magic|netgen|irsim|qucs.*|openlane|librelane|openroad"
    r"|gds|lef|techlef|mag|maglef|cdl|verilog|node_modules|__pycache__"
)
_OTHER_SIMULATORS = re.compile(r"(?i)xyce|spectre|hspice|eldo|ltspice|pspice|smartspice|vacask|gnucap|ads")
_LINES = re.compile(
    r"(?im)^[ \t]*\.(inc\w*|lib|model|subckt|control|tran|dc|ac|op)\b"
    r"[ \t]*(\"[^\"\n]*\"|'[^'\n]*'|[^\s;]*)[ \t]*(.{0,40})"
)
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
    """Folders of other tools are passed over, and so are those of other simulators if one is named `ngspice`."""

    def __init__(self, root: Path, skip: Path | None = None) -> None:
        if not root.is_dir():
            raise InputError(f"{root} is not a folder. Name the folder that holds the PDK.")
        self.root = root
        paths = list(_walk(root, skip))
        folders = {path: path.relative_to(root).parts[:-1] for path in paths}
        if any("ngspice" in map(str.lower, parts) for parts in folders.values()):
            paths = [path for path in paths if not any(map(_OTHER_SIMULATORS.fullmatch, folders[path]))]
        self.paths = paths
        self.spectre: list[Path] = []
        self.files = {_real(path): file for path in paths if _SPICE.search(path.name) and (file := self._look(path))}

    def libraries(self) -> list[SpiceFile]:
        """The files that a designer's deck would name, to get MOSFETs. Those with sections come first."""
        files = [file for file in self.files.values() if file.has_sections or not file.is_bench]
        read = {(path, f.has_sections) for f in files for path in f.includes if path != _real(f.path)}
        tops = [
            file
            for file in files
            if (_real(file.path), True) not in read and (file.has_sections or (_real(file.path), False) not in read)
        ]
        tops = [file for file in tops if any(each.has_mosfet for each in self.reached(file))]
        return sorted(tops, key=lambda f: (not f.has_sections, "ngspice" not in str(f.path).lower(), f.path))

    def reached(self, file: SpiceFile) -> list[SpiceFile]:
        """The file, and all that it includes."""
        reached, waiting = {_real(file.path): file}, [file]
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

    def hspice_request(self, library: Path) -> Path | None:
        """A start-up file of ngspice, in or above the library's folder, that turns its HSPICE mode on."""
        starts = [path for path in self.paths if path.name in (".spiceinit", "spiceinit", "spinit", "spice.rc")]
        for path in sorted((path for path in starts if path.parent in library.parents), reverse=True):
            if re.search(r"(?im)^\s*set\s+ngbehavior\s*=\s*\w*hs", _text(path)):
                return path
        return None

    @cached_property
    def sources(self) -> dict[str, Path]:
        """The Verilog-A file of each module. Where there are several, the one in a folder named for Verilog-A."""
        files = sorted((p for p in self.paths if p.suffix == ".va"), key=lambda p: ("verilog" in str(p).lower(), p))
        return {module.lower(): path for path in files for module in _MODULE.findall(_with_includes(path))}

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
                includes.add(_real(path.parent / first.replace("\\", "/")))
                continue
            kinds.add(keyword)
            if keyword in ("model", "subckt"):
                names.add(re.sub(r"\.\d+$", "", first.lower()))
                model = Statement(f".model x {' '.join(rest.split())}", path, 0)
                is_mos = len(model.words) < 2 or is_mos_model(model)
                kinds |= {"mosfet"} if (is_mos if keyword == "model" else re.match(r"d\s+g\s+s\b", rest)) else set()
        is_bench = bool(kinds & {"control", "tran", "dc", "ac", "op"})
        return SpiceFile(path, frozenset(includes), frozenset(names), "lib" in kinds, "mosfet" in kinds, is_bench)


def _walk(root: Path, skip: Path | None) -> Iterator[Path]:
    """Links are followed, each folder once."""
    seen, count = {_real(root), skip and _real(skip)}, 0
    for folder, subfolders, names in os.walk(root, followlinks=True):
        fresh = {_real(Path(folder, name)): name for name in sorted(subfolders, reverse=True)}
        subfolders[:] = sorted(n for path, n in fresh.items() if path not in seen and not _OTHER_TOOLS.fullmatch(n))
        seen |= {_real(Path(folder, name)) for name in subfolders}
        if (count := count + len(names)) > MAX_FILES:
            raise InputError(f"{root} holds over {MAX_FILES:,} files, which is the limit. Name a folder inside it.")
        yield from (path for name in sorted(names) if (path := Path(folder, name)).is_file())


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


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


def _with_includes(path: Path) -> str:
    """A module's header may stand in a file that the source includes."""
    text = _text(path)
    included = [path.parent / name for name in re.findall(r'(?m)^\s*`include\s+"([^"\n]+)"', text)]
    return text if _MODULE.search(text) else "\n".join(_text(each) for each in included if each.suffix != ".va")
