"""The comment at the top of a card: what it takes, where it holds, and what was fitted."""

import textwrap

from mosverify import __version__
from mosverify.cards.card import Card
from mosverify.instance import INSTANCE_PARAMETERS
from mosverify.spice.card_header import CardHeader


def heading(card: Card, unit: float = 1.0) -> list[str]:
    """Lines without their comment mark: sentences for people, and then the data that `check` reads."""
    sizes = {1.0: "metres", 1e-6: "microns"}.get(unit, f"units of {unit:g} m")
    deck = "" if unit == 1 else f" (.option scale={unit:g})"
    usage = (
        f"Terminals {' '.join(card.pins)}. Drawn sizes in {sizes}{deck}; w is that of all nf fingers; "
        "m is the number in parallel."
    )
    uses = card.uses()
    unused = tuple(name for name in INSTANCE_PARAMETERS if name not in uses)
    sentences = _wrapped([_title(card), usage, *_origin(card), *_left_out(card, unused)])
    return sentences + CardHeader(card.provenance.fitted_range, unused).lines()


def bare_heading(card: Card) -> list[str]:
    """The same above a `.model` line that stands alone."""
    limits, lacks = card.valid_range(), []
    bulk = "b" if card.terminals == 4 else "s"
    usage = f"Use it as: m1 d g s {bulk} {card.name} w={limits.w[1]:g} l={limits.l[0]:g}"
    if card.terminals == 3:
        lacks.append("The device has no bulk, so that pin goes to the source. It then holds for forward Vds only.")
    if card.diodes():
        lacks.append(f"The fitted junction diodes are not part of this line. {card.name}.lib has them.")
    elif card.diffusion_length:
        lacks.append(f"Junctions count only if you give ad, as, pd and ps. {card.name}.lib works those out.")
    return _wrapped([_title(card), usage, *lacks, *_origin(card)]) + CardHeader(card.provenance.fitted_range).lines()


def _title(card: Card) -> str:
    return f"{card.name}: {card.polarity}-channel {card.model.title}, written by mosverify {__version__}"


def _origin(card: Card) -> list[str]:
    lines = []
    if limits := card.provenance.fitted_range:
        spans = "w = {:g} to {:g}, l = {:g} to {:g}, {:g} to {:g} degC".format(*limits.w, *limits.l, *limits.temp)
        cold, hot = limits.temp
        holds = f"Holds at {cold:g} degC only." if cold == hot else f"Holds from {cold:g} to {hot:g} degC."
        lines += [f"Fitted for {spans}, up to {limits.vdd:g} V.", f"{holds} Other temperatures were not measured."]
    if unproven := card.provenance.unproven:
        lines.append(f"Unproven, as the data does not show it: the effect of {', '.join(unproven)}.")
    for title, phrases in ("Fitted", card.provenance.fitted), ("Still the model's default", card.provenance.defaults):
        lines += [f"{title}: {'; '.join(phrases)}."] if phrases else []
    return lines


def _wrapped(lines: list[str]) -> list[str]:
    return [part for line in lines for part in textwrap.wrap(_plain(line), 128)]


def _left_out(card: Card, unused: tuple[str, ...]) -> list[str]:
    lines = []
    if length := card.diffusion_length:
        lines.append(f"Left out (-1), ad as pd ps follow from w, nf and a diffusion length of {length:g} m.")
    if reference := card.pieces()[0].reference_layout():
        distances = " and ".join(f"{name} is {x:g} m" for name, x in reference.items())
        lines.append(f"Left out (-1), {distances}. With nf > 1, stress also needs sd.")
    if unused:
        lines.append(f"This card has no use for {' '.join(unused)}, and passes over them.")
    return lines


def _plain(text: str) -> str:
    """A parameter file's own words cannot start a new line of the deck."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
