"""Program against SPICE: simulators run the rendered card, and must give the model's answers."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.cards import render
from mosverify.cards.card import Card
from mosverify.cards.dialects import NoSuchCard
from mosverify.errors import InputError, SetupError, SimulatorError, unknown
from mosverify.models.base import BuiltIn, Generated
from mosverify.models.traced import TracedModel
from mosverify.simulators.device import SpiceDevice
from mosverify.simulators.gnucap import Gnucap
from mosverify.simulators.ngspice import TIGHT_OPTIONS, Ngspice, ignored_text
from mosverify.simulators.session import INSTALL_HINT, abilities
from mosverify.simulators.vacask import Vacask
from mosverify.transistor import Array, Mask, Points, sign
from mosverify.verify import agreement, caveats, written
from mosverify.verify.agreement import Agreement

SIMULATORS = ("ngspice", "vacask", "gnucap")
_NOISE_FREQUENCIES = (10.0, 1e9)  # one where flicker noise leads, one where thermal noise does
_BELOW_EDGE = 0.999
_MULTIPLIER = 3


@dataclass(frozen=True)
class NotRun:
    simulator: str
    reason: str
    broken: bool
    """It is absent, crashed or hung. Otherwise it lacks the model."""


@dataclass(frozen=True)
class Verification:
    simulator: str
    """Those that ran, with their versions."""
    passed: bool
    proves: str
    checks: tuple[Agreement, ...]
    problems: tuple[str, ...]
    """Faults of the card itself, such as a parameter that the simulator ignored."""
    notes: tuple[str, ...]
    between: tuple[Agreement, ...] = ()
    """Each simulator against each other. The verdict rests on `checks`."""
    not_run: tuple[NotRun, ...] = ()


@dataclass
class _Run:
    name: str
    version: str
    reached: Mask
    """The points of the sweep that it was asked for."""
    currents: Array
    checks: list[Agreement]
    ignored: set[str]
    notes: list[str] = field(default_factory=list)


def sweep(card: Card, fine: bool = True) -> Points:
    """Sizes, temperatures and biases that cover every region, with Vds of both signs."""
    limits = render.valid_range(card)
    (w0, w1), (l0, l1) = limits.w, limits.l
    sizes = sorted({(w0, l0), (w0, l1), (w1, l0), (w1, l1), (_between(w0, w1), _between(l0, l1))})
    cold, hot = min(limits.temp[0], -40), max(limits.temp[1], 125)
    temperatures = [cold, 27, hot] if fine else [cold, hot]
    volts, few = (_biases(card, many) for many in (fine, False))
    parts = [Points.of(w=w, l=l, temp=temp, **volts) for w, l in sizes for temp in temperatures]
    return Points.join(parts + [Points.of(w=w, l=l, **few) for w, l in _bin_sizes(card, fine)])


def _biases(card: Card, fine: bool) -> dict[str, Array]:
    if fine:
        gate, drain, body = np.linspace(-0.3, 1, 14), [-1, -0.3, -0.02, 0, 0.02, 0.1, 0.3, 0.6, 1], [0, 0.3, 1]
    else:  # off Vds = 0, where the capacitances of some models step
        gate, drain, body = np.array([-0.61, 0.07, 0.31, 0.97]), [-0.43, 0.03, 0.93], [0, 0.41]
    vsb, vds, vgs = (
        np.array(np.meshgrid(body, drain, gate, indexing="ij")).reshape(3, -1) * render.valid_range(card).vdd
    )
    volts = {"vd": np.maximum(vds, 0), "vg": vgs, "vs": np.maximum(-vds, 0), "vb": -vsb}
    return {name: np.round(sign(card.polarity) * v, 6) + 0.0 for name, v in volts.items()}


def _bin_sizes(card: Card, both_corners: bool) -> list[tuple[float, float]]:
    """The least size of each bin, which is on its edges, and one just below its greatest."""
    limits, found = render.valid_range(card), set()
    for sizes in card.edges.ranges() if card.bins else []:
        ends = []
        for (low, high), (least, greatest) in ((sizes.w, limits.w), (sizes.l, limits.l)):
            below = float(f"{high * _BELOW_EDGE:.6g}")
            ends.append((low or min(least, below), below if high < math.inf else max(greatest, low)))
        found.update(list(zip(*ends, strict=True))[: 1 + both_corners])
    return sorted(found)


def _between(low: float, high: float) -> float:
    return float(f"{math.sqrt(low * high):.4g}")


def spice_device(card: Card) -> SpiceDevice:
    """The rendered card, ready for ngspice. Without OSDI it is the portable one."""
    portable = None if abilities().osdi else render.portable_subcircuit(card)
    if portable:
        return SpiceDevice(portable, card.name)
    osdi = render.osdi_file(card)
    return SpiceDevice(render.subcircuit(card), card.name, osdi=(osdi,) if osdi else ())


def crosscheck(
    card: Card, copy: SpiceDevice | None = None, *, simulators: Sequence[str] = ("ngspice",)
) -> Verification:
    """`copy` is a user's copy of the card, simulated in place of a fresh one. Raises if no simulator runs."""
    names = list(dict.fromkeys(name.lower() for name in simulators)) or ["ngspice"]
    for name in set(names) - set(SIMULATORS):
        raise InputError(unknown("simulator", name, SIMULATORS))
    points = sweep(card)
    card.check_sizes(points)
    runs, errors = [], {}
    for name in names:
        try:
            runs.append(_in_ngspice(card, points, copy) if name == "ngspice" else _elsewhere(name, card, points, copy))
        except (NoSuchCard, SetupError, SimulatorError) as error:
            errors[name] = error
    if not runs:
        raise type(errors[names[0]])("\n".join(map(str, errors.values())))
    checks = tuple(check for run in runs for check in run.checks)
    problems = [ignored_text(run.ignored, run.name) for run in runs if run.ignored]
    problems += written.differences(card, copy.definitions) if copy else []
    not_run = tuple(NotRun(name, str(error), not isinstance(error, NoSuchCard)) for name, error in errors.items())
    return Verification(
        simulator=", ".join(f"{run.name} {run.version}" for run in runs),
        passed=all(check.passed for check in checks) and not problems and not any(each.broken for each in not_run),
        proves=_proves(card),
        checks=checks,
        problems=tuple(problems),
        notes=tuple(note for run in runs for note in run.notes),
        between=tuple(_against(points, *pair) for pair in itertools.combinations(runs, 2)),
        not_run=not_run,
    )


