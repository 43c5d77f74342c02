import re
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from support import SHARED, needs_shared

from mosverify import workflows
from mosverify.data.device import Dataset
from mosverify.data.figures import figures
from mosverify.data.readers import tidy
from mosverify.data.readers.load import load
from mosverify.data.screening import peers
from mosverify.data.screening.bad_devices import Defect
from mosverify.data.screening.device_types import by_type
from mosverify.data.screening.screen import Screen, screen
from mosverify.data.sweeps import Sweeps
from mosverify.report.document import Plot
from mosverify.report.screening import details
from mosverify.workflows.sources import screen_each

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


@pytest.mark.parametrize(
    ("polarity", "shift", "status"),
    [("n", 0, "PASSED"), ("n", 0.03, "PASSED"), ("n", -0.2, "WARNING"), ("p", -0.2, "WARNING")],
)
def test_hysteresis_is_a_shift_of_vth(tmp_path, polarity, shift, status):
    card = synthetic.mm9(polarity)
    (device,) = synthetic.devices(card, [(10, 10)])

    def double(curve):
        back = curve.columns | {"id": card.currents(device.points([curve]).having(vg=curve["vg"] - shift))[:, 0]}
        return replace(curve, columns={name: np.append(x, back[name][::-1]) for name, x in curve.columns.items()})

    (tmp_path / "t.csv").write_text(tidy.to_csv([replace(device, curves=tuple(map(double, device.curves)))]))
    result = workflows.inspect(tmp_path / "t.csv")
    (group,) = result.data.groups
    assert group.kept[0].hysteresis == pytest.approx(shift if polarity == "n" else -shift, abs=0.002)
    said = result.verdict.text if status == "WARNING" else str(group.notes)
    assert result.verdict.status == status and (f"shifted by {shift:+.1g}"[:12] in said) == bool(shift)


def test_a_probe_that_makes_contact_within_a_drain_sweep_is_unsteady():
    (device,) = synthetic.devices(synthetic.mm9(), [(10, 10)])
    late = synthetic.with_current(device, lambda c: c["id"] * np.where((c.swept == "vd") & (c["vd"] < 0.5), 0.2, 1))
    assert "unsteady contact" in screen([late]).specimens[0].reason


def test_a_reversed_drain_that_opens_a_diode_shows_a_bulk(tmp_path):
    rows = [f"{vd},{vg},{1e-5 * vg * vd - 0.01 * (vd < -0.7)}" for vg in (1, 2, 3) for vd in np.arange(-4, 9) / 4]
    (tmp_path / "t_w1u_l1u.csv").write_text("\n".join(["Vd,Vg,Id", *rows, ""]))
    assert load([tmp_path]).devices[0].has_bulk


def test_a_sweep_that_ends_in_weak_inversion_has_a_swing_and_no_vth():
    (device,) = synthetic.devices(synthetic.mm9(), [(10, 10)], steps=200)
    cut = replace(device, curves=tuple(c.part(c["vg"] < 0.55) for c in device.curves if c.swept == "vg"))
    found = figures(Sweeps.of(cut), 3.3, 1e-11)
    assert np.isnan(found.vth) and 0.06 < found.swing < 0.12


def renamed(devices, prefix, gain=1):
    scaled = (synthetic.with_current(device, lambda c: gain * c["id"]) for device in devices)
    return [replace(device, name=f"{prefix}{i}", tox=7.5e-9) for i, device in enumerate(scaled)]


def kept(screening):
    return {s.device.name[0] for s in screening.kept}


@pytest.fixture(scope="module")
def wafer():
    return synthetic.devices(synthetic.mm9(), steps=20)


def test_the_group_of_plausible_mobility_is_used_though_it_is_the_smaller(wafer):
    both = renamed(wafer[:3], "a") + renamed(wafer, "b", 6)
    found = screen(both)
    assert kept(found) == {"a"} and len(found.kept) == 3
    assert re.search(
        r"2 groups by gain. a\* \(3 devices.* was used, as its mobility .* b\* \(8 devices", found.notes[0]
    )
    other = screen(both, user=Screen(drop=re.findall(r'--drop "(.*?)"', found.notes[0])))
    assert kept(other) == {"b"} and len(other.kept) == 8 and not other.notes


