"""What a file's name says about its device."""

import re
from functools import lru_cache
from pathlib import Path

from mosverify.data.numbers import PREFIXES, celsius, engineering, file_number
from mosverify.data.readers import headings
from mosverify.data.readers.facts import Facts, polarity
from mosverify.instance import INSTANCE_PARAMETERS

_START, _END = r"(?<![a-z0-9])", r"(?![a-z0-9])"
_LEVEL = r"low?|hi(?:gh)?"
_REGION = (
    r"lin(?:ear)?|sat(?:urat(?:ion|ed))?|sub[_-]?(?:th|vt|threshold)|family|log|sweep"
    rf"|(?:{_LEVEL})[_-]?vds?|vds?[_-]?(?:{_LEVEL}|lin|sat)|v[dgb]s?[_-]?(?:par(?:am)?|steps?)"
)
_SWEEP_NAMES = {"vg": r"ids?[_-]?vgs?|vgs?[_-]?ids?|transfer", "vd": r"ids?[_-]?vds?|vds?[_-]?ids?|output"}
_SWEEP = (
    rf"[_\- .]?{_START}((?:{'|'.join(_SWEEP_NAMES.values())})(?:{_REGION}|[_ -]-?\d+(?:[p.]\d+)?m?v)?|{_REGION}){_END}"
)
_BARE_SIZE = r"[=_ ]{0,3}(\d{1,4}(?:[p.]\d+)?)(?![p.,]?\d|_\d+[nuµμm]|e-| ?[nuµμm]m?(?![a-z]))"
_BARE_SIZES = {name: re.compile(rf"(?<![a-z]){name}{_BARE_SIZE}") for name in "wl"}
_KELVIN = re.compile(
    rf"{_START}(?<![A-Z])(?<!\d[.,])T?=?([1-9]\d{{0,2}}(?:[p.]\d\d?)?m?K|(?:4|4[p.]2|77)k)(?![A-Za-z0-9Ω])"
)
_CELSIUS = re.compile(
    r"(^|[_~ ]|(?:\d[uµμn]m?\d*|(?<![A-Za-z])[Ll]\d+(?:p\d+)?)(?=-))(T=?|=)?(m|-)?"
    r"(\d{1,3}(?:[p.,]\d+)?)(°|deg)?C(?![A-Za-z0-9])"
)
_USUAL_BELOW_ZERO = (40, 55, 196, 269)
_BIAS = rf"[_\- .]?{_START}v(?:[dgb]s?|sub|sb)[=_]?[-mn]?\d+([pv.]\d+)?(m?v)?{_END}"
_SIZES = "|".join(name for name, known in INSTANCE_PARAMETERS.items() if known.metres)
_COUNTS = "|".join(
    name for name in (*INSTANCE_PARAMETERS, *headings.WELL_KNOWN) if name not in [*_SIZES.split("|"), "m"]
)
_AFTER_SIZE = rf"(?:{_START}|(?<=\d[uµn])|(?<=\d[uµnm]m))"
_SIZE = re.compile(
    rf"{_AFTER_SIZE}({_SIZES})[=_]?(\d{{1,6}})(?:[p.,](\d+))?([uµμn]|m(?=m))(?:m(2)?|(\d+))?(?=(?:{_SIZES}|{_COUNTS})\d|{_END})"
)
_COUNT = re.compile(
    rf"(?:{_AFTER_SIZE}({_COUNTS})=?|(?:(?<=[un]_)|(?<=[un]m_)|(?<=nf\d_)|(?<=nf\d\d_))m)(\d{{1,6}})(?![p.]\d){_END}"
)


