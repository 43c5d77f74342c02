"""Section 10.7, DC current model. `e` is the miniset; `q` collects the bias-dependent quantities."""

from mosverify.equations import Expr, Scope, exp, hyp1, log, maximum, minimum, sqrt, where
from mosverify.models.mm9.functions import hyp2, hyp4, hyp5, one_plus

MAX_EXPONENT = 37  # λ7


def channel(q: Scope, e: Scope) -> None:
    threshold(q, e)
    gate_drive(q, e)
    drain_current(q, e)
    q.iavl = avalanche(q.ids, q.vds - e.A3 * q.vdss1, e.A1, e.A2)  # 10.152, 10.153


def band_bending(v: Expr, e: Scope) -> Expr:
    """v + φB, held above 0.1 φB under forward body bias (10.114, 10.155)."""
    return hyp1(v + 0.9 * e.PHIB, 1e-2) + 0.1 * e.PHIB


def body_effect(v: Expr, q: Scope, e: Scope) -> Expr:
    """The threshold shift at the channel end that is `v` above the bulk (10.120, 10.156)."""
    beyond_implant = hyp4(v, e.VSBX, 0.1)
    offset = e.K / e.KO * q.usx
    deep = e.K * (sqrt(beyond_implant + offset**2) - offset)
    return deep + e.KO * (sqrt(band_bending(v, e) - beyond_implant) - q.us0)


def saturation_voltage(vgt3: Expr, delta: Expr, e: Scope) -> Expr:
    """10.144, 10.160."""
    drive = vgt3 / (1 + delta)
    return 2 * drive / (1 + sqrt(one_plus(2 * e.THE3 * drive)))


def threshold(q: Scope, e: Scope) -> None:
    q.h1 = band_bending(q.vsb, e)  # 10.114
    q.us = sqrt(q.h1)  # 10.115
    q.us0 = sqrt(e.PHIB)  # 10.116
    q.ust = sqrt(e.VSBT + e.PHIB)  # 10.117
    q.usx = sqrt(e.VSBX + e.PHIB)  # 10.118
    q.vt1 = e.VTO + body_effect(q.vsb, q, e)  # 10.121
    q.us1 = hyp2(q.us, q.ust, 1e-2)  # 10.123
    q.gamma0 = e.GAMOO * (q.us1 / q.us0) ** e.ETAGAM  # 10.124
    q.vgt1 = hyp1(q.vgs - q.vt1, 5e-4)  # 10.126
    feedback = e.GAM1 * (q.vds + 1e-4) ** (e.ETADS - 1)
    inversion = q.vgt1**2 / (0.5 + q.vgt1**2)
    q.dvt1 = -(q.gamma0 + (feedback - q.gamma0) * inversion) * q.vds**2 / (q.vds + 0.1)  # 10.130
    q.vt2 = q.vt1 + q.dvt1  # 10.131


def gate_drive(q: Scope, e: Scope) -> None:
    q.m = 1 + e.MO * (q.us0 / q.us1) ** e.ETAM  # 10.132
    q.vgt2 = q.vgs - q.vt2  # 10.133
    slope = 2 * q.m * e.PHIT
    q.exponent = q.vgt2 / slope
    q.g1 = exp(minimum(q.exponent, MAX_EXPONENT))  # 10.135, 10.136
    q.vgt3 = where(q.exponent < MAX_EXPONENT, slope * log(1 + q.g1), q.vgt2) + 1e-8  # 10.138


def drain_current(q: Scope, e: Scope) -> None:
    in_implant = e.VSBX**2 / (e.VSBX**2 + (0.1 * q.vgt1 + q.vsb) ** 2)
    q.delta1 = 0.3 / q.us * (e.K + (e.KO - e.K) * in_implant)  # 10.141
    q.vdss1 = saturation_voltage(q.vgt3, q.delta1, e)  # 10.144
    q.vds1 = hyp5(q.vds, q.vdss1, 0.3 * q.vdss1 / (1 + q.vdss1))  # 10.147, 10.148
    q.g2 = 1 + e.ALP * log(1 + (q.vds - q.vds1) / e.VP)  # 10.149
    diffusion = e.ZET1 * (1 - exp(-q.vds / e.PHIT))
    q.g3 = where(q.exponent < MAX_EXPONENT, (diffusion + q.g1 * q.g2) / (1 / e.ZET1 + q.g1), q.g2)  # 10.150
    q.vertical = 1 + e.THE1 * q.vgt1 + e.THE2 * (q.us - q.us0)
    q.lateral = one_plus(e.THE3 * q.vds1)
    q.h3 = e.BET * q.g3 * (q.vgt3 - (1 + q.delta1) / 2 * q.vds1) / (q.vertical * q.lateral)  # 10.176
    q.ids = q.h3 * q.vds1  # 10.151


def avalanche(ids: Expr, excess: Expr, factor: Expr, exponent: Expr) -> Expr:
    """Weak avalanche, where the drain voltage is `excess` past its onset."""
    return where(excess > 0, ids * factor * exp(-exponent / maximum(excess, 1e-15)), 0)
