import math
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from support import needs_ngspice, run

from mosverify import workflows
from mosverify.catalog import find_model, load_card
from mosverify.data.monitors import monitors
from mosverify.errors import InputError
from mosverify.extract.corners.moving import adjustment_sets, physical_corner
from mosverify.extract.corners.reach import reach

pytestmark = needs_ngspice


def lot(card, count, vth, gain, seed=0):
    """Dies of one large device, with independent normal spreads of threshold (V) and gain (relative)."""
    draws = np.random.default_rng(seed).standard_normal((count, 2))
    found = []
    for i, (a, b) in enumerate(draws):
        moved = {"VTOR": card.values["VTOR"] + vth * a, "BETSQ": card.values["BETSQ"] * math.exp(gain * b)}
        (device,) = synthetic.devices(replace(card, values=card.values | moved), [(10, 10)], steps=24)
        found.append(replace(device, die=(i, 0), name=card.name))
    return found


def saved(card, folder):
    (folder / f"{card.name}.json").write_text(card.to_json())
    return folder / f"{card.name}.json"


@pytest.mark.parametrize(("vth", "gain"), [(0.02, 0), (0, 0.03), (0.02, 0.03)])
def test_corners_recover_a_known_spread_and_hold_the_share_of_their_sigma(tmp_path, vth, gain):
    card, count, sigma = synthetic.mm9(), 100, 1.5
    data = synthetic.save(tmp_path / "lot", lot(card, count, vth, gain))
    result = workflows.corners(data, tmp_path, params=saved(card, tmp_path), sigma=sigma)
    slow, fast = (load_card(tmp_path / f"nch_{x}.json").values for x in ("ss", "ff"))
    sampling = 3 / math.sqrt(2 * count)  # three standard errors of a standard deviation
    assert (slow["VTOR"] - fast["VTOR"]) / 2 / sigma == pytest.approx(vth, rel=sampling, abs=2e-4)
    if not vth * gain:  # together they add in squares, and the gain supplies only what the threshold leaves
        assert math.log(fast["BETSQ"] / slow["BETSQ"]) / 2 / sigma == pytest.approx(gain, rel=sampling, abs=5e-4)
    share = math.erf(sigma / math.sqrt(2))
    for name, band in result.data.cards[0].envelope.bands.items():
        if vth or name != "Vth":
            assert band.share_inside == pytest.approx(share, abs=3 * math.sqrt(share * (1 - share) / count)), name


def test_the_corners_of_small_lots_hold_new_devices_as_often_as_their_sigma_says():
    card, count = synthetic.mm9(), 8
    devices = lot(card, 40 * count, 0.02, 0)
    reaches = np.array([reach(card, devices[i : i + count], 3.3, 2)[0, 0] for i in range(0, len(devices), count)])
    missed = np.mean([math.erfc(x / 0.02 / math.sqrt(2)) for x in reaches])
    assert missed == pytest.approx(0.0455, abs=0.02)  # two measured deviations would miss 0.081


def test_too_few_devices_are_refused(tmp_path):
    card = synthetic.mm9()
    data = synthetic.save(tmp_path / "lot", lot(card, 7, 0.02, 0.02))
    done = run("corners", data, "--params", saved(card, tmp_path), "-o", tmp_path / "out")
    assert done.returncode == 2 and "7 usable n-channel devices are too few" in done.stderr
    with pytest.raises(InputError, match="one n-channel and one p-channel"):
        workflows.corners(data, params=[tmp_path / "nch.json"] * 2)


