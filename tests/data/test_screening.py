from dataclasses import replace

import numpy as np
import pytest
import synthetic
from support import SHARED, needs_shared

from mosverify.data.readers.load import load
from mosverify.data.screening.screen import Screen, screen
from mosverify.data.sweeps import Sweeps, figures

FAULTS = {
    "dead": lambda c: 1e-12 * np.cos(np.arange(len(c)) * 7.0),
    "shorted": lambda c: c["vd"] / 50,
    "does not turn off": lambda c: c["id"] + 2e-5 * c["vd"],
    "far from its peers": lambda c: 3 * c["id"],
    "unsteady contact": lambda c: c["id"] * np.where(abs(abs(c["vg"]) - 2.5) < 0.2, 0.1, 1),
}


@pytest.fixture(scope="module", params="np")
def healthy(request):
    return synthetic.devices(synthetic.mm9(request.param))


def test_healthy_devices_are_kept_and_their_polarity_and_supply_found(healthy):
    found = screen(healthy)
    assert (len(found.kept), found.polarity, found.vdd) == (len(healthy), healthy[0].polarity, 3.3)


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named_and_can_be_overruled(healthy, fault):
    found = [*healthy, replace(synthetic.with_current(healthy[1], FAULTS[fault]), name="odd")]
    assert [(s.device.name, s.reason.split(":")[0]) for s in screen(found).specimens if not s.kept] == [("odd", fault)]
    overruled = screen(found, user=Screen(keep=["od*"], drop=[healthy[0].name]))
    assert [s.device.name for s in overruled.specimens if not s.kept] == [healthy[0].name]


def test_noise_compliance_and_leakage_points_are_left_out(healthy):
    clean, random, way = healthy[4], np.random.default_rng(0), 1 if healthy[0].polarity == "n" else -1
    limit = 0.7 * abs(Sweeps.of(clean).current).max()
    dirty = synthetic.with_current(clean, lambda c: np.clip(c["id"], -limit, limit) + random.normal(0, 1e-9, len(c)))
    leaky = [replace(c, columns=c.columns | {"id": c["id"] + way * 1e-7 * (abs(c["vd"]) > 3)}) for c in dirty.curves]
    (found,) = screen([replace(dirty, curves=tuple(leaky))]).specimens
    assert 2e-9 < found.floor < 2e-8
    assert found.sweeps.current[found.usable] == pytest.approx(Sweeps.of(clean).current[found.usable], rel=0.5)
    assert found.sweeps.current[found.usable].max() < limit
    assert found.usable.mean() > 0.5


def test_figures_of_a_square_law_device_are_its_parameters():
    card = synthetic.Card("x", model := synthetic.find_model("level1"), "n", model.defaults("n"))
    card = replace(card, values=card.values | {"VTO": 0.7, "KP": 1e-4, "GAMMA": 0.5, "PHI": 0.7, "LAMBDA": 0.02})
    found = figures(Sweeps.of(synthetic.devices(card, [(10, 2)])[0]), 3.3)
    assert (found.vth, found.gamma, found.early_voltage) == pytest.approx((0.7, 0.5, 50), rel=1e-3)
    assert (found.gain, found.idsat) == pytest.approx((5e-4 * 1.001, 2.5e-4 * 2.6**2 * 1.066), rel=1e-4)


@needs_shared
@pytest.mark.parametrize(
    ("folder", "bad"),
    [
        ("sky130_nfet_5v", {"8389_11_12", "8063_8_9", "8063_3_4"}),
        ("sky130_pfet_5v", {"8364_6_5", "2622_1_5"}),
        ("ihp_pmos_hv", set()),
    ],
)
def test_the_known_bad_devices_of_real_wafers_are_found(folder, bad):
    found = screen(load([SHARED / "data" / "measured" / folder]).devices)
    names = {s.device.name for s in found.specimens}
    bad = bad | {name for name in names if name.startswith(("2602_", "2618_", "2622_"))}
    left_out = {s.device.name for s in found.specimens if not s.kept}
    assert bad <= left_out and len(left_out) <= len(bad) + 3


def test_a_noisy_clamp_is_left_out_whole():
    (device,) = synthetic.devices(synthetic.mm9(), [(10, 10)])
    noise = np.random.default_rng(0)
    clamped = synthetic.with_current(device, lambda c: np.minimum(c["id"], 1e-4) * noise.normal(1, 2e-4, len(c)))
    (specimen,) = screen([clamped]).specimens
    assert specimen.sweeps.current[specimen.usable].max() < 0.995e-4


def test_hysteresis_is_noted():
    (device,) = synthetic.devices(synthetic.mm9(), [(10, 10)])

    def double(curve, gain):
        back = {name: column[::-1] * (gain if name == "id" else 1) for name, column in curve.columns.items()}
        return replace(curve, columns={name: np.append(column, back[name]) for name, column in curve.columns.items()})

    notes = [screen([replace(device, curves=tuple(double(c, gain) for c in device.curves))]).notes for gain in (1, 0.9)]
    assert notes[0] == () and "only the way out is used" in notes[1][0]
