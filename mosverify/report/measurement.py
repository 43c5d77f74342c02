"""The report of a wafer run."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from mosverify.data.readers.load import load
from mosverify.data.sweeps import Sweeps
from mosverify.measure.journal import Outcome
from mosverify.measure.plan import Plan
from mosverify.report.curves import Playback, device_figure
from mosverify.report.document import Block, Cell, Mark, Plot, Report, Section, Table
from mosverify.report.panels import Panel
from mosverify.report.wafer import WaferMap, wafer_maps
from mosverify.transistor import sign, size_label

_SIMULATED = "Everything here is simulated: the instruments, the wafer and its defects. Nothing was measured."


def report(plan: Plan, outcomes: Sequence[Outcome], folder: Path, simulated: bool, notes: Sequence[str]) -> Report:
    summary: list[Block] = [_SIMULATED] if simulated else []
    if bad := [outcome for outcome in outcomes if outcome.verdict != "good" and outcome.evidence]:
        rows = [(_die(o), o.device, Mark(o.verdict, False), o.evidence) for o in bad]
        summary.append(Table("Devices without data", ("Die", "Device", "Verdict", "Evidence"), rows))
    if flagged := sum(outcome.flagged for outcome in outcomes):
        summary.append(f"{flagged} points were in compliance or otherwise flagged. Extraction leaves them out.")
    summary += notes
    leaders = _leaders(outcomes)
    if len(plan.dies) > 1:
        caption = "A red frame marks a die with a device that gave no data."
        summary.append(Plot("wafer-map", caption, partial(_maps, outcomes, leaders)))
    curves = [
        Plot(f"curves-{i}", f"{o.device} on die {_die(o)}", partial(_curves, [folder / name for name in o.files]))
        for i, o in enumerate(leaders, 1)
    ]
    sections = ([Section("Curves", curves)] if curves else []) + [
        Section("The run", [_plan(plan), _devices(plan, outcomes)])
    ]
    title = f"{'Simulated wafer' if simulated else 'Wafer'} run: lot {plan.lot}, wafer {plan.wafer}"
    return Report(title, summary, sections)


def _die(outcome: Outcome) -> str:
    return f"{outcome.die[0]},{outcome.die[1]}"


def _leaders(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """The first good device of each polarity, which is its largest."""
    firsts = (next((o for o in outcomes if o.files and o.polarity == polarity), None) for polarity in "np")
    return [outcome for outcome in firsts if outcome]


def _signed(outcome: Outcome, value: float | None, scale: float = 1) -> float:
    return math.nan if value is None else sign(outcome.polarity or "n") * value * scale


def _maps(outcomes: Sequence[Outcome], leaders: Sequence[Outcome]) -> list[Panel]:
    good, bad = Counter(o.die for o in outcomes if o.files), Counter(o.die for o in outcomes if not o.files)
    shares = {die: 100 * good[die] / (good[die] + bad[die]) for die in good + bad}
    maps = [WaferMap("Good devices (%)", shares, {die: f"{count} bad" for die, count in bad.items()})]
    for leader in leaders:
        of_device = [o for o in outcomes if o.device == leader.device]
        faults: dict[tuple[int, int], str] = {o.die: o.verdict.replace(" ", "\n") for o in of_device if not o.files}
        maps.append(WaferMap(f"Vth of {leader.device} (V)", {o.die: _signed(o, o.vth) for o in of_device}, faults))
    return wafer_maps(maps)


def _curves(files: Sequence[Path]) -> list[Panel]:
    return device_figure(Playback(Sweeps.of(load(files).devices[0])), ("id-vg", "log-id", "id-vd"))


def _plan(plan: Plan) -> Table:
    limits = plan.limits
    rows = [
        ("Process", plan.process),
        ("Operator", plan.operator),
        ("Mode", plan.mode),
        ("Analyzer", f"{plan.analyzer.kind} at {plan.analyzer.address}"),
        ("Conditions", f"{plan.vdd:g} V supply, {plan.temperature:g} °C, {plan.tox * 1e9:g} nm oxide"),
        ("Limits", f"{limits.volts:g} V; drain {limits.drain:g} A, gate {limits.gate:g} A, bulk {limits.bulk:g} A"),
        ("Sweeps for", ", ".join(plan.model)),
    ]
    return Table("Plan", ("Item", "Value"), rows)


def _devices(plan: Plan, outcomes: Sequence[Outcome]) -> Table:
    sizes = {device.name: size_label(device.w, device.l) for device in plan.device}
    rows: list[list[Cell]] = [
        [_die(o), o.device, sizes[o.device], o.polarity, Mark(o.verdict, o.verdict == "good"),
         _signed(o, o.vth), _signed(o, o.idsat, 1e6), o.points, o.flagged]
        for o in outcomes
    ]  # fmt: skip
    columns = ("Die", "Device", "Size", "Type", "Verdict", "Vth (V)", "Idsat (µA)", "Points", "Flagged")
    return Table("All devices, in the order of the run", columns, rows, folded=len(rows) > 25)
