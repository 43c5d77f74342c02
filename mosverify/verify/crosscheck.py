"""Program against SPICE: ngspice runs the rendered card, and must give the model's answers."""

import math
import re
from dataclasses import dataclass

import numpy as np

from mosverify.cards import render
from mosverify.cards.card import Card
from mosverify.models.base import BuiltIn, Generated
from mosverify.models.traced import TracedModel
from mosverify.simulators.device import SpiceDevice
from mosverify.simulators.ngspice import Ngspice
from mosverify.simulators.session import abilities
from mosverify.transistor import Array, Points, sign
from mosverify.verify import agreement
from mosverify.verify.agreement import Agreement

# The solver must be well inside the limits that are checked.
OPTIONS = {"gmin": 1e-18, "reltol": 1e-8, "abstol": 1e-14, "vntol": 1e-10}
_NOISE_FREQUENCIES = (10.0, 1e9)  # one where flicker noise leads, one where thermal noise does


@dataclass(frozen=True)
class Verification:
    simulator: str
    passed: bool
    proves: str
    checks: tuple[Agreement, ...]
    problems: tuple[str, ...]
    """Faults of the card itself, such as a parameter that the simulator ignored."""
    notes: tuple[str, ...]


def sweep(card: Card, fine: bool = True) -> Points:
    """Sizes, temperatures and biases that cover every region, with Vds of both signs."""
    limits = render.valid_range(card)
    (w0, w1), (l0, l1) = limits.w, limits.l
    sizes = sorted({(w0, l0), (w0, l1), (w1, l0), (w1, l1), (_between(w0, w1), _between(l0, l1))})
    cold, hot = min(limits.temp[0], -40), max(limits.temp[1], 125)
    if fine:
        temperatures = [cold, 27, hot]
        gate, drain, body = (
            np.linspace(-0.3, 1, 14),
            [-1, -0.3, -0.02, 0, 0.02, 0.1, 0.3, 0.6, 1],
            [0, 0.3, 1],
        )
    else:  # off Vds = 0, where the capacitances of some models step
        temperatures = [cold, hot]
        gate, drain, body = np.array([-0.61, 0.07, 0.31, 0.97]), [-0.43, 0.03, 0.93], [0, 0.41]
    bias = np.array(np.meshgrid(body, drain, gate, indexing="ij")).reshape(3, -1)
    vsb, vds, vgs = bias * limits.vdd
    vd, vs = np.maximum(vds, 0), np.maximum(-vds, 0)
    volts = {
        name: np.round(sign(card.polarity) * v, 6) + 0.0
        for name, v in (("vd", vd), ("vg", vgs), ("vs", vs), ("vb", -vsb))
    }
    return Points.join([Points.of(w=w, l=l, temp=temp, **volts) for w, l in sizes for temp in temperatures])


def _between(low: float, high: float) -> float:
    return float(f"{math.sqrt(low * high):.4g}")


def spice_device(card: Card, text: str | None = None) -> SpiceDevice:
    """The rendered card, or `text` in its place, ready for ngspice. Without OSDI it is the portable one."""
    portable = None if abilities().osdi else render.portable_subcircuit(card)
    if portable:
        return SpiceDevice(text or portable, card.name)
    osdi = render.osdi_file(card)
    return SpiceDevice(text or render.subcircuit(card), card.name, osdi=(osdi,) if osdi else ())


def crosscheck(card: Card, text: str | None = None) -> Verification:
    """`text` is a user's copy of the card, simulated in place of a fresh one."""
    points = sweep(card)
    card.check_sizes(points)
    device, expected = spice_device(card, text), card.currents(points)
    portable = render.portable_subcircuit(card)
    dc_only = bool(portable) and (not device.osdi or (text is not None and not re.search(r"(?im)^\s*\.model", text)))
    notes = []
    with Ngspice(device, OPTIONS) as spice:
        subject = "ngspice, portable card" if dc_only else "ngspice"
        checks = [agreement.currents(points, expected, spice.currents(points), subject)]
        if not dc_only:
            checks += _small_signal(card, spice)
        problems = [
            f"ngspice does not know the parameter {name.upper()}, and ignored it." for name in sorted(spice.ignored)
        ]
    if portable and not device.osdi:
        notes.append("This ngspice has no OSDI, so only the portable card's DC currents were verified.")
    elif portable and text is None:
        with Ngspice(SpiceDevice(portable, card.name), OPTIONS) as spice:
            checks.append(agreement.currents(points, expected, spice.currents(points), "ngspice, portable card"))
    if text is not None:
        problems += _changed_parameters(card, text)
    passed = all(check.passed for check in checks) and not problems
    return Verification(
        f"ngspice {abilities().version}", passed, _proves(card), tuple(checks), tuple(problems), tuple(notes)
    )


def _small_signal(card: Card, spice: Ngspice) -> list[Agreement]:
    points, model, checks = sweep(card, fine=False), card.model, []
    expected = card.capacitances(points)
    if expected.any():
        found = spice.capacitances(points)
        checks.append(agreement.capacitances(points, expected, found, _oxide_capacitance(card, points), "ngspice"))
    if isinstance(model, TracedModel) and model.noise:
        points = points[::3]
        for frequency in _NOISE_FREQUENCIES:
            terms = model.noise_terms(card.values, card.polarity, points, frequency)
            found = spice.drain_noise(points, frequency)
            subject = f"ngspice at {frequency:g} Hz".replace("1e+09 Hz", "1 GHz")
            checks.append(agreement.noise(points, terms["sth"] + terms["sfl"], found, subject))
    return checks


def _oxide_capacitance(card: Card, points: Points) -> Array:
    """The intrinsic part of Cgg with the gate far on: that on, less the overlaps seen with it off."""
    vdd = sign(card.polarity) * render.valid_range(card).vdd
    on, off = (card.capacitances(Points.of(w=points.w, l=points.l, vg=vg)) for vg in (vdd, -vdd))
    return on[:, 1, 1] + off[:, 0, 1] + off[:, 2, 1]


def _changed_parameters(card: Card, text: str) -> list[str]:
    """A parameter with little effect on the sweep is still compared, digit by digit."""
    statements = "\n".join(line for line in text.splitlines() if not line.lstrip().startswith("*"))
    written: dict[str, set[float]] = {}
    for name, value in re.findall(r"(?i)\b(?:k_)?(\w+)\s*=\s*([-+]?[\d.]+(?:e[-+]?\d+)?)(?=[\s)]|$)", statements):
        if value.count(".") <= 1 and value.strip("+-."):
            written.setdefault(name.upper(), set()).add(float(value))
    return [
        f"{name} is {min(found, key=lambda x: abs(x - value)):.10g} on the card and {value:.10g} in the parameter file."
        for name, value in render.model_line(card)[1].items()
        if (found := written.get(name.upper()))
        and not any(math.isclose(x, value, rel_tol=agreement.RELATIVE) for x in found)
    ]


def _proves(card: Card) -> str:
    if isinstance(card.model.form, Generated):
        return "Both sides come from one text, so agreement proves the card and the simulator, not the equations."
    if isinstance(card.model.form, BuiltIn):
        return "ngspice has its own code for this model, so agreement proves the equations and the card."
    return "Both sides run one compiled model, so agreement proves the card and the evaluation used in the fit."
