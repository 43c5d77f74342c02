"""Section 10.7, charge model."""

from mosverify.equations import Expr, Scope, gradient, maximum, sqrt, where
from mosverify.models.mm9.currents import body_effect, saturation_voltage
from mosverify.models.mm9.functions import hyp3, hyp5, one_plus


def charges(q: Scope, e: Scope) -> None:
    bias = [q.vsb, q.vgs, q.vds]
    q.dvt2_dvsb, q.dvt2_dvgs, q.dvt2_dvds = gradient(q.vt2, bias)
    q.dvgt3_dvsb, q.dvgt3_dvgs, q.dvgt3_dvds = gradient(q.vgt3, bias)
    q.delta2 = q.dvt2_dvsb - q.dvt2_dvgs - q.dvt2_dvds  # 10.158
    # The document prints +dVGT3/dVSB, which makes Cgd jump by 0.8 Cox at Vds = 0.
    q.big_delta2 = q.dvgt3_dvgs + q.dvgt3_dvds - q.dvgt3_dvsb  # 10.159
    q.vdss2 = saturation_voltage(q.vgt3, q.delta2, e)  # 10.160
    q.vds2 = hyp5(q.vds, q.vdss2, 0.1 * q.vdss2 / (1 + q.vdss2))  # 10.162, 10.163
    drop = (1 + q.delta2) * q.vds2
    q.fj = drop * one_plus(e.THE3 * q.vds2) / (2 * q.vgt3 - drop)  # 10.164
    tilt = q.big_delta2 * q.vds2
    q.q_drain = -e.COX * (q.vgt3 / 2 + tilt * (q.fj / 12 + q.fj**2 / 60 - 1 / 3))  # 10.165
    q.q_source = -e.COX * (q.vgt3 / 2 + tilt * (q.fj / 12 - q.fj**2 / 60 - 1 / 6))  # 10.166

    q.vt1d = e.VTO + body_effect(q.vds + q.vsb, q, e)  # 10.154, 10.157
    q.vgb = q.vgs + q.vsb  # 10.168
    q.vfb = e.VTO - e.PHIB - e.KO * q.us0  # 10.169
    q.qbs = _bulk_charge(q.vsb + q.vt1, q, e)  # 10.170
    q.qbd = _bulk_charge(q.vds2 + q.vsb + q.vt1d, q, e)  # 10.171
    q.q_bulk = (q.qbs + q.qbd) / 2  # 10.172
    q.cgdol, q.cgsol = e.CGDO, e.CGSO


def _bulk_charge(vgb_at_threshold: Expr, q: Scope, e: Scope) -> Expr:
    drive = hyp3(q.vgb - q.vfb, vgb_at_threshold - q.vfb, 0.03)
    depletion = e.KO * (sqrt((e.KO / 2) ** 2 + maximum(drive, 0)) - e.KO / 2)
    return -e.COX * where(q.vgb < q.vfb, drive, depletion)
