"""Cards that follow the trend and stay physical. The wafers are simulated, but for the one of SKY130."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import synthetic
from support import SHARED, needs_shared

from mosverify.cards.card import Card, FittedRange, Provenance
from mosverify.catalog import find_model
from mosverify.data.readers.load import load
from mosverify.data.screening.screen import screen
from mosverify.data.simulated import replay
from mosverify.extract.engine.held_out import folds
from mosverify.extract.task.recipe import SHIPPED
from mosverify.qa.rules.own_card import check_card
from mosverify.transistor import Points
from mosverify.verify.score import score, summarise

TRUE = {
    "psp": {"TOXO": 7e-9, "TOXOVO": 7e-9, "VFBO": -0.95, "NSUBO": 2.5e23, "UO": 0.035, "LAP": 3e-8, "WOT": 4e-8,
            "RSW1": 400, "CTO": 0.1, "THESATL": 0.35, "CFL": 2e-3, "ALPL": 5e-3, "VFBL": -0.02, "TR": 27},
    "bsim4": {"TOXE": 7e-9, "VTH0": 0.6, "K1": 0.6, "K2": 0.01, "U0": 0.04, "LINT": 3e-8, "WINT": 4e-8, "RDSW": 700,
              "DVT0": 1.0, "VSAT": 9e4, "UB": 1e-18},
}  # fmt: skip


def known(model, **changes):
    return Card("x", find_model(model), "n", TRUE[model] | changes)


def errors(card):
    return {finding.rule for finding in check_card(card) if finding.severity == "error"}


def distance(card, devices):
    return summarise(score(card, [s.sweeps for s in screen(devices).kept])).mean["id"]


def test_mismatch_stays_out_of_the_card(tmp_path):
    sizes = [(w, l) for w in (0.3, 0.5, 1, 10) for l in (0.35, 0.5, 1, 10)]
    typical = synthetic.devices(known("psp"), sizes, steps=20)
    shifts = np.random.default_rng(3).normal(0, 6e-3, len(sizes)) / np.sqrt(np.prod(sizes, axis=1))
    wafer = [replay(known("psp", VFBO=-0.95 + shift), [d])[0] for d, shift in zip(typical, shifts, strict=True)]
    text = (SHIPPED / "psp_channel.toml").read_text().replace("scatter = true\n", "")
    (tmp_path / "bent.toml").write_text(text.replace('size_terms = ["@size_terms"]\n', ""))
    trend, bent = (synthetic.fit(wafer, "psp", recipe, tox=7e-9) for recipe in (None, tmp_path / "bent.toml"))
    assert distance(trend.card, typical) < 0.9 * distance(bent.card, typical)
    assert np.corrcoef([s.offsets["threshold"] for s in trend.state.scatter], shifts)[0, 1] > 0.7
    assert sum(estimate.status == "not needed" for estimate in trend.estimates()) >= 10


@pytest.mark.parametrize(("model", "stress"), [("psp", {"KUO": -6e-8, "KVTHO": 1.5e-8}), ("bsim4", {"KVTH0": 1.5e-8})])
def test_stress_and_the_layout_of_the_devices_that_state_none_come_back(model, stress):
    truth = known(model, SAREF=2e-6, SBREF=2e-6, **stress)
    plain = synthetic.devices(truth, [(10, 10), (10, 2), (10, 0.5), (1, 10), (1, 0.5)], steps=20)
    blanks = [
        replace(d, name=f"{d.name}_{sa}", instance=d.instance | {"sa": sa, "sb": sa})
        for d in plain[2::2]
        for sa in (2.5e-7, 5e-7, 1e-6)
    ]
    card = synthetic.fit([*plain, *replay(truth, blanks)], model, tox=7e-9).card
    points = Points.of(w=3e-6, l=5e-7, vg=1.5, vd=0.05, sa=[np.nan, 3e-7, 5e-6], sb=[np.nan, 7e-7, 5e-6])
    expected, found = (each.currents(points)[:, 0] for each in (truth, card))
    assert expected[1] / expected[0] < 0.97 and found / found[0] == pytest.approx(expected / expected[0], rel=0.005)
    assert card.values["SAREF"] == card.values["SBREF"] == pytest.approx(2e-6, rel=0.1)


def test_a_card_that_breaks_a_rule_where_there_is_no_data_is_mended(tmp_path):
    (tmp_path / "mend.toml").write_text(
        'format = 1\ntitle = "Mend"\nparameters.STVFBO.scale = 5e-4\nneeds."temperatures > 1" = ["ST*"]\n[[stage]]\n'
        'title = "Mend"\n[[stage.step]]\ntitle = "Mend"\naction = "physical"\ntargets = { id = 1 }\n'
        'parameters = ["VFBO", "STVFBO"]\nunmeasured = ["STVFBO"]\n'
    )
    limits = FittedRange(w=(1e-5, 1e-5), l=(1e-6, 1e-5), temp=(27, 27), vdd=3.3)
    bad = replace(known("psp", STVFBO=3e-3), provenance=Provenance(fitted_range=limits))
    wafer = synthetic.devices(known("psp", CTO=0.15), [(10, 10), (10, 1)], steps=20)
    fit = synthetic.fit(wafer, "psp", tmp_path / "mend.toml", start=bad.values)
    assert "temperature-vth" in errors(bad) and not errors(fit.card)
    assert distance(fit.card, wafer) <= distance(bad, wafer) and "temperature-vth" in fit.state.records[0].notes[0]


@needs_shared
def test_a_family_measured_at_one_temperature_is_physical_from_cold_to_hot():
    devices = load([SHARED / "data" / "field" / "sky130_pfet_lvt"]).devices
    card = synthetic.fit(devices, "psp", Path("psp_channel"), tox=4.2e-9).card
    assert [f.message for f in check_card(card, (-40, 27, 125)) if f.severity == "error"] == []


def test_the_folds_deal_out_the_inner_sizes_by_length_then_width():
    sizes = [(w, l) for w in (1, 3, 10) for l in (0.5, 2, 10)]
    dealt = folds(screen(synthetic.devices(synthetic.mm9(), sizes, temps=(27, 85), steps=10)))
    microns = [sorted({(round(s.w * 1e6), s.l * 1e6) for s in fold}) for fold in dealt]
    assert microns == [[(3, 0.5), (10, 2)], [(1, 2), (3, 10)], [(3, 2)]] and list(map(len, dealt)) == [4, 4, 2]
