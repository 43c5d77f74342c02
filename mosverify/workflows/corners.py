"""`corners`."""

import itertools
import math
import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mosverify.cards import render
from mosverify.cards.card import Card
from mosverify.cards.templating import fill
from mosverify.catalog import load_card
from mosverify.data.device import Device, ReadOptions
from mosverify.data.monitors import FASTER, MONITORS, in_units, monitors
from mosverify.data.screening.screen import Screen, Screening
from mosverify.data.simulated import bias_plan, blank_devices
from mosverify.errors import InputError
from mosverify.extract.corners import corner, knobs, reach, stated_shifts
from mosverify.files import publish, read_bytes
from mosverify.progress import Progress, quiet
from mosverify.qa.envelope import Envelope, envelope
from mosverify.report import envelope as pages
from mosverify.report.document import Block, Report, Rows, Section, Table
from mosverify.report.screening import left_out
from mosverify.simulators.library import load_device
from mosverify.simulators.ngspice import Ngspice
from mosverify.simulators.session import abilities
from mosverify.spice.library import Library
from mosverify.transistor import Points, Transistor, size_label
from mosverify.workflows.result import PathLike, Result, check_folder, conclude
from mosverify.workflows.sources import Data, read_data, screen_for

LIBRARY = "corners.lib"
_ENOUGH = 0.95
_WORDS = {"s": "slow", "t": "typical", "f": "fast"}


@dataclass(frozen=True)
class CardCorners:
    name: str
    polarity: str
    moved: dict[str, dict[str, float]]
    """By parameter: its slow, typical and fast value."""
    shifts: dict[str, list[float]]
    """Of the wide, short device in the slow and the fast corner: Vth (V), Idlin (%) and Idsat (%)."""
    order_faults: list[str]
    envelope: Envelope | None
    screening: Screening | None = field(repr=False)


@dataclass(frozen=True)
class Corners:
    sections: list[str]
    basis: str
    limits: tuple[float, float] | None
    """Stated ones, on Vth (V) and Idsat (%)."""
    least_share: float | None
    """The share of devices that each figure must hold."""
    cards: list[CardCorners]


def corners(
    data: Data,
    out: PathLike | None = None,
    *,
    params: PathLike | Sequence[PathLike],
    sigma: float = 3.0,
    vth: float | None = None,
    idsat: float | None = None,
    move: Sequence[str] = (),
    die: str | None = None,
    reading: ReadOptions | None = None,
    screening: Screen | None = None,
    progress: Progress = quiet,
) -> Result[Corners]:
    """Write `corners.lib` around one typical card, or an n and a p card, and check it in ngspice.

    The corners lie `sigma` standard deviations of the data from the typical card. With `vth` (V) and
    `idsat` (%) they lie at those limits of the wide, short device, and `data` may be empty.
    """
    check_folder(out)
    cards = _cards([params] if isinstance(params, str | os.PathLike) else params)
    limits = _limits(sigma, vth, idsat)
    devices = read_data(data, reading, die).devices if data or not limits else ()
    (screening or Screen()).check(devices)
    groups = [screen_for(card, card.polarity, devices, screening) if devices else None for card in cards]
    made = []
    for i, (card, group) in enumerate(zip(cards, groups, strict=True)):
        progress(f"Moving {card.name}", i, len(cards))
        made.append(_three(card, group, sigma, limits, move))
    basis = f"at Vth +-{limits[0]:g} V and Idsat +-{limits[1]:g} %" if limits else f"at {sigma:g} sigma"
    sections = ["tt", "ss", "ff", "sf", "fs"][: 1 + 2 * len(cards)]
    files = _files(made, sections, basis)

    progress("Simulating the corners", 0, 1)
    checked = [_check(three, group, files) for three, group in zip(made, groups, strict=True)]
    counts = [card.envelope.devices for card in checked if card.envelope]
    least = (_ENOUGH if limits else _least_share(sigma, min(counts))) if counts else None
    outcome = Corners(sections, basis, limits, least, checked)
    return conclude("corners", outcome, _report(outcome), out, files)


