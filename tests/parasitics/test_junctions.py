"""Diodes: their screening, and known junctions that come back from simulated curves."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import synthetic
from refit import PSP, refit
from support import SHARED, needs_shared

from mosverify.cards.card import Card, Provenance
from mosverify.catalog import find_model
from mosverify.data import junctions
from mosverify.data.device import Curve, Device, ReadOptions
from mosverify.data.readers.load import load
from mosverify.data.simulated import diode
from mosverify.extract.task.parasitics import completed
from mosverify.extract.task.state import StepRecord
from mosverify.instance import Instance
from mosverify.transistor import Points, sign

STAND_IN = Instance(w=2e-6, l=2e-6)
VOLTS = np.round([*np.linspace(-3.3, -0.1, 12), *np.linspace(0, 0.7, 15)], 6)
SHAPES = {"area": (4e-8, 8e-4, 1e-6), "perimeter": (1e-8, 2e-2, 1e-6), "gated": (2e-9, 1.1e-2, 1e-2)}
KNOWN = {
    "psp": {"CJORBOT": 8e-4, "PBOT": 0.42, "CJORSTI": 2e-10, "PSTI": 0.2, "IDSATRBOT": 5e-7, "CJORGAT": 4e-10},
    "bsim4": {"CJS": 8e-4, "MJS": 0.42, "CJSWS": 2e-10, "MJSWS": 0.2, "JSS": 5e-7, "CJSWGS": 4e-10},
    "mm9": {"CJA": 8e-4, "MJA": 0.42, "CJP": 2e-10, "MJP": 0.2, "JSA": 5e-7, "JGP": 3e-10},
}
REST = {
    "psp": PSP | {"SWJUNCAP": 3, "TRJ": 27, "IDSATRSTI": 1e-12, "VBRBOT": 1001, "VBRSTI": 1001, "VBRGAT": 1001},
    "bsim4": {"TOXE": 7e-9, "JSWS": 1e-12, "JSWGS": 2e-12},
}


def known(model, polarity="n"):
    if model == "mm9":
        return synthetic.mm9(polarity, **KNOWN[model], JSP=1e-12, JGA=1e-4)
    own = {"VTH0": 0.6 * sign(polarity)} if model == "bsim4" else {}
    return Card("x", find_model(model), polarity, REST[model] | KNOWN[model] | own)


def fitted(truth, shapes):
    diodes = [diode(truth, n, truth.polarity, t, VOLTS, *SHAPES[n]) for n in shapes for t in (-40, 27, 125)]
    channel = {name: x for name, x in truth.values.items() if name not in {*KNOWN[truth.model.name], "SWJUNCAP"}}
    return refit(replace(truth, values=channel), [*synthetic.devices(truth, [(2, 2)], steps=20), *diodes])


@pytest.mark.parametrize("model, polarity", [("psp", "n"), ("bsim4", "p"), ("mm9", "p")])
def test_known_junctions_come_back(model, polarity):
    fit = fitted(known(model, polarity), SHAPES)
    assert {name: fit.card.values[name] for name in KNOWN[model]} == pytest.approx(KNOWN[model], rel=0.03, abs=0)
    assert fit.card.diffusion_length == 5e-6


def test_what_the_shapes_cannot_separate_is_undetermined():
    two, one = (fitted(known("psp"), shapes) for shapes in (["area", "perimeter"], ["area"]))
    status = {estimate.name: estimate.status for estimate in two.estimates()}
    assert (status["CJORSTI"], status["CJORGAT"], status["IDSATRGAT"]) == ("fitted", "undetermined", "undetermined")
    assert two.card.values["CJORGAT"] == two.card.values["CJORSTI"]
    assert "junction capacitance (area, perimeter; gate edge undetermined)" in two.card.provenance.fitted
    assert "junction current (area; perimeter and gate edge undetermined)" in one.card.provenance.fitted
    square = Points.of(w=1e-6, l=1e-6, ad=4e-8, pd=8e-4)  # the area takes the whole reading, the perimeter's 0.5 % too
    fitted_cj, true_cj = (card.capacitances(square)[0, 0, 3] for card in (one.card, known("psp")))
    assert fitted_cj == pytest.approx(true_cj, rel=0.002, abs=0)


def ideal(name="d", area=4e-8, perimeter=8e-4, ohms=0.0, limit=np.inf, noise=0.0, stated=False, size=None):
    """Shockley's law at 125 °C, for 1 mA/m² and 10 nA/m."""
    inner = np.linspace(-2, 0.7, 271)
    current = (area * 1e-3 + perimeter * 1e-8) * 100 * np.expm1(inner / 0.0343)
    volts, zeros = inner + ohms * current, 0 * inner
    read = np.minimum(current, limit) + np.random.default_rng(0).normal(0, noise, len(inner))
    columns = {"vd": zeros, "vg": zeros, "vs": zeros, "vb": volts, "ijd": read}
    curve = Curve("junction", "vb", columns, Path("simulated"), {"ijd": limit} if stated else {})
    ad, pd = size or (area, perimeter)
    return Device(name, Instance(ad=ad, pd=pd), 125, (curve,), "n")


