"""`accept`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mosverify.data.monitors import ACCEPTANCE_UNITS, acceptance
from mosverify.data.simulated import bias_plan, blank_devices, replay
from mosverify.data.sweeps import Sweeps
from mosverify.errors import InputError
from mosverify.files import bundled
from mosverify.progress import Progress, quiet
from mosverify.qa import circuits
from mosverify.qa.circuits import Circuits, Waves
from mosverify.qa.specification import Limit, Specification, read_specification
from mosverify.report.document import Block, Plot, Report, Section, Table, pass_or_fail
from mosverify.report.figures import COLOURS, finish, panels
from mosverify.simulators.library import LibraryDevice, load_devices
from mosverify.simulators.ngspice import Ngspice, ignored_text
from mosverify.spice.library import Library
from mosverify.transistor import OXIDE_PERMITTIVITY, Points, Polarity, sign, size_label
from mosverify.workflows.result import PathLike, Result, check_folder, conclude

_TITLES = {"n": "n-channel", "p": "p-channel", "circuit": "Circuits"}
_GATE_STEPS = 240


@dataclass(frozen=True)
class Judged:
    group: str
    """n, p or circuit."""
    name: str
    value: float
    unit: str
    target: float | None = None
    min: float | None = None
    max: float | None = None
    passed: bool | None = None
    """None for a figure without limits."""


@dataclass(frozen=True)
class Acceptance:
    figures: list[Judged]
    notes: list[str]
    ignored: list[str]
    """Parameters that ngspice does not know."""


def accept(
    spec: PathLike,
    out: PathLike | None = None,
    *,
    file: PathLike | None = None,
    n: str | None = None,
    p: str | None = None,
    sections: Sequence[str] = (),
    includes: Sequence[PathLike] = (),
    osdi: Sequence[PathLike] = (),
    compat: str | None = None,
    progress: Progress = quiet,
) -> Result[Acceptance]:
    """Simulate a library's wafer-acceptance figures, and hold them against the targets in the file `spec`.

    `spec` may also name a bundled example. The other arguments replace the entries of its `[library]` table.
    """
    check_folder(out)
    example = bundled("reference_data") / "acceptance" / f"{Path(spec).name}.toml"
    path = example if example.is_file() and not Path(spec).exists() else Path(spec)
    wanted = read_specification(path)
    own = wanted.library
    names = {polarity: name for polarity, name in (("n", n or own.n), ("p", p or own.p)) if name}
    for group, needs in (("n", "n"), ("p", "p"), ("circuit", "np")):
        if getattr(wanted, group) and (lacking := sorted(set(needs) - names.keys())):
            raise InputError(f"{path} has [{group}] targets but no {lacking[0]}-channel device. Pass --{lacking[0]}.")
    if not (names and (file or own.file)):
        raise InputError(f"{path} names no library or no device. Add a [library] table, or pass --lib with --n or --p.")
    includes, osdi = (
        given or [path.parent / x for x in kept] for given, kept in ((includes, own.includes), (osdi, own.osdi))
    )
    library = Library(
        file or path.parent / str(own.file), next(iter(names.values())), sections or own.sections, includes, osdi,
        compat or own.compat, wanted.vdd,  # type: ignore[arg-type]
    )  # fmt: skip
    devices = dict(zip(names, load_devices(library, list(names.values())), strict=True))

    figures, notes, plots, ignored = [], list[str](), [], set[str]()
    for polarity, device in devices.items():
        if device.polarity != polarity:
            raise InputError(
                f"{device.name} is {device.polarity}-channel, but was given as the {polarity}-channel device."
            )
        for w, l in (wanted.sizes.minimum, wanted.sizes.short, wanted.sizes.large):
            if not device.covers(w, l):
                raise InputError(f"{path}: no bin of {device.label} holds {size_label(w, l)}. Change [sizes].")
        progress(f"Sweeping {device.name}", 0, 1)
        with Ngspice(device.spice) as spice:
            figures += _judge(polarity, _transistor(spice, device.polarity, wanted), ACCEPTANCE_UNITS, wanted)
        ignored |= spice.ignored
    if len(devices) == 2:
        progress("Simulating the circuits", 0, 1)
        inverters, ring = _circuits(devices["n"], devices["p"], wanted, notes)
        figures += _judge("circuit", inverters.figures | ring.figures, circuits.UNITS, wanted)
        plots.append(Plot("circuits", "The inverters, and one node of the ring.", partial(_figure, inverters, ring)))
    outcome = Acceptance(figures, notes, sorted(ignored))
    return conclude("accept", outcome, _report(wanted, devices, outcome, plots), out)


def _transistor(spice: Ngspice, polarity: Polarity, spec: Specification) -> dict[str, float]:
    """Without a stated oxide, the mobility uses the large device's Cgg with the gate at the supply."""
    w, l = np.array([spec.sizes.minimum, spec.sizes.short, spec.sizes.large]).T
    sizes = Points.of(w=w, l=l, temp=spec.temp, vg=sign(polarity) * spec.vdd)
    swept = replay(spice, blank_devices(sizes, polarity, bias_plan(polarity, spec.vdd, _GATE_STEPS)))
    per_area = spice.capacitances(sizes[2])[0, 1, 1] / (w[2] * l[2])
    minimum, short, large = map(Sweeps.of, swept)
    return acceptance(
        minimum, short, large, spec.vdd, spec.tox or (OXIDE_PERMITTIVITY / per_area if per_area else math.nan)
    )


