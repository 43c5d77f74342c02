"""Known 1/f noise of PSP and BSIM4 comes back from simulated spectra."""

import json
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from refit import PSP
from support import needs_osdi, run

from mosverify.cards.card import Card
from mosverify.catalog import find_model, load_card
from mosverify.data.readers.spectra import read_spectra
from mosverify.extract.noise.flicker import fit_flicker
from mosverify.extract.task.overrides import Overrides
from mosverify.transistor import Points, sign

FREQUENCIES = np.geomspace(3, 1e6, 34)
TRAPS = {
    "psp": {"NFALW": 3e23, "NFBLW": 9e7, "NFCLW": 2e-8, "EFO": 0.92},
    "bsim4": {"NOIA": 2e42, "NOIB": 6e26, "NOIC": 1.5e11, "EF": 1.08},
}


def channel(model, polarity):
    values = PSP if model == "psp" else {"TOXE": 2.4e-9, "VTH0": 0.4 * sign(polarity)}
    return Card("x", find_model(model), polarity, values)


def write_spectra(path, card, scatter=0.0):
    """Simulated. Each point scatters by `scatter`, each spectrum by as much again, and the mains add two spikes."""
    (w, l), way = np.array([(10e-6, 1e-6), (10e-6, 3e-6), (3e-6, 10e-6)]).T[..., None, None], sign(card.polarity)
    points = Points.of(w=w, l=l, vd=way * np.array([[0.1], [1.5]]), vg=way * np.linspace(0.3, 1.5, 7))
    random = np.random.default_rng(3)
    sid = np.array([card.drain_noise(points, f) for f in FREQUENCIES])
    sid *= random.lognormal(0, scatter, sid.shape) * random.lognormal(0, scatter, len(points))
    sid[[7, 10]] *= 1 + 100 * scatter
    columns = np.broadcast_arrays(points.w, points.l, points.vd, points.vg, FREQUENCIES[:, None], sid)
    np.savetxt(
        path, np.column_stack([c.ravel() for c in columns]), delimiter=",", header="w,l,vd,vg,f,sid", comments=""
    )
    return path


@pytest.mark.parametrize("model, polarity", [("psp", "n"), ("bsim4", "p")])
def test_the_trap_terms_and_the_exponent_come_back(tmp_path, model, polarity):
    card = channel(model, polarity)
    truth = replace(card, values=card.values | TRAPS[model])
    clean, scattered = (
        fit_flicker(card, read_spectra(write_spectra(tmp_path / "simulated.csv", truth, x)), 1.5, 0.0144, Overrides())
        for x in (0, 0.15)
    )
    assert clean.parameters == pytest.approx(TRAPS[model], rel=0.002, abs=0)
    # Under scatter the first two terms trade against each other, so the noise itself is what must come back.
    *_, third, exponent = TRAPS[model]
    assert scattered.parameters[exponent] == pytest.approx(TRAPS[model][exponent], abs=0.005)
    assert scattered.parameters[third] == pytest.approx(TRAPS[model][third], rel=0.15)
    points = Points.join([line.spectrum.point for line in scattered.spectra])
    fitted = replace(card, values=card.values | scattered.parameters)
    assert fitted.drain_noise(points, 1) == pytest.approx(truth.drain_noise(points, 1), rel=0.15, abs=0)


@needs_osdi
def test_extract_puts_the_noise_on_the_card_and_keeps_a_fixed_term(tmp_path):
    card = channel("psp", "n")
    spectra = write_spectra(tmp_path / "simulated.csv", replace(card, values=card.values | TRAPS["psp"]))
    data = synthetic.save(tmp_path / "data", synthetic.devices(card, [(10, 10), (3, 1)], vdd=1.5, steps=20))
    start = {"format": 1, "name": "x", "model": "psp", "polarity": "n", "parameters": PSP}
    (tmp_path / "start.json").write_text(json.dumps(start))
    step = '[[stage]]\ntitle = "s"\n[[stage.step]]\ntitle = "t"\naction = "check"\ntargets = { id = 1 }\n'
    (tmp_path / "r.toml").write_text(f'format = 1\ntitle = "r"\n{step}')
    options = ["--start", "start.json", "--recipe", "r.toml", "--noise", spectra, "--fix", "NFCLW=2e-8"]
    done = run("extract", data, "--model", "psp", "--name", "x", "--tox", "2.4n", *options, "-o", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    fitted = load_card(tmp_path / "out" / "x.json")
    assert {name: fitted.values[name] for name in TRAPS["psp"]} == pytest.approx(TRAPS["psp"], rel=0.01, abs=0)
    assert fitted.values["NFCLW"] == 2e-8 and "1/f noise" in fitted.provenance.fitted
