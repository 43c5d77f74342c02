"""What a fit may use, and why the rest is left out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.data import capacitors, junctions, leakage
from mosverify.data.capacitors import Capacitor
from mosverify.data.device import Device, is_named
from mosverify.data.figures import figures, hysteresis
from mosverify.data.junctions import Junction
from mosverify.data.screening import bad_devices, bad_points, peers, remarks
from mosverify.data.screening.bad_devices import Defect, Rejection
from mosverify.data.screening.specimen import Specimen as Specimen
from mosverify.data.sweeps import Sweeps, supply
from mosverify.errors import InputError
from mosverify.instance import Instance
from mosverify.transistor import Polarity
from mosverify.verdict import Check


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
    def warnings(self) -> list[Check]:
        """On faults of the measurement that no fit can mend."""
        return remarks.warnings(self.kept, self.vdd)

    @property
    def reasons(self) -> str:
        """Why the first few devices were left out."""
        return "; ".join([f"{s.label}: {s.reason}" for s in self.specimens if not s.kept][:3])


def polarities(devices: Sequence[Device]) -> list[Polarity]:
    return sorted({device.polarity for device in devices if device.polarity and device.of_kind("iv")})


def _chosen_polarity(devices: Sequence[Device], wanted: Polarity | None) -> Polarity:
    present = polarities(devices)
    if not present:
        raise InputError("The data holds no I-V curves of transistors.")
    if wanted and wanted not in present:
        raise InputError(
            f"The data holds no I-V curves of {wanted}-channel transistors, only {present[0]}-channel ones."
        )
    if len(present) > 1 and not wanted:
        raise InputError("The data holds both n- and p-channel devices. Choose with --polarity n or --polarity p.")
    return wanted or present[0]


def screen(devices: Sequence[Device], polarity: Polarity | None = None, user: Screen | None = None) -> Screening:
    """Screen the devices of one polarity, which need not be named if there is only one."""
    user = user or Screen()
    polarity = _chosen_polarity(devices, polarity)
    chosen = [replace(device, polarity=polarity) for device in devices if device.polarity in (polarity, None)]
    sweeps = [Sweeps.of(device) for device in chosen if device.of_kind("iv")]
    vdd = user.vdd or supply(sweeps)
    specimens, notes = _compared(_specimens(sweeps, vdd, user), vdd, user)
    wanted = [device for device in chosen if not matches(device, user.drop)]
    good, bad = capacitors.screen(wanted)
    diodes, faulty = junctions.screen(wanted, _stand_in(specimens), [d for d in wanted if matches(d, user.keep)])

    if not user.all_points:
        notes += bad_points.forward_bulk_notes([s.sweeps for s in specimens if s.kept])
    if others := len(devices) - len(chosen):
        notes.append(f"Devices of the other polarity were set aside: {others}.")
    notes += remarks.notes([s for s in specimens if s.kept], vdd)
    if any(leakage.gate_diode_conducts(s.sweeps, s.leakage_floors["ig"]) for s in specimens if s.kept):
        notes.append("The gates have a diode to the bulk. Where it conducts, gate and bulk currents are not used.")
    if ohms := [j.resistance for j in diodes if j.quantity == "jfwd" and j.resistance > 0]:
        notes.append(f"The diodes have about {np.median(ohms):.2g} Ω in series. Points where that shows are not used.")
    # A wrong header spoils fits in ways that are hard to see, so it is said aloud.
    notes += sorted({f"{device.name} was set aside: {reason}." for device, reason in faulty})
    set_aside = tuple(SetAside(device.label, reason) for device, reason in bad + faulty)
    return Screening(
        polarity=polarity,
        vdd=vdd,
        specimens=tuple(specimens),
        set_aside=set_aside,
        notes=tuple(notes),
        capacitors=tuple(good),
        user=user,
        junctions=tuple(diodes),
    )


def _stand_in(specimens: Sequence[Specimen]) -> Instance:
    """A measured size, which any card for this data covers: a few microns wide, and long enough to be off."""
    best = min(specimens, key=lambda s: (not s.kept, abs(math.log(s.w / 3e-6)) + abs(math.log(s.l / 3e-6))))
    return Instance(w=best.w, l=best.l)


def _specimens(sweeps: Sequence[Sweeps], vdd: float, user: Screen) -> list[Specimen]:
    floors = np.array([bad_points.noise_floor(s) for s in sweeps])
    usual = float(np.nanmedian(floors)) if np.isfinite(floors).any() else 0.0
    specimens = []
    for s, noise, levels in zip(sweeps, floors, leakage.noise_levels(sweeps), strict=True):
        floor = user.floor or max(usual if math.isnan(noise) else float(noise), usual, bad_points.LEAST_FLOOR)
        left_out = bad_points.reasons(s, floor, user.all_points)
        repeats = sum(map(len, s.curves)) - len(s.current)
        counts = {reason: int(mask.sum()) for reason, mask in left_out.items()}
        usable = ~np.logical_or.reduce(list(left_out.values()))
        specimen = Specimen(
            label=s.device.label,
            w=s.device.w,
            l=s.device.l,
            temp=s.device.temp,
            m=s.device.m,
            figures=figures(s, vdd, floor / s.device.m),
            floor=floor,
            points_left_out=counts | {"on the way back of a double sweep, or repeated": repeats},
            sweeps=s,
            usable=usable,
            user_floor=user.floor,
            leakage_floors=leakage.floors(levels, floor),
            hysteresis=hysteresis(s),
        )
        specimens.append(_rejected(specimen, bad_devices.broken(s, usable, floor)))
    return specimens


def _compared(specimens: list[Specimen], vdd: float, user: Screen) -> tuple[list[Specimen], list[str]]:
    """Add the verdicts that depend on the other working devices. One that the user drops is nobody's peer."""
    working = [s for s in specimens if s.defect is None and s.device.is_sized and not matches(s.device, user.drop)]
    rejections, notes = peers.compare([s.sweeps for s in working], [s.figures for s in working], vdd)
    by_specimen = dict(zip(working, rejections, strict=True))
    return [_overruled(_rejected(s, by_specimen.get(s)), user) for s in specimens], notes


def _rejected(specimen: Specimen, rejection: Rejection | None) -> Specimen:
    if rejection is None:
        return specimen
    return replace(specimen, kept=False, defect=rejection.defect, reason=rejection.reason)


def _overruled(specimen: Specimen, user: Screen) -> Specimen:
    if matches(specimen.device, user.drop):
        return _rejected(specimen, Rejection(Defect.DROPPED, "dropped on request"))
    return replace(specimen, kept=True) if matches(specimen.device, user.keep) else specimen


def matches(device: Device, patterns: Sequence[str]) -> bool:
    return any(is_named(pattern, device.name, device.label) for pattern in patterns)
