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
from mosverify.extract.corners.variation import CardVariation
from mosverify.statistics.process import Process
from mosverify.transistor import Array

Limits = tuple[float, float]
"""On Vth (V) and Idsat (%)."""
WORDS = {"s": "slow", "t": "typical", "f": "fast"}


@dataclass(frozen=True)
class CornerCards:
    cards: dict[str, Card]
    """By their letter. There is only `t` without data and limits."""
    group: Screening | None
    variation: CardVariation
    mismatch: Array | None = None
    """Its variance in each kept device's monitors."""
    physical_faults: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        card: Card,
        group: Screening | None,
        found: CardVariation,
        sigma: float,
        limits: Limits | None,
        move: Sequence[str],
    ) -> "CornerCards":
        devices, vdd, local = [s.device for s in group.kept] if group else [], group.vdd if group else 0, found.in_data
        mismatch = moving.mismatch_variance(card, devices, vdd, local) if devices and local else None
        if limits:
            devices, vdd = moving.wide_and_short(card), card.valid_range().vdd
            wanted = [moving.stated_shifts(*limits, fast) for fast in (False, True)]
        elif group:
            fast = FASTER * moving.reach(card, devices, vdd, sigma, mismatch)
            wanted = [-fast, fast]
        else:
            return cls({"t": card}, group, found)
        choices = moving.knobs(card, devices, move)
        moved = {
            x: moving.physical_corner(card, choices, devices, vdd, own) for x, own in zip("sf", wanted, strict=True)
        }
        faults = [f"{card.name}, {WORDS[x]}: {f.message}" for x, (_, errors) in moved.items() for f in errors]
        return cls({"t": card} | {x: own for x, (own, _) in moved.items()}, group, found, mismatch, faults)


def process_of(made: Sequence[CornerCards], sigma: float, limits: Limits | None) -> tuple[Process | None, str]:
    """The spread of `mc`, and where it comes from. Stated limits overrule the data, which shows few lots."""
    found, cards = [each.variation for each in made], [each.cards["t"] for each in made]
    if "s" not in made[0].cards or not all(each.used for each in found):
        return None, ""
    if limits:
        sigmas = [(limits[0] / sigma, limits[1] / 100 / sigma)] * len(made)
        return variation.process_within(cards, sigmas, found), f"the stated limits, taken as {sigma:g} sigma"
    if measured := variation.measured_process(found):
        return measured, "the shifts of the measured dies"
    sigmas = []
    for card, each in zip(cards, made, strict=True):
        slow, fast = (monitors(moving.wide_and_short(card), card.valid_range().vdd, each.cards[x])[0] for x in "sf")
        vth, _, idsat = abs(fast - slow) / (2 * sigma)
        sigmas.append((vth, idsat))
    origin = f"the corners, taken as {sigma:g} sigma, as the data has fewer than {LEAST_DIES} dies"
    return variation.process_within(cards, sigmas, found), origin


def sections_of(made: Sequence[CornerCards], process: Process | None, move: Sequence[str]) -> dict[str, LibrarySection]:
    names = ["tt", "ss", "ff", "sf", "fs"][: 1 + 2 * len(made) * ("s" in made[0].cards)]
    sections = {s: LibrarySection([m.cards[s["np".index(m.cards["t"].polarity)]] for m in made]) for s in names}
    cards, local = sections["tt"].cards, []
    for i, (card, each) in enumerate(zip(cards, made, strict=True)):
        if not (used := each.variation.used):
            return sections
        gain = moving.gain_powers(card, move)
        if not gain and (used.abeta or (process and process.weights[i, 1].any())):
            raise InputError(f"Name the parameter of {card.model.title} that scales its current, with --move.")
        local.append(statistical.Variation(used, gain))
    sections["tt_mm"] = LibrarySection(cards, local)
    if process:
        sections["mc"] = LibrarySection(
            cards, [replace(v, process=own) for v, own in zip(local, process.weights, strict=True)]
        )
    return sections


def remarks_on(made: Sequence[CornerCards], basis: str, origin: str) -> list[str]:
    """For the head of the library, so in ASCII."""
    remarks = [f"The corners are {basis}: t is typical, s slow, f fast."] * bool(basis)
    remarks += ["The first letter is the n-channel device, the second the p-channel one."] * bool(basis and made[1:])
    if all(each.variation.used for each in made):
        used = [(m.cards["t"].name, m.variation.used) for m in made if m.variation.used]
        listed = "; ".join(f"{name} has AVT = {x.avt:.4g} mV um and Abeta = {x.abeta:.4g} % um" for name, x in used)
        remarks.append(f"tt_mm is tt with mismatch: {listed}.")
    return remarks + [f"mc adds a process spread, from {origin}."] * bool(origin)


def missing_from(kit: Kit) -> list[str]:
    if "tt_mm" not in kit.sections:
        return [f"There is no tt_mm or mc, as mismatch is not known. {WHAT_TO_MEASURE}"]
    return ["For corners and mc, give data, or limits with --vth and --idsat."] * ("mc" not in kit.sections)
