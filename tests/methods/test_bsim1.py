import re
import tomllib
from dataclasses import replace

import known_cards
import numpy as np
import pytest
import synthetic
from known_cards import BSIM1, REPORT_SIZES, report_grid
from support import ROOT, needs_ngspice, run

from mosverify.cards.bins import Edges
from mosverify.cards.process_file import ROWS
from mosverify.catalog import load_card
from mosverify.constants import OXIDE_PERMITTIVITY
from mosverify.data.screening.device_types import by_type
from mosverify.data.screening.screen import Screen, screen
from mosverify.errors import InputError
from mosverify.extract.engine.fitting import Method
from mosverify.extract.estimates.bsim1_checks import RANGES, Rejected, check_ranges
from mosverify.extract.estimates.bsim1_device import Transfer, electrical_parameters
from mosverify.extract.estimates.bsim1_process import develop
from mosverify.extract.task.overrides import Overrides
from mosverify.extract.task.recipe import locate, read_recipe
from mosverify.models.bsim1 import MODEL
from mosverify.progress import quiet
from mosverify.transistor import Points
from mosverify.workflows.extract import extract
from mosverify.workflows.plot import plot

TOX = 30e-9
FEW = [(50, 25), (50, 5), (50, 3), (5, 10), (2.5, 10)]
ALL_ON = (2.6, 3.2, 3.8, 4.4, 5)
STORED = ROOT / "tests/stored/nch_1.process.toml"


def fit(devices, overrides=None):
    """Without the screening's verdicts, so that the report's own checks are what acts."""
    method = Method(MODEL, read_recipe(locate(MODEL, None), MODEL), TOX, overrides or Overrides(), None, Edges())
    return method.fit("x", screen(devices, user=Screen(keep=["*"])), quiet)


def step(found, title):
    return next(record for record in found.state.records if record.title.startswith(title))


def process(found):
    return develop(found.card, found.job, found.state, None)


