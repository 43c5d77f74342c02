"""Equations 1 to 28: the miniset `e` of one device from the card `p`."""

from mosverify.constants import PHILIPS_BOLTZMANN, PHILIPS_CHARGE, ZERO_CELSIUS
from mosverify.equations import Scope, maximum, sqrt
from mosverify.models.silicon import surface_potential


def scale(e: Scope, p: Scope) -> None:
    t = p.temp + ZERO_CELSIUS  # 1
    tn = p.TNOM + ZERO_CELSIUS  # 2
    e.PHIT = PHILIPS_BOLTZMANN / PHILIPS_CHARGE * t  # 3
    # The memo prints Vt for 2 Vt in equation 7, which would make 2ΦF rise with temperature.
    e.PHIF2 = maximum(surface_potential(p.PHI, t, tn, e.PHIT), 1e-3)  # 4 to 7

    e.WE = p.w + p.WTOL  # 12
    e.LE = p.l + p.LTOL - 2 * p.LAP  # 13
    dl, dw, dt = 1 / e.LE - 1 / p.LREF, 1 / e.WE - 1 / p.WREF, t - tn

    e.K = p.KN + p.GKN * dl + p.DKN * dw  # 14
    e.KO = p.KON + p.GKON * dl + p.DKON * dw  # 15
    e.VSBX = p.VSBXN + p.GVSBXN * dl + p.DVSBXN * dw  # 16
    vtot = p.VTN + p.TCVT * dt - e.K * (sqrt(p.VSBREF + e.PHIF2) - sqrt(e.PHIF2))  # 8, 17
    e.VTO = vtot + p.GVTN * dl + p.DVTN * dw  # 18

    e.BETA = p.BETAN * (tn / t) ** p.TBETA * e.WE / e.LE * p.m  # 9, with the W/L of 53
    e.TH1 = p.TH1N + p.GTH1N * dl + p.DTH1N * dw  # 19
    e.TH2 = p.TH2N + p.GTH2N * dl + p.DTH2N * dw  # 20
    e.TH3 = p.TH3N + p.TTH3N * dt + (p.GTH3N + p.TGTH3N * dt) * dl + p.DTH3N * dw  # 10, 11, 21

    e.GAMMA = p.GAMMAN + p.GGAMN * dl + p.DGAMN * dw  # 22
    e.SH = p.SHIFTN + p.GSHIFT * (1 / e.LE**2 - 1 / p.LREF**2)  # 23
    e.N = p.NN + p.GNN * dl  # 24
    e.P = p.PN + p.GPN * dl  # 25
    e.M = p.M

    e.A = p.AVA + p.GAVA * dl + p.DAVA * dw  # 26
    e.B = p.AVB + p.GAVB * dl + p.DAVB * dw  # 27
    e.C = p.AVC + p.GAVC * dl + p.DAVC * dw  # 28


def clip(e: Scope, p: Scope) -> None:
    """Our limits, for sizes at which a scaling rule leaves the range where the equations hold."""
    for name in ("K", "KO", "N", "A", "C"):
        e[name] = maximum(e[name], 0)
    e.B = maximum(e.B, 1e-12)
