"""Polarity from the data, and the true signs of data that was saved without them."""

from dataclasses import replace

import numpy as np

from mosverify.data.device import CURRENTS, VOLTAGES, Curve, Device
from mosverify.data.readers.facts import polarity
from mosverify.data.readers.notes import Note, NoteKind
from mosverify.errors import FileError
from mosverify.transistor import Array, Polarity

_CONDUCTING = 1e-7
_JUNCTION_TURNS_ON = 0.9
_LEAST_OFFSET = 0.3  # V
_NO_BIAS = 0.01  # V


def _all(device: Device, name: str) -> Array:
    """A current, or a voltage above the source's, at every I-V point."""
    return np.concatenate([c[name] - (c["vs"] if name in VOLTAGES else 0) for c in device.of_kind("iv")])


def apparent(device: Device) -> Polarity | None:
    """An n-channel device has its drain above its source. If it is driven both ways, its gate turns it on by rising."""
    if not device.of_kind("iv"):
        return None
    current, vds, vgs = abs(_all(device, "id")) + 1e-30, _all(device, "vd"), _all(device, "vg")
    drive = vgs - vgs.mean() if np.ptp(vgs) > _NO_BIAS else vgs
    by_gate: Polarity = "n" if np.sum(current * drive) >= 0 else "p"
    # Without a bulk, a small Vds of either sign does for a gate sweep.
    either_sign = device.terminals == 3 and abs(vds).max() < np.ptp(vgs) / 4 and device.polarity in (None, by_gate)
    if either_sign or is_driven_both_ways(device) or abs(vds).max() <= _NO_BIAS:
        return by_gate
    return "n" if np.sum(current * vds) >= 0 else "p"


def is_driven_both_ways(device: Device) -> bool:
    if not device.of_kind("iv"):
        return False
    vds = _all(device, "vd")
    return bool(min(vds.max(), -vds.min()) >= _NO_BIAS)


def corrected(device: Device, notes: list[Note]) -> Device:
    """`device.polarity` is what was stated, if anything was."""
    if diodes := device.of_kind("junction"):
        device = replace(device, curves=tuple(map(_into_the_bulk, device.curves)))
    looks = apparent(device)
    if looks is None:
        return replace(device, polarity=device.polarity or next(filter(None, map(_diode_polarity, diodes)), None))
    file, current, vds = device.curves[0].source, _all(device, "id"), _all(device, "vd")
    conducts = abs(current).max() > _CONDUCTING
    if conducts and (offset := _source_offset(device)):
        source = float(device.of_kind("iv")[0]["vs"][0]) + offset
        raise FileError(
            file,
            f"the drain current vanishes at Vd = {source:g} V, so the source was there, and not at "
            f"{source - offset:g} V. Unless the file itself states Vs, put it and the bulk in a manifest, "
            f'as the lines "file,vs,vb" and "{file.name},{source:g},{source:g}", and pass that with --manifest.',
            ["vs", "vb"],
        )
    if device.polarity == "p" and looks == "n" and vds.min() > -0.01:
        if conducts and _falls_with_gate(device) and _all(device, "vg").min() >= 0:
            raise FileError(
                file,
                "this pMOS turns off as its gate rises from 0 V, so its source seems to be on the supply. "
                "Give `vs` and `vb` in a manifest. If the source was at 0 V, give Vd its true sign.",
                ["vs", "vb"],
            )
        notes.append(Note(NoteKind.PMOS_NEGATED, file))
        device = _as_pmos(device)
    elif device.polarity not in (None, looks) and conducts:
        notes.append(Note(NoteKind.OTHER_POLARITY, file, f"{device.polarity}-channel, biased as {looks}-channel"))
    elif device.polarity is None and looks == "n" and conducts and (hint := _pmos_hint(device)):
        notes.append(Note(NoteKind.MAY_BE_PMOS, file, hint))
    if conducts and looks == "p" and _gate_is_magnitude(device):
        notes.append(Note(NoteKind.GATE_NEGATED, file))
        device = replace(device, curves=tuple(_negated(curve, ["vg"]) for curve in device.curves))
    if conducts and _against(current, vds):
        notes.append(Note(NoteKind.CURRENT_NEGATED, file))
        device = replace(device, curves=tuple(_into_the_drain(curve) for curve in device.curves))
    return replace(device, polarity=device.polarity or looks)


