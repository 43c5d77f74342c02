"""Devices made from known cards."""

from dataclasses import replace

import numpy as np

from mosverify.cards.bins import Edges
from mosverify.cards.card import Card, FittedRange, Provenance
from mosverify.catalog import find_model
from mosverify.data.readers import mdm_writer
from mosverify.data.screening.screen import screen
from mosverify.data.simulated import bias_plan, blank_devices, replay
from mosverify.extract.engine.fitting import Method
from mosverify.extract.task.overrides import Overrides
from mosverify.extract.task.recipe import locate, read_recipe
from mosverify.files import publish
from mosverify.progress import quiet
from mosverify.transistor import Points

SIZES = [(10, 10), (10, 3), (10, 1.5), (10, 0.8), (10, 0.5), (3, 10), (1, 10), (1, 0.5)]


# A plausible 0.5 µm process, far from where the recipe starts. Its other sensitivities are 0.
KNOWN = {
    "VTOR": 0.62, "SLVTO": -3e-8, "SWVTO": 4e-8, "STVTO": -1.3e-3, "KOR": 0.55, "SLKO": -4e-8, "KR": 0.35,
    "BETSQ": 1.1e-4, "ETABET": 1.7, "LAP": 4e-8, "WOT": 6e-8, "THE1R": 0.15, "SLTHE1R": 6e-8, "THE2R": 0.08,
    "THE3R": 0.02, "SLTHE3R": 1.5e-7, "GAM1R": 0.004, "SLGAM1": 2e-8, "ALPR": 0.012, "MOR": 0.4, "ZET1R": 1.3,
    "GAMOOR": 0.003, "VSBXR": 0.8,
}  # fmt: skip
_FRAME = {"LER": 10e-6, "WER": 10e-6, "TR": 27, "TOX": 7.5e-9, "VPR": 2, "ETAALP": 0.5, "ETAZET": 0.5, "VSBTR": 3.3}


def mm9(polarity="n", **changes):
    model = find_model("mm9")
    flat = {name: 0.0 for name in model.parameters if name.startswith(("SL", "SW", "ST", "FBET", "LVAR", "WVAR"))}
    limits = FittedRange(w=(1e-6, 10e-6), l=(0.5e-6, 10e-6), temp=(27, 27), vdd=3.3)
    values = model.defaults(polarity) | flat | _FRAME | KNOWN | changes
    return Card(f"{polarity}ch", model, polarity, values, Provenance(fitted_range=limits))


def devices(card, microns=SIZES, temps=(27,), vdd=3.3, steps=40):
    w, l, temp = np.array([(w * 1e-6, l * 1e-6, t) for w, l in microns for t in temps]).T
    blanks = blank_devices(Points.of(w=w, l=l, temp=temp), card.polarity, bias_plan(card.polarity, vdd, steps))
    return replay(card, blanks)


def with_current(device, change):
    """`change(curve)` gives the new drain current; the source carries it back."""
    curves = [replace(c, columns=c.columns | {"id": (new := change(c)), "is": -new - c["ib"]}) for c in device.curves]
    return replace(device, curves=tuple(curves))


def save(folder, found):
    for device in found:
        publish(folder, mdm_writer.files(device, "simulated"))
    return folder


def fit(
    found, model="mm9", recipe=None, overrides=None, start=None, progress=quiet, tox=7.5e-9, repeat=None, saved=None
):
    model = find_model(model)
    steps = read_recipe(locate(model, recipe), model, repeat)
    method = Method(model, steps, tox, (overrides or Overrides()).spelt(model, steps), start, Edges(), saved)
    return method.fit("x", screen(found), progress)
