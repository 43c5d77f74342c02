"""The figures by which a fab watches its process, from measured and simulated curves alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosverify.constants import OXIDE_PERMITTIVITY, ROOM_TEMPERATURE
from mosverify.data.device import Curve, Device
from mosverify.data.figures import figures
from mosverify.data.simulated import replay
from mosverify.data.sweeps import Sweeps
from mosverify.transistor import Array, Polarity, Transistor, sign

MONITORS = ("Vth", "Idlin", "Idsat")
FASTER = np.array([-1, 1, 1])
"""Which way each of them moves in a faster device."""

ACCEPTANCE_UNITS = {
    "vth_minimum": "V",
    "vth_short": "V",
    "vth_large": "V",
    "idss": "µA/µm",
    "ioff": "pA/µm",
    "gamma": "√V",
    "k_prime": "µA/V²",
    "mobility": "cm²/(V s)",
}


def monitors(devices: Sequence[Device], vdd: float, transistor: Transistor | None = None) -> Array:
    """Vth, ln Idlin and ln Idsat of each device or, at the same biases, of `transistor`."""
    devices = [replace(d, curves=_without_body_bias(d)) for d in devices]
    by_device = (figures(Sweeps.of(d), vdd) for d in (replay(transistor, devices) if transistor else devices))
    table = np.array([(f.vth, f.idlin, f.idsat) for f in by_device])
    table[:, 1:] = np.log(np.where(table[:, 1:] > 0, table[:, 1:], np.nan))
    return table


def in_units(difference: Array) -> Array:
    """A difference of `monitors`, as volts for Vth and % for the currents."""
    return np.column_stack([difference[:, 0], 100 * np.expm1(difference[:, 1:])])


def _without_body_bias(device: Device) -> tuple[Curve, ...]:
    curves = device.of_kind("iv")
    return tuple([c for c in curves if abs(c["vb"] - c["vs"]).min() < 1e-3] or curves)


@dataclass(frozen=True)
class MonitorReadings:
    """Of the three devices of a wafer acceptance report, as n-channel ones."""

    vth: tuple[float, ...]
    """Of the minimum, the short and the large device."""
    idsat: float
    ioff: float
    """Both of the short one."""
    gamma: float
    gain: float
    """Both of the large one."""

    def reported(self, polarity: Polarity, short_w: float, large: tuple[float, float], tox: float) -> dict[str, float]:
        """In `ACCEPTANCE_UNITS`, with the signs of such a report: negative for a p-channel device."""
        way, gain = sign(polarity), self.gain * large[1] / large[0]
        return {
            "vth_minimum": way * self.vth[0],
            "vth_short": way * self.vth[1],
            "vth_large": way * self.vth[2],
            "idss": way * self.idsat / short_w,
            "ioff": way * self.ioff / short_w * 1e6,
            "gamma": self.gamma,
            "k_prime": way * gain / 2 * 1e6,
            "mobility": gain * tox / OXIDE_PERMITTIVITY * 1e4,
        }


def acceptance(minimum: Sweeps, short: Sweeps, large: Sweeps, vdd: float, tox: float) -> dict[str, float]:
    """As `MonitorReadings.reported`."""
    smallest, shortest, largest = (figures(sweeps, vdd) for sweeps in (minimum, short, large))
    vth = smallest.vth, shortest.vth, largest.vth
    readings = MonitorReadings(vth, idsat=shortest.idsat, ioff=shortest.ioff, gamma=largest.gamma, gain=largest.gain)
    return readings.reported(large.device.polarity or "n", short.device.w, (large.device.w, large.device.l), tox)


def monitor_devices(measured: Sequence[Sweeps]) -> tuple[Sweeps, Sweeps, Sweeps]:
    """The minimum, short and large device of a set, at the temperature nearest to room."""
    nearest = min(abs(s.device.temp - ROOM_TEMPERATURE) for s in measured)
    room = [s for s in measured if abs(s.device.temp - ROOM_TEMPERATURE) < nearest + 5]
    return (
        min(room, key=lambda s: s.device.w * s.device.l**2),
        min(room, key=lambda s: 5 * math.log(s.device.l) - math.log(min(s.device.w, 10e-6))),
        min(room, key=lambda s: 1 / s.device.w + 1 / s.device.l),
    )