def _against(points: Points, first: _Run, second: _Run) -> Agreement:
    both = first.reached & second.reached
    expected, found = (run.currents[both[run.reached]] for run in (first, second))
    return agreement.currents(points[both], expected, found, second.name, first.name)


def _in_ngspice(card: Card, points: Points, copy: SpiceDevice | None) -> _Run:
    device, expected = copy or spice_device(card), card.currents(points)
    portable = render.portable_subcircuit(card)
    with_model = copy and written.has_model(copy.definitions)
    if portable and with_model and not device.osdi:
        raise SetupError(f"This ngspice has no OSDI, so give {card.name}_portable.lib as --card. {INSTALL_HINT}")
    dc_only = bool(portable) and not (device.osdi and (not copy or with_model))
    with Ngspice(device, TIGHT_OPTIONS) as spice:
        found = spice.currents(points)
        subject = "ngspice, portable card" if dc_only else "ngspice"
        checks = [agreement.currents(points, expected, found, subject), _multiplied(card, spice, subject)]
        if not dc_only:
            checks += _capacitances(card, spice, "ngspice", sweep(card, fine=False)) + _noise(card, spice)
    run = _Run("ngspice", abilities().version, np.ones(len(points), bool), found, checks, spice.ignored)
    if portable and not device.osdi:
        run.notes.append("This ngspice has no OSDI, so only the portable card's DC currents were verified.")
    elif portable and not copy:
        with Ngspice(SpiceDevice(portable, card.name), TIGHT_OPTIONS) as spice:
            checks.append(agreement.currents(points, expected, spice.currents(points), "ngspice, portable card"))
    return run


