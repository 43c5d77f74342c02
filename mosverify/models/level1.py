"""The square law as SPICE's level 1 (Shichman and Hodges), with Meyer's capacitances."""

import numpy as np

from mosverify.constants import LEVEL1_OXIDE_PERMITTIVITY, SPICE_K_OVER_Q, ZERO_CELSIUS
from mosverify.equations import Expr, Scope, exp, maximum, minimum, sqrt, where
from mosverify.models.base import BuiltIn, Parameter, Values, by_name
from mosverify.models.diodes import between
from mosverify.models.silicon import band_gap, surface_potential
from mosverify.models.traced import TracedModel
from mosverify.transistor import Array, Points, Polarity

PARAMETERS = by_name(
    Parameter("LEVEL", 1, None, "", "SPICE's number for this model", low=1, high=1, integer=True),
    Parameter("VTO", 0, None, "V", "threshold voltage, negative for a p-channel enhancement device"),
    Parameter("KP", 2e-5, None, "A/V^2", "gain factor of a square device", low=0),
    Parameter("GAMMA", 0, None, "V^0.5", "body factor", low=0),
    Parameter("PHI", 0.6, None, "V", "surface potential in strong inversion", low=0.01),
    Parameter("LAMBDA", 0, None, "1/V", "channel length modulation"),
    Parameter("LD", 0, None, "m", "lateral diffusion, each side"),
    Parameter("IS", 1e-14, None, "A", "saturation current of each junction", low=0),
    Parameter("TOX", 1e-7, None, "m", "oxide thickness, for capacitance", low=1e-10),
    Parameter("CGSO", 0, None, "F/m", "gate-source overlap capacitance per width", low=0),
    Parameter("CGDO", 0, None, "F/m", "gate-drain overlap capacitance per width", low=0),
    Parameter("CGBO", 0, None, "F/m", "gate-bulk overlap capacitance per length", low=0),
    Parameter("TNOM", 27, None, "degC", "reference temperature", low=-273),
)


def scale(e: Scope, p: Scope) -> None:
    t, tnom = p.temp + ZERO_CELSIUS, p.TNOM + ZERO_CELSIUS
    e.WE = p.w
    e.LE = p.l - 2 * p.LD
    e.PHIT = SPICE_K_OVER_Q * t
    e.PHI = maximum(surface_potential(p.PHI, t, tnom, e.PHIT), 1e-3)
    e.GAMMA = p.GAMMA
    # SPICE adds the band gap's shift to the signed VTO, so p mirrors n at TNOM only.
    signed = p.VTO + (band_gap(tnom) - band_gap(t)) / 2
    e.VTO = p.TYPE * signed + (e.PHI - p.PHI) / 2 + p.GAMMA * (sqrt(e.PHI) - sqrt(p.PHI))
    e.BETA = p.KP * (tnom / t) ** 1.5 * e.WE / e.LE * p.m
    e.LAMBDA = p.LAMBDA
    e.IS = p.IS * exp((band_gap(tnom) / tnom - band_gap(t) / t) / SPICE_K_OVER_Q) * p.m
    e.COX = LEVEL1_OXIDE_PERMITTIVITY / p.TOX * e.WE * e.LE * p.m
    e.CGSO, e.CGDO, e.CGBO = p.CGSO * e.WE * p.m, p.CGDO * e.WE * p.m, p.CGBO * e.LE * p.m


def clip(e: Scope, p: Scope) -> None:
    """SPICE limits none of this miniset."""


def channel(q: Scope, e: Scope) -> None:
    # Under forward body bias the root goes on along its tangent, down to 0.
    root = maximum(sqrt(e.PHI + maximum(q.vsb, 0)) + where(q.vsb < 0, q.vsb, 0) / (2 * sqrt(e.PHI)), 0)
    q.vth = e.VTO + e.GAMMA * (root - sqrt(e.PHI))
    q.vdsat = maximum(q.vgs - q.vth, 0)
    q.vr = minimum(q.vds, q.vdsat)
    q.ids = e.BETA * (q.vdsat - q.vr / 2) * q.vr * (1 + e.LAMBDA * q.vds)  # λ acts in both regions
    q.iavl = 0
    q.ibs, q.ibd = junction(-q.vsb, e), junction(-q.vsb - q.vds, e)
    meyer(q, e)


def junction(v: Expr, e: Scope) -> Expr:
    return e.IS * where(v <= -3 * e.PHIT, -1, exp(minimum(v / e.PHIT, 300)) - 1)


def meyer(q: Scope, e: Scope) -> None:
    """Capacitors from the gate to the other terminals. They are not the slopes of any charge."""
    depth = (q.vth - q.vgs) / e.PHI
    inverted = 2 / 3 * e.COX * minimum(maximum(1 - 2 * depth, 0), 1)
    vdsat = maximum(q.vdsat, 0.025)  # ngspice's floor, which keeps Cgs = Cgd at Vds = 0
    to_drain = maximum(vdsat - q.vds, 0)
    low_end = inverted * (1 - (to_drain / (vdsat + to_drain)) ** 2)
    high_end = inverted * (1 - (vdsat / (vdsat + to_drain)) ** 2)
    q.cgs = where(q.vds_n >= 0, low_end, high_end) + e.CGSO
    q.cgd = where(q.vds_n >= 0, high_end, low_end) + e.CGDO
    q.cgb = e.COX * minimum(maximum(depth, 0), 1) + e.CGBO


def operating_point(q: Scope, e: Scope) -> dict[str, Expr]:
    return {"vto": e.VTO, "vth": q.vth, "vdsat": q.vdsat, "cgs": q.cgs, "cgd": q.cgd, "cgb": q.cgb}


class Level1(TracedModel):
    def channel_capacitances(self, values: Values, polarity: Polarity, points: Points) -> Array:
        table = self.channel_table(values, polarity, points)
        return np.sum([between("g", other, table[f"cg{other}"]) for other in "dsb"], axis=0)


MODEL = Level1(
    "level1", "SPICE level 1", PARAMETERS, scale, clip, channel, operating_point=operating_point, form=BuiltIn(1)
)
