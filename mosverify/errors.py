"""Errors that a user can act on. The command line prints them and exits with status 2."""

import difflib
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Self


class MosverifyError(Exception):
    """Base of every error that mosverify raises on purpose."""

    cause = ""
    """The simulator's or the compiler's own words, where it has them."""

    def caused_by(self, words: str) -> Self:
        self.cause = words
        return self


class InputError(MosverifyError):
    """A file or an argument cannot be used. The message says where, what, and what to do."""


class FileError(InputError):
    """The `problem` stands apart from its `place`, so that one that many files share can be said once."""

    def __init__(self, place: Path | str, problem: str, blanks: Iterable[str] = ()) -> None:
        super().__init__(f"{place}: {problem}")
        self.place, self.problem = str(place), problem
        self.blanks = tuple(blanks)
        """The columns of a manifest that could mend it."""

    def __reduce__(self) -> tuple[object, ...]:
        return FileError, (self.place, self.problem, self.blanks), vars(self)


class SetupError(MosverifyError):
    """A simulator, compiler or optional package is missing."""


class SimulatorError(MosverifyError):
    """A simulator refused the deck, crashed, or ran past its time limit."""


class InstrumentError(MosverifyError):
    """An analyzer or a prober refused a command, fell silent, or answered nonsense."""


def at_line(path: Path | str, line: int, message: str, blanks: Iterable[str] = ()) -> FileError:
    return FileError(f"{path}, line {line}", message, blanks)


def own_fault(error: Exception) -> str:
    """Words for an error that mosverify did not foresee, in a part of a run that the rest can do without."""
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}, line {place.lineno}"
    return f"This is a fault in mosverify ({cause}, in {where}). Please report it."


def listed(items: Iterable[str], most: int = 12, separator: str = ", ") -> str:
    """The first few, and how many more there are: "a, b and 7 more"."""
    texts = list(items)
    return separator.join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def counted(number: int, noun: str) -> str:
    """The number with its noun, in the plural where it needs one."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """A message for a bad name, with the good ones (the nearest, where there are many)."""
    choices = sorted(known)
    if len(choices) <= 16:
        return f'"{name}" is not a known {kind}. Choose from: {", ".join(choices)}.'
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=4, cutoff=0.3)
    hint = f" The nearest are {', '.join(by_lower[n] for n in nearest)}." if nearest else ""
    return f'"{name}" is not a known {kind}.{hint}'