@pytest.mark.parametrize(
    "fault",
    [{}, {"ohms": 30}, {"limit": 1e-3}, {"limit": 1e-3, "stated": True}, {"noise": 2e-9}, {"ohms": 3, "limit": 0.02}],
)
def test_the_instrument_does_not_pass_for_the_diode(fault):
    (forward, reverse), rejected = junctions.screen([ideal(**fault)], STAND_IN)
    law = 4.8e-9 * np.expm1(forward.volts[forward.usable] / 0.0343)
    assert not rejected and forward.usable.sum() >= 20
    assert abs(forward.measured[forward.usable] / law - 1).max() < (0.2 if "noise" in fault else 0.05)
    assert forward.resistance == pytest.approx(fault.get("ohms", 0), rel=0.05, abs=1e-3)
    assert reverse.usable.any() == ("noise" not in fault)


def test_swapped_sizes_are_named_and_right_ones_are_not():
    area, comb = (4e-8, 8e-4), (3e-8, 0.1)
    assert not junctions.screen([ideal("a", *area), ideal("p", *comb)], STAND_IN)[1]
    swapped = [ideal("a", *area, size=comb), ideal("p", *comb, size=area)]
    kept, rejected = junctions.screen(swapped, STAND_IN)
    assert not kept and {device.name for device, reason in rejected if "swapped" in reason} == {"a", "p"}
    assert len(junctions.screen(swapped, STAND_IN, kept=swapped)[0]) == 4


def test_of_three_diodes_only_the_odd_one_is_set_aside():
    diodes = [ideal("a"), ideal("b", 8e-8, 1.2e-3), ideal("odd", size=(4e-6, 8e-2))]
    assert {device.name for device, _ in junctions.screen(diodes, STAND_IN)[1]} == {"odd"}


@needs_shared
@pytest.mark.parametrize("folder", ["ihp_nmos_lv", "ihp_pmos_lv", "ihp_pmos_hv"])
def test_ihps_two_swapped_diodes_are_named_without_the_manifest(folder):
    files = [f for f in (SHARED / "data" / "measured" / folder).glob("*.mdm") if "~CJ" in f.name or "~Diode" in f.name]
    named = {device.name for device, _ in junctions.screen(load(files).devices, STAND_IN)[1]}
    assert named == ({"Diode_area_rev_S350B_1", "Diode_perim_rev_S350B_2"} if folder == "ihp_nmos_lv" else set())
    if named:
        corrected = load(files, ReadOptions(manifest=SHARED / "data" / "manifests" / f"{folder}.csv"))
        assert not junctions.screen(corrected.devices, STAND_IN)[1]


@pytest.mark.parametrize(
    "term",
    [
        "gate capacitance",
        "gate capacitance (the overlap, by a direct estimate)",
        "junction capacitance (area, perimeter, gate edge)",
        "junction capacitance (area, perimeter; gate edge undetermined)",
        "junction current (area; perimeter and gate edge undetermined)",
        "gate tunnelling",
        "impact ionization",
        "1/f noise",
    ],
)
def test_a_refit_keeps_what_a_stored_card_says_was_fitted(term):
    """The terms are those of released parameter files."""
    card = synthetic.mm9()
    fit = refit(card, synthetic.devices(card, [(2, 2)], steps=20))
    start = replace(card, provenance=Provenance(fitted=["drain current", term], defaults=["GIDL"]))
    provenance = completed(fit.card, fit.job, [], start).provenance
    assert (provenance.fitted, provenance.defaults) == (["drain current", term], ["GIDL"])


def test_the_title_of_a_stage_does_not_say_what_was_fitted():
    card = synthetic.mm9()
    fit = refit(card, synthetic.devices(card, [(2, 2)], steps=20))
    assert completed(fit.card, fit.job, [StepRecord("1/f noise", "Mine")]).provenance.fitted == ["drain current"]
