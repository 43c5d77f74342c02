"""Section 10.6: the miniset `e` of one device from the card `p`."""

from mosverify.constants import OXIDE_PERMITTIVITY, PHILIPS_BOLTZMANN, PHILIPS_CHARGE, ZERO_CELSIUS
from mosverify.equations import Expr, Scope, exp, hyp1, maximum, minimum, sqrt, where


def scale(e: Scope, p: Scope) -> None:
    ler, wer = maximum(p.LER, 1e-10), maximum(p.WER, 1e-10)
    e.LE = p.l + p.LVAR - 2 * p.LAP  # 10.62
    e.WE = p.w + p.WVAR - 2 * p.WOT  # 10.63
    tkr = ZERO_CELSIUS + p.TR  # 10.64
    e.TKD = ZERO_CELSIUS + p.temp + p.DTA  # 10.65
    e.dT = dt = e.TKD - tkr
    e.dL = dl = 1 / e.LE - 1 / ler
    e.dL2 = dl2 = 1 / e.LE**2 - 1 / ler**2
    e.dW = dw = 1 / e.WE - 1 / wer
    e.GPE = _pocket_profile(p, e.LE)  # 10.67
    e.GPER = _pocket_profile(p, ler)  # 10.68

    e.VTO = (
        p.VTOR + dt * p.STVTO + dl * p.SLVTO + dl2 * p.SL2VTO + (e.GPE - e.GPER) * p.SL3VTO + dw * p.SWVTO
    )  # 10.66, 10.69
    e.KO = p.KOR + dl * p.SLKO + dl2 * p.SL2KO + dw * p.SWKO  # 10.70
    e.K = p.KR + dl * p.SLK + dl2 * p.SL2K + dw * p.SWK  # 10.71
    e.PHIB = p.PHIBR + dt * (p.PHIBR - 1.13 - 2.5e-4 * tkr) / 300  # 10.72, 10.73
    e.VSBX = p.VSBXR + dl * p.SLVSBX + dw * p.SWVSBX  # 10.74

    e.BET = p.BETSQ * (tkr / e.TKD) ** p.ETABET / (1 + e.GPE) * e.WE / e.LE  # 10.75, 10.76
    gthe1 = minimum(maximum(p.GTHE1, 0), 1)
    slthe1 = p.SLTHE1R + dt * p.STLTHE1  # 10.78
    per_length = 1 / (e.LE * (1 + gthe1 * e.GPE))
    wedog = maximum(p.WDOG + p.WVAR - 2 * p.WOT, 1e-10)  # 10.79
    dogbone = where(p.w < p.WDOG, (e.WE / wedog - 1) * p.FTHE1 * per_length, 0)  # 10.81
    dl_the1 = per_length - 1 / (ler * (1 + gthe1 * e.GPER)) + dogbone
    e.THE1 = p.THE1R + dt * p.STTHE1R + dl_the1 * slthe1 + dw * p.SWTHE1  # 10.77, 10.80
    e.THE2 = p.THE2R + dt * p.STTHE2R + dl * (p.SLTHE2R + dt * p.STLTHE2) + dw * p.SWTHE2  # 10.82-84
    e.THE3 = p.THE3R + dt * p.STTHE3R + dl * (p.SLTHE3R + dt * p.STLTHE3) + dw * p.SWTHE3  # 10.85-87

    e.GAM1 = p.GAM1R + dl * p.SLGAM1 + dw * p.SWGAM1  # 10.88
    e.ETADS = p.ETADSR  # 10.89
    e.ALP = p.ALPR + (1 / e.LE**p.ETAALP - 1 / ler**p.ETAALP) * p.SLALP + dw * p.SWALP  # 10.90
    e.VP = p.VPR * e.LE / ler  # 10.91

    e.GAMOO = p.GAMOOR + dl2 * p.SLGAMOO + (e.GPE - e.GPER) * p.SL2GAMOO  # 10.92
    e.ETAGAM = p.ETAGAMR  # 10.93
    e.MO = p.MOR + dt * p.STMO + (1 / sqrt(e.LE) - 1 / sqrt(ler)) * p.SLMO  # 10.94, 10.95
    e.ETAM = p.ETAMR  # 10.96
    e.PHIT = PHILIPS_BOLTZMANN / PHILIPS_CHARGE * e.TKD  # 10.97
    e.ZET1 = p.ZET1R + (1 / e.LE**p.ETAZET - 1 / ler**p.ETAZET) * p.SLZET1  # 10.98
    e.VSBT = p.VSBTR + dl * p.SLVSBT  # 10.99

    e.A1 = p.A1R + dt * p.STA1 + dl * p.SLA1 + dw * p.SWA1  # 10.100, 10.101
    e.A2 = p.A2R + dl * p.SLA2 + dw * p.SWA2  # 10.102
    e.A3 = p.A3R + dl * p.SLA3 + dw * p.SWA3  # 10.103

    e.TOX = p.TOX
    e.COX = OXIDE_PERMITTIVITY * e.WE * e.LE / p.TOX  # 10.104
    e.CGDO = e.CGSO = e.WE * p.COL  # 10.105, 10.106

    area_ratio = wer * ler / (e.WE * e.LE)
    e.NT = e.TKD / tkr * p.NTR  # 10.107
    e.NFMOD = p.NFMOD
    e.NF = area_ratio * p.NFR  # 10.108
    e.NFA = area_ratio * p.NFAR  # 10.109
    e.NFB = area_ratio * p.NFBR  # 10.110
    e.NFC = area_ratio * p.NFCR  # 10.111


def _pocket_profile(p: Scope, length: Expr) -> Expr:
    lp1, lp2 = maximum(p.LP1, 1e-10), maximum(p.LP2, 1e-10)
    first = p.FBET1 * lp1 / length * (1 - exp(-length / lp1))
    second = p.FBET2 * lp2 / length * (1 - exp(-length / lp2))
    return maximum(first + second, 1e-15 - 1)


def clip(e: Scope, p: Scope) -> None:
    """The limits of 10.3.2, then MULT (10.6.2)."""
    for name in ("KO", "PHIB", "VSBX", "VP", "MO", "ZET1", "A2", "NFA"):
        e[name] = maximum(e[name], 1e-12)
    for name in ("BET", "THE1", "GAM1", "ALP", "GAMOO", "VSBT", "A1", "A3", "COX", "CGDO", "CGSO", "NT"):
        e[name] = maximum(e[name], 0)
    e.THE2 = minimum(maximum(e.THE2, 0), 1)
    e.K = maximum(e.K, e.KO * sqrt(hyp1(-e.VSBX, 0.1) / (e.VSBX + e.PHIB)))

    mult = maximum(p.MULT * p.m, 0)
    for name in ("BET", "COX", "CGDO", "CGSO"):
        e[name] = e[name] * mult
    for name in ("NF", "NFA", "NFB", "NFC"):
        e[name] = e[name] / maximum(mult, 1e-12)
