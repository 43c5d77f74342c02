"""Gate tunnelling and GIDL from simulated curves, and their score against an independent script."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from refit import PSP, refit
from support import SHARED, needs_osdi, needs_shared, run

from mosverify import workflows
from mosverify.cards.card import Card
from mosverify.catalog import find_model
from mosverify.transistor import Points

CHANNEL = Card("x", find_model("psp"), "n", PSP)
LEAKS = {"IGINVLW": 2e5, "IGOVW": 4e4, "GC2O": 0.45, "STIGO": 1.2, "AGIDLW": 2e-3, "BGIDLO": 9, "STBGIDLO": -1e-3}
TRUTH = replace(CHANNEL, values=PSP | LEAKS | {"SWIGATE": 1, "SWGIDL": 1, "CGIDLO": 0.05})
SIZES = [(10, 10), (10, 0.3), (1, 1)]


def with_instrument(device, noise, gate_diode=0.0, offset=0.0):
    random = np.random.default_rng(2)

    def read(curve):
        diode = gate_diode * np.expm1((curve["vb"] - curve["vg"]) / 0.026).clip(0)
        added = {"id": 0, "is": 0, "ig": offset - diode, "ib": offset + diode}
        noisy = {name: curve[name] + x + random.normal(0, noise, len(curve)) for name, x in added.items()}
        return replace(curve, columns=curve.columns | noisy)

    return replace(device, curves=tuple(map(read, device.curves)))


def test_known_leakage_comes_back_through_noise_and_a_protection_diode():
    devices = [with_instrument(d, 3e-13, 1e-13) for d in synthetic.devices(TRUTH, SIZES, (27, 125), vdd=1.5)]
    fit = refit(CHANNEL, devices)
    assert {name: fit.card.values[name] for name in ("GC2O", "STIGO", "BGIDLO", "STBGIDLO")} == pytest.approx(
        {name: LEAKS[name] for name in ("GC2O", "STIGO", "BGIDLO", "STBGIDLO")}, rel=0.05
    )
    unseen = Points.of(w=4e-6, l=2e-6, temp=85, vg=[1.3, -0.25], vd=[0.05, 1.4])
    assert fit.card.currents(unseen)[[0, 1, 1], [1, 1, 3]] == pytest.approx(
        TRUTH.currents(unseen)[[0, 1, 1], [1, 1, 3]], rel=0.05, abs=0
    )
    assert {"gate tunnelling", "GIDL"} <= set(fit.card.provenance.fitted)
    assert any("diode to the bulk" in note for note in fit.job.screening.notes)


def test_noise_and_offsets_are_not_fitted_as_leakage():
    devices = [with_instrument(d, 1e-9, offset=1e-8) for d in synthetic.devices(CHANNEL, SIZES, vdd=1.5)]
    card = refit(CHANNEL, devices).card
    assert (card.values, card.diffusion_length) == (CHANNEL.values, None)


@needs_shared
@needs_osdi
def test_compare_gives_the_figures_of_the_independent_script(tmp_path):
    values = TRUTH.values | {"SWJUNCAP": 3, "CJORSTI": 5e-11, "IDSATRBOT": 1e-7, "SWIMPACT": 1, "AGIDLW": 1e-4}
    card = {"format": 1, "name": "x", "model": "psp", "polarity": "p", "parameters": values}
    (tmp_path / "x.json").write_text(json.dumps(card))
    workflows.render(tmp_path / "x.json", tmp_path)
    (data := tmp_path / "data").mkdir()
    for pattern in ("*~W10u0_L0u13*398K*", "*~W10u0_L0u13*300K*", "*~CJBDperim*343K*", "*~Diode_perim_rev*398K*"):
        for file in (SHARED / "data" / "measured" / "ihp_pmos_lv").glob(pattern):
            (data / file.name).symlink_to(file)
    library = ["--lib", tmp_path / "x.lib", "--device", "x", "--osdi", tmp_path / "x.osdi"]
    command = [sys.executable, SHARED / "tools" / "score_parasitics.py", data, *library, "--json"]
    theirs = json.loads(subprocess.run(command, capture_output=True, text=True, timeout=200).stdout)["summary"]
    assert "Junctions and leakage" in run("compare", data, *library, "-o", tmp_path / "out").stdout
    ours = json.loads((tmp_path / "out" / "result.json").read_text())["parasitics"]["summary"]
    theirs["bulk"] = theirs.pop("ib")
    assert {name: s["mean"] for name, s in ours.items()} == pytest.approx(
        {name: s["mean"] for name, s in theirs.items()}, rel=0.01
    )
