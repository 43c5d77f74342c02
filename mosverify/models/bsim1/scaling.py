"""Section 4.3.1: the miniset `e` of one device from the card `p`."""

from collections.abc import Mapping
from typing import Any

from mosverify.constants import LEVEL4_OXIDE_PERMITTIVITY
from mosverify.equations import Expr, Scope, maximum
from mosverify.models.base import Values
from mosverify.transistor import Array, Points

MIN_SATURATION_CURRENT = 1e-15  # what SPICE gives a junction without an area
MICRON = 1e-6

PLAIN = ("VFB", "PHI", "K1", "K2", "ETA", "X2E", "X3E", "U0", "X2U0", "N0", "NB", "ND")
TIMES_LENGTH = ("U1", "X2U1", "X3U1")
MOBILITIES = {"X2BETA0": "X2MZ", "BETA0SAT": "MUS", "X2BETA0SAT": "X2MS", "X3BETA0SAT": "X3MS"}
"""Each gain of the miniset, and the card's parameter for it."""
STRAIGHT = {"X2MU0": "X2MZ", "MU0SAT": "MUS", "X2MU0SAT": "X2MS", "X3MU0SAT": "X3MS"}
STRAIGHT |= {f"{name}L": name for name in TIMES_LENGTH}
"""The forms that lie on lines against 1/Leff and 1/Weff. The miniset holds them for plots; no current uses them."""


def gain_per_mobility(tox: Any, weff: Any, leff: Any) -> Any:
    """Cox W/L, in the card's units."""
    return LEVEL4_OXIDE_PERMITTIVITY / (tox * 1e-4) * weff / leff


def scale(e: Scope, p: Scope) -> None:
    e.WE = p.w - p.DW * MICRON
    e.LE = p.l - p.DL * MICRON
    weff, leff = e.WE / MICRON, e.LE / MICRON

    def sized(name: str) -> Expr:
        return p[name] + p[f"L{name}"] / leff + p[f"W{name}"] / weff  # 4.3

    for name in PLAIN:
        e[name] = sized(name)
    for name in TIMES_LENGTH:
        e[name] = sized(name) / leff  # A1.7 to A1.9

    per_mobility = gain_per_mobility(p.TOX, weff, leff) * p.m
    e.BETA0 = p.MUZ * per_mobility  # 4.2
    for beta, mobility in MOBILITIES.items():
        e[beta] = sized(mobility) * per_mobility  # 4.4
    for form, name in STRAIGHT.items():
        e[form] = sized(name)
    e.VDD = p.VDD
    for end, area, perimeter in ("D", p.ad, p.pd), ("S", p["as"], p.ps):
        e[f"IS{end}"] = maximum(p.JS * area, MIN_SATURATION_CURRENT) * p.m
        e[f"CJ{end}"], e[f"CJSW{end}"] = p.CJ * area * p.m, p.CJSW * perimeter * p.m
    e.PB, e.PBSW, e.MJ, e.MJSW = p.PB, p.PBSW, p.MJ, p.MJSW


def in_card_terms(miniset: Mapping[str, Any], card: Values, sizes: Points) -> dict[str, Array]:
    """Section A.1.4, the way back: gains as mobilities and U1 times length, under the card's names."""
    weff, leff = sizes.w / MICRON - card["DW"], sizes.l / MICRON - card["DL"]
    per_mobility = gain_per_mobility(card["TOX"], weff, leff)
    factors = dict.fromkeys(PLAIN, 1.0) | dict.fromkeys(TIMES_LENGTH, leff)
    terms = {name: miniset[name] * factor for name, factor in factors.items()}
    return terms | {mobility: miniset[beta] / per_mobility for beta, mobility in {"BETA0": "MUZ", **MOBILITIES}.items()}


def clip(e: Scope, p: Scope) -> None:
    """SPICE's limits. Those that move with bias are in the current equations."""
    for name in ("PHI", "PB", "PBSW"):
        e[name] = maximum(e[name], 0.1)
    for name in ("K1", "K2", "X3BETA0SAT"):
        e[name] = maximum(e[name], 0)