def _cards(paths: Sequence[PathLike]) -> list[Card]:
    cards = sorted((load_card(Path(path)) for path in paths), key=lambda card: card.polarity)
    if [card.polarity for card in cards] not in (["n"], ["p"], ["n", "p"]):
        raise InputError("Give --params once, or twice for one n-channel and one p-channel card.")
    if len({card.name.lower() for card in cards}) < len(cards):
        raise InputError(f'Both cards are named {cards[0].name}. Change "name" in one of the parameter files.')
    return cards


def _limits(sigma: float, vth: float | None, idsat: float | None) -> tuple[float, float] | None:
    if not 0 < sigma <= 10:
        raise InputError(f"--sigma is {sigma:g}. Give a number above 0, up to 10.")
    if vth is None and idsat is None:
        return None
    if not (vth and idsat and 0 < vth < 5 and 0 < idsat < 90):
        raise InputError("Stated limits need both --vth (in volts, above 0) and --idsat (in %, between 0 and 90).")
    return vth, idsat


def _three(
    card: Card, group: Screening | None, sigma: float, limits: tuple[float, float] | None, move: Sequence[str]
) -> dict[str, Card]:
    """The cards by their letter."""
    if limits or not group:
        devices, vdd = _wide_and_short(card), render.valid_range(card).vdd
        vth, idsat = limits or (0, 0)
        slow, fast = (stated_shifts(vth, idsat, way) for way in (False, True))
    else:
        devices, vdd = [s.device for s in group.kept], group.vdd
        fast = FASTER * reach(card, devices, vdd, sigma)
        slow = -fast
    turnable = knobs(card, devices, move)
    return {"t": card, "s": corner(card, turnable, devices, vdd, slow), "f": corner(card, turnable, devices, vdd, fast)}


def _blanks(card: Card, sizes: Points) -> list[Device]:
    return blank_devices(sizes, card.polarity, bias_plan(card.polarity, render.valid_range(card).vdd))


def _wide_and_short(card: Card) -> list[Device]:
    span = render.valid_range(card)
    return _blanks(card, Points.of(w=span.w[1], l=span.l[0], temp=span.usual_temp))


def _files(made: Sequence[Mapping[str, Card]], sections: Sequence[str], basis: str) -> dict[str, str | bytes]:
    """Without OSDI, the library holds the portable cards."""
    cards, portable = [three["t"] for three in made], not abilities().osdi

    def text(card: Card) -> str:
        return (portable and render.portable_subcircuit(card)) or render.subcircuit(card)

    compiled = {f"{c.name}.osdi": path for c in cards if not portable and (path := render.osdi_file(c))}
    to_load = {path: name for name, path in reversed(compiled.items())}  # one module may be loaded only once
    texts = {s: [text(three[s["np".index(three["t"].polarity)]]) for three in made] for s in sections}
    return {
        LIBRARY: fill("corners.lib.j2", cards=cards, basis=basis, sections=texts, osdi=to_load.values()),
        **{name: read_bytes(path) for name, path in compiled.items()},
        **{f"{three[x].name}_{x}{x}.json": three[x].to_json() for three in made for x in "sf"},
    }


def _check(three: Mapping[str, Card], group: Screening | None, files: Mapping[str, str | bytes]) -> CardCorners:
    """The library is read back from its file, as a user's simulator would."""
    card = three["t"]
    with tempfile.TemporaryDirectory(prefix="mosverify-") as folder, ExitStack() as stack:
        publish(Path(folder), files)
        loaded = {x: load_device(Library(Path(folder, LIBRARY), card.name, [x + x])) for x in three}
        spice: dict[str, Transistor] = {x: stack.enter_context(Ngspice(device.spice)) for x, device in loaded.items()}
        faults, span = _order_faults(card, spice), render.valid_range(card)
        figures = {x: monitors(_wide_and_short(card), span.vdd, transistor) for x, transistor in spice.items()}
        found = envelope(group.kept, group.vdd, spice, "t") if group and group.kept else None
    moved = {
        name: {word: three[x].values.get(name, card.model.parameters[name].default) for x, word in _WORDS.items()}
        for name in {**three["s"].values, **three["f"].values}
        if len({each.values.get(name) for each in three.values()}) > 1
    }
    shifts = {_WORDS[x]: in_units(figures[x] - figures["t"])[0].tolist() for x in "sf"}
    return CardCorners(card.name, card.polarity, moved, shifts, faults, found, group)


