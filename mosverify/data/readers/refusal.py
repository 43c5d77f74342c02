"""One message for all the files that cannot be read, and a manifest that mends them once its blanks are filled."""

import csv
import io
import itertools
import os
from collections.abc import Mapping
from pathlib import Path

from mosverify.data.readers import facts, tidy
from mosverify.data.readers.formats import DRAFT_MANIFEST
from mosverify.data.readers.manifest import BLANK, LAYOUT
from mosverify.errors import FileError, InputError, MosverifyError, listed
from mosverify.files import publish

_MOST_CAUSES = 20
_FILES_NAMED = 3  # for each cause
_ALWAYS_IN_A_DRAFT = ("w", "l", "temp")
_MICRONS = ("w", "l")


class Refusal(InputError):
    def __init__(
        self, errors: Mapping[Path, InputError], understood: Mapping[Path, facts.Facts], from_folder: bool
    ) -> None:
        """`understood` has every file, with what is known of it."""
        super().__init__(_message(errors, len(understood)))
        blanks = {file: error.blanks for file, error in errors.items() if isinstance(error, FileError)}
        self.draft = _draft(understood, blanks) if any(blanks.values()) and from_folder else ""
        """The text of a manifest. It is empty where none could help, and for a single file."""

    def __reduce__(self) -> tuple[object, ...]:
        return InputError, self.args

    def with_draft_in(self, folder: Path) -> InputError:
        """Save the draft, and say so. An earlier one may hold the user's work, and is never replaced."""
        if not self.draft:
            return self
        names = (f"{DRAFT_MANIFEST}{number if number > 1 else ''}.csv" for number in itertools.count(1))
        file = next(f for f in map(folder.joinpath, names) if not os.path.lexists(f) or _holds(f, self.draft))
        try:
            publish(folder, {file.name: self.draft})
        except MosverifyError:
            return self
        advice = f"A draft manifest is in {file}. Fill in or empty each {BLANK}, and pass it with --manifest."
        return InputError(f"{self}\n{advice}")


def _holds(file: Path, text: str) -> bool:
    return file.is_file() and file.read_bytes() == text.encode(errors="backslashreplace")


def _message(errors: Mapping[Path, InputError], count: int) -> str:
    if len(errors) < 2:
        return str(next(iter(errors.values()), "No data files were given."))
    by_cause: dict[str, list[InputError]] = {}
    for error in errors.values():
        by_cause.setdefault(error.problem if isinstance(error, FileError) else str(error), []).append(error)
    lines = [f"{len(errors)} of {count} files cannot be read:"]
    for problem, alike in list(by_cause.items())[:_MOST_CAUSES]:
        places = [error.place for error in alike if isinstance(error, FileError)]
        shared = f"{len(alike)} files ({listed(places, _FILES_NAMED, '; ')}): {problem}"
        lines.append(shared if len(places) > 1 else str(alike[0]))
    unsaid = {id(error) for alike in list(by_cause.values())[_MOST_CAUSES:] for error in alike}
    if unsaid:
        lines.append(f"Nor can these: {', '.join(str(file) for file, e in errors.items() if id(e) in unsaid)}.")
    return "\n  ".join(lines)


def _draft(understood: Mapping[Path, facts.Facts], blanks: Mapping[Path, tuple[str, ...]]) -> str:
    shared = os.path.commonpath([file.absolute().parent for file in understood])
    rows = []
    for file, known in understood.items():
        row = {"file": tidy.cell_text(file.absolute().relative_to(shared).as_posix())}
        row |= {name: _cell(name, value) for name, value in known.items()}
        rows.append(row | dict.fromkeys(blanks.get(file, ()), BLANK))
    stated = dict.fromkeys(["file", *_ALWAYS_IN_A_DRAFT, *(name for row in rows for name in row)])
    names = [*(name for name in stated if name not in LAYOUT), *LAYOUT]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(f"{name} (um)" if name in _MICRONS else name for name in names)
    writer.writerows([row.get(name, "") for name in names] for row in rows)
    return text.getvalue()


def _cell(name: str, value: object) -> str:
    if isinstance(value, list):
        return ",".join(column or "-" for column in value)
    if isinstance(value, int | float):
        return f"{value * 1e6 if name in _MICRONS else value:.12g}"
    return tidy.cell_text(str(value))
