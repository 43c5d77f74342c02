"""Section 10.7, noise model: spectral densities in A²/Hz at the frequency `q.f`."""

from math import pi

from mosverify.constants import OXIDE_PERMITTIVITY, PHILIPS_CHARGE
from mosverify.equations import Expr, Scope, gradient, log, maximum, minimum, sqrt, where


def noise(q: Scope, e: Scope) -> None:
    (q.gm,) = gradient(q.ids, [q.vgs])  # 10.174
    drop = (1 + q.delta1) * q.vds1
    q.fi = drop * q.lateral / (2 * q.vgt3 - drop)  # 10.175
    q.h4 = q.lateral + q.fi**2 / 3  # 10.177
    q.h5 = q.vdss1 / (2 * e.PHIT)  # 10.178
    q.h6 = q.h3 * minimum(q.h4, q.h5)  # 10.179
    q.sth = e.NT * q.h6  # 10.180
    q.sfl = where(e.NFMOD < 0.5, e.NF * q.gm**2, _trapping_noise(q, e)) / q.f  # 10.181, 10.187

    admittance = 2 * pi * q.f * e.COX
    per_gm = maximum(q.gm, 0) / (3 * (q.gm**2 + 0.075 * admittance**2))
    q.sig = e.NT * admittance**2 * per_gm  # 10.188
    q.sigth = 0.4 * e.NT * admittance * sqrt(per_gm * q.h6)  # 10.190, over j


def _trapping_noise(q: Scope, e: Scope) -> Expr:
    """The flicker noise of NFMOD = 1 at 1 Hz."""
    per_volt = OXIDE_PERMITTIVITY / (PHILIPS_CHARGE * e.TOX)
    q.n0 = per_volt * q.vgt3  # 10.182
    q.nl = per_volt * (q.vgt3 - q.vds1)  # 10.183
    q.nstar = per_volt * e.PHIT * (e.MO + 1)  # 10.184
    q.swi = e.NFA * e.PHIT * (q.ids / q.nstar) ** 2  # 10.185
    traps = e.NFA * log((q.n0 + q.nstar) / (q.nl + q.nstar)) + e.NFB * (q.n0 - q.nl) + e.NFC / 2 * (q.n0**2 - q.nl**2)
    at_drain = (e.NFA + e.NFB * q.nl + e.NFC * q.nl**2) / (q.nl + q.nstar) ** 2
    q.ssi = (
        e.PHIT * q.ids * (e.BET / (per_volt**2 * q.vertical) * traps + q.ids * (q.g2 - 1) / q.g2 * at_drain)
    )  # 10.186
    return q.ssi * q.swi / maximum(q.ssi + q.swi, 1e-150)  # 10.187; both vanish at Vds = 0
