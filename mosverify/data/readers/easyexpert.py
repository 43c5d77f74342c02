"""The set-up lines of a Keysight EasyEXPERT export, in either layout."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from mosverify.data.readers import facts, headings
from mosverify.data.readers.setups import Channel, Setup, setting, staircase, sweep
from mosverify.data.readers.sheets import Row
from mosverify.transistor import Array

_TAGS = ("testparameter", "dutparameter", "metadata", "analysissetup")
_STARTS = ("setuptitle", "primitivetest", "applicationtest", "classictestname", "applicationtestname")
_NO_VOLTAGE = re.compile(r"$|v?smu|gndu|[vi][a-z]", re.I)
_SETTING = re.compile(
    r"(channel|measurement|context|analysis|function|output|timing|testrecord)\.\w|dimension ?\d", re.I
)


def is_setting(row: Row) -> bool:
    first = row.cells[0]
    return first[:1].isalpha() and bool(headings.key(first) in _TAGS + _STARTS or _SETTING.match(first))


def tagged(rows: Sequence[Row]) -> list[Row]:
    """An application test's "Name" and "Value" lines with the tag that some exports leave out."""
    firsts = [headings.key(row.cells[0]) if len(row.cells[0]) < 9 else "" for row in rows]
    paired = {i + j for i, pair in enumerate(pairwise(firsts)) if pair == ("name", "value") for j in (0, 1)}
    return [Row(row.line, ["TestParameter", *row.cells]) if i in paired else row for i, row in enumerate(rows)]


def starts_record(row: Row) -> bool:
    """One file may hold many tests."""
    return row.cells[0][:1] in ("S", "s") and headings.key(row.cells[0]) == "setuptitle"


def _pairs(rows: Sequence[Row]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for names, values in pairwise(rows):
        if (headings.key(names.cell(1)), headings.key(values.cell(1))) == ("name", "value"):
            pairs |= dict(zip(map(headings.plain, names.cells[2:]), values.cells[2:], strict=False))
    return pairs


def unreadable_voltage(rows: Sequence[Row], channels: Mapping[str, str]) -> tuple[str, str] | None:
    """The name and the text of a test's voltage that is neither a number nor the name of a unit."""
    voltages = (pair for pair in _pairs(rows).items() if (headings.quantity(pair[0], channels) or "?")[0] == "v")
    return next((pair for pair in voltages if setting(pair[1]) is None and not _NO_VOLTAGE.match(pair[1])), None)


def parameters(rows: Sequence[Row]) -> str:
    """The device's name, and an application test's "Name" and "Value" lines, as a title like "Lg=1e-06; Vd=0.05"."""
    pairs = _pairs(rows)
    volts = {name.lower(): x for name, text in pairs.items() if name[:1] in "Vv" and (x := setting(text)) is not None}
    words = [f"{name}={text}" for name, text in pairs.items() if name.lower() not in volts]
    # For a pMOS, a test either takes true signs or forces the opposite of each value. Its drain voltage tells which.
    drain = sum(x for name, x in volts.items() if re.fullmatch("vd(s|rain)?(start|stop)?", name))
    way = -1 if facts.stated("; ".join(words)).get("polarity") == "p" and drain > 0 else 1
    for name, x in volts.items():
        stem = name.removesuffix("start")
        if stem != name and f"{stem}stop" in volts:
            words.append(f"{stem}={way * x} to {way * volts[f'{stem}stop']} in {volts.get(f'{stem}step', 0)}")
        else:
            words.append(f"{name}={way * x}")
    target = _Settings(rows).text("testrecordtesttarget")
    return "; ".join([f"Device: {target}", *words] if target else words)


class _Settings:
    def __init__(self, rows: Sequence[Row]) -> None:
        untagged = (row.cells[1:] if headings.key(row.cells[0]) in _TAGS else row.cells for row in rows)
        self.lines = {headings.key(cells[0]).removeprefix("measurement"): cells[1:] for cells in untagged if cells}

    def text(self, name: str, channel: int = 0) -> str:
        cells = self.lines.get(name, [])
        return cells[channel] if channel < len(cells) else ""

    def number(self, name: str, channel: int = 0, unit: str = "v") -> float | None:
        """A sweep's setting has one value, or in a multi-channel test one for each channel."""
        single = not name.startswith("bias") and not any(self.lines.get(name, [])[1:])
        return setting(self.text(name, 0 if single else channel), unit)


def setup(rows: Sequence[Row]) -> Setup:
    settings = _Settings(rows)
    count = len(settings.lines.get("channelvname", []))
    channels = [_channel(settings, i) for i in range(count) if settings.text("channelvname", i)]
    points, steps = (
        max((len(c.volts) for c in channels if c.role == role and c.volts is not None), default=least)
        for role, least in (("swept", 0), ("stepped", 1))
    )
    rows_each, blocks = (int(setting(settings.text(f"dimension{n}")) or 0) for n in (1, 2))
    if rows_each > 0 and blocks == 1 and points and rows_each % points == 0:  # all steps counted as one block
        return Setup(channels, points, rows_each // points)
    return Setup(channels, rows_each if rows_each > 0 else points, blocks if blocks > 0 else steps)


def _channel(settings: _Settings, i: int) -> Channel:
    function, mode = settings.text("channelfunc", i).upper(), settings.text("channelmode", i).upper()
    names = settings.text("channelvname", i), settings.text("channeliname", i)
    labels = (settings.text("channelunit", i).partition(":")[0],)
    if mode == "COMMON":
        return Channel(names, labels, "fixed", np.zeros(1))
    if function == "VAR2":
        start, step, count = (settings.number(f"secondary{name}", i) for name in ("start", "step", "count"))
        volts = staircase(start, step, count)
        channel = Channel(names, labels, "stepped", volts, settings.number("secondarycompliance", i, "a"))
    elif function == "VAR1":
        channel = Channel(names, labels, "swept", _primary(settings, i), settings.number("primarycompliance", i, "a"))
    elif function.startswith("VAR1"):
        primary = _primary(settings, i)
        ratio, offset = settings.number("subordinateratio"), settings.number("subordinateoffset")
        follower = None if primary is None or ratio is None or offset is None else ratio * primary + offset
        channel = Channel(names, labels, "swept", follower)
    else:
        volts = staircase(settings.number("biassource", i), 0, 1)
        channel = Channel(names, labels, "fixed", volts, settings.number("biascompliance", i, "a"))
    return Channel(names, labels, channel.role, None) if mode.startswith("I") else channel


def _primary(settings: _Settings, i: int) -> Array | None:
    if settings.text("primaryscale").upper().startswith("LOG"):
        return None
    start, stop, step, count = (settings.number(f"primary{name}", i) for name in ("start", "stop", "step", "count"))
    return sweep(start, stop, step, count, back=settings.text("primarylocus").lower() == "double")
