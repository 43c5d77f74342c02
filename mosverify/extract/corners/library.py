"""What goes into the library of `corners`: each card's corners, the process spread, and the sections."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mosverify.cards import statistical
from mosverify.cards.card import Card
from mosverify.cards.kit import Kit, LibrarySection
from mosverify.data.monitors import FASTER, monitors
from mosverify.data.screening.screen import Screening
from mosverify.errors import InputError
from mosverify.extract.corners import moving, variation
from mosverify.extract.corners.mismatch import LEAST_DIES, WHAT_TO_MEASURE
from mosverify.extract.corners.reach import mismatch_variance, reach
from mosverify.extract.corners.variation import CardVariation
from mosverify.statistics.process import Process
from mosverify.transistor import Array

Limits = tuple[float, float]
"""How far the corners are to lie from typical: in Vth (V) and in Idsat (%)."""
WORDS = {"s": "slow", "t": "typical", "f": "fast"}


@dataclass(frozen=True)
class CornerCards:
    cards: dict[str, Card]
    """The card at each corner, by its letter. There is only `t` without data and limits."""
    group: Screening | None
    variation: CardVariation
    mismatch: Array | None = None
    """The variance that mismatch adds to each kept device's monitors."""
    physical_faults: list[str] = field(default_factory=list)

    @property
    def typical(self) -> Card:
        return self.cards["t"]

    @classmethod
    def of(
        cls,
        card: Card,
        group: Screening | None,
        card_variation: CardVariation,
        sigma: float,
        limits: Limits | None,
        move: Sequence[str],
    ) -> "CornerCards":
        mismatch = None
        if group and group.kept and card_variation.in_data:
            mismatch = mismatch_variance(card, [s.device for s in group.kept], group.vdd, card_variation.in_data)
        if limits:
            devices, vdd = moving.wide_and_short(card), card.valid_range().vdd
            shifts = {"s": moving.stated_shifts(*limits, fast=False), "f": moving.stated_shifts(*limits, fast=True)}
        elif group:
            devices, vdd = [s.device for s in group.kept], group.vdd
            faster = FASTER * reach(card, devices, vdd, sigma, mismatch)
            shifts = {"s": -faster, "f": faster}
        else:
            return cls({"t": card}, group, card_variation)
        choices = moving.adjustment_sets(card, devices, move)
        cards, faults = {"t": card}, []
        for letter, wanted in shifts.items():
            cards[letter], errors = moving.physical_corner(card, choices, devices, vdd, wanted)
            faults += [f"{card.name}, {WORDS[letter]}: {error.message}" for error in errors]
        return cls(cards, group, card_variation, mismatch, faults)


def process_of(corners: Sequence[CornerCards], sigma: float, limits: Limits | None) -> tuple[Process | None, str]:
    """The spread of `mc`, and where it comes from. Stated limits overrule the data, which shows few lots."""
    variations, cards = [c.variation for c in corners], [c.typical for c in corners]
    if "s" not in corners[0].cards or not all(v.used for v in variations):
        return None, ""
    if limits:
        sigmas = [(limits[0] / sigma, limits[1] / 100 / sigma)] * len(corners)
        return variation.process_within(cards, sigmas, variations), f"the stated limits, taken as {sigma:g} sigma"
    if measured := variation.measured_process(variations):
        return measured, "the shifts of the measured dies"
    sigmas = []
    for c in corners:
        devices, vdd = moving.wide_and_short(c.typical), c.typical.valid_range().vdd
        slow, fast = (monitors(devices, vdd, c.cards[letter])[0] for letter in "sf")
        vth, _, idsat = abs(fast - slow) / (2 * sigma)
        sigmas.append((vth, idsat))
    origin = f"the corners, taken as {sigma:g} sigma, as the data has fewer than {LEAST_DIES} dies"
    return variation.process_within(cards, sigmas, variations), origin


def sections_of(
    corners: Sequence[CornerCards], process: Process | None, move: Sequence[str]
) -> dict[str, LibrarySection]:
    """The library's sections by name: the corners, then `tt_mm` and `mc` as far as their spread is known."""
    names = ["tt"]
    if "s" in corners[0].cards:
        names += ["ss", "ff"]
        if len(corners) > 1:
            names += ["sf", "fs"]
    sections = {}
    for name in names:
        letters = {"n": name[0], "p": name[1]}
        sections[name] = LibrarySection([c.cards[letters[c.typical.polarity]] for c in corners])
    cards, local = sections["tt"].cards, []
    for i, c in enumerate(corners):
        if not (used := c.variation.used):
            return sections
        gain = moving.gain_powers(c.typical, move)
        if not gain and (used.abeta or (process and process.weights[i, 1].any())):
            raise InputError(f"Name the parameter of {c.typical.model.title} that scales its current, with --move.")
        local.append(statistical.Variation(used, gain))
    sections["tt_mm"] = LibrarySection(cards, local)
    if process:
        with_process = [replace(v, process=weights) for v, weights in zip(local, process.weights, strict=True)]
        sections["mc"] = LibrarySection(cards, with_process)
    return sections


def remarks_on(corners: Sequence[CornerCards], basis: str, origin: str) -> list[str]:
    """What the sections are. These lines go to the head of the library, so they are in ASCII."""
    remarks = []
    if basis:
        remarks.append(f"The corners are {basis}: t is typical, s slow, f fast.")
        if len(corners) > 1:
            remarks.append("The first letter is the n-channel device, the second the p-channel one.")
    if all(c.variation.used for c in corners):
        used = [(c.typical.name, c.variation.used) for c in corners if c.variation.used]
        listed = "; ".join(f"{name} has AVT = {x.avt:.4g} mV um and Abeta = {x.abeta:.4g} % um" for name, x in used)
        remarks.append(f"tt_mm is tt with mismatch: {listed}.")
    if origin:
        remarks.append(f"mc adds a process spread, from {origin}.")
    return remarks


def missing_from(kit: Kit) -> list[str]:
    """Notes on the sections that the library lacks, and how to get them."""
    if "tt_mm" not in kit.sections:
        return [f"There is no tt_mm or mc, as mismatch is not known. {WHAT_TO_MEASURE}"]
    if "mc" not in kit.sections:
        return ["For corners and mc, give data, or limits with --vth and --idsat."]
    return []