def test_limits_narrower_than_the_data_fail_and_name_the_devices_outside(tmp_path):
    card = synthetic.mm9()
    data = synthetic.save(tmp_path / "lot", lot(card, 20, 0.05, 0))
    result = workflows.corners(data, tmp_path, params=saved(card, tmp_path), vth=0.02, idsat=20)
    expected = {
        f"nch die {i},0 at 27 °C"
        for i, a in enumerate(np.random.default_rng(0).standard_normal((20, 2))[:, 0])
        if abs(a) > 0.4
    }
    assert not result.passed and set(result.data.cards[0].envelope.outside) == expected
    library = workflows.Library(tmp_path / "corners.lib", "nch", ["ss", "tt", "ff"])
    assert set(workflows.compare(data, library=library).data.envelope.outside) == expected


@pytest.mark.parametrize("model", ["level1", "bsim1", "mm7", "mm9", "psp", "bsim4"])
def test_every_model_meets_stated_limits_and_sigmas_in_plain_ngspice(tmp_path, model):
    cards = []
    for polarity, way in (("n", 1), ("p", -1)):
        own = {"level1": {"VTO": 0.7 * way}, "bsim4": {"VTH0": 0.5 * way, "U0": 0.03}}
        own |= {
            "bsim1": {"VFB": -0.4, "PHI": 0.7, "K1": 0.6, "MUZ": 400, "MUS": 400},
            "mm9": synthetic.mm9(polarity).values,
        }
        values = find_model(model).defaults(polarity) | own.get(model, {})
        cards.append(replace(synthetic.mm9(polarity), model=find_model(model), values=values))
    params = [saved(card, tmp_path) for card in cards]
    result = workflows.corners([], tmp_path, params=params, vth=0.05, idsat=12, avt=4, abeta=2, samples=40)
    assert result.passed and len(result.data.monte_carlo) == 46, result.report.verdict
    for card in cards:
        device = synthetic.devices(card, [(10, 0.5)], steps=480)
        shift = monitors(device, 3.3, load_card(tmp_path / f"{card.name}_ss.json")) - monitors(device, 3.3)
        assert (shift[0, 0], math.exp(shift[0, 2])) == pytest.approx((0.05, 0.88), rel=0.02)

    def currents(section):
        loads = "".join(f"pre_osdi {file.name}\n" for file in tmp_path.glob("*.osdi"))
        (tmp_path / "d.cir").write_text(
            f"t\n.lib corners.lib {section}\nvn n 0 3.3\nvp p 0 -3.3\n"
            "x1 n n 0 0 nch w=5u l=1u\nx2 p p 0 0 pch w=5u l=1u\n"
            f".control\n{loads}op\nprint i(vn) i(vp)\n.endc\n.end\n"
        )
        text = subprocess.run(
            ["ngspice", "-b", "d.cir"], cwd=tmp_path, capture_output=True, text=True, timeout=60
        ).stdout
        return np.array([abs(float(line.split("=")[1])) for line in text.splitlines() if line.startswith("i(v")])

    typical = currents("tt")
    for section in ("ss", "ff", "sf", "fs"):
        assert "".join("f" if faster else "s" for faster in currents(section) > typical) == section


def test_limits_that_exclude_each_other_fail(tmp_path):
    result = workflows.corners([], params=saved(synthetic.mm9(), tmp_path), vth=0.3, idsat=2)
    assert not result.passed and "cannot reach both limits" in result.report.verdict


def test_a_corner_gives_up_size_terms_that_would_make_it_unphysical():
    """The slow corner is asked to lose most of its current at 0.5 µm only, so that the current would rise with L."""
    card = synthetic.mm9()
    devices = synthetic.devices(card, [(10, 0.5), (10, 0.7), (10, 10)])
    wanted = np.array([[1.5, -1, -2], [0.7, -0.3, -0.6], [0.02, -0.02, -0.03]])
    choices = adjustment_sets(card, devices)
    assert {f.rule for f in physical_corner(card, choices[:1], devices, 3.3, wanted)[1]} == {"length-trend"}
    slow, errors = physical_corner(card, choices, devices, 3.3, wanted)
    assert not errors and slow.values["SLVTO"] == card.values["SLVTO"] and slow.values["VTOR"] > card.values["VTOR"]
