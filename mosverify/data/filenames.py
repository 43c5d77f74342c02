"""What a file's name says about its device."""

import re
from pathlib import Path

from mosverify.data.numbers import engineering
from mosverify.transistor import ZERO_CELSIUS

_START, _END = r"(?<![a-z0-9])", r"(?![a-z0-9])"
_SWEEP_WORDS = re.compile(rf"[_\- .]?{_START}(id[_-]?v[gd]s?|transfer|output){_END}.*", re.I)


def facts(path: Path) -> dict[str, float]:
    """`w`, `l`, `m` and `temp`, where the name has them: `w0p42u`, `W10u0`, `L=180nm`, `m12`, `300K`, `85C`."""
    found = {}
    for size in "wl":
        pattern = rf"{_START}{size}=?(\d+)(?:[p.](\d+))?([un])(?:m|(\d+))?{_END}"
        if match := re.search(pattern, path.stem, re.I):
            found[size] = engineering(f"{match[1]}.{match[2] or match[4] or 0}{match[3].lower()}")
    if found and (match := re.search(rf"u_m(\d+){_END}", path.stem, re.I)):
        found["m"] = float(match[1])
    if match := re.search(rf"{_START}(\d{{2,3}})K{_END}", path.stem):
        found["temp"] = float(round(int(match[1]) - ZERO_CELSIUS))
    elif match := re.search(r"(?:^|[_~ ])T?=?(m|-)?(\d{1,3})°?C(?![A-Za-z0-9])", path.stem):
        found["temp"] = float(match[2]) * (-1 if match[1] else 1)
    return found


def structure(path: Path) -> str:
    """The part of the name that all files of one device share."""
    if len(parts := path.stem.split("~")) >= 3:  # IC-CAP's toolkits: process~device~setup~temperature
        return parts[1]
    stem = _SWEEP_WORDS.sub("", path.stem)
    return stem.rpartition("(")[2].rstrip(")") or path.parent.name or path.stem
