"""Program against SPICE: simulators run the rendered card, and must give the model's answers."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.cards import render
from mosverify.cards.card import Card
from mosverify.cards.dialects import NoSuchCard
from mosverify.errors import InputError, SetupError, SimulatorError, unknown
from mosverify.models.base import BuiltIn, Generated
from mosverify.models.traced import TracedModel
from mosverify.osdi.compiler import can_compile
from mosverify.simulators.gnucap import Gnucap
from mosverify.simulators.ngspice import TIGHT_OPTIONS, Ngspice, ignored_text
from mosverify.simulators.session import INSTALL_HINT, abilities
from mosverify.simulators.vacask import Vacask
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Array, Mask, Points
from mosverify.verdict import Check
from mosverify.verify import agreement, caveats, comparisons, written
from mosverify.verify.agreement import Agreement
from mosverify.verify.coverage import MULTIPLIER, layouts, sweep, temperatures

SIMULATORS = ("ngspice", "vacask", "gnucap")
_BARE_NAME = "bare_model"  # ngspice would take a node for a model of the same name, such as b1
_LEAST_CURRENT = 100 * agreement.CURRENT_FLOOR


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
    unproven: Mapping[str, str] = field(default_factory=dict)
    """What could not be compared, and why. `notes` holds these reasons too."""

    def judged(self, name: str) -> list[Check]:
        """The check of the card `name`, and one for each simulator that did not run."""
        failed = sorted((check for check in self.checks if not check.passed), key=lambda check: -check.worst)
        agrees = not failed and not self.problems
        sentences = [f"{self.simulator} {'agrees' if agrees else 'does not agree'} with {name}.", *self.problems[:1]]
        sentences += [f"Worst point: {check.worst_point}." for check in failed[:1]]
        points, missing = sum(check.points for check in self.checks), sum(check.missing for check in self.checks)
        text = " ".join(sentences)
        return [
            Check("SPICE check", agrees, text, points - missing, points, "points", unproven=self.unproven),
            *(
                Check.not_run(each.simulator, f"{each.simulator} could not run. {each.reason}", 1, "cards", each.broken)
                for each in self.not_run
            ),
        ]


@dataclass
class _Run:
    name: str
    version: str
    reached: Mask
    """The points of the sweep that it was asked for."""
    currents: Array
    checks: list[Agreement]
    ignored: set[str]
    unproven: Mapping[str, str]
    notes: Sequence[str] = ()


def spice_device(card: Card) -> SpiceDevice:
    """The rendered card, ready for ngspice. Without OSDI or a compiler it is the portable one."""
    portable = None if abilities().osdi and can_compile() else render.portable_subcircuit(card)
    if portable:
        return SpiceDevice(portable, card.name, pins=card.pins)
    osdi = render.osdi_file(card)
    return SpiceDevice(render.subcircuit(card), card.name, osdi=(osdi,) if osdi else (), pins=card.pins)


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
    problems += comparisons.wrong_polarity(card, temperatures(card)[1])
    if all(_conducts_nothing(run.currents) for run in runs):
        problems.append(f"{card.name} conducts under {_LEAST_CURRENT:g} A everywhere, so agreement proves nothing.")
    not_run = tuple(NotRun(name, str(error), not isinstance(error, NoSuchCard)) for name, error in errors.items())
    return Verification(
        simulator=", ".join(f"{run.name} {run.version}" for run in runs),
        passed=all(check.passed for check in checks) and not problems and not any(each.broken for each in not_run),
        proves=_proves(card),
        checks=checks,
        problems=tuple(problems),
        notes=tuple(note for run in runs for note in (*run.unproven.values(), *run.notes)),
        between=tuple(_against(points, *pair) for pair in itertools.combinations(runs, 2)),
        not_run=not_run,
        unproven={what: why for run in runs for what, why in run.unproven.items()},
    )


def _conducts_nothing(currents: Array) -> bool:
    """A junction's leakage enters by the drain or the source. Only the channel's current leaves by the other."""
    drain, source = currents[:, 0], currents[:, 2]
    return bool(((drain * source >= 0) | (np.minimum(abs(drain), abs(source)) < _LEAST_CURRENT)).all())


def _against(points: Points, first: _Run, second: _Run) -> Agreement:
    both = first.reached & second.reached
    expected, simulated = (run.currents[both[run.reached]] for run in (first, second))
    return agreement.currents(points[both], expected, simulated, second.name, first.name)


def _in_ngspice(card: Card, points: Points, copy: SpiceDevice | None) -> _Run:
    device, expected = copy or spice_device(card), card.currents(points)
    portable = render.portable_subcircuit(card)
    with_model = copy and written.has_model(copy.definitions)
    if portable and with_model and not device.osdi:
        raise SetupError(f"This ngspice has no OSDI, so give {card.name}_portable.lib as --card. {INSTALL_HINT}")
    dc_only = bool(portable) and not (device.osdi and (not copy or with_model))
    subject = "ngspice, portable card" if dc_only else "ngspice"
    few, placed, unproven = sweep(card, fine=False), [], {}
    if copy and not written.takes_layout(card, copy.definitions):
        unproven["layout"] = "This card takes only w, l and m, so fingers, junction sizes and stress were not verified."
    else:
        placed.append(layouts(card))
    spice = Ngspice(device, TIGHT_OPTIONS)
    simulated = spice.currents(points)
    checks = [agreement.currents(points, expected, simulated, subject)]
    checks.append(comparisons.currents(card, spice, few.having(m=MULTIPLIER), f"{subject}, m = {MULTIPLIER}"))
    checks += [comparisons.currents(card, spice, each, f"{subject}, with layout") for each in placed]
    checks += [] if dc_only else comparisons.capacitances(card, spice, Points.join([few, *placed]), subject)
    checks += [check for each in placed for check in comparisons.junctions(card, spice, each, subject)]
    if unlike := caveats.of_noise(card):
        unproven["noise"] = unlike
    elif not dc_only:
        checks += comparisons.noise(card, spice, Points.join([few[::7], *(each[::3] for each in placed)]))
    run = _Run("ngspice", abilities().version, np.ones(len(points), bool), simulated, checks, spice.ignored, unproven)
    if portable and not device.osdi:
        cause = "This ngspice has no OSDI" if can_compile() else "OpenVAF is not installed"
        unproven["the compiled card"] = f"{cause}, so only the portable card's DC currents were verified."
    elif portable and not copy:
        spice = Ngspice(SpiceDevice(portable, card.name, pins=card.pins), TIGHT_OPTIONS)
        checks.append(agreement.currents(points, expected, spice.currents(points), "ngspice, portable card"))
        checks += [
            comparisons.currents(card, spice, _hottest(p), "ngspice, portable card, with layout") for p in placed
        ]
    if not copy and (bare := render.bare_model(replace(card, name=_BARE_NAME))):
        spice = Ngspice(SpiceDevice(bare, _BARE_NAME, letter="m"), TIGHT_OPTIONS)
        checks.append(comparisons.currents(card.bare(), spice, few, "ngspice, bare .model"))
        checks += comparisons.capacitances(card.bare(), spice, few[::3], "ngspice, bare .model")
        run.ignored |= spice.ignored
    return run


def _hottest(points: Points) -> Points:
    """Behavioural sources are slow to settle at a new temperature."""
    return points[points.temp == points.temp.max()]


def _elsewhere(name: str, card: Card, points: Points, copy: SpiceDevice | None) -> _Run:
    if copy:
        raise NoSuchCard(f"{name} cannot run the file given with --card, which is in ngspice's dialect.")
    simulator = Vacask(card, TIGHT_OPTIONS) if name == "vacask" else Gnucap(card, TIGHT_OPTIONS)
    caveat = caveats.of(name, card)
    if not (reached := caveat.reach(points)).any():
        raise NoSuchCard(f"{name} has temperature laws of its own, and this card does not hold at 27 °C.")
    placed = caveat.layouts(layouts(card))
    expected, simulated = (each.currents(points[reached]) for each in (caveat.reference, simulator))
    first, second = (each.currents(placed) for each in (caveat.reference, simulator))
    checks = [
        agreement.currents(points[reached], expected, simulated, name, caveat.reference_name),
        agreement.currents(
            placed, first, second, f"{name}, with layout", caveat.reference_name, caveat.floor_with_layout
        ),
    ]
    if isinstance(simulator, Vacask):
        few = Points.join([sweep(card, fine=False), placed])
        checks += comparisons.capacitances(card, simulator, few[caveat.reach(few) & caveat.reach_in_ac(few)], name)
    return _Run(name, simulator.version(), reached, simulated, checks, simulator.ignored, caveat.unproven, caveat.notes)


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
