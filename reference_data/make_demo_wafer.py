"""Writes demo_wafer/ again: BSIM4 in ngspice, with die-to-die spread, instrument noise and one dead device."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mosverify.data.device import Curve, Device
from mosverify.data.readers import mdm_writer
from mosverify.data.simulated import bias_plan, blank_devices, diode, gate_capacitor, replay
from mosverify.files import publish
from mosverify.instance import Instance
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Points

HERE = Path(__file__).parent
DIES = {(0, 0): (0.0, 1.0), (1, 0): (0.011, 0.988), (0, 1): (-0.009, 1.009)}  # threshold shift, mobility factor
MICRONS = [(10, 10), (10, 2), (10, 0.8), (10, 0.5), (10, 0.35), (2, 10), (0.5, 10), (0.5, 0.35)]
HOT_AND_COLD = [(w, l, temp) for w, l in ((10, 10), (10, 0.35)) for temp in (-40, 125)]
DEAD = (1, 0), "w10_l0.8"
DIODES = {"diode_area": (4e-8, 8e-4), "diode_perimeter": (1e-8, 2e-2)}  # m², m
CAPACITORS = {"cv_long": Instance(w=10e-6, l=10e-6, m=100), "cv_short": Instance(w=10e-6, l=0.35e-6, m=1000)}
NOISE, GAIN_NOISE, METER_NOISE = 3e-12, 2e-4, 1e-3


def measured(curve: Curve, alive: bool, random: np.random.Generator) -> Curve:
    columns = {name: curve[name] for name in ("vd", "vg", "vs", "vb")}
    for name in ("id", "ib"):
        noisy = alive * curve[name] * random.normal(1, GAIN_NOISE, len(curve)) + random.normal(0, NOISE, len(curve))
        columns[name] = np.array([float(f"{amperes:.5g}") for amperes in noisy.round(12)])
    return replace(curve, columns=columns)


def die_devices(die: tuple[int, int]) -> list[Device]:
    rows = [(w, l, 27) for w, l in MICRONS] + HOT_AND_COLD * (die == (0, 0))
    w, l, temp = np.array(rows).T
    sizes = Points.of(w=(w * 1e-6).round(12), l=(l * 1e-6).round(12), temp=temp)
    shift, factor = DIES[die]
    card = (HERE / "demo_process.lib").read_text()
    card = card.replace("vth0=0.56", f"vth0={0.56 + shift}").replace("u0=0.042", f"u0={0.042 * factor}")
    spice = Ngspice(SpiceDevice(card, "demo_nch", letter="m"))
    return replay(spice, blank_devices(sizes, "n", bias_plan("n", 3.3, steps=44)))


def other_structures() -> list[Device]:
    """Diodes at three temperatures, and gate capacitors, on the first die."""
    spice = Ngspice(SpiceDevice((HERE / "demo_process.lib").read_text(), "demo_nch", letter="m"))
    volts = np.round([*np.linspace(-3.3, 0, 12), *np.linspace(0.05, 0.7, 14)], 6)
    found = [diode(spice, name, "n", temp, volts, *size) for name, size in DIODES.items() for temp in (-40, 27, 125)]
    gates = np.linspace(-3.3, 3.3, 45).round(6)
    return found + [gate_capacitor(spice, name, "n", instance, gates) for name, instance in CAPACITORS.items()]


def metered(curve: Curve, random: np.random.Generator) -> Curve:
    noisy = curve[curve.reading] * random.normal(1, METER_NOISE, len(curve))
    noisy += random.normal(0, NOISE / 10, len(curve)) * (curve.reading[0] == "i")
    return replace(curve, columns=curve.columns | {curve.reading: np.array([float(f"{x:.5g}") for x in noisy])})


def save(device: Device) -> None:
    publish(HERE / "demo_wafer", mdm_writer.files(device, "simulated", {"COMMENT": "Simulated, not measured"}))


def main() -> None:
    random = np.random.default_rng(1)
    for die in DIES:
        for device in die_devices(die):
            curves = tuple(measured(curve, (die, device.name) != DEAD, random) for curve in device.curves)
            save(replace(device, curves=curves, die=die, name=device.name.replace(".", "p")))
    for device in other_structures():
        save(replace(device, curves=tuple(metered(curve, random) for curve in device.curves), die=(0, 0)))


if __name__ == "__main__":
    main()
