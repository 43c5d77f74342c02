"""Equations 29 to 58. `e` is the miniset; `q` collects the bias-dependent quantities."""

from mosverify.equations import Expr, Scope, exp, maximum, minimum, sqrt, where
from mosverify.models.mm9.currents import avalanche

DELVX = 0.3  # 29
VO = 0.5  # 41

# Our guards, where the memo's equations have no value or no slope.
MIN_BENDING = 1e-3
MIN_VDS = 1e-9
MIN_DENOMINATOR = 0.01


def channel(q: Scope, e: Scope) -> None:
    threshold(q, e)
    gate_drive(q, e)
    drain_current(q, e)
    q.iavl = avalanche(q.ids, q.vds - e.C * q.vdss, e.A, e.B)  # 55 to 57; the embedding adds it to Id (58)


def threshold(q: Scope, e: Scope) -> None:
    q.bending = maximum(q.vsb + e.PHIF2, MIN_BENDING)
    corner = maximum(e.VSBX - DELVX + e.PHIF2, MIN_BENDING)
    q.kap = sqrt(q.bending) - sqrt(e.PHIF2)  # 30
    q.kap1 = sqrt(corner) - sqrt(e.PHIF2)  # 31
    q.kap2 = sqrt(corner + 2 * DELVX) - sqrt(e.PHIF2)  # 32

    # 0 up to Kap1 and 1 from Kap2 on, which makes 33, 34 and 36 the ends of 37 and 38.
    q.blend = minimum(maximum((q.kap - q.kap1) / (q.kap2 - q.kap1), 0), 1)
    shallow = e.KO * q.kap - (e.KO - e.K) * q.blend * (q.kap - q.kap1) / 2  # 33, 37
    deep = (e.KO - e.K) * (q.kap1 + q.kap2) / 2 + e.K * q.kap  # 35
    q.vts = e.VTO + where(q.kap < q.kap2, shallow, deep)
    q.delta = (e.KO - (e.KO - e.K) * q.blend) / (2 * sqrt(1 + q.bending))  # 34, 36, 38

    q.dvt = e.SH * (1 + e.P * q.vsb) * maximum(q.vds, MIN_VDS) ** e.N  # 39
    q.vt = q.vts - q.dvt  # 40


def gate_drive(q: Scope, e: Scope) -> None:
    above = q.vgs - q.vt
    q.inversion = minimum(maximum(above / (2 * VO), 0), 1)  # 1 in 42, 0 in 44
    q.vgt_orig = above + (e.GAMMA * q.vds - q.dvt) * q.inversion  # 42 to 44, 47
    q.von = 2 * e.M * e.PHIT  # 45, 46
    q.vgt = maximum(q.vgt_orig, q.von)  # 48


def drain_current(q: Scope, e: Scope) -> None:
    theta3 = maximum(e.TH3, 1e-6)  # 49
    drive = q.vgt / (1 + q.delta)
    q.vdss = 2 * drive / (1 + sqrt(1 + 2 * theta3 * drive))  # 50, in the form that keeps its digits
    q.vr = minimum(q.vds, q.vdss)  # 51, 52
    q.vertical = maximum(1 + e.TH1 * (q.vgs - q.vts) + e.TH2 * sqrt(q.bending), MIN_DENOMINATOR)
    q.strong = e.BETA * (q.vgt - (1 + q.delta) / 2 * q.vr) * q.vr / (q.vertical * (1 + theta3 * q.vr))  # 53
    q.ids = q.strong * exp(minimum(q.vgt_orig - q.von, 0) / (e.M * e.PHIT))  # 54


def operating_point(q: Scope, e: Scope) -> dict[str, Expr]:
    return {"vto": e.VTO, "vts": q.vts, "vth": q.vt, "vgt": q.vgt_orig, "vdsat": q.vdss}
