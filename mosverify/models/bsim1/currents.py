"""Sections 4.3.2 and 4.3.3, as SPICE has them. `e` is the miniset; `q` collects what moves with bias."""

from typing import Any

from mosverify.constants import ROOM_KELVIN, SPICE_K_OVER_Q
from mosverify.equations import Expr, Scope, exp, maximum, minimum, sqrt, where

VT = SPICE_K_OVER_Q * ROOM_KELVIN  # level 4 knows no temperature but 27 °C
SUBTHRESHOLD_OFF = 200


def channel(q: Scope, e: Scope, vt: float = VT) -> None:
    """Simulators differ in the last digits of `vt`, and the subthreshold current shows them."""
    q.vbs = -q.vsb
    threshold(q, e)
    gain(q, e)
    strong_inversion(q, e)
    weak_inversion(q, e, vt)
    q.ids = maximum(q.strong + q.weak, 0)
    q.iavl = 0
    q.ibs = where(q.vds_n >= 0, e.ISS, e.ISD) * junction(q.vbs)
    q.ibd = where(q.vds_n >= 0, e.ISD, e.ISS) * junction(q.vbs - q.vds)
    q.cjs, q.cjd = depletion(-q.vsb_n, "S", e), depletion(-q.vsb_n - q.vds_n, "D", e)


def threshold(q: Scope, e: Scope) -> None:
    q.eta = minimum(maximum(e.ETA + e.X2E * q.vbs + e.X3E * (q.vds - e.VDD), 0), 1)  # 4.9
    q.bending = e.PHI + maximum(q.vsb, 0)  # forward body bias counts as none
    q.vth = e.VFB + e.PHI + e.K1 * sqrt(q.bending) - e.K2 * q.bending - q.eta * q.vds  # 4.12, with -K2
    q.alpha = maximum(1 + e.K1 * bulk_charge_slope(q.bending), 1)  # 4.13


def bulk_charge_slope(bending: Any) -> Any:
    """What α gains for each unit of K1. The hand method calls it with plain numbers."""
    return (1 - 1 / (1.744 + 0.8364 * bending)) / (2 * bending**0.5)


def gain(q: Scope, e: Scope) -> None:
    beta1 = e.BETA0 + e.X2BETA0 * q.vbs  # 4.5
    beta2 = e.BETA0SAT + e.X2BETA0SAT * q.vbs  # 4.6
    beta3 = e.X3BETA0SAT  # 4.7
    x = q.vds / e.VDD
    parabola = beta1 * (x - 1) ** 2 + beta2 * x * (2 - x) + beta3 * q.vds * (x - 1)  # 4.8
    q.beta = where(q.vds > e.VDD, beta2 + beta3 * (q.vds - e.VDD), parabola)


def strong_inversion(q: Scope, e: Scope) -> None:
    q.u0 = maximum(e.U0 + e.X2U0 * q.vbs, 0)  # 4.10
    q.u1 = maximum(e.U1 + e.X2U1 * q.vbs + e.X3U1 * (q.vds - e.VDD), 0)  # 4.11
    drive = maximum(q.vgs - q.vth, 0)
    vc = q.u1 * drive / q.alpha
    k = (1 + vc + sqrt(1 + 2 * vc)) / 2
    q.vdsat = drive / (q.alpha * sqrt(k))  # 4.14, as appendix 4 has it
    linear = (drive - q.alpha / 2 * q.vds) * q.vds / (1 + q.u1 * q.vds)  # 4.15
    saturated = drive**2 / (2 * q.alpha * k)  # 4.16, as appendix 4 has it
    q.strong = q.beta / (1 + q.u0 * drive) * where(q.vds < q.vdsat, linear, saturated)


def weak_inversion(q: Scope, e: Scope, vt: float) -> None:
    """SPICE's addition to the report: a diffusion current that levels off at 4.5 β0 Vt²."""
    q.n = maximum(e.N0 + e.NB * q.vbs + e.ND * q.vds, 0.5)
    diffusion = 6.04965 * exp(minimum((q.vgs - q.vth) / (q.n * vt), 80)) * (1 - exp(-q.vds / vt))
    q.weak = where(e.N0 < SUBTHRESHOLD_OFF, e.BETA0 * vt**2 * 4.5 * diffusion / (4.5 + diffusion), 0)


def junction(v: Expr) -> Expr:
    """In reverse, level 4's diode is the resistor that it is at 0 V."""
    return where(v <= 0, v / VT, exp(minimum(v / VT, 300)) - 1)


def depletion(v: Expr, end: str, e: Scope) -> Expr:
    """The capacitance of the junction at one end. Under forward bias it goes on along its tangent."""

    def graded(potential: Expr, grading: Expr) -> Expr:
        return (1 - minimum(v, 0) / potential) ** -grading + grading * maximum(v, 0) / potential

    return e[f"CJ{end}"] * graded(e.PB, e.MJ) + e[f"CJSW{end}"] * graded(e.PBSW, e.MJSW)


def operating_point(q: Scope, e: Scope) -> dict[str, Expr]:
    return {"vth": q.vth, "vdsat": q.vdsat, "beta": q.beta, "alpha": q.alpha, "cjd": q.cjd, "cjs": q.cjs}