def test_of_two_plausible_groups_that_with_more_sizes_is_used(wafer):
    found = screen(renamed(wafer[:4], "a") + renamed([wafer[1]] * 7, "b", 2.2))
    assert kept(found) == {"a"} and "covers the most sizes" in found.notes[0]


def test_two_equal_groups_of_few_devices_are_named_too(wafer):
    found = screen(renamed([wafer[0]] * 2, "a", 5) + renamed([wafer[0]] * 2, "b"))
    assert kept(found) == {"b"} and "2 groups" in found.notes[0]


def test_stress_structures_are_no_outliers(wafer):
    stressed = [
        replace(
            renamed([wafer[4]], f"s{sa}", 1.9 ** (0.25 / sa))[0],
            instance=wafer[4].instance | {"sa": sa * 1e-6, "sb": sa * 1e-6},
        )
        for sa in (0.25, 0.35, 0.5, 1, 2.5)
    ]
    assert all(s.kept for s in screen(wafer + stressed).specimens)


@pytest.mark.parametrize(("vth", "kind"), [(-0.05, "zero-threshold"), (-1.2, "depletion")])
def test_a_lone_native_or_depletion_device_is_kept_and_a_leaky_one_is_not(wafer, vth, kind):
    lone = renamed(synthetic.devices(synthetic.mm9(VTOR=vth), [(10, 3)], steps=20), "native")
    leaky = replace(synthetic.with_current(wafer[1], FAULTS["does not turn off"]), name="leaky")
    assert len(screen(lone).kept) == 1
    groups = screen_each(Dataset((*wafer, *lone, leaky), ()), None, None)
    assert [s.device.name for s in groups[f"_{kind.replace('-', '_')}"].kept] == ["native0"]
    assert [(s.device.name, s.reason[:17]) for s in groups[""].specimens if not s.kept] == [
        ("leaky", "does not turn off")
    ]


def test_device_types_and_the_pictures_of_defects_do_not_depend_on_the_words_of_a_reason(wafer):
    native = renamed(synthetic.devices(synthetic.mm9(VTOR=-0.05), [(10, 3)], steps=20), "native")
    broken = [
        replace(synthetic.with_current(wafer[1], FAULTS[fault]), name=f"odd{i}")
        for i, fault in enumerate(["dead", "dead", "shorted"])
    ]
    screening = screen([*wafer, *native, *broken])
    defects = [s.defect for s in screening.specimens if not s.kept]
    assert defects == [Defect.OUTLIER, Defect.DEAD, Defect.DEAD, Defect.SHORTED_CHANNEL]
    reworded = replace(screening, specimens=[replace(s, reason=s.reason and "reworded") for s in screening.specimens])
    assert [device.name for device in by_type(reworded)["zero-threshold"]] == ["native0"]
    pictured = [block.caption.split()[2] for block in details(reworded) if isinstance(block, Plot)]
    assert sorted(pictured) == ["native0", "odd0", "odd2"]


@needs_shared
def test_the_odd_structures_among_native_devices_are_named_and_can_be_chosen():
    devices = load([SHARED / "data" / "field" / "sky130_nfet_native"]).devices
    found = screen(devices)
    assert [s.device.name[:4] for s in found.kept] == ["8393"] * 5
    assert "2612_1_* (8 devices of 4 sizes" in found.notes[0] and '--drop "8393_*"' in found.notes[0]
    assert [s.device.name[:4] for s in screen(devices, user=Screen(drop=["8393_*"])).kept] == ["2612"] * 8


@needs_shared
def test_the_verdicts_hold_with_a_third_of_the_sizes_missing():
    found = screen(load([SHARED / "data" / "measured" / "sky130_nfet_1v8"]).devices)
    sizes = sorted({(s.l, s.w) for s in found.specimens if s.m == 1})
    for fold in range(3):
        own = [s for s in found.specimens if (s.l, s.w) not in sizes[fold::3]]
        reasons, _ = peers.compare([s.sweeps for s in own], [s.figures for s in own], found.vdd)
        assert [reason is None for reason in reasons] == [s.device.name.startswith("8") for s in own]
