"""Section 4.3.1: the miniset `e` of one device from the card `p`."""

from mosverify.equations import Expr, Scope, maximum

OXIDE_PERMITTIVITY = 3.453e-13  # F/cm, with level 4's own rounding
MIN_SATURATION_CURRENT = 1e-15  # what SPICE gives a junction without an area
MICRON = 1e-6


def scale(e: Scope, p: Scope) -> None:
    e.WE = p.w - p.DW * MICRON
    e.LE = p.l - p.DL * MICRON
    weff, leff = e.WE / MICRON, e.LE / MICRON

    def sized(name: str) -> Expr:
        return p[name] + p[f"L{name}"] / leff + p[f"W{name}"] / weff  # 4.3

    for name in ("VFB", "PHI", "K1", "K2", "ETA", "X2E", "X3E", "U0", "X2U0", "N0", "NB", "ND"):
        e[name] = sized(name)
    for name in ("U1", "X2U1", "X3U1"):
        e[name] = sized(name) / leff  # the card holds U1 times length (A1.4)

    per_mobility = OXIDE_PERMITTIVITY / (p.TOX * 1e-4) * weff / leff * p.m
    e.BETA0 = p.MUZ * per_mobility  # 4.2
    for beta, mobility in {"X2BETA0": "X2MZ", "BETA0SAT": "MUS", "X2BETA0SAT": "X2MS", "X3BETA0SAT": "X3MS"}.items():
        e[beta] = sized(mobility) * per_mobility  # 4.4
    e.VDD = p.VDD
    e.IS = MIN_SATURATION_CURRENT * p.m


def clip(e: Scope, p: Scope) -> None:
    """SPICE's limits. Those that move with bias are in the current equations."""
    e.PHI = maximum(e.PHI, 0.1)
    for name in ("K1", "K2", "X3BETA0SAT"):
        e[name] = maximum(e[name], 0)
