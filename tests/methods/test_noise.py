import json
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from refit import refit as refit_leakage
from support import needs_osdi

from mosverify.catalog import find_model
from mosverify.data.readers.spectra import read_spectra
from mosverify.errors import InputError
from mosverify.extract.noise.flicker import fit_flicker
from mosverify.extract.noise.spectra import one_over_f
from mosverify.extract.task.overrides import Overrides
from mosverify.transistor import Points, sign
from mosverify.workflows.extract import extract
from mosverify.workflows.supplements import read_noise, supplement

FREQUENCIES = np.geomspace(10, 1e6, 26)
COX = 4.6e-3
TRAPS = {"NFMOD": 1, "NFAR": 3e22, "NFBR": 9e6, "NFCR": 4e-10}


def write_spectra(path, card, scatter=0.0, with_gm=True, m=1):
    """Simulated: the model's flicker and thermal noise, times a seeded log-normal scatter."""
    (w, l), s = np.array([(10e-6, 1e-6), (10e-6, 3e-6), (3e-6, 10e-6)]).T[..., None], sign(card.polarity)
    points = Points.of(w=w, l=l, vd=s * 3.3, vg=s * np.linspace(1.2, 3.3, 6))
    table, rng = card.table(points), np.random.default_rng(3)
    rows = [
        (points.w[i], points.l[i], points.vd[i], points.vg[i], m, f, m * density, m * table["gm"][i])
        for i in range(len(points))
        for f in FREQUENCIES
        for density in [(table["sfl"][i] * 1e3 / f + table["sth"][i]) * rng.lognormal(0, scatter)]
    ]
    count = 7 + with_gm
    header = ",".join(["w", "l", "vd", "vg", "m", "f", "sid", "gm"][:count])
    np.savetxt(path, np.array(rows)[:, :count], delimiter=",", header=header, comments="")
    return path


def refit(path, polarity="n", user=None):
    return fit_flicker(synthetic.mm9(polarity), read_spectra(path), 3.3, COX, user or Overrides())


def test_a_over_f_plus_b_shrugs_off_spikes():
    density = 2e-18 / FREQUENCIES + 3e-23
    assert one_over_f(FREQUENCIES, density) == pytest.approx((2e-18, 3e-23), rel=1e-6, abs=0)
    density[[3, 6]] *= 300
    assert one_over_f(FREQUENCIES, density) == pytest.approx((2e-18, 3e-23), rel=0.02, abs=0)


@pytest.mark.parametrize("with_gm, m", [(True, 1), (False, 1), (True, 8)])
def test_nfr_comes_back(tmp_path, with_gm, m):
    found = refit(write_spectra(tmp_path / "n.csv", synthetic.mm9(NFMOD=0, NFR=3.3e-11), with_gm=with_gm, m=m))
    assert (found.parameters["NFMOD"], found.parameters["NFR"]) == pytest.approx((0, 3.3e-11), rel=1e-5, abs=0)


@pytest.mark.parametrize("polarity", "np")
@pytest.mark.parametrize("scatter, tolerance", [(0, 1e-3), (0.05, 0.15)])
def test_the_three_trap_terms_come_back(tmp_path, polarity, scatter, tolerance):
    card = synthetic.mm9(polarity, **TRAPS)
    found = refit(write_spectra(tmp_path / "n.csv", card, scatter), polarity)
    assert {name: found.parameters[name] for name in TRAPS} == pytest.approx(TRAPS, rel=tolerance, abs=0)
    factor = 1e8 * card.values["WER"] * card.values["LER"]
    expected = {"NOIA": 3e22 * factor, "NOIB": 9e6 * factor, "NOIC": 4e-10 * factor}
    assert found.bsim3 == pytest.approx(expected, rel=tolerance, abs=0)


def test_the_noise_stays_positive_beyond_the_measured_biases(tmp_path):
    card = synthetic.mm9(NFMOD=1, NFAR=3e22, NFBR=-2e5, NFCR=0)
    spectra = read_spectra(write_spectra(tmp_path / "n.csv", card))
    assert fit_flicker(card, spectra, 3.3, COX, Overrides()).parameters["NFBR"] == pytest.approx(-2e5, rel=1e-2)
    assert fit_flicker(card, spectra, 20, COX, Overrides()).parameters["NFBR"] >= 0


def test_the_user_chooses_the_form_and_fixes_terms(tmp_path):
    path = write_spectra(tmp_path / "n.csv", synthetic.mm9(**TRAPS))
    found, start = refit(path, user=Overrides(fixed=["NFMOD", "NFBR"])), synthetic.mm9().values
    assert (found.parameters["NFMOD"], found.parameters["NFBR"]) == (start["NFMOD"], start["NFBR"])


@pytest.mark.parametrize(
    "rows, message",
    [
        ("1e-5,1e-6,3,2,10,-190", "sid is -190"),
        ("10,1,3,2,10,1e-19", "w is 10"),
        ("1e-5,1e-6,3,2,0,1e-19", "f is 0"),
        ("1e-5,1e-6,3,2,10,1e-19", "fewer than 3 frequencies"),
        ("\n".join(f"1e-5,1e-6,3,2,{f},1e-22" for f in FREQUENCIES), "no 1/f noise"),
    ],
)
def test_a_file_that_cannot_serve_is_refused_before_the_fit(tmp_path, rows, message):
    (tmp_path / "n.csv").write_text(f"w,l,vd,vg,f,sid\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_noise(find_model("mm9"), [tmp_path / "n.csv"])
    with pytest.raises(InputError, match="--model mm9"):
        read_noise(find_model("bsim1"), [tmp_path / "n.csv"])


@needs_osdi
def test_extract_puts_the_noise_on_the_card_and_ngspice_agrees(tmp_path):
    card = synthetic.mm9(**TRAPS)
    data = synthetic.save(tmp_path / "data", synthetic.devices(card, [(10, 1), (10, 3), (3, 10)]))
    (tmp_path / "start.json").write_text(synthetic.mm9().to_json())
    noise = [write_spectra(tmp_path / "n.csv", card), write_spectra(tmp_path / "p.csv", synthetic.mm9("p"))]
    result = extract(data, tmp_path / "out", model="mm9", name="x", start=tmp_path / "start.json", noise=noise)
    written = json.loads((tmp_path / "out/x.json").read_text())["parameters"]
    assert {name: written[name] for name in TRAPS} == pytest.approx(TRAPS, rel=0.01, abs=0)
    assert result.passed and "noise" in {check.quantity for check in result.data.cards[0].verification.checks}
    assert "18 noise spectra were not fitted" in (tmp_path / "out/report.html").read_text()


def test_the_spectra_go_to_the_main_card_and_its_dies_whatever_their_names(tmp_path):
    card = synthetic.mm9()
    main, other_type = (refit_leakage(card, synthetic.devices(card, [(10, 1), (10, 3)], steps=20)) for _ in range(2))
    part = replace(main.job.screening, specimens=main.job.screening.specimens[:1])
    die = replace(main, card=replace(main.card, name="centre"), job=replace(main.job, screening=part), die="0,0")
    other_type = replace(other_type, card=replace(other_type.card, name="x_die_hard"))
    spectra = read_spectra(write_spectra(tmp_path / "n.csv", synthetic.mm9(**TRAPS)))
    added = supplement("x", [main, other_type, die], spectra)
    assert list(added.data["noise"]) == ["x", "centre"]
    assert ["1/f noise" in fit.card.provenance.fitted for fit in added.fits] == [True, False, True]
    assert added.fits[0].state.records[-1].converged is True
