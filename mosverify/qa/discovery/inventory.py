"""Which MOSFETs a PDK has: each once, with the sections or the files that are its corners."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mosverify.errors import InputError, listed
from mosverify.progress import Progress
from mosverify.qa.grid import FEW_BINS
from mosverify.spice.channel import mosfets, why_not_a_mosfet
from mosverify.spice.library import Compat, Library, is_mismatch, is_statistical, sibling_corners, speed
from mosverify.spice.loaded import LibraryDevice
from mosverify.spice.loading import Loader
from mosverify.spice.netlist import Subcircuit
from mosverify.spice.text import real_path
from mosverify.spice.tree import PdkFolder, SpiceFile

_MAX_UNNAMED = 8  # corners, where no name says which they are

Definition = tuple[Path, int]
"""The real path and the line of a device's `.subckt`, or of its first `.model`."""


@dataclass
class Candidate:
    """One MOSFET. `device` is its typical corner, if that could be read."""

    library: Library
    statistical: list[str] = field(default_factory=list)
    """The sections that are yet to be tried."""
    is_spare: bool = False
    """Its file is one that no library with sections includes, and may be a mere fragment."""
    device: LibraryDevice | None = None
    problem: str = ""
    """Why it cannot be run."""
    cause: str = ""
    """The part of the problem that other devices may share."""
    why: dict[str, str] = field(default_factory=dict)
    """Where the keys of its entry in the list come from."""
    remarks: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """The statistical sections in which it cannot be run, with the reasons."""


@dataclass(frozen=True)
class _Contents:
    """One library file as read. The section "" is what stands outside all sections."""

    file: SpiceFile
    sections: list[str]
    scopes: dict[str, Subcircuit]
    unreadable: dict[str, str]
    mosfets: dict[str, Definition]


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
    if corners.keys() <= {"typical"}:  # the others may be its corners, as `min` and `max` are
        plain += [name for name in sections if not (is_statistical(name) or speed(name))][:_MAX_UNNAMED]
    return plain, [name for name in sections if name in varied.values()]


def corner_in_path(path: str) -> tuple[str, str]:
    """The corner that a file's path names, such as `ss` in `models_ss/nch.inc`; and the path without it."""
    folder, _, name = path.lower().rpartition("/")
    in_folder, in_name = re.findall("[a-z0-9]+", folder), re.findall("[a-z0-9]+", name)
    words = [*filter(speed, in_folder), *(word for word in in_name if speed(word) or is_statistical(word))]
    return "_".join(dict.fromkeys(words)), " ".join(word for word in (*in_folder, *in_name) if word not in words)