@needs_ngspice
@pytest.mark.parametrize("polarity, subthreshold", [("n", {"N0": 200}), ("p", {"N0": 1.6, "NB": 0.05})])
def test_ngspice_data_on_the_reports_grid_gives_its_parameters_back(polarity, subthreshold):
    card = known_cards.card("bsim1", polarity, **subthreshold)
    devices = report_grid(known_cards.in_ngspice(card), polarity)
    assert (len(devices), sum(map(len, devices[0].curves))) == (17, 120)
    found = fit(devices)
    expected = BSIM1 | subthreshold
    assert {name: found.card.values[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    worst = process(found).files[0].worst
    assert all(worst[row].error < 1 for row in ("VFB", "PHIF2", "K1", "MU0"))


def by_hand(card, w=10e-6, l=4e-6, phi=BSIM1["PHI"], gate=ALL_ON):
    def curves(*levels):
        biases = [(vds, -vsb) for vds in levels for vsb in range(6)]
        currents = [card.currents(Points.of(w=w, l=l, vg=gate, vd=vds, vb=vbs))[:, 0] for vds, vbs in biases]
        return [Transfer(*bias, np.array(gate), current) for bias, current in zip(biases, currents, strict=True)]

    facts = {"cox": OXIDE_PERMITTIVITY / TOX, "gamma": 0.5, "vdd": 5}
    return electrical_parameters(curves(0.1, 0.2), curves(4.5, 5), facts, phi)


def test_the_sequence_alone_finds_the_17_parameters():
    card = known_cards.card("bsim1")
    found, expected = by_hand(card), card.model.minisets(card.values, Points.of(w=10e-6, l=4e-6))
    assert len(found) == 17
    for name, value in found.items():  # the reductions to planes have no term in Vds Vbs, which the slopes feel
        assert value == pytest.approx(expected[name][0], rel=0.05 if name[0] == "X" else 0.02, abs=0), name


def test_phif2_is_the_one_that_k1s_doping_gives():
    # 1e16 /cm³ under 30 nm of oxide: K1 = sqrt(2 q ε Na) / Cox = 0.5006, and 2 kT/q ln(Na / ni) = 0.6955.
    card = known_cards.card("bsim1", PHI=0.6955, K1=0.5006, LK1=0, WK1=0, VFB=-0.3)
    assert by_hand(card, 50e-6, 25e-6, phi=None)["PHI"] == pytest.approx(0.6955, abs=1e-3)


@pytest.mark.parametrize("name", RANGES)
def test_each_limit_of_table_5_2_is_checked(name):
    good = by_hand(known_cards.card("bsim1")) | {"X2E": 0}
    for value in (RANGES[name][0] - 0.01, RANGES[name][1] + 0.01):
        with pytest.raises(Rejected, match="outside"):
            check_ranges(good | {name: value}, RANGES)
    check_ranges(good, RANGES)


def test_saturation_needs_three_points_above_threshold():
    card = known_cards.card("bsim1")
    low = [Transfer(0.1, 0, np.array(ALL_ON), card.currents(Points.of(w=1e-5, l=1e-5, vg=ALL_ON, vd=0.1))[:, 0])]
    facts = {"gamma": 0.5, "vdd": 5}
    with pytest.raises(Rejected, match="only 2 points are above threshold"):
        electrical_parameters(low, [Transfer(5, 0, np.array([0, 0.2, 4, 5]), np.full(4, 1e-4))], facts, 0.7)
    with pytest.raises(Rejected, match="singular"):
        electrical_parameters([replace(low[0], current=np.full(5, 1e-5))], low, facts, 0.7)


def test_bad_devices_are_named_and_phif2_comes_from_the_largest_good_one():
    card = known_cards.card("bsim1")
    devices = report_grid(known_cards.card("bsim1", U0=1.5), microns=[(60, 30)], gate=ALL_ON)
    devices += report_grid(known_cards.card("bsim1", U1=30), microns=[(40, 20)], gate=ALL_ON)
    devices += report_grid(card, microns=[(30, 30)], gate=(2, 3, 4, 5)) + report_grid(card, microns=FEW)
    found = fit(devices)
    reasons = process(found).rejected
    assert len(reasons) == 3
    assert re.match(r"U1 is 1.\d+, outside -0.1 to 1 .table 5.2.", reasons["w40_l20 at 27 °C"])
    assert "U0 is 1.5, outside -1 to 1 (table 5.1)" in reasons["w60_l30 at 27 °C"]
    assert "too few points" in reasons["w30_l30 at 27 °C"]
    assert any("PHIF2 is" in note and "w50_l25" in note for note in step(found, "Linear").notes)
    assert step(found, "Size dependence").card_after["DL"] == pytest.approx(BSIM1["DL"], rel=0.02)


def test_two_devices_give_a_card_but_no_process_file():
    card = known_cards.card("bsim1")
    found = fit(report_grid(card, microns=FEW[:2]))
    assert (process(found).files, "Too few good devices (2)" in process(found).refusals[0]) == ([], True)
    assert next(r for r in found.state.records if r.title == "Every point").after["id"] < 0.1


def test_one_width_makes_the_fit_singular_in_that_size_only():
    found = fit(report_grid(known_cards.card("bsim1"), microns=REPORT_SIZES[:7]))
    record = step(found, "Size dependence")
    assert record.notes == ["The fit is singular in 1/Weff: those terms are 0. Measure more sizes."]
    assert (record.card_after["WVFB"], record.card_after["DW"]) == (0, 0)
    assert found.card.values["DL"] == pytest.approx(BSIM1["DL"], rel=0.01)


def test_an_offset_that_leaves_no_effective_size_is_not_used():
    devices = report_grid(known_cards.card("bsim1", DL=1.5), microns=FEW)
    tiny = replace(report_grid(known_cards.card("bsim1"), microns=[(5, 1.4)], gate=(3, 4, 5))[0], name="tiny")
    found = fit([*devices, tiny])
    assert "µm leaves no effective size at 1.4 µm" in step(found, "Size dependence").notes[0]
    assert found.card.values["DL"] < 1.4


def test_fixed_parameters_hold_through_the_hand_method():
    user = Overrides(start={"PHI": 0.72, "DL": 0.5, "LK1": 0.1}, fixed=["PHI", "DL", "LK1"])
    found = fit(report_grid(known_cards.card("bsim1"), microns=FEW), overrides=user)
    assert {name: found.card.values[name] for name in user.fixed} == user.start


def test_a_freed_sheet_resistance_comes_back():
    found = fit(report_grid(known_cards.card("bsim1", RSH=35), microns=FEW), overrides=Overrides(free=["RSH"]))
    assert found.card.values["RSH"] == pytest.approx(35, rel=0.05)


def wafer(polarity, shift, die):
    card = known_cards.card("bsim1", polarity, VFB=BSIM1["VFB"] + shift + 0.02 * die, N0=1.5)
    devices = report_grid(card, polarity, FEW[:2] + FEW[-1:], gate=np.linspace(-3.5, 5, 18))
    return [replace(d, name=f"{polarity}{shift:g}_{d.name}".replace("-", "m"), die=(die, 1)) for d in devices]


def test_types_are_told_apart_only_where_size_cannot_explain_the_step():
    mixed = wafer("n", 0, 1) + wafer("n", 0, 2) + wafer("n", -0.65, 1) + wafer("n", -3, 1)
    counts = {kind: len(devices) for kind, devices in by_type(screen(mixed)).items()}
    assert counts == {"enhancement": 6, "zero-threshold": 3, "depletion": 3}
    short = report_grid(known_cards.card("bsim1", VFB=-1.35), microns=[(9, 2), (7, 2), (6, 2)], gate=np.arange(-1, 6))
    assert list(by_type(screen(wafer("n", 0, 1) + wafer("n", 0, 2) + short))) == ["enhancement"]


@needs_ngspice
def test_each_die_and_device_type_gets_its_process_file(tmp_path):
    devices = [d for polarity in "np" for shift in (0, -0.65, -3) for d in wafer(polarity, shift, 1)] + wafer("n", 0, 2)
    result = extract(synthetic.save(tmp_path, devices), model="bsim1", name="x", tox=TOX, each_die=True)
    files = [file for found in result.data.supplements["process_files"].values() for file in found.files]
    kinds = [f"{p}MOS {kind}" for p in "NP" for kind in ("enhancement", "zero-threshold", "depletion")]
    expected = [(kind, die) for kind in kinds for die in ("", "1,1")] + [("NMOS enhancement", "2,1")]
    assert result.passed
    assert sorted((file.device_type, file.die or "") for file in files) == sorted(expected)
    for file, assessment in zip(files, result.data.cards, strict=True):
        assert list(file.parameters) == list(file.worst) == list(ROWS)
        (tmp_path / "x.toml").write_text(file.text())
        card, back = assessment.fit.card, load_card(tmp_path / "x.toml")
        assert (back.polarity, back.values) == (card.polarity, pytest.approx(card.values, rel=1e-12, abs=1e-15))
        assert assessment.errors.mean["id"] < (0.1 if file.die else 3)  # a pooled card lies between its dies


@needs_ngspice
def test_each_bin_gets_its_process_file_and_range(tmp_path):
    data = synthetic.save(tmp_path / "data", report_grid(known_cards.card("bsim1"), microns=REPORT_SIZES[:7]))
    extract(data, tmp_path, model="bsim1", name="x", tox=TOX, bin_l=[8e-6, 20e-6])
    ranges = {path.name: load_card(path).provenance.fitted_range.l for path in tmp_path.glob("*.process.toml")}
    assert ranges == {
        "x_bin1.process.toml": pytest.approx((3e-6, 8e-6)),
        "x_bin2.process.toml": pytest.approx((8e-6, 15e-6)),
    }
    assert "Too few good devices (1) for x_bin3" in (tmp_path / "report.html").read_text()


def test_the_stored_process_file_plays_back_in_the_reports_convention():
    card, rows = load_card(STORED), tomllib.loads(STORED.read_text())["parameters"]
    weff, leff, vbs, vds = 10 + rows["MU0"][2], 4 + rows["MU0"][1], -2, 4
    p = {row: p0 + pl / leff + pw / weff for row, (p0, pl, pw) in rows.items()}
    eta = p["ETA"] + p["X2ETA"] * (p["PHIF2"] - vbs) + p["X3ETA"] * (vds - 5)  # 4.9
    vth = p["VFB"] + p["PHIF2"] + p["K1"] * (p["PHIF2"] - vbs) ** 0.5 - p["K2"] * (p["PHIF2"] - vbs) - eta * vds
    table = card.table(Points.of(w=10e-6, l=4e-6, vg=3, vd=vds, vb=vbs))
    assert eta > 0
    assert (table["vth"][0], table["leff"][0]) == pytest.approx((vth, leff * 1e-6), rel=1e-12, abs=0)


def test_the_54_parameters_alone_have_no_subthreshold_current(tmp_path):
    (tmp_path / "x.toml").write_text(re.sub(r"(?s)\[spice\].*?\n\n", "", STORED.read_text()))
    off = Points.of(w=10e-6, l=4e-6, vg=0.4, vd=1)
    assert load_card(tmp_path / "x.toml").table(off)["ids"] == 0 < load_card(STORED).table(off)["ids"]


def test_playback_warns_outside_the_fitted_sizes_and_refuses_no_size(tmp_path):
    assert plot(STORED, w=10e-6, l=4e-6).warnings == []
    assert plot(STORED, w=10e-6, l=2e-6).warnings == ["L = 2 µm is outside the fitted 3 to 25 µm."]
    (tmp_path / "points.csv").write_text("w,l,vd,vg\n1e-5,5e-7,1,2\n")
    done = run("eval", STORED, tmp_path / "points.csv")
    assert (done.returncode, "effective length" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("X3U1 = [", "X4U1 = [", "X4U1"),
        ("\nK2 = [", "\n#K2 = [", "lacks K2"),
        ("[spice]", "[spice]\nvfb = 1", "VFB is one of the 54"),
        ("tox = 0.03", "tox = 0", "TOX is 0"),
        ("NMOS enhancement", "NMOS", "device_type"),
        ("format = 1", "format = 2", "Upgrade"),
    ],
)
def test_a_faulty_process_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "x.toml").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_card(tmp_path / "x.toml")


def test_the_worst_device_is_the_one_off_the_line():
    odd = report_grid(known_cards.card("bsim1", VFB=BSIM1["VFB"] + 0.1), microns=[(20, 8)])
    worst = process(fit(report_grid(known_cards.card("bsim1"), microns=REPORT_SIZES[::2]) + odd)).files[0].worst["VFB"]
    assert (worst.w, worst.l) == pytest.approx((20e-6, 8e-6))
    assert worst.alone - worst.from_file == pytest.approx(0.1, abs=0.02)
