"""What a file's name says about its device."""

import re
from pathlib import Path

from mosverify.data.numbers import engineering
from mosverify.data.readers.facts import Facts, polarity
from mosverify.transistor import ZERO_CELSIUS

_START, _END = r"(?<![a-z0-9])", r"(?![a-z0-9])"
_SWEEP = rf"[_\- .]?{_START}(ids?[_-]?v[gd]s?|v[gd]s?[_-]?ids?|transfer|output){_END}"
_BIAS = rf"[_\- .]?{_START}v(?:[dgb]s?|sub|sb)[=_]?[-mn]?\d+([p.]\d+)?(m?v)?{_END}"


def facts(name: str) -> Facts:
    """Size, multiplier, temperature and type: `w0p42u`, `W10u0`, `L=180nm`, `u_m12`, `300K`, `85C`, `pmos`."""
    found: Facts = {"polarity": kind} if (kind := polarity(name)) else {}
    for size in "wl":
        start = rf"(?:{_START}|(?<=\d[uµn])|(?<=\d[uµn]m))"
        pattern = rf"{start}{size}[=_]?(\d{{1,6}})(?:[p.](\d+))?([uµμn])(?:m|(\d+))?(?=l\d|w\d|{_END})"
        if match := re.search(pattern, name, re.I):
            found[size] = engineering(f"{match[1]}.{match[2] or match[4] or 0}{match[3].lower()}")
    if "l" in found and (match := re.search(rf"[un]m?_m([1-9]\d*){_END}", name, re.I)):
        found["m"] = float(match[1])
    return found | _temperature(name)


def _temperature(name: str) -> Facts:
    """`300K`, `4.2K`, `85C`, `m40C`. After a word, a hyphen may be a minus or not, so that form is not read."""
    if match := re.search(rf"{_START}(?<!\d[.,])T?(\d{{2,3}}|4[p.]2)K{_END}", name):
        kelvin = float(match[1].replace("p", "."))
        return {"temp": float(round(kelvin - ZERO_CELSIUS, 0 if match[1].isdigit() else 2))}
    if match := re.search(r"(?:^|[_~ ])T?=?(m|-)?(\d{1,3}(?:[p.,]\d+)?)(?:°|deg)?C(?![A-Za-z0-9])", name):
        return {"temp": float(re.sub("[p,]", ".", match[2])) * (-1 if match[1] else 1)}
    return {}


def folder_facts(name: str) -> Facts:
    """Only a temperature, and only where that is the whole name."""
    return _temperature(name) if re.fullmatch(r"T?=?[-m]?[\d.]+(°|deg)?[CK]", name) else {}


def unclear_bias(path: Path) -> re.Match[str] | None:
    """A body bias without a unit or an equals sign: `Vbs-2` may be -2 V, or the second sweep."""
    return re.search(
        rf"{_START}v(?:bs?|sub|sb)_?[-mn]?(?=[p.0]*[1-9])\d{{1,2}}(?:[p.]\d+)?(?![p.]\d){_END}", path.stem, re.I
    )


def structure(path: Path) -> str:
    """The part of the name that all files of one device share."""
    if len(parts := path.stem.split("~")) >= 3:  # IC-CAP's toolkits: process~device~setup~temperature
        return parts[1]
    if match := re.search(r"\[(.+?) ?\(\d+\) ?[;_].*\]", path.stem):  # EasyEXPERT: setup [device(count) ; date]
        return match[1]
    if match := re.search(rf"\(([^()]+?){_SWEEP}[^()]*\)", path.stem, re.I):  # cell(structure_IDVG)
        return match[1]
    return without_sweep(path.stem) or path.absolute().parent.name or path.stem


def without_sweep(name: str) -> str:
    return re.sub(f"{_SWEEP}|{_BIAS}", "", name, flags=re.I).strip("_- .")
