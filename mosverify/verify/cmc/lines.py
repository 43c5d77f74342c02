"""A qaSpec as logical lines: comments dropped, continuations joined, includes and conditionals followed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mosverify.data.numbers import spice_number
from mosverify.errors import InputError, at_line
from mosverify.files import read_text
from mosverify.spice.text import MAX_INCLUDE_DEPTH

MAX_LINES = 100_000


@dataclass
class Line:
    text: str
    path: Path
    number: int

    @property
    def keyword(self) -> str:
        return self.text.split()[0].lower()

    @property
    def rest(self) -> str:
        return self.text[len(self.keyword) :].strip()

    @property
    def words(self) -> list[str]:
        return self.rest.replace(",", " ").split()

    def error(self, message: str) -> InputError:
        return at_line(self.path, self.number, message)

    def value(self, text: str) -> float:
        value = spice_number(text.strip("()").lower())
        if value is None or not abs(value) < 1e300:
            raise self.error(f'"{text}" is not a number. Correct it.')
        return value


def each(path: Path) -> Iterator[Line]:
    """The lines of a file that hold more than a comment."""
    for number, raw in enumerate(read_text(path).split("\n"), 1):
        if text := re.sub(" ?= ?", "=", " ".join(raw.partition("//")[0].split())):
            yield Line(text, path, number)


def _joined(path: Path) -> list[Line]:
    lines: list[Line] = []
    for line in each(path):
        if lines and (lines[-1].text.endswith("\\") or line.text[0] == "+"):
            lines[-1].text = lines[-1].text.rstrip("\\ ") + " " + line.text.lstrip("+ ")
        else:
            lines.append(line)
    return [line for line in lines if line.text.strip()]


def read(path: Path) -> list[Line]:
    """`ngspice` is defined, as the format has it for the simulator in use."""
    lines = []
    for count, line in enumerate(_expand(path, {"ngspice"}, ())):
        if count > MAX_LINES:
            raise InputError(f"{path} expands to over {MAX_LINES:,} lines. Split the suite.")
        if line.keyword[0] != "`":
            lines.append(line)
    return lines


def _expand(path: Path, defined: set[str], chain: tuple[Path, ...]) -> Iterator[Line]:
    opened: list[tuple[Line, bool]] = []
    for line in _joined(path):
        keyword = line.keyword
        if keyword in ("`ifdef", "`ifndef"):
            opened.append((line, (line.rest in defined) == (keyword == "`ifdef")))
        elif keyword in ("`else", "`endif", "`end"):
            if not opened:
                raise line.error(f"{keyword} belongs to no `ifdef. Check the lines above it.")
            start, reading = opened.pop()
            if keyword == "`else":
                opened.append((start, not reading))
        elif all(reading for _, reading in opened):
            yield line
            if keyword in ("`define", "`undef"):
                (defined.update if keyword == "`define" else defined.difference_update)(line.words[:1])
            elif keyword == "`include":
                inner = path.parent / line.rest.strip('"')
                if inner.resolve() in (*chain, path.resolve()) or len(chain) >= MAX_INCLUDE_DEPTH:
                    raise line.error(f"{inner.name} includes itself, or lies over {MAX_INCLUDE_DEPTH} includes deep.")
                yield from _expand(inner, defined, (*chain, path.resolve()))
            elif keyword[0] == "`":
                raise line.error(f"{keyword} is not a known directive. Remove it.")
    if opened:
        raise opened[-1][0].error("this `ifdef has no `endif. Is the file whole?")