def _source_offset(device: Device) -> float:
    """The Vds other than 0 at which all strong drain sweeps lose their current, having much of it nearer to 0."""
    peak, offsets = abs(_all(device, "id")).max(), []
    for curve in device.of_kind("iv"):
        current, vds = abs(curve["id"]), curve["vd"] - curve["vs"]
        if curve.swept != "vd" or len(curve) < 4 or current.max() < 0.2 * peak:
            continue
        zero, top = np.argmin(current), current.max()
        nearest = np.argsort(abs(vds - vds[zero]))[:3]
        fades = (
            current[zero] < 0.02 * top and np.all(np.diff(current[nearest])[:1] > 0) and current[nearest[1]] < 0.9 * top
        )
        if not (fades and abs(vds[zero]) > _LEAST_OFFSET and current[np.argmin(abs(vds))] > 0.3 * top):
            return 0.0
        offsets.append(float(vds[zero]))
    return round(float(np.median(offsets)), 2) if offsets and np.ptp(offsets) < 0.05 else 0.0


def _into_the_bulk(curve: Curve) -> Curve:
    """Labs measure a diode's current on either side, or save its magnitude."""
    if curve.reading not in ("ijd", "ijs"):
        return curve
    current, volts = curve[curve.reading], curve.junction_voltage
    if current.min() >= 0 and volts.min() < 0 < volts.max():
        return replace(curve, columns=curve.columns | {curve.reading: np.where(volts < 0, 0.0 - current, current)})
    return _negated(curve, [curve.reading]) if np.sum(current * volts) < 0 else curve


def _diode_polarity(curve: Curve) -> Polarity | None:
    """The capacitance grows towards forward bias. Only a forward current grows by decades within a volt."""
    volts, size = curve.junction_voltage, abs(curve[curve.reading])
    peak = np.argmax(size)
    if not (np.ptp(volts) and np.ptp(size)):
        return None
    if curve.reading[0] == "c":
        return "n" if volts[peak] > volts.mean() else "p"
    forward = abs(volts[peak]) < 1.5 and size[peak] > 30 * size[np.argmin(abs(volts - volts[peak] / 2))]
    return "n" if (volts[peak] > 0) == forward else "p"


def _as_pmos(device: Device) -> Device:
    """The gate and the bulk may have had their true signs already."""
    grounded = not any(curve["vs"].any() for curve in device.curves)
    true = {"vg": _falls_with_gate(device), "vb": grounded and _all(device, "vb").min() >= 0}
    turned = [name for name in (*VOLTAGES, *CURRENTS) if not true.get(name)]
    return replace(device, curves=tuple(_negated(curve, turned) for curve in device.curves))


def _pmos_hint(device: Device) -> str | None:
    hints = {
        "its current falls as its gate rises": _falls_with_gate(device),
        "its bulk is far above its source": _all(device, "vb").max() >= _JUNCTION_TURNS_ON,
        "its folder is named for a pMOS": polarity(device.curves[0].source.absolute().parent.name) == "p",
    }
    return next((text for text, holds in hints.items() if holds), None)


def _gate_is_magnitude(device: Device) -> bool:
    """An nMOS with a drain a little below its source looks the same, so the type must be stated or beyond doubt."""
    certain = device.polarity == "p" or (_all(device, "vd") - _all(device, "vb")).min() <= -_JUNCTION_TURNS_ON
    grounded = not any(curve["vs"].any() for curve in device.curves)
    return certain and grounded and _all(device, "vg").mean() > 0 and _falls_with_gate(device, way=-1)


def _falls_with_gate(device: Device, way: int = 1) -> bool:
    current, vgs = abs(_all(device, "id")), way * _all(device, "vg")
    low = vgs < vgs.mean() - 1e-9
    return bool(low.any() and current[low].mean() > 2 * current[~low].mean() > 0)


def _against(current: Array, volts: Array) -> bool:
    return bool(np.sum(current * volts) < -0.99 * np.sum(abs(current * volts)))


def _negated(curve: Curve, names: list[str]) -> Curve:
    return replace(curve, columns={name: 0.0 - c if name in names else c for name, c in curve.columns.items()})


def _into_the_drain(curve: Curve) -> Curve:
    """The source current turns too, unless both were saved as magnitudes."""
    if curve.kind != "iv":
        return curve
    return _negated(curve, ["id", "is"] if "is" in curve.columns and _against(curve["id"], curve["is"]) else ["id"])
