import numpy as np
import pytest
import synthetic
from support import REFERENCE, SHARED, needs_shared
from synthetic import KNOWN

from mosverify.catalog import load_card
from mosverify.data.readers.load import load
from mosverify.data.sweeps import Sweeps
from mosverify.errors import InputError
from mosverify.extract.engine.checkpoints import Checkpoints
from mosverify.extract.task.overrides import Overrides
from mosverify.verify.score import score, summarise


@pytest.mark.parametrize("polarity", "np")
def test_known_parameters_come_back(polarity):
    card = synthetic.mm9(polarity)
    fitted = synthetic.fit(synthetic.devices(card, temps=(-40, 27, 125))).card
    assert {name: fitted.values[name] for name in KNOWN} == pytest.approx(KNOWN, rel=0.02)
    between = [Sweeps.of(d) for d in synthetic.devices(card, [(2, 0.65), (6, 2)], temps=(70,))]
    assert summarise(score(fitted, between)).mean["id"] < 0.05


def test_the_documents_own_card_is_met_from_the_recipes_start():
    card = load_card(REFERENCE / "mm9_n.json")
    sizes = [(20, 20), (20, 5), (20, 2.5), (20, 1.6), (20, 1.2), (5, 20), (2, 20), (2, 1.2)]
    exponents = Overrides(start={name: card.values[name] for name in ("ETAALP", "ETAZET")})  # no step fits these
    fitted = synthetic.fit(synthetic.devices(card, sizes, vdd=5), overrides=exponents, tox=card.values["TOX"]).card
    between = [Sweeps.of(d) for d in synthetic.devices(card, [(4, 1.4), (10, 3)], vdd=5)]
    assert summarise(score(fitted, between)).mean["id"] < 0.5


def test_what_one_device_cannot_determine_stays_fixed_and_is_named():
    fit = synthetic.fit(synthetic.devices(synthetic.mm9(), [(10, 1)]))
    start, status = fit.job.initial_state().values, {e.name: e.status for e in fit.estimates()}
    for name in ("STVTO", "ETABET", "SLVTO", "SWVTO", "WOT"):
        assert (status[name], fit.card.values[name]) == ("undetermined", start[name])
    assert status["VTOR"] == status["BETSQ"] == "fitted"


def test_a_user_fixes_bounds_and_frees_parameters():
    found = synthetic.devices(synthetic.mm9(), [(10, 10), (10, 1)])
    user = Overrides(start={"kor": 0.5}, fixed=["KOR"], bounds={"VTOR": (0.2, 0.3)}, free=["ETAZET"])
    estimates = {e.name: e for e in synthetic.fit(found, overrides=user).estimates()}
    assert (estimates["KOR"].value, estimates["KOR"].status) == (0.5, "fixed")
    assert (estimates["VTOR"].value, estimates["VTOR"].status) == (pytest.approx(0.3, abs=1e-3), "on a bound")
    assert estimates["ETAZET"].status != "not fitted"
    with pytest.raises(InputError, match="VTOR"):
        synthetic.fit(found, overrides=Overrides(fixed=["VTORR"]))


def test_the_standard_error_matches_the_scatter_of_repeated_fits(tmp_path):
    (tmp_path / "r.toml").write_text(
        'format = 1\ntitle = "t"\npull = 0\n[[stage]]\ntitle = "s"\n[[stage.step]]\ntitle = "a"\n'
        'targets = { id = 1 }\nparameters = ["VTOR", "BETSQ"]\ntolerance = 1e-9\n'
    )
    card, random = synthetic.mm9(), np.random.default_rng(0)
    (clean,) = synthetic.devices(card, [(10, 10)])
    found = []
    for _ in range(30):
        noisy = synthetic.with_current(clean, lambda c: c["id"] * random.normal(1, 0.005, len(c)))
        fit = synthetic.fit([noisy], recipe=tmp_path / "r.toml", start=card.values)
        found += [(e.value, e.standard_error) for e in fit.estimates() if e.name == "VTOR"]
    values, errors = np.array(found).T
    assert errors.mean() == pytest.approx(values.std(ddof=1), rel=0.4)  # 30 samples give a σ within 13 %


def test_an_interrupted_fit_resumes_and_gives_the_same_card():
    found = synthetic.devices(synthetic.mm9(), [(10, 10), (10, 0.7)])

    def interrupt(task, done, total):
        if done == 14:
            raise KeyboardInterrupt

    whole = synthetic.fit(found)
    with pytest.raises(KeyboardInterrupt):
        synthetic.fit(found, progress=interrupt, saved=Checkpoints())
    steps = []
    resumed = synthetic.fit(found, progress=lambda task, done, total: steps.append(done), saved=Checkpoints())
    assert steps[0] == 14
    assert resumed.card.values == whole.card.values


@needs_shared
@pytest.mark.parametrize(
    ("folder", "average", "limits"),
    [
        ("ihp_pmos_hv", "mean", {"id": 4.7, "sub": 0.107, "gm": 4.4, "gds": 0.15}),
        ("ihp_pmos_lv", "mean", {"id": 6.0, "sub": 0.12, "gm": 6.9, "gds": 0.118}),
        ("sky130_nfet_5v", "median", {"id": 10}),
    ],
)
def test_real_silicon_is_fitted_within_the_stated_errors(folder, average, limits):
    fit = synthetic.fit(load([SHARED / "data" / "measured" / folder]).devices, tox=None)
    errors = getattr(summarise(score(fit.card, [s.sweeps for s in fit.job.screening.specimens])), average)
    assert {name: errors[name] for name, limit in limits.items() if not errors[name] <= limit} == {}