class Inventory:
    def __init__(self, tree: PdkFolder, loader: Loader, progress: Progress) -> None:
        self.tree, self.loader, self.progress = tree, loader, progress
        self.passed_over = dict(tree.passed_over)
        """Folders and files that were not read, and subcircuits that are no MOSFETs, each with the reason."""
        self.scopes: dict[Path, dict[str, Subcircuit]] = {}
        """The sections of each library that could be read."""

    def candidates(self) -> list[Candidate]:
        """A file without sections counts only for what the libraries with sections do not define."""
        files = self.tree.libraries()
        with_sections = [self._read(file) for file in files if file.has_sections]
        candidates = [each for contents in self._distinct(with_sections) for each in self._by_sections(contents)]
        known = {name for each in with_sections for file in self.tree.reached(each.file) for name in file.names}
        others = []
        for file in (file for file in files if not file.has_sections):
            if known and all(each.names <= known for each in self.tree.reached(file)):
                self._pass_over(file.path, "a library with sections defines all that it does")
            else:
                others.append(self._read(file))
        return _in_one_mode(candidates + list(self._by_files(others, known)))

    def _read(self, file: SpiceFile) -> _Contents:
        scopes, unreadable = dict[str, Subcircuit](), dict[str, str]()
        try:
            sections = self.loader.reader.roots(file.path)
        except InputError as error:
            return _Contents(file, [], {}, {"": str(error)}, {})
        for section in [*sorted(sections, key=lambda name: speed(name) != "typical"), ""]:
            self.progress(f"Reading {file.path.name} {section}", len(scopes), len(sections) + 1)
            try:
                scopes[section] = self.loader.scope(Library(file.path, "*"), [section] if section else [])
            except InputError as error:
                unreadable[section] = str(error)
        self.scopes[file.path] = scopes
        return _Contents(file, sections, scopes, unreadable, self._mosfets(scopes))

    def _mosfets(self, scopes: dict[str, Subcircuit]) -> dict[str, Definition]:
        """Each name is judged in the first section that has it."""
        definitions, seen = dict[str, Definition](), set[str]()
        for top in scopes.values():
            if fresh := {*top.subcircuits, *top.models} - seen:
                transistors = mosfets(top)
                definitions |= {name: _definition(top, name) for name in transistors if name in fresh}
                for name in sorted(fresh & top.subcircuits.keys() - {*transistors}):
                    why = why_not_a_mosfet(top.subcircuits[name][0], top.globals)
                    self.passed_over[name] = why or "it is part of a device"
                seen |= fresh
        return definitions

    def _distinct(self, libraries: list[_Contents]) -> list[_Contents]:
        """Without those whose MOSFETs another library reads from the very same lines."""
        kept: list[_Contents] = []
        for contents in sorted(libraries, key=lambda each: (-len(each.mosfets), -len(each.sections))):
            fuller = [each for each in kept if contents.mosfets and contents.mosfets.items() <= each.mosfets.items()]
            if fuller:
                self._pass_over(contents.file.path, f"{self.tree.name(fuller[0].file.path)} has the same MOSFETs")
            else:
                kept.append(contents)
        return sorted(kept, key=lambda contents: [each.file for each in libraries].index(contents.file))

    def _by_sections(self, contents: _Contents) -> Iterator[Candidate]:
        path, sections = contents.file.path, contents.sections
        if not contents.mosfets:
            yield from _unreadable(contents)
        compat, why_compat = self._compat(contents)
        unlisted: dict[str, None] = {}
        for name in contents.mosfets:
            defining = [s for s in sections if s in contents.scopes and contents.scopes[s].defines(name)]
            # A corner that cannot be read stays in the list, so that it does not pass unseen.
            lost = [s for s in contents.unreadable if s and any(sibling_corners(s, other) for other in defining)]
            defining = [s for s in sections if s in defining or s in lost]
            corners, varied = choose_sections(defining)
            corners, varied = (corners, varied) if corners else (varied, [])
            why = {"sections": "those that define the device, told apart by their names", "compat": why_compat}
            candidate = Candidate(Library(path, name, corners, compat=compat), varied, why=why)
            if rest := [section for section in defining if section not in (*corners, *varied)]:
                candidate.remarks.append(f"Other sections that define it: {', '.join(rest)}.")
            unlisted |= dict.fromkeys(rest)
            yield candidate
        if unlisted:
            why_not = f"one section is listed for each corner. Add others to the list: {listed(unlisted, 60)}"
            self.passed_over[f"further sections of {self.tree.name(path)}"] = why_not

    def _by_files(self, files: list[_Contents], known: set[str]) -> Iterator[Candidate]:
        """`known` are the names that the libraries with sections define."""
        defining = defaultdict(list)
        for contents in files:
            for name in (name for name in contents.mosfets if name not in known):
                defining[name].append(contents)
            if contents.unreadable and known:
                self._pass_over(contents.file.path, "no library includes it, and it cannot be read alone")
            elif not contents.mosfets:
                yield from _unreadable(contents)
        chosen = {name: self._sets_of_corners(name, holders) for name, holders in defining.items()}
        used = {contents.file.path for sets in chosen.values() for corners in sets for contents in corners.values()}
        for name, sets in chosen.items():
            for contents in (each for each in defining[name] if each.file.path not in used):
                self._pass_over(contents.file.path, f"it is one more way to read {name}")
            for corners in sets:
                main = next(iter(corners.values()))
                compat, why_compat = self._compat(main)
                paths = {corner: each.file.path for corner, each in corners.items()} if len(corners) > 1 else {}
                why = {"corners": "the files that define the device, told apart by their paths", "compat": why_compat}
                yield Candidate(Library(main.file.path, name, compat=compat, corners=paths), [], bool(known), why=why)

    def _sets_of_corners(self, name: str, files: list[_Contents]) -> list[dict[str, _Contents]]:
        """Files whose paths differ only in a corner are one set, the typical one first. Each set has its own models."""
        alike: dict[object, dict[str, _Contents]] = defaultdict(dict)
        for contents in files:
            corner, rest = corner_in_path(self.tree.name(contents.file.path))
            is_new = corner and corner not in alike[rest]
            alike[rest if is_new else contents.file.path][corner] = contents
        sets = []
        for by_corner in filter(None, alike.values()):
            plain, varied = choose_sections(list(by_corner))
            names = sorted(plain, key=lambda corner: speed(corner) != "typical") + varied
            sets.append({corner: by_corner[corner] for corner in names} or by_corner)
        sets.sort(key=lambda corners: (-len(corners), len(str(next(iter(corners.values())).file.path))))
        by_definition: dict[Definition, dict[str, _Contents]] = {}
        for corners in sets:
            if len(corners) > 1 or len(sets[0]) == 1:  # beside corners, a lone file is a variant of the device
                by_definition.setdefault(next(iter(corners.values())).mosfets[name], corners)
        return list(by_definition.values())

    def _compat(self, contents: _Contents) -> tuple[Compat | None, str]:
        """One mode for all devices of a library, as a designer's deck has one."""
        if request := self.tree.requested_mode(contents.file.path):
            return request[0], f"{self.tree.name(request[1])} sets ngbehavior"
        tops = list(contents.scopes.values())[:1]
        inner = [scope for top in tops for scope in top.inwards() if scope.header]
        if any(len(models) > FEW_BINS for scope in inner for models in scope.models.values()):
            return (
                "hspice",
                "A GUESS: its subcircuits hold many bins, which ngspice sorts out quickly only in this mode",
            )
        lines = [
            (scope, s) for scope in inner for s in scope.statements if s.keyword[0] == "m" and "nf" in s.parameters
        ]
        has_fingered_bins = any(len({model.words[0] for model in scope.models_of(s)}) > 1 for scope, s in lines)
        if has_fingered_bins and not any(
            "wnflag" in s.text for top in tops for s in top.statements if s.keyword == ".option"
        ):
            return "hspice", "A GUESS: it has bins and fingers, and only this mode chooses a bin by one finger's width"
        return None, ""

    def _pass_over(self, path: Path, why: str) -> None:
        self.passed_over[self.tree.name(path)] = why


