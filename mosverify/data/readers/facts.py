"""What a title row, a column or a manifest says about a device."""

import math
import re
from collections.abc import Mapping
from typing import Any

from mosverify.data.device import Curve, Device
from mosverify.data.numbers import DIGITS, area, celsius, file_number
from mosverify.data.readers import headings
from mosverify.data.readers.sheets import Row, Sheet
from mosverify.instance import INSTANCE_PARAMETERS, Instance
from mosverify.transistor import Polarity

Facts = dict[str, Any]

NAMES = (
    *dict.fromkeys(["w", "l", "temp", *INSTANCE_PARAMETERS]),
    "polarity",
    "device",
    "pair",
    "wafer",
    "die_x",
    "die_y",
    "terminals",
)
LARGEST = {name: 0.01**known.metres for name, known in INSTANCE_PARAMETERS.items() if known.metres}
LARGEST |= {"w": 0.1, "pd": 1.0, "ps": 1.0}
"""Metres, or square metres. A size beyond these was meant in microns."""
_ZERO_IF_NOT_STATED = ("sa", "sb")

_UNIT = r"(?: ?(?:[nuμm]?m\^?2|[nuμm]m?|[pf]|(?:°|deg)? ?(?:c|m?k|kelvin))(?!\w))?"
_STATED = re.compile(
    rf"(?<![\w/])((?:ch_|channel_|gate_)?[a-z]+(?: ?[(\[]\S{{1,5}}[)\]])?)\s*[=:]\s*((?>{DIGITS}){_UNIT})"
)
_MULTIPLIER = re.compile(r"\d ?[nuμ]m?[,;]? +m ?[=:]")  # right after a size; elsewhere m may be a slope
_RATIO = re.compile(rf"\bw ?/ ?l\s*[=:]?\s*({DIGITS}) ?([nuμ]m?)? ?/ ?({DIGITS}) ?([nuμ]m?)\b")


def is_fact(name: str) -> bool:
    return name in NAMES or name.startswith(headings.PARAMETER)


def in_instance(name: str) -> bool:
    return name in INSTANCE_PARAMETERS or name.startswith(headings.PARAMETER)


def polarity(text: str) -> Polarity | None:
    """Of a text that names one type only: "pMOS", "nfet_01v8", "P-channel"."""
    types = set(re.findall(r"(?<![a-z])([np])[-_ ]?(?:mos|fet|ch(?:annel)?(?![a-z]))", text.lower()))
    return types.pop() if len(types) == 1 else None


def value(heading: headings.Heading, text: str) -> Any:
    """One cell under a heading. Raises ValueError."""
    if heading.name == "polarity":
        short = {"n": "n", "1": "n", "+1": "n", "p": "p", "-1": "p"}
        if kind := short.get(text.lower()) or polarity(text):
            return kind
        raise ValueError(f'"{text}" is neither n nor p')
    if heading.name == "terminals":
        if count := headings.TERMINAL_COUNTS.get(headings.key(text.removesuffix(".0"))):
            return count
        raise ValueError(f'"{text}" is neither 3 nor 4')
    if heading.name in headings.TEXTS:
        return re.sub(r"^'(?=[-=+@'])", "", text)
    text = headings.plain(text)
    if heading.name == "temp":
        return celsius(text, heading.unit)
    if heading.base_unit == "m2":
        return area(text.replace(",", "."), heading.exponent)
    return file_number(text, heading.base_unit, heading.exponent)


def in_row(sheet: Sheet, row: Row, columns: Mapping[int, headings.Heading], lenient: bool = False) -> Facts:
    """`lenient` lets a column named "type" or "terminals" mean something else."""
    facts = {}
    for i, heading in columns.items():
        try:
            if row.cell(i):
                facts[heading.name] = value(heading, row.cell(i))
        except ValueError as error:
            if not (lenient and heading.name in ("polarity", "terminals")):
                raise sheet.error(row, f'{error}, in column "{heading.name}".') from None
    return facts


def stated(text: str) -> Facts:
    """From free text: "pMOS, W = 20 µm, L = 2 µm, T = 85 °C". A size without a unit is passed over."""
    text = headings.plain(text)
    pairs = _STATED.findall(text)
    if ratio := _RATIO.search(text):
        pairs += [("w", ratio[1] + (ratio[2] or ratio[4])), ("l", ratio[3] + ratio[4])]
    facts: Facts = {"polarity": kind} if (kind := polarity(text)) else {}
    for name, number in pairs:
        heading = headings.parse("temp" if name == "t" and number.endswith(("c", "k", "kelvin")) else name, {})
        try:
            if heading and _is_stated(heading.name, number, text):
                facts[heading.name] = value(heading, number)
        except ValueError:
            continue  # titles are free text, and may mean something else
    return {name: fact for name, fact in facts.items() if name not in LARGEST or 0 < fact < LARGEST[name]}


def in_microns(sizes: Facts) -> str:
    return f"{sizes['w'] * 1e6:g}/{sizes['l'] * 1e6:g} µm"


def _is_stated(name: str, number: str, text: str) -> bool:
    if name == "m":
        return number.isdigit() and _MULTIPLIER.search(text) is not None
    if name == "nf":  # or a noise figure
        return number.isdigit() and not re.search(rf"{number} ?db", text)
    return name in ("temp", "polarity") or in_instance(name)


def of(device: Device) -> Facts:
    """Those that are known."""
    facts: Facts = {name: getattr(device, name) for name in ("temp", "polarity", "wafer", "tox", "pair")}
    facts |= {headings.parameter(name): x for name, x in device.instance.items()}
    facts |= {"device": device.name} | dict(zip(("die_x", "die_y"), device.die or (), strict=False))
    facts |= {"terminals": 3} if device.terminals == 3 else {}
    return {name: fact for name, fact in facts.items() if fact not in (None, "") and fact == fact}


def device(facts: Mapping[str, Any], curves: tuple[Curve, ...]) -> Device:
    given = {name: x for name, x in facts.items() if in_instance(name) and (x or name not in _ZERO_IF_NOT_STATED)}
    instance = Instance({name.removeprefix(headings.PARAMETER): x for name, x in given.items()})
    die = (int(facts.get("die_x", 0)), int(facts.get("die_y", 0))) if {"die_x", "die_y"} & set(facts) else None
    name, wafer, pair = (facts.get(text, "") for text in ("device", "wafer", "pair"))
    temp, terminals = facts.get("temp", math.nan), facts.get("terminals", 4)
    return Device(name, instance, temp, curves, facts.get("polarity"), die, wafer, facts.get("tox"), pair, terminals)
