"""The curves of device simulators as tables: Sentaurus `.plt` and Silvaco `.log`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from mosverify.data.readers import headings
from mosverify.data.readers.sheets import Row, Sheet, check_rows
from mosverify.errors import at_line
from mosverify.files import read_text

_SENTAURUS = re.compile(r"\s*DF-ISE text\s+Info\s*\{[^}]*?type\s*=\s*xyplot")
_SILVACO = re.compile(r"^p +\d+ +\d+[\d ]*$", re.M)
_QUANTITIES = {"outervoltage": "v", "voltage": "v", "totalcurrent": "i", "current": "i"}
# Atlas numbers a column by its quantity and its electrode. These are the numbers for the first electrode.
_ATLAS_FIRST = {"Voltage": 2, "Current": 20, "Int. Voltage": 601}
_ATLAS_ELECTRODES = 10


def is_sentaurus(start: str) -> bool:
    return _SENTAURUS.match(start) is not None


def is_silvaco(start: str) -> bool:
    return _SILVACO.search(start) is not None


def sentaurus(path: Path, channels: Mapping[str, str]) -> list[Sheet]:
    """One number for each of the `datasets` makes a record, however it is wrapped over lines."""
    text = read_text(path)
    last_line = text.count("\n") + 1
    check_rows(path, last_line)
    datasets, data = re.search(r'datasets\s*=\s*\[((?:"[^"]*+"|\s)*+)\]', text), re.search(r"\bData\s*\{", text)
    names = re.findall(r'"([^"]*)"', datasets[1]) if datasets else []
    if not (names and data):
        raise at_line(path, last_line, "there is no list of datasets, or no Data block. Is the file truncated?")
    first_line = text.count("\n", 0, data.end()) + 1
    body, closed, _ = text[data.end() :].partition("}")
    words = [(line, word) for line, row in enumerate(body.split("\n"), first_line) for word in row.split()]
    if not closed or len(words) % len(names):
        raise at_line(
            path, last_line, "the data stops within a record, or without its }. Copy the file when the run has ended."
        )
    records = (words[start : start + len(names)] for start in range(0, len(words), len(names)))
    rows = [Row(record[0][0], [word for _, word in record]) for record in records]
    return [Sheet(path, [Row(first_line - 1, _headings(names, channels)), *rows])]


def silvaco(path: Path, channels: Mapping[str, str]) -> list[Sheet]:
    """A line's first letter says what it holds: f the electrodes, p the columns' numbers, Q a name, d a record."""
    lines = read_text(path).split("\n")
    check_rows(path, len(lines))
    names, numbers, header_line, rows = dict[str, str](), list[str](), 0, list[Row]()
    for line, text in enumerate(lines, 1):
        letter, *words = text.split() or [""]
        if letter == "f":
            names = _atlas_names(re.findall(r'"([^"]*)"', text) or words[1:]) | names
        elif letter == "Q" and (name := re.search(r'"([^"]*)"', text)):
            names[words[0]] = name[1]
        elif letter == "p" and not rows:
            numbers, header_line = words[1:], line
        elif letter == "p" and words[1:] != numbers:
            raise at_line(path, line, "the columns change within the log. Write each sweep to a log of its own.")
        elif letter == "d":
            if len(words) != len(numbers):
                raise at_line(path, line, f"{len(words)} numbers for {len(numbers)} columns. Is the file truncated?")
            rows.append(Row(line, words))
    if not numbers:
        raise at_line(path, header_line or len(lines), "no p line names the columns. Is the file damaged?")
    header = Row(header_line, _headings([names.get(number, f"quantity {number}") for number in numbers], channels))
    return [Sheet(path, [header, *rows], open_line=len(lines) if lines[-1] else 0)]


def _atlas_names(electrodes: Sequence[str]) -> dict[str, str]:
    return {
        str(first + i): f"{electrode} {quantity}"
        for i, electrode in enumerate(electrodes[:_ATLAS_ELECTRODES])
        for quantity, first in _ATLAS_FIRST.items()
    }


def _headings(names: Sequence[str], channels: Mapping[str, str]) -> list[str]:
    """Each contact's applied voltage and total current. The rest is the simulator's detail."""
    cells: list[str] = []
    for name in names:
        contact, _, quantity = re.sub(r"(?i)total current", "current", name).partition(" ")
        kind = _QUANTITIES.get(headings.key(quantity))
        bare = re.sub(r"(?i)_?(contact|electrode|cont?)$", "", contact)
        terminal = headings.terminal(contact, channels) or headings.terminal(bare, channels)
        if not kind:
            cells.append(headings.Unwanted(name or "no name"))
        else:
            cells.append(kind + terminal if terminal else f"{kind.upper()}_{contact}")
    return cells