def with_tags(candidates: Sequence[Candidate], tree: PdkFolder) -> list[Candidate]:
    """A name that an earlier library has too is followed by its file."""
    seen = set()
    for each in candidates:
        if each.library.device in seen:
            each.library = replace(each.library, tag=tree.name(Path(each.library.file)))
        seen.add(each.library.device)
    return list(candidates)


def _in_one_mode(candidates: list[Candidate]) -> list[Candidate]:
    """The libraries of one folder meet in a designer's deck, and that has one mode."""
    with_a_mode = {Path(each.library.file).parent: each for each in candidates if each.library.compat}
    for each in candidates:
        if not each.library.compat and (other := with_a_mode.get(Path(each.library.file).parent)):
            each.library = replace(each.library, compat=other.library.compat)
            each.why["compat"] = f"A GUESS: that of {Path(other.library.file).name}, which lies beside it"
    return candidates


def _definition(top: Subcircuit, name: str) -> Definition:
    statement = top.subcircuits[name][0].header if name in top.subcircuits else top.models[name][0]
    assert statement
    return real_path(statement.path), statement.line


def _unreadable(contents: _Contents) -> Iterator[Candidate]:
    """A library that may hold MOSFETs stays in the list."""
    for section, problem in list(contents.unreadable.items())[:1]:
        yield Candidate(Library(contents.file.path, "*", [section] if section else []), problem=problem)
