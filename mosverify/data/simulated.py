"""Any transistor as a source of curves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.data.device import VOLTAGES, Curve, Device
from mosverify.instance import Instance
from mosverify.quantities.merit import LINEAR_VDS as LINEAR_VDS
from mosverify.quantities.readings import read
from mosverify.transistor import Array, Points, Polarity, Transistor, sign

SOURCE = Path("simulated")


def _curve(polarity: Polarity, swept: str, **volts: float | Array) -> Curve:
    bias = Points.of(w=1, l=1, **{name: np.round(sign(polarity) * v, 6) + 0.0 for name, v in volts.items()})
    return Curve("iv", swept, {name: getattr(bias, name) for name in VOLTAGES}, SOURCE)


def bias_plan(polarity: Polarity, vdd: float, steps: int = 60) -> tuple[Curve, ...]:
    """The sweeps that a lab takes for an extraction, without their currents."""
    curve = partial(_curve, polarity)
    gate, drain = np.linspace(-0.2 * vdd, vdd, steps + 1), np.linspace(0, vdd, steps // 2 + 1)
    transfer = [curve("vg", vg=gate, vd=vd, vb=-share * vdd) for vd in (LINEAR_VDS, vdd) for share in (0, 0.25, 0.6)]
    output = [curve("vd", vd=drain, vg=vdd * g, vb=-b * vdd) for b in (0, 0.6) for g in (0.3, 0.4, 0.6, 0.8, 1)]
    return (*transfer, *output)


def around(polarity: Polarity, vdd: float, vgs: float, vds: float) -> tuple[Curve, ...]:
    """Sweeps through one operating point and its neighbours."""
    drain = np.unique(np.round([*np.arange(0, vdd + 1e-9, 0.1), vds, vds + 0.2], 6))
    gate = np.arange(vgs - 1, max(vdd, vgs + 0.2) + 1e-9, 0.05)
    output = [_curve(polarity, "vd", vd=drain, vg=vgs + offset) for offset in (-0.1, 0, 0.1, 0.2)]
    return (*output, *(_curve(polarity, "vg", vg=gate, vd=vds, vb=-vsb) for vsb in (0, 0.5)))


def blank_devices(sizes: Points, polarity: Polarity, plan: Sequence[Curve]) -> list[Device]:
    """A device for each size and temperature, ready for `replay`."""
    rows = np.column_stack([sizes.w, sizes.l, sizes.temp]).tolist()
    return [
        Device(f"w{w * 1e6:g}_l{l * 1e6:g}", Instance(w=w, l=l), temp, tuple(plan), polarity=polarity)
        for w, l, temp in rows
    ]


def replay(transistor: Transistor, devices: Sequence[Device]) -> list[Device]:
    """The devices with the transistor's currents at the biases of their I-V curves."""
    curves = [device.of_kind("iv") for device in devices]
    currents = transistor.currents(Points.join([device.points(device.of_kind("iv")) for device in devices]))
    answers = iter(np.split(currents, np.cumsum([len(curve) for of_device in curves for curve in of_device])))

    def answered(curve: Curve, m: float) -> Curve:
        columns = dict(zip(("id", "ig", "is", "ib"), m * next(answers).T, strict=True))
        return Curve(
            "iv", curve.swept, {name: curve[name] for name in VOLTAGES} | columns, SOURCE, bulk_given=curve.bulk_given
        )

    return [
        replace(d, curves=tuple(answered(c, d.m) for c in of_device))
        for d, of_device in zip(devices, curves, strict=True)
    ]


def diode(
    transistor: Transistor,
    name: str,
    polarity: Polarity,
    temp: float,
    volts: Array,
    area: float,
    perimeter: float,
    w: float = 1e-6,
) -> Device:
    """A drain junction with the gate edge `w`: its current at these forward voltages, and its capacitance to 0.3 V."""
    instance, curves = Instance(w=w, l=1e-6, ad=area, pd=perimeter), []
    for reading, asked, way, sweep in (("cjd", "cbd", 1, volts[volts <= 0.3]), ("ijd", "id", -1, volts)):
        bias = _curve(polarity, "vb", vb=sweep).columns
        answer = way * read(transistor, asked, Points.of(temp=temp, **instance, **bias))
        curves.append(Curve("junction", "vb", bias | {reading: answer}, SOURCE))
    return Device(name, instance, temp, tuple(curves), polarity)


def gate_capacitor(transistor: Transistor, name: str, polarity: Polarity, instance: Instance, gates: Array) -> Device:
    """Cgg and Cgc at room temperature."""
    device, blank = Device(name, instance, ROOM_TEMPERATURE, (), polarity), _curve(polarity, "vg", vg=gates)
    answers = {q: instance.m * read(transistor, q, device.points([blank])) for q in ("cgg", "cgc")}
    return replace(device, curves=tuple(Curve("cv", "vg", blank.columns | {q: c}, SOURCE) for q, c in answers.items()))