def facts(name: str) -> Facts:
    """The instance, temperature and type: `w0p42u`, `W10u0`, `L=180nm`, `u_m12`, `nf4`, `300K`, `85C`, `pmos`."""
    stated: Facts = {"polarity": kind} if (kind := polarity(name)) else {}
    for size, whole, decimals, prefix, square, more_decimals in reversed(_SIZE.findall(name.lower())):
        if (power := INSTANCE_PARAMETERS[size].metres) == (2 if square else 1):
            stated[size] = engineering(f"{whole}.{decimals or more_decimals or 0}", "", power * PREFIXES[prefix])
    if "l" in stated:  # without a size, "m2" may be a metal and "nf3" the third nFET
        counts = _COUNT.findall(name.lower())
        stated |= {headings.parameter(count or "m"): float(x) for count, x in counts if int(x) or count == "rfmode"}
    return stated | _temperature(name, "l" in stated)


def bare_sizes(text: str) -> Facts:
    """`W40_L2.5` or `W = 4, L = 2`, taken as microns. One of the two alone is more likely a wafer or a lot."""
    matches = {name: pattern.search(text.lower()) for name, pattern in _BARE_SIZES.items()}
    sizes = {name: engineering(match[1].replace("p", ".") + "u") for name, match in matches.items() if match}
    return sizes if len(sizes) == 2 and min(sizes.values()) > 0 else {}


def swept_voltage(path: Path) -> str:
    """`vg` or `vd`, where the name says which sweep the file holds."""
    named = [name for name, words in _SWEEP_NAMES.items() if re.search(f"{_START}(?:{words})", path.stem, re.I)]
    return named[0] if len(named) == 1 else ""


def _temperature(name: str, sure: bool = True) -> Facts:
    """`300K`, `4K`, `20mK`, `85C`, `m40C`, `l1u-40C`. `9C` is a label, and a hyphen after a word may be no minus."""
    # Unless a size shows that the name describes a device, 1.5K may as well be a resistor.
    if (match := _KELVIN.search(name)) and (sure or not re.fullmatch(r"[1-3](\.\d+)?K", match[0])):
        return {"temp": celsius(match[1].replace("p", "."))}
    for before, mark, minus, number, degree in _CELSIUS.findall(name):
        value = file_number(number.replace("p", "."))
        if before not in ("", "_", "~", " "):  # a size, then a hyphen
            separates = re.search(r"[^\W_]-[^\W\d_]", without_sweep(name))
            minus = minus if value in _USUAL_BELOW_ZERO or not separates else ""
            if minus and value not in _USUAL_BELOW_ZERO and value > 65:
                continue
        if mark or minus or degree or value >= 15 or value in (0, 10):
            return {"temp": -value if minus else value}
    return {}


def folder_facts(name: str) -> Facts:
    """Only a temperature, and only where that is the whole name."""
    return _temperature(name) if re.fullmatch(r"T?=?[-m]?[\d.p]+(°|deg|m)?[CK]", name) else {}


def unclear_bias(path: Path) -> re.Match[str] | None:
    """A body bias without a unit or an equals sign: `Vbs-2` may be -2 V, or the second sweep."""
    return re.search(
        rf"{_START}v(?:bs?|sub|sb)_?[-mn]?(?=[p.0]*[1-9])\d{{1,2}}(?:[p.]\d+)?(?![p.]\d){_END}", path.stem, re.I
    )


def structure(path: Path) -> str:
    """The part of the name that all files of one device share."""
    if len(parts := path.stem.split("~")) >= 3:  # IC-CAP's toolkits: process~device~setup~temperature
        return parts[1]
    if match := re.search(r"\[(.*?) ?\(\d+\) ?[;_].*\]", path.stem):  # EasyEXPERT: setup [device(count) ; date]
        return match[1].strip() or without_sweep(path.stem[: match.start()]) or path.absolute().parent.name
    if match := re.search(rf"\(([^()]+?){_SWEEP}[^()]*\)", path.stem, re.I):  # cell(structure_IDVG)
        return match[1]
    name = re.sub(r"#\d+@1$", "", without_sweep(path.stem))  # a Keithley's test#instance@site
    return name or path.absolute().parent.name or path.stem


@lru_cache(4096)
def without_sweep(name: str) -> str:
    return re.sub(f"{_SWEEP}|{_BIAS}", "", name, flags=re.I).strip("_- .")