def _order_faults(card: Card, corners: Mapping[str, Transistor]) -> list[str]:
    """Over a grid of the fitted sizes and temperatures."""
    span = render.valid_range(card)
    grid = itertools.product(*(sorted({*np.geomspace(*ends, 4).round(11)}) for ends in (span.w, span.l)), {*span.temp})
    w, l, temp = np.array(sorted(grid)).T
    devices = _blanks(card, Points.of(w=w, l=l, temp=temp))
    slow, typical, fast = (FASTER * monitors(devices, span.vdd, corners[x]) for x in _WORDS)
    wrong = ~((slow < typical) & (typical < fast))
    return [
        f"{name} of {card.name} is out of order at {column.sum()} of {len(column)} places, such as "
        f"{size_label(w[column][0], l[column][0])}, {temp[column][0]:g} °C."
        for name, column in zip(MONITORS, wrong.T, strict=True)
        if column.any()
    ]


def _least_share(sigma: float, devices: int) -> float:
    """What a normal spread holds, less three standard errors of that share; never above 95 %."""
    share = math.erf(sigma / math.sqrt(2))
    return min(share - 3 * math.sqrt(share * (1 - share) / devices), _ENOUGH)


def _meets(card: CardCorners, vth: float, idsat: float) -> bool:
    """To a tenth of each limit."""
    found = [[card.shifts[corner][i] for i in (0, 2)] for corner in ("slow", "fast")]
    return np.allclose(found, [[vth, -idsat], [-vth, idsat]], rtol=0.1, atol=0)


def _report(outcome: Corners) -> Report:
    summary: list[Block] = []
    sections, verdicts, passed = [], [], True
    for card in outcome.cards:
        rows = [(name, *(f"{x:.5g}" for x in values.values())) for name, values in card.moved.items()]
        summary += [Table(f"Parameters moved in {card.name}", ("Parameter", "Slow", "Typical", "Fast"), rows)]
        shifts: Rows = [(corner, 1e3 * vth, *currents) for corner, (vth, *currents) in card.shifts.items()]
        columns = ("Corner", "Vth (mV)", "Idlin (%)", "Idsat (%)")
        summary += [Table(f"Shifts of the wide, short {card.name}", columns, shifts), *card.order_faults]
        if outcome.limits and not _meets(card, *outcome.limits):
            verdicts.append(f"{card.name} cannot reach both limits at once. Widen --idsat, or narrow --vth.")
            passed = False
        verdict = f"The corners of {card.name} are {'not ' if card.order_faults else ''}in order"
        passed &= not card.order_faults
        if card.envelope and card.screening and outcome.least_share is not None:
            summary += [*pages.summary(card.envelope, card.name), *card.screening.notes]
            sections.append(Section(card.name, [pages.plot(card.envelope, card.name), *left_out(card.screening)]))
            verdict += f", and hold {100 * card.envelope.share_inside:.3g} % of {card.envelope.devices} devices"
            if short := [name for name, band in card.envelope.bands.items() if band.share_inside < outcome.least_share]:
                verdict += f": under {100 * outcome.least_share:.3g} % on {' and '.join(short)}"
                passed = False
        verdicts.append(verdict + ".")
    letters = (
        " The first letter is the n-channel device, the second the p-channel one." if len(outcome.cards) > 1 else ""
    )
    summary.append(f"{LIBRARY} has the sections {', '.join(outcome.sections)}, {outcome.basis}.{letters}")
    return Report(
        "Corners of " + " and ".join(c.name for c in outcome.cards), passed, " ".join(verdicts), summary, sections
    )
