"""Polarity from the data, and the true signs of data that was saved without them."""

from dataclasses import replace

import numpy as np

from mosverify.data.device import CURRENTS, VOLTAGES, Curve, Device
from mosverify.transistor import Array, Polarity

_CONDUCTING = 1e-7
_JUNCTION_TURNS_ON = 0.9


def _all(device: Device, name: str) -> Array:
    """A current, or a voltage above the source's, at every I-V point."""
    return np.concatenate([c[name] - (c["vs"] if name in VOLTAGES else 0) for c in device.of_kind("iv")])


def apparent(device: Device) -> Polarity | None:
    """An n-channel device conducts when its gate and drain are above its source."""
    if not device.of_kind("iv"):
        return None
    return "n" if np.sum((abs(_all(device, "id")) + 1e-30) * (_all(device, "vd") + _all(device, "vg"))) >= 0 else "p"


def corrected(device: Device, notes: list[str]) -> Device:
    """`device.polarity` is what was stated, if anything was."""
    looks = apparent(device)
    if looks is None:
        return device
    file, current, vds = device.curves[0].source, _all(device, "id"), _all(device, "vd")
    conducts = abs(current).max() > _CONDUCTING
    if device.polarity == "p" and looks == "n" and vds.min() >= 0:
        notes.append(f"{file} is a pMOS saved with positive signs: its voltages and currents were negated.")
        body_as_magnitude = _all(device, "vb").min() >= 0 and not any(curve["vs"].any() for curve in device.curves)
        turned = [name for name in (*VOLTAGES, *CURRENTS) if name != "vb" or not body_as_magnitude]
        device = replace(device, curves=tuple(_negated(curve, turned) for curve in device.curves))
    elif device.polarity not in (None, looks) and conducts:
        notes.append(f"{file} is said to be {device.polarity}-channel, but is biased as {looks}-channel. Check it.")
    elif looks == "n" and device.polarity is None and _all(device, "vb").max() >= _JUNCTION_TURNS_ON:
        notes.append(
            f"{file} has its bulk far above its source. If it is a pMOS with positive signs, pass --polarity p."
        )
    if conducts and _against(current, vds):
        notes.append(f"{file}: the drain current ran against the drain voltage, so its sign was turned.")
        device = replace(device, curves=tuple(_into_the_drain(curve) for curve in device.curves))
    return replace(device, polarity=device.polarity or looks)


def _against(current: Array, volts: Array) -> bool:
    return bool(np.sum(current * volts) < -0.99 * np.sum(abs(current * volts)))


def _negated(curve: Curve, names: list[str]) -> Curve:
    return replace(curve, columns={name: 0.0 - c if name in names else c for name, c in curve.columns.items()})


def _into_the_drain(curve: Curve) -> Curve:
    """The source current turns too, unless both were saved as magnitudes."""
    if curve.kind != "iv":
        return curve
    return _negated(curve, ["id", "is"] if "is" in curve.columns and _against(curve["id"], curve["is"]) else ["id"])
