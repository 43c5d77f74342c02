"""`--leave-out`: the points that a user does not want, by device, file, sweep, direction and bias."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mosverify.data.device import Curve, Device, is_named
from mosverify.data.numbers import engineering
from mosverify.errors import InputError
from mosverify.transistor import Mask

Condition = Callable[[Device, Curve], Mask | bool]

_COMPARISON = re.compile(r"(v[dgsb]|v[dgb]s|vs[dgb]) *(<=|>=|<|>|=) *(.*)", re.I)
_OPERATORS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">=": operator.ge, ">": operator.gt}
_SWEEPS = {"idvg": "vg", "idvd": "vd", "idvb": "vb"}
_SAME_VOLTAGE = 1e-4  # V


def check(texts: Sequence[str]) -> None:
    """Raises `InputError` for one that cannot be understood."""
    for text in texts:
        _conditions(text)


def without(devices: Sequence[Device], text: str) -> tuple[tuple[Device, ...], int]:
    """The devices without the points that meet all the conditions in `text`, and the number of those points."""
    conditions, kept, count = _conditions(text), [], 0
    for device in devices:
        curves = []
        for curve in device.curves:
            unwanted = np.ones(len(curve), bool)
            for condition in conditions:
                unwanted &= condition(device, curve)
            count += int(unwanted.sum())
            if not unwanted.all():
                curves.append(curve.part(~unwanted))
        if curves:
            kept.append(replace(device, curves=tuple(curves)))
    if not count:
        raise InputError(
            f'--leave-out "{text}" matches no point. `mosverify convert` shows the voltages with their true signs, '
            "and `mosverify inspect` the names of the devices."
        )
    return tuple(kept), count


def _conditions(text: str) -> list[Condition]:
    return [_condition(part.strip(), text) for part in text.split(",")]


def _condition(part: str, text: str) -> Condition:
    word = part.lower()
    if word in _SWEEPS:
        return lambda _, curve: curve.swept == _SWEEPS[word]
    if word == "reverse":
        return lambda _, curve: curve.way_back
    if word == "forward":
        return lambda _, curve: ~curve.way_back & curve.way_back.any()
    if match := _COMPARISON.fullmatch(word):
        try:
            return _comparison(match[1], match[2], engineering(match[3], "v"))
        except ValueError as error:
            raise InputError(f'--leave-out "{text}": {error}. Write it like "vd>2.5".') from None
    if not part or re.search("[<>]", part):
        raise InputError(f'--leave-out "{text}" cannot be read. Write a range of bias like "vg>1,vg<2".')
    return lambda device, curve: is_named(part, device.name, device.label, curve.source.name, curve.source.stem)


def _comparison(name: str, sign: str, limit: float) -> Condition:
    def holds(_: Device, curve: Curve) -> Mask:
        volts = curve[name[:2]] - (curve[f"v{name[2]}"] if len(name) == 3 else 0)
        excess = np.where(abs(volts - limit) < _SAME_VOLTAGE, 0, volts - limit)
        return np.asarray(_OPERATORS[sign](excess, 0))

    return holds
