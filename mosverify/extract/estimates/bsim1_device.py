"""BSIM1's 17 electrical parameters of one device, by section A.2.9 of UCB/ERL M84/99. Names are SPICE's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import least_squares

from mosverify.constants import CHARGE, SILICON_PERMITTIVITY
from mosverify.equations import Scope
from mosverify.equations.numeric import Function, to_function
from mosverify.extract.estimates.bsim1_checks import LINEAR_RANGES, RANGES, Rejected, check_ranges
from mosverify.extract.estimates.regression import regress
from mosverify.models.base import Values
from mosverify.models.bsim1.currents import VT, bulk_charge_slope, strong_inversion
from mosverify.transistor import Array

_INTRINSIC_DENSITY = 1.45e16  # 1/m³
_PHI_ROUNDS = 15
_UNKNOWNS = 3  # of each curve


@dataclass(frozen=True)
class Transfer:
    """The acceptable points of one curve of Id against Vgs."""

    vds: float
    vbs: float
    vgs: Array
    current: Array


@dataclass(frozen=True)
class Fitted:
    """One entry for each curve of a region. `u` is U0 in the linear region, and U1 in saturation."""

    vds: Array
    vbs: Array
    beta: Array
    vth: Array
    u: Array

    @classmethod
    def of(cls, curves: Sequence[Transfer], fit: Callable[[Transfer], Array]) -> "Fitted":
        return cls(*np.array([(c.vds, c.vbs, *fit(c)) for c in curves]).T)


def linear_region(curve: Transfer) -> Array:
    """β, Vtx and U0x of G = β (Vgs - Vtx) / (1 + U0x (Vgs - Vtx))."""
    g, vgs = curve.current / curve.vds, curve.vgs - curve.vgs[0]  # from the first point, where no pole lies
    line = regress(g, {"a": 1, "b": vgs, "c": g * vgs})  # multiplied out, the equation is linear
    if len(line) < _UNKNOWNS or line["b"] <= 0:
        raise Rejected(f"the linear region's fit is singular at Vbs = {curve.vbs:g} V")
    vtx = -line["a"] / line["b"]
    start = line["b"] / (1 - line["c"] * vtx), vtx, line["c"] / (line["c"] * vtx - 1)
    beta, vtx, u0 = _refined(lambda beta, vt, u0: beta * (vgs - vt) / (1 + u0 * (vgs - vt)), g, start)
    return np.array([beta, vtx + curve.vgs[0], u0])


def threshold_analysis(linear: Fitted, phi: float, usual_k1: float) -> dict[str, float]:
    """VFB, K1 and K2, taken to Vds = 0. With one body bias, K1 is `usual_k1`; with two, K2 is 0."""
    bending, half = phi - linear.vbs, linear.vds / 2
    terms = {"VFB": np.ones(len(half)), "K1": np.sqrt(bending) + half * bulk_charge_slope(bending), "K2": -bending}
    known = {"K1": usual_k1, "K2": 0.0}
    rest = linear.vth - phi - half - usual_k1 * terms["K1"]
    terms = dict(list(terms.items())[: len({*linear.vbs})])
    by_vds = {f"{name} by Vds": term * half for name, term in terms.items() if len({*half}) > 1}
    fitted = regress(rest, terms | by_vds)
    return {"PHI": phi} | {name: known.get(name, 0) + fitted.get(name, 0) for name in ("VFB", "K1", "K2")}


def surface_potential(linear: Fitted, cox: float, usual_k1: float) -> float:
    """PHIF2 of a large device: the value at which it and K1 stand for the same doping."""
    phi = 0.6
    for _ in range(_PHI_ROUNDS):
        k1 = threshold_analysis(linear, phi, usual_k1)["K1"]
        doping = (k1 * cox) ** 2 / (2 * CHARGE * SILICON_PERMITTIVITY)
        if k1 <= 0 or doping <= _INTRINSIC_DENSITY:
            raise Rejected(f"K1 is {k1:.3g}, which gives no doping for PHIF2")
        phi = 2 * VT * math.log(doping / _INTRINSIC_DENSITY)
    return phi


def linear_reduction(linear: Fitted, p: Values) -> tuple[dict[str, float], Array]:
    """U0 and X2U0, and each curve's β. The fits measured the gate drive from Vth + α Vds / 2."""
    correction = 1 / (1 - linear.u * _alpha(p, linear.vbs) * linear.vds / 2)
    fitted = _reduced(linear.u * correction, {"U0": 1, "X2U0": linear.vbs, "discarded": linear.vds})
    return fitted, linear.beta * correction


