"""What a fit may use, and why the rest is left out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from mosverify.data import capacitors, junctions, leakage
from mosverify.data.capacitors import Capacitor
from mosverify.data.device import Device
from mosverify.data.junctions import Junction
from mosverify.data.screening import bad_devices, bad_points, peers
from mosverify.data.sweeps import Figures, Sweeps, figures, hysteresis, supply
from mosverify.errors import InputError
from mosverify.instance import Instance
from mosverify.transistor import Mask, Polarity

_HYSTERESIS = 0.005


@dataclass(frozen=True)
class Screen:
    """How a user overrules the screening.

    Parameters
    ----------
    keep, drop : list of str
        Devices to use despite their verdict, and to leave out. A pattern such as "2618_*" matches a name or a label.
        Those that are dropped do not count when the others are compared with their peers.
    floor : float, optional
        The least drain current to use, in A. Without it, it is found from the noise.
    vdd : float, optional
        The size of the supply, in V. Without it, it is found from the sweeps.
    all_points : bool, default False
        Also use the points that look like compliance or leakage, or whose bulk is forward biased.

    Examples
    --------
    >>> workflows.inspect("out/data", screening=Screen(drop=["w10_l2*"])).passed
    True
    """

    keep: Sequence[str] = ()
    drop: Sequence[str] = ()
    floor: float | None = None
    vdd: float | None = None
    all_points: bool = False

    def check(self, devices: Sequence[Device]) -> None:
        for name, value in (("floor", self.floor), ("vdd", self.vdd)):
            if value is not None and not 0 < value < 1e3:
                raise InputError(f"--{name} is {value:g}. Give its size, above 0 and without a sign.")
        for pattern in (*self.keep, *self.drop):
            if not any(matches(device, [pattern]) for device in devices):
                raise InputError(f'No device matches "{pattern}". `mosverify inspect` lists their names.')


@dataclass(frozen=True, eq=False)
class Specimen:
    """A transistor with its verdict."""

    label: str
    w: float
    l: float
    temp: float
    m: float
    figures: Figures
    floor: float
    points_left_out: dict[str, int]
    sweeps: Sweeps = field(repr=False)
    usable: Mask = field(repr=False)
    reason: str | None = None
    kept: bool = True
    user_floor: float | None = field(default=None, repr=False)
    leakage_floors: dict[str, float] = field(default_factory=dict, repr=False)
    """Of the whole structure, for each leakage quantity."""

    @cached_property
    def steady(self) -> Mask:
        """The points at which the transistor, not the instrument, set the currents."""
        return self.usable | ~bad_points.limited(self.sweeps)

    @property
    def device(self) -> Device:
        return self.sweeps.device


@dataclass(frozen=True)
class SetAside:
    label: str
    reason: str


@dataclass(frozen=True)
class Screening:
    polarity: Polarity
    vdd: float
    specimens: tuple[Specimen, ...]
    set_aside: tuple[SetAside, ...]
    """Structures other than transistors that cannot be used."""
    notes: tuple[str, ...]
    capacitors: tuple[Capacitor, ...] = field(repr=False)
    user: Screen = field(default=Screen(), repr=False)
    junctions: tuple[Junction, ...] = field(default=(), repr=False)

    @property
    def simulated(self) -> bool:
        """mosverify marks the curves that it simulates by the name of their source."""
        return all(c.source.name.startswith("simulated") for s in self.specimens for c in s.sweeps.curves)

    @property
    def kept(self) -> list[Specimen]:
        return [specimen for specimen in self.specimens if specimen.kept]

    @property
    def reasons(self) -> str:
        """Why the first few devices were left out."""
        return "; ".join([f"{s.label}: {s.reason}" for s in self.specimens if not s.kept][:3])


def polarities(devices: Sequence[Device]) -> list[Polarity]:
    return sorted({device.polarity for device in devices if device.polarity and device.of_kind("iv")})


def screen(devices: Sequence[Device], polarity: Polarity | None = None, user: Screen | None = None) -> Screening:
    """Screen the devices of one polarity, which need not be named if there is only one."""
    user, found = user or Screen(), polarities(devices)
    if not found:
        raise InputError("The data holds no I-V curves of transistors.")
    if polarity and polarity not in found:
        raise InputError(
            f"The data holds no I-V curves of {polarity}-channel transistors, only {found[0]}-channel ones."
        )
    if len(found) > 1 and not polarity:
        raise InputError("The data holds both n- and p-channel devices. Choose with --polarity n or --polarity p.")
    polarity = polarity or found[0]
    chosen = [replace(device, polarity=polarity) for device in devices if device.polarity in (polarity, None)]
    sweeps = [Sweeps.of(device) for device in chosen if device.of_kind("iv")]
    vdd = user.vdd or supply(sweeps)
    specimens, notes = _compared(_specimens(sweeps, vdd, user), vdd, user)
    wanted = [device for device in chosen if not matches(device, user.drop)]
    good, bad = capacitors.screen(wanted)
    diodes, faulty = junctions.screen(wanted, _stand_in(specimens), [d for d in wanted if matches(d, user.keep)])

    notes += [] if user.all_points else bad_points.forward_bulk_notes([s.sweeps for s in specimens if s.kept])
    if others := len(devices) - len(chosen):
        notes.append(f"Devices of the other polarity were set aside: {others}.")
    gap, label = max(((hysteresis(c), s.label) for s in specimens if s.kept for c in s.sweeps.curves), default=(0, ""))
    if gap > _HYSTERESIS:
        notes.append(
            f"Of a double sweep only the forward sweep is used. In {label} the return is {gap:.1%} of the peak away."
        )
    if any(leakage.gate_diode_conducts(s.sweeps, s.leakage_floors["ig"]) for s in specimens if s.kept):
        notes.append("The gates have a diode to the bulk. Where it conducts, gate and bulk currents are not used.")
    if ohms := [j.resistance for j in diodes if j.quantity == "jfwd" and j.resistance > 0]:
        notes.append(f"The diodes have about {np.median(ohms):.2g} Ω in series. Points where that shows are not used.")
    # A wrong header spoils fits in ways that are hard to see, so it is said aloud.
    notes += sorted({f"{device.name} was set aside: {reason}." for device, reason in faulty})
    set_aside = tuple(SetAside(device.label, reason) for device, reason in bad + faulty)
    return Screening(polarity, vdd, tuple(specimens), set_aside, tuple(notes), tuple(good), user, tuple(diodes))


def _stand_in(specimens: Sequence[Specimen]) -> Instance:
    """A measured size, which any card for this data covers: a few microns wide, and long enough to be off."""
    best = min(specimens, key=lambda s: (not s.kept, abs(math.log(s.w / 3e-6)) + abs(math.log(s.l / 3e-6))))
    return Instance(w=best.w, l=best.l)


def _specimens(sweeps: Sequence[Sweeps], vdd: float, user: Screen) -> list[Specimen]:
    floors = np.array([bad_points.noise_floor(s) for s in sweeps])
    usual = float(np.nanmedian(floors)) if np.isfinite(floors).any() else 0.0
    specimens = []
    for s, own, levels in zip(sweeps, floors, leakage.noise_levels(sweeps), strict=True):
        floor = user.floor or max(usual if math.isnan(own) else float(own), usual, bad_points.LEAST_FLOOR)
        reasons = bad_points.reasons(s, floor, user.all_points)
        usable = ~np.logical_or.reduce(list(reasons.values()))
        counts = {reason: int(mask.sum()) for reason, mask in reasons.items()}
        d, reason = s.device, bad_devices.broken(s, usable, floor)
        merits = figures(s, vdd, floor / d.m)
        specimen = Specimen(d.label, d.w, d.l, d.temp, d.m, merits, floor, counts, s, usable, reason)
        specimens.append(replace(specimen, user_floor=user.floor, leakage_floors=leakage.floors(levels, floor)))
    return specimens


def _compared(specimens: list[Specimen], vdd: float, user: Screen) -> tuple[list[Specimen], list[str]]:
    """Add the verdicts that depend on the other working devices. One that the user drops is nobody's peer."""
    working = [s for s in specimens if s.reason is None and not matches(s.device, user.drop)]
    reasons, notes = peers.compare([s.sweeps for s in working], [s.figures for s in working], vdd)
    verdicts = dict(zip(working, reasons, strict=True))
    return [_overruled(replace(s, reason=s.reason or verdicts.get(s)), user) for s in specimens], notes


def _overruled(specimen: Specimen, user: Screen) -> Specimen:
    if matches(specimen.device, user.drop):
        return replace(specimen, kept=False, reason="dropped on request")
    return replace(specimen, kept=specimen.reason is None or matches(specimen.device, user.keep))


def matches(device: Device, patterns: Sequence[str]) -> bool:
    return any(name == p or fnmatchcase(name, p) for p in patterns for name in (device.name, device.label))
