"""The files of `corners`: a library with sections, and what ngspice and xschem need to use it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mosverify.cards import dialects, instance_line, render, statistical
from mosverify.cards.card import Card
from mosverify.cards.instance_line import Syntax
from mosverify.cards.statistical import Variation
from mosverify.cards.templating import fill
from mosverify.files import read_bytes

LIBRARY = "corners.lib"
START_UP_FILES = {".spiceinit": "spiceinit.j2", "xschemrc": "xschemrc.j2"}
# The comment mark, a section's first and last line, and the file's.
_SPICE = "*", ".lib {0}", ".endl {0}", "", ""
_FRAMES = {
    "spectre": ("//", "section {0}", "endsection {0}", "simulator lang=spectre\nlibrary corners", "endlibrary corners"),
    "vacask": ("//", "section {0}", "endsection", "", ""),
}


@dataclass(frozen=True)
class LibrarySection:
    cards: Sequence[Card]
    variations: Sequence[Variation] = ()
    """One for each card, in a statistical section."""


@dataclass(frozen=True)
class Kit:
    sections: Mapping[str, LibrarySection]
    remarks: Sequence[str]
    """For the head of each library."""
    portable: bool = False
    """Use behavioural sources where a model has them, for an ngspice without OSDI."""
    unit: float = 1.0
    """Metres in the unit of length of the ngspice decks that will use it."""

    @property
    def cards(self) -> Sequence[Card]:
        return self.sections["tt"].cards

    def files(self, also: Sequence[str] = ()) -> dict[str, str | bytes]:
        """`also` names other dialects."""
        compiled = {f"{c.name}.osdi": path for c in self.cards if not self.portable and (path := render.osdi_file(c))}
        to_load = sorted({path: name for name, path in reversed(compiled.items())}.values())  # each module only once
        files: dict[str, str | bytes] = {name: read_bytes(path) for name, path in compiled.items()}
        for dialect in also:
            for card in self.cards:  # for the models that it loads
                files |= {n: text for n, text in dialects.files(card, dialect).items() if n.endswith((".va", ".osdi"))}
            files[dialects.FILE_NAMES[dialect].format("corners")] = self._library(dialect, [])
        for card in self.cards:
            formals = instance_line.formals(card, Syntax(unit=self.unit))
            files[f"{card.name}.sym"] = fill("xschem_symbol.sym.j2", card=card, formals=formals, unit=self.unit)
        files |= {name: fill(template, osdi=to_load) for name, template in START_UP_FILES.items()}
        return {LIBRARY: self._library("ngspice", to_load), **files}

    def _library(self, dialect: str, osdi: Sequence[str]) -> str:
        texts = {
            name: self._section(section, dialect)
            for name, section in self.sections.items()
            if dialect in statistical.DIALECTS or not section.variations
        }
        frame = _FRAMES.get(dialect, _SPICE)
        return fill("corners.lib.j2", kit=self, dialect=dialect, frame=frame, sections=texts, osdi=osdi)

    def _section(self, section: LibrarySection, dialect: str) -> list[str]:
        if not section.variations:
            return [self._subcircuit(card, render.Additions(), dialect) for card in section.cards]
        prefix, process = self.cards[0].name.lower(), section.variations[0].process
        shared = statistical.shared_lines(prefix, 0 if process is None else process.shape[-1], dialect)
        unit = self.unit if dialect == "ngspice" else 1.0
        return [f"{line}\n" for line in shared] + [
            self._subcircuit(*statistical.varied(card, variation, prefix, dialect, unit), dialect)
            for card, variation in zip(section.cards, section.variations, strict=True)
        ]

    def _subcircuit(self, card: Card, additions: render.Additions, dialect: str) -> str:
        if dialect != "ngspice":
            return dialects.subcircuit(card, dialect, additions)
        portable = self.portable and render.portable_subcircuit(card, additions, self.unit)
        return portable or render.subcircuit(card, additions, self.unit)
