"""The report of `extract`."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mosverify.data.screening.screen import Specimen
from mosverify.errors import listed
from mosverify.extract.engine.fitting import Status
from mosverify.report import analog, parasitics, prediction, scaling, scores, screening, stress, verification
from mosverify.report.document import Block, Plot, Report, Section, Table, pass_or_fail
from mosverify.report.steps import steps
from mosverify.report.wafer import WaferMap, wafer_maps
from mosverify.verify.assessment import Assessment
from mosverify.verify.score import DeviceScore

_NAMED = 30


def report(
    name: str, cards: Sequence[Assessment], notes: Sequence[str], extra: Sequence[Block], more: Sequence[Section]
) -> Report:
    """Cards of single dies get a row each; the others are shown in full."""
    main = [card for card in cards if card.die is None] or cards[:1]
    summary: list[Block] = []
    sections: list[Section] = []
    for card in main:
        summary += _summary(card, several=len(main) > 1)
        sections += _sections(card, several=len(main) > 1)
    if dies := [card for card in cards if card not in main]:
        rows = [(c.name, c.die, c.errors.devices, *c.errors.mean.values(), pass_or_fail(c.passed)) for c in dies]
        summary.append(Table("Cards of single dies", ("Card", "Die", "Devices", *scores.HEADINGS.values(), ""), rows))
    title = f"{name}: {main[0].fit.card.model.title}{', on simulated data' if main[0].screening.simulated else ''}"
    return Report(title, [*summary, *extra, *notes], [*sections, *more])


def _summary(card: Assessment, several: bool) -> list[Block]:
    summaries = {"Fitted devices": card.errors}
    if card.held_out:
        summaries["Held-out sizes"] = card.held_out
    if card.errors_with_screened.differs(card.errors):
        summaries["With those left out"] = card.errors_with_screened
    blocks: list[Block] = [scores.error_table(f"{card.name} against the data", summaries)]
    blocks += parasitics.summary(card.name, card.parasitics)
    blocks += verification.summary(card.verification) if card.verification else []
    blocks += screening.left_out(card.screening, f"Devices left out of {card.name}" if several else "Devices left out")
    remarkable = {Status.UNDETERMINED: "Not determined by the data, so left fixed", Status.ON_A_BOUND: "On a bound"}
    for status, words in remarkable.items():
        if names := [estimate.name for estimate in card.parameters if estimate.status == status]:
            blocks.append(f"{words}: {listed(names, _NAMED)}.")
    return [*blocks, *card.notes]


def _sections(card: Assessment, several: bool) -> list[Section]:
    prefix = f"{card.name}-" if several else ""
    contents = {
        "Measured against fitted": [
            *scores.curves(card.kept, card.screening, prefix),
            *scores.capacitances(card.capacitors, prefix),
        ],
        "Junctions": parasitics.junctions(card.parasitics, prefix),
        "Leakage": parasitics.leakage(card.parasitics, prefix),
        "Scaling": _scaling(card, prefix),
        "Trend and scatter": prediction.details(card, prefix),
        "Isolation stress": stress.details(card.fit.card, card.screening, prefix),
        "Analog figures": analog.details(card.fit.card, prefix),
        "Physical rules": _findings(card),
        "Wafer": _wafer(card, prefix),
        "Parameters": _parameters(card),
        "Steps": steps(card.fit, prefix),
        "Program against SPICE": verification.details(card.verification) if card.verification and not several else [],
        "Screening": screening.details(card.screening, prefix),
    }
    return [
        Section((f"{card.name}: " if several else "") + title, blocks) for title, blocks in contents.items() if blocks
    ]


def _findings(card: Assessment) -> list[Block]:
    rows = [(finding.severity, finding.rule, finding.count, finding.message) for finding in card.findings]
    return [Table("Findings of the physical rules", ("", "Rule", "Cases", "Worst case"), rows)] if rows else []


def _scaling(card: Assessment, prefix: str) -> list[Block]:
    blocks: list[Block] = []
    kept, (sizes, minisets) = card.screening.kept, card.fit.minisets()
    for axis in "lw":
        if scaling.series(scaling.sizes_of(kept), axis):
            draw = partial(scaling.trend_figure, kept, card.screening.vdd, axis, card.fit.card)
            caption = f"Figures against 1/{axis.upper()}: measured (points), and the card at and between those sizes."
            blocks.append(Plot(f"{prefix}figures-{axis}", caption, draw, 4))
        if minisets and scaling.series(sizes, axis):
            draw = partial(scaling.parameter_figure, card.fit.card, axis, sizes, minisets)
            caption = f"Parameters against 1/{axis.upper()}eff: each device fitted alone (points) and the card (lines)."
            blocks.append(Plot(f"{prefix}parameters-{axis}", caption, draw, 4))
    return blocks


def _wafer(card: Assessment, prefix: str) -> list[Block]:
    """Dies of several wafers are pooled by their position."""
    dies: dict[tuple[int, int], list[tuple[Specimen, DeviceScore]]] = {}
    for specimen, score in zip(card.screening.specimens, card.devices, strict=True):
        if specimen.device.die:
            dies.setdefault(specimen.device.die, []).append((specimen, score))
    if len(dies) < 2:
        return []

    def median(value: Callable[[Specimen, DeviceScore], float]) -> dict[tuple[int, int], float]:
        by_die = {
            die: [x for s, t in of_die if s.kept and np.isfinite(x := value(s, t))] for die, of_die in dies.items()
        }
        return {die: float(np.median(values or [np.nan])) for die, values in by_die.items()}

    def shift(s: Specimen, score: DeviceScore) -> float:
        on = s.usable & s.sweeps.on
        return 100 * float(np.median(s.sweeps.current[on] / score.simulated[on]) - 1) if on.any() else np.nan

    faults = {die: f"{bad} left out" for die, of_die in dies.items() if (bad := sum(not s.kept for s, _ in of_die))}
    maps = [
        WaferMap("Id error (%)", median(lambda _, score: score.errors["id"]), faults=faults),
        WaferMap("Id above the card (%)", median(shift)),
    ]
    return [Plot(f"{prefix}wafer", "Medians over each die's devices.", partial(wafer_maps, maps))]


def _parameters(card: Assessment) -> list[Block]:
    described = card.fit.card.model.parameters
    columns = ("Parameter", "Value", "Standard error", "Unit", "Status", "Meaning")
    rows = [
        (e.name, f"{e.value:.6g}", e.standard_error, e.unit, e.status, described[e.name].description)
        for e in card.parameters
    ]
    note = "Standard errors take the residuals as independent noise. Misfit is not, so they are lower limits."
    moved = [row for row in rows if row[4] != Status.NOT_FITTED]
    blocks: list[Block] = [
        Table("Parameters from the data", columns, moved, note, folded=len(moved) > 25),
        Table("Parameters at their start or default values", columns, [r for r in rows if r not in moved], folded=True),
        Table("Strong correlations", ("Parameter", "With", "Correlation"), card.correlations, folded=True),
    ]
    if bins := card.fit.card.bins:
        names = [name for name in bins[0] if len({values.get(name) for values in bins}) > 1]
        table = [(name, *(values.get(name) for values in bins)) for name in names]
        blocks.append(
            Table("Parameters of each bin", ("Parameter", *map(str, card.fit.card.edges.ranges())), table, folded=True)
        )
    return [block for block in blocks if not isinstance(block, Table) or block.rows]