def _multiplied(card: Card, spice: Ngspice, subject: str) -> Agreement:
    points = sweep(card, fine=False)
    several = Ngspice(replace(spice.device, instance=f"m={_MULTIPLIER}"), TIGHT_OPTIONS, spice.session)
    expected = _MULTIPLIER * card.currents(points)
    return agreement.currents(points, expected, several.currents(points), f"{subject}, m = {_MULTIPLIER}")


def _elsewhere(name: str, card: Card, points: Points, copy: SpiceDevice | None) -> _Run:
    if copy:
        raise NoSuchCard(f"{name} cannot run the file given with --card, which is in ngspice's dialect.")
    simulator = Vacask(card, TIGHT_OPTIONS) if name == "vacask" else Gnucap(card, TIGHT_OPTIONS)
    caveat = caveats.of(name, card)
    reached = caveat.reach(points)
    found = simulator.currents(points[reached])
    expected = caveat.reference.currents(points[reached])
    checks = [agreement.currents(points[reached], expected, found, name, caveat.reference_name)]
    if isinstance(simulator, Vacask):
        few = sweep(card, fine=False)
        checks += _capacitances(card, simulator, name, few[caveat.reach(few) & caveat.reach_in_ac(few)])
    return _Run(name, simulator.version(), reached, found, checks, simulator.ignored, list(caveat.notes))


def _capacitances(card: Card, simulator: Ngspice | Vacask, name: str, points: Points) -> list[Agreement]:
    expected = card.capacitances(points)
    if not expected.any():
        return []
    cox = _oxide_capacitance(card, points)
    return [agreement.capacitances(points, expected, simulator.capacitances(points), cox, name)]


def _noise(card: Card, spice: Ngspice) -> list[Agreement]:
    points, model, checks = sweep(card, fine=False)[::3], card.model, []
    if not (isinstance(model, TracedModel) and model.noise):
        return []
    for frequency in _NOISE_FREQUENCIES:
        expected = np.empty(len(points))
        for piece, at in card.split(points):
            terms = model.noise_terms(piece.values, card.polarity, points[at], frequency)
            expected[at] = terms["sth"] + terms["sfl"]
        subject = f"ngspice at {frequency:g} Hz".replace("1e+09 Hz", "1 GHz")
        checks.append(agreement.noise(points, expected, spice.drain_noise(points, frequency), subject))
    return checks


def _oxide_capacitance(card: Card, points: Points) -> Array:
    """The intrinsic part of Cgg with the gate far on: that on, less the overlaps seen with it off.

    A model whose capacitances are constant has no such part, and its Cgg serves.
    """
    vdd = sign(card.polarity) * render.valid_range(card).vdd
    on, off = (card.capacitances(Points.of(w=points.w, l=points.l, vg=vg)) for vg in (vdd, -vdd))
    intrinsic = on[:, 1, 1] + off[:, 0, 1] + off[:, 2, 1]
    return np.where(intrinsic > 1e-3 * on[:, 1, 1], intrinsic, abs(on).max(axis=(1, 2)))


def _proves(card: Card) -> str:
    if isinstance(card.model.form, Generated):
        return "Both sides come from one text, so agreement proves the card and the simulator, not the equations."
    if isinstance(card.model.form, BuiltIn) and not card.model.form.independent:
        return "The fit ran ngspice's own code too, so agreement proves only that the card holds what was fitted."
    if isinstance(card.model.form, BuiltIn) and not isinstance(card.model, TracedModel):
        return "The fit ran a translation of ngspice's code, so agreement proves the translation and the card."
    if isinstance(card.model.form, BuiltIn):
        return "The simulator has its own code for this model, so agreement proves the equations and the card."
    return "Both sides run one compiled model, so agreement proves the card and the evaluation used in the fit."