def saturation_region(curve: Transfer, p: Values, beta: float) -> Array:
    """β, Vth and U1 of one curve, with U0 and α from the linear region."""
    vth = float(_threshold(p, curve.vbs))
    if (on := int((curve.vgs >= vth).sum())) < _UNKNOWNS:
        raise Rejected(f"only {on} points are above threshold at Vds = {curve.vds:g} V, Vbs = {curve.vbs:g} V")
    given = {"vgs": curve.vgs, "vds": curve.vds, "alpha": _alpha(p, curve.vbs), "U0": p["U0"] + p["X2U0"] * curve.vbs}

    def current(beta: float, vth: float, u1: float) -> Array:
        return _strong_inversion()(given | {"beta": beta, "vth": vth, "U1": u1})[0]

    fitted = _refined(current, curve.current, (beta, vth, 0.1))
    if fitted[2] > 0:
        return fitted
    return np.append(_refined(lambda beta, vth: current(beta, vth, 0), curve.current, (beta, vth)), 0)


def saturation_reduction(linear: Fitted, betas: Array, sat: Fitted, p: Values, vdd: float) -> dict[str, float]:
    """The other eleven. Terms in Vbs or Vds that the biases cannot give are 0."""

    def plane(names: str, y: Array) -> dict[str, float]:
        return _reduced(y, dict(zip(names.split(), (1, sat.vbs, sat.vds - vdd), strict=True)))

    fitted = plane("U1 X2U1 X3U1", sat.u) | plane("BETA0SAT X2BETA0SAT X3BETA0SAT", sat.beta)
    fitted |= plane("ETA X2E X3E", (_threshold(p, sat.vbs) - sat.vth) / sat.vds)
    u1 = np.maximum(fitted["U1"] + fitted["X2U1"] * linear.vbs + fitted["X3U1"] * (linear.vds - vdd), 0)
    terms: dict[str, Array | float] = {"BETA0": 1, "X2BETA0": linear.vbs, "discarded": linear.vds}
    return fitted | _reduced(betas * (1 + u1 * linear.vds), terms)


def electrical_parameters(
    low: Sequence[Transfer], high: Sequence[Transfer], facts: Values, phi: float | None
) -> dict[str, float]:
    """The whole sequence, from curves at low and at high Vds. Without `phi`, this device gives it."""
    linear = Fitted.of(low, linear_region)
    p = threshold_analysis(linear, phi or surface_potential(linear, facts["cox"], facts["gamma"]), facts["gamma"])
    mobility, betas = linear_reduction(linear, p)
    p |= mobility
    check_ranges(p, LINEAR_RANGES)
    saturation = Fitted.of(high, lambda curve: saturation_region(curve, p, betas[0]))
    p |= saturation_reduction(linear, betas, saturation, p, facts["vdd"])
    check_ranges(p, RANGES)
    return p


def with_surface_potential(p: Values, phi: float, highest_vsb: float) -> dict[str, float]:
    """The VFB, K1 and K2 that give the same threshold with another PHI."""
    vbs = -np.linspace(0, max(highest_vsb, 0.5), 6)
    terms = {"VFB": np.ones(len(vbs)), "K1": np.sqrt(phi - vbs), "K2": vbs - phi}
    return {"PHI": phi} | regress(_threshold(p, vbs) - phi, terms)


def _threshold(p: Values, vbs: Array | float) -> Array:
    """At Vds = 0."""
    return p["VFB"] + p["PHI"] + p["K1"] * np.sqrt(p["PHI"] - vbs) - p["K2"] * (p["PHI"] - vbs)


def _alpha(p: Values, vbs: Array | float) -> Array:
    return 1 + p["K1"] * bulk_charge_slope(p["PHI"] - vbs)


@cache
def _strong_inversion() -> Function:
    """The model's own current, with the quantities of one curve as its inputs."""
    q, e = Scope.of_symbols(["vgs", "vds", "vth", "alpha", "beta"]), Scope.of_symbols(["U0", "U1"])
    q.vbs = e.X2U0 = e.X2U1 = e.X3U1 = e.VDD = 0
    strong_inversion(q, e)
    return to_function([q.strong])


def _refined(model: Callable[..., Array], measured: Array, start: Sequence[float]) -> Array:
    """Newton's iterations on the relative error. The first unknown is a gain, and the others are of order one."""
    unit = np.array([abs(start[0]), *np.ones(len(start) - 1)])

    def error(x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(model(*x * unit) / measured - 1, nan=1e3, posinf=1e3, neginf=-1e3)

    return least_squares(error, np.nan_to_num(start / unit), method="lm", xtol=1e-10, max_nfev=200).x * unit


def _reduced(y: Array, terms: dict[str, Array | float]) -> dict[str, float]:
    fitted = regress(y, terms)
    return {name: fitted.get(name, 0.0) for name in terms if name != "discarded"}
