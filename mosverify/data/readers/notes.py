"""What the readers assumed or passed over. They collect it as data, and it becomes text only here."""

from collections import Counter
from collections.abc import Mapping, Sequence
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.data.device import STATUS_LETTERS
from mosverify.data.tally import Tally
from mosverify.errors import listed

_DETAILS_NAMED = 30
_PLACES_NAMED = 5  # for each detail


class NoteKind(Enum):
    """What happened, and what to do about it. Notes are given in this order, with the usual ones last."""

    UNUSED_CURRENT = (
        "A column that looks like a drain current was not used",
        "Name the file's columns under `columns` in a manifest, with - for one that is not wanted.",
    )

    # Signs and voltages
    PMOS_NEGATED = (
        "A pMOS was saved with positive signs, so those voltages and currents were negated",
        "If it has no bulk and its drain was truly positive, pass --terminals 3.",
    )
    GATE_NEGATED = "A pMOS conducts more as its gate rises, so its gate voltages were negated", ""
    CURRENT_NEGATED = "The drain current ran against the drain voltage, so its sign was turned", ""
    OTHER_POLARITY = "A device is not biased as its stated type would be", "Check it."
    MAY_BE_PMOS = (
        "A device that is read as an nMOS may be a pMOS",
        "If it is one with positive signs, pass --polarity p; if its source was on the supply, give `vs` and `vb` in a "
        "manifest.",
    )
    REPEATED_SWEEP = (
        "A file repeats a sweep with another peak current",
        "Is a voltage, a temperature or a device's name missing?",
    )
    UNKNOWN_TERMINAL = "A voltage names no known terminal", "If it is the bulk, pass --terminals b=NAME."
    OTHER_SWEEP = "The voltage that --columns names is fixed for a file, so its column is taken as the other one", ""
    METER_READINGS = "A voltage holds meter readings, and their settings are used for them", ""
    BORROWED_SETUP = "A sheet has no settings of its own, so it was given those of the other run", ""
    LARGE_CURRENT = "A drain current without a unit is very large", 'If it is in mA, name the column "Id (mA)".'

    # Parts of a file
    IGNORED_COLUMNS = "Columns were ignored", ""
    IGNORED_MANIFEST_COLUMNS = (
        "Columns of a manifest were ignored",
        "To pass one to the model as an instance parameter, write param. before its name.",
    )
    IGNORED_STATUS = "A status column was ignored", f"Its letters must be among {STATUS_LETTERS}."
    MISSING_READINGS = "Points without a reading were left out", ""
    LEFT_OUT_ON_REQUEST = "Points were left out on request", ""
    UNREAD_ROWS = "Rows of numbers that are no table of drain currents were passed over", ""
    SKIPPED_LINES = "The first lines of a file were skipped, as its manifest asks", ""
    UNCLEAR_TITLE = "A value in a title was not used", "Give its unit, or use a manifest."
    USED_FOOTER = "The text below the last table was taken to describe the rows above it", ""
    UNUSED_FOOTER = "The text below the last table was not used", ""
    TEXT_IN_TABLE = "A line of text within a table was passed over", ""
    SHEET_WITHOUT_CURRENT = "A sheet holds no drain current, and was passed over", ""
    UNKNOWN_CURVE = "Data that is no curve of a transistor or a diode was set aside", ""

    # Whole files
    S_PARAMETERS = "A file holds S-parameters, which are not fitted, and was set aside", ""
    FILE_WITHOUT_CURRENT = (
        "A file was passed over, as no column is a drain current in A, mA, µA, nA or pA",
        "Name the columns Vd, Vg and Id, or give them in order, as in --columns vg,id.",
    )
    FILE_WITHOUT_TABLE = "A file without a table of numbers was passed over", "Is it empty or truncated?"

    # Where a value came from
    UNUSED_MANIFEST_LINE = "A line of a manifest matches no file that was read", ""
    UNUSED_OPTION = "An option was not used for a file that gives its own value", ""
    MAY_BE_KELVIN = "A high temperature is taken as °C", 'If it is kelvin, name the column "T (K)".'
    SIZE_IN_MICRONS = (
        "A width and a length without a unit are taken as microns",
        'If they are not, give them in a manifest, or pass a pattern like --names "W{w:nm}_L{l:nm}".',
    )
    PER_MICRON = "A 2D device simulator gives currents per µm of width, unless its input sets a width", "Then W is 1u."
    MULTIPLIER_FROM_NAME = "A multiplier was taken from a file's name", "A manifest overrules that."
    TEMPERATURE_FROM_NAME = "A temperature was taken from a file's name or folder", "A manifest overrules that."
    NO_TEMPERATURE = f"No temperature is given, so {ROOM_TEMPERATURE:g} °C is taken", ""
    NO_VOLTAGE = (
        "A voltage is not given, so the source is taken to be at 0 V and any other terminal at the source",
        "For a table, a manifest can give another.",
    )


class Note(NamedTuple):
    kind: NoteKind
    place: Path | str
    """The file, perhaps with its sheet and line."""
    detail: str = ""
    """The value or the names concerned, such as "85 °C"."""
    numbers: int = 0
    """How many were passed over."""


_LOST_READINGS = {
    NoteKind.UNUSED_CURRENT: "in columns that look like a drain current",
    NoteKind.MISSING_READINGS: "empty or marked as missing",
    NoteKind.LEFT_OUT_ON_REQUEST: "on request",
}
_OTHER_NUMBERS = {
    NoteKind.IGNORED_COLUMNS: "in other columns",
    NoteKind.UNREAD_ROWS: "outside the tables of drain currents",
    NoteKind.SKIPPED_LINES: "in skipped lines",
    NoteKind.SHEET_WITHOUT_CURRENT: "in sheets without a drain current",
    NoteKind.FILE_WITHOUT_CURRENT: "in files without a drain current",
    NoteKind.UNKNOWN_CURVE: "in curves of other kinds",
    NoteKind.S_PARAMETERS: "in files of S-parameters",
}


def tally(used: int, notes: Sequence[Note]) -> Tally:
    def by_reason(reasons: Mapping[NoteKind, str]) -> dict[str, int]:
        counts = Counter[str]()
        for note in notes:
            if note.numbers and note.kind in reasons:
                counts[reasons[note.kind]] += note.numbers
        return dict(counts)

    doubt = as_text([note for note in notes if note.kind is NoteKind.UNUSED_CURRENT])
    return Tally(used, by_reason(_LOST_READINGS), by_reason(_OTHER_NUMBERS), "".join(doubt))


def as_text(notes: Sequence[Note]) -> tuple[str, ...]:
    """One line for each kind of note, with its count, its details and their places."""
    by_kind: dict[NoteKind, list[Note]] = {kind: [] for kind in NoteKind}
    for note in dict.fromkeys(note._replace(numbers=0) for note in notes):
        by_kind[note.kind].append(note)
    return tuple(_line(kind, alike) for kind, alike in by_kind.items() if alike)


def _line(kind: NoteKind, notes: Sequence[Note]) -> str:
    places_by_detail: dict[str, list[str]] = {}
    for note in notes:
        places_by_detail.setdefault(note.detail, []).append(str(note.place))
    cases = []
    for detail, places in places_by_detail.items():
        where = listed(places, _PLACES_NAMED)
        cases.append(f"{detail} in {where}" if detail else where)
    statement, remedy = kind.value
    count = "once" if len(notes) == 1 else f"{len(notes)} times"
    return f"{statement} ({count}): {listed(cases, _DETAILS_NAMED, '; ')}. {remedy}".rstrip()