def _circuits(n: LibraryDevice, p: LibraryDevice, spec: Specification, notes: list[str]) -> tuple[Waves, Waves]:
    bench, ring, (w, l) = (
        Circuits(n.spice, p.spice, spec.vdd, spec.temp),
        spec.ring,
        spec.sizes.inverter or spec.sizes.minimum,
    )
    inverters = bench.inverters(w, l)
    wn, l = ring.wn or w, ring.l or l
    wp = ring.wp or 2 * wn
    capacitance, resistance = ring.load, 0.0
    for device, width in ((n, wn), (p, wp)):
        volts = sign(device.polarity) * spec.vdd
        on = Points.of(w=width, l=l, temp=spec.temp, vg=volts, vd=volts)
        with Ngspice(device.spice) as spice:
            capacitance += float(np.trace(spice.capacitances(on)[0, :2, :2]))
            resistance += spec.vdd / abs(float(spice.currents(on)[0, 0])) / 2
    if not 1e-19 < capacitance < 1 or not resistance < 1e12:
        notes.append("The ring cannot run: the devices have no capacitance or no current. Give `load` under [ring].")
        return inverters, Waves({"ring_frequency": math.nan, "ring_power": math.nan})
    return inverters, bench.ring(wn, wp, l, ring.stages, ring.load, delay=capacitance * resistance)


def _judge(group: str, values: Mapping[str, float], units: Mapping[str, str], spec: Specification) -> list[Judged]:
    """A figure that could not be simulated misses any limit."""
    limits: dict[str, Limit] = getattr(spec, group)
    judged = [Judged(group, name, value, units[name]) for name, value in values.items()]
    for i, figure in enumerate(judged):
        if limit := limits.get(figure.name):
            low, high = limit.span(spec.tolerance)
            passed = bool((low is None or low <= figure.value) and (high is None or figure.value <= high))
            judged[i] = Judged(group, figure.name, figure.value, figure.unit, limit.target, low, high, passed)
    return judged


def _figure(inverters: Waves, ring: Waves) -> Figure:
    figure, (left, right) = panels(2, columns=2, height=3.2)
    for panel, waves in ((left, inverters), (right, ring)):
        for colour, (label, volts) in zip(COLOURS, waves.volts.items(), strict=False):
            panel.plot(waves.x, volts, color=colour, linewidth=1.2, label=label)
    finish(left, "Input (V)", "Output (V)", "Inverters", legend=True)
    finish(right, "Time (s)", "Voltage (V)", "Ring oscillator")
    return figure


def _report(
    spec: Specification, devices: Mapping[str, LibraryDevice], outcome: Acceptance, plots: list[Plot]
) -> Report:
    summary: list[Block] = []
    for group, title in _TITLES.items():
        rows = [
            (f.name, f.value, f.target, f.min, f.max, f.unit, "" if f.passed is None else pass_or_fail(f.passed))
            for f in outcome.figures
            if f.group == group
        ]
        heading = f"{title}: {devices[group].label}" if group in devices else title
        if rows:
            summary.append(Table(heading, ("Figure", "Simulated", "Target", "Min", "Max", "Unit", ""), rows))
    judged = [f for f in outcome.figures if f.passed is not None]
    missed = [f"{f.group}.{f.name}" for f in judged if not f.passed]
    count = f"{len(judged) - len(missed)} of {len(judged)} figures are within their limits."
    faults = [f"Missed: {', '.join(missed)}."] if missed else []
    if outcome.ignored:
        faults.append(ignored_text(outcome.ignored))
    verdict = " ".join([count if judged else "The file sets no limits.", *faults])
    sections = [Section("Circuits", plots)] if plots else []
    return Report(spec.title, not faults, verdict, [*summary, *outcome.notes], sections)
