"""What the screening left out, and what the curves say without a fit."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from mosverify.data.junctions import Junction
from mosverify.data.screening.screen import Screening
from mosverify.report.curves import Playback, device_figure
from mosverify.report.document import Block, Mark, Plot, Rows, Table
from mosverify.report.panels import MUTED, Dots, Drawn, Panel, Polyline

_MAX_PLOTS = 3
_DIODE_AXES = {"cj": "C (F)", "jfwd": "Forward current (A)", "jrev": "Reverse current (A)"}


def left_out(screening: Screening, title: str = "Devices left out") -> list[Block]:
    rows = [
        (s.label, s.device.size, s.reason, Mark("kept on request", True) if s.kept else "")
        for s in screening.specimens
        if s.reason
    ]
    note = "Overrule with --keep NAME or --drop NAME."
    return [Table(title, ("Device", "Size", "Reason", ""), rows, note)] if rows else []


def details(screening: Screening, prefix: str = "") -> list[Block]:
    kept = screening.kept
    counts = sum((Counter(s.points_left_out) for s in kept), Counter())
    floors = sorted(s.floor for s in kept) or [0.0]
    points = sum(s.usable.sum() for s in kept)
    blocks: list[Block] = [
        f"{len(kept)} of {len(screening.specimens)} devices are usable, with {points} points. "
        f"Their median noise floor is {floors[len(floors) // 2]:.2g} A."
    ]
    if counts:
        note = "Overrule with --floor AMPERES or --all-points."
        blocks.append(Table("Points left out", ("Reason", "Points"), counts.most_common(), note))
    if screening.set_aside:
        rows = [(structure.label, structure.reason) for structure in screening.set_aside]
        blocks.append(Table("Capacitors and diodes left out, or used in part", ("Structure", "Reason"), rows))
    # One picture for each kind of defect.
    examples = {s.defect: s for s in reversed(screening.specimens) if not s.kept}
    for number, s in enumerate(list(examples.values())[:_MAX_PLOTS], 1):
        draw = partial(device_figure, Playback(s.sweeps), ("id-vg", "log-id", "id-vd"))
        blocks.append(Plot(f"{prefix}left-out-{number}", f"Left out: {s.label}, {s.reason}.", draw))
    return blocks


def diode_figure(diodes: Sequence[Junction]) -> list[Panel]:
    """One panel for each quantity, and one colour for each structure."""
    names, panels = list(dict.fromkeys(j.device.name for j in diodes)), []
    for quantity, axis in _DIODE_AXES.items():
        marks: list[Drawn] = []
        for j in diodes:
            if j.quantity != quantity:
                continue
            marks.append(Dots(j.volts[~j.usable], abs(j.measured[~j.usable]), MUTED, shape="dot", size=0.6))
            marks.append(
                Polyline(j.volts[j.usable], abs(j.measured[j.usable]), names.index(j.device.name), j.device.name)
            )
        if marks:
            panels.append(Panel("Forward voltage (V)", axis, marks, log="" if quantity == "cj" else "y"))
    return panels


def figures_table(screening: Screening, title: str) -> Table:
    columns = ("Device", "W (µm)", "L (µm)", "Vth (V)", "Swing (mV/dec)", "gm (µS)", "γ (√V)", "Idsat (µA/µm)")
    rows: Rows = []
    for s in screening.specimens:
        f, verdict = s.figures, Mark("usable" if s.kept else "left out", s.kept)
        scaled = s.w * 1e6, s.l * 1e6, f.vth, f.swing * 1e3, f.gm * 1e6, f.gamma, f.idsat / s.w, f.ioff / s.w * 1e6
        rows.append((s.label, *scaled, 1 / f.early_voltage, f.early_voltage, verdict))
    note = (
        "For one of the devices in parallel, with the signs of a pMOS turned. "
        "Vth is extrapolated from peak gm in the linear region, or from √Id where only saturation was measured. "
        "A figure that the curves cannot be trusted to give is blank."
    )
    return Table(title, (*columns, "Ioff (pA/µm)", "λ (1/V)", "Early (V)", ""), rows, note)
