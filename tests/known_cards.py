"""Made-up cards of the classic models, and the BSIM1 report's sizes and biases."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from support import REFERENCE

from mosverify.cards.card import Card
from mosverify.catalog import find_model, load_card
from mosverify.data.device import VOLTAGES, Curve
from mosverify.data.simulated import blank_devices, replay
from mosverify.simulators.ngspice import TIGHT_OPTIONS, Ngspice
from mosverify.transistor import Points, sign
from mosverify.verify.crosscheck import spice_device

LEVEL1 = {"VTO": 0.72, "KP": 9e-5, "GAMMA": 0.55, "PHI": 0.6, "LAMBDA": 0.04}

# P0, PL and PW. No clamp acts at the report's sizes and biases, but η's and U1's at low Vds.
_SIZED = {
    "VFB": (-0.9, -0.12, 0.15), "K1": (1.05, 0.15, -0.2), "K2": (0.1, 0.08, -0.06), "ETA": (0.004, 0.025, 0.005),
    "X2E": (-3e-4, -2e-3, 3e-4), "X3E": (-2e-4, -1e-3, 2e-4), "U0": (0.05, 0.07, -0.04), "X2U0": (2e-3, -3e-3, 2e-3),
    "U1": (0.12, 0.2, 0.03), "X2U1": (-4e-3, -0.01, 3e-3), "X3U1": (4e-3, -0.02, -3e-3), "X2MZ": (7, -15, 10),
    "MUS": (590, 300, -90), "X2MS": (5, -20, 15), "X3MS": (6, 40, -5),
}  # fmt: skip
BSIM1 = {"TOX": 0.03, "MUZ": 560, "DL": 0.6, "DW": 0.35, "PHI": 0.72, "N0": 200}
BSIM1 |= {size + name: x for name, terms in _SIZED.items() for size, x in zip(("", "L", "W"), terms, strict=True)}

REPORT_SIZES = [(50, l) for l in (25, 15, 10, 8, 6.5, 5, 3)] + [(w, 10) for w in (25, 15, 10, 8, 6.5, 5, 4, 3, 2.5, 2)]


def card(model, polarity="n", **changes):
    found = find_model(model)
    if model in ("mm7", "mm9"):
        values = load_card(REFERENCE / f"{model}_n.json").values
    else:
        values = BSIM1 if model == "bsim1" else LEVEL1 | {"VTO": sign(polarity) * LEVEL1["VTO"]}
    return Card("known", found, polarity, found.defaults(polarity) | values | changes)


def in_ngspice(known):
    return Ngspice(spice_device(known), TIGHT_OPTIONS)


def report_grid(transistor, polarity="n", microns=REPORT_SIZES, gate=(1, 2, 3, 4, 5)):
    """4 Vds by 6 Vbs by 5 Vgs."""
    s = sign(polarity)
    biases = [
        Points.of(w=1, l=1, vg=s * np.array(gate), vd=s * vds, vb=-s * vsb + 0.0)
        for vds in (0.1, 0.2, 4.5, 5)
        for vsb in range(6)
    ]
    plan = [Curve("iv", "vg", {name: getattr(bias, name) for name in VOLTAGES}, Path("simulated")) for bias in biases]
    w, l = 1e-6 * np.array(microns).T
    return replay(transistor, blank_devices(Points.of(w=w, l=l), polarity, plan))


_DIODES = {"CJA": 1e-3, "CJP": 1e-10, "VJP": 0.6, "JSA": 1e-7, "JSP": 2e-13, "NJ": 1.03, "JGA": 1e-4, "JGP": 1e-9}
_COMPILED = {
    "psp": {"SWJUNCAP": 3, "SWIGATE": 1, "SWGIDL": 1, "IGINVLW": 10, "KUO": 1e-7, "KVTHO": 1e-8, "SAREF": 2e-6},
    "bsim4": {"IGCMOD": 1, "KU0": 1e-7, "KVTH0": 1e-8, "SBREF": 2e-6},
}


def complete(model, polarity="n"):
    """With junctions, and with stress and gate leakage where the model has them."""
    if model in _COMPILED:
        return Card("known", find_model(model), polarity, _COMPILED[model], diffusion_length=3e-7)
    return replace(card(model, polarity, **_DIODES, TNOMJ=35), diffusion_length=3e-7)
