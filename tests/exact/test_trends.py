"""The rules on size, temperature, body bias and corner, each on a transistor with one fault of known size."""

import numpy as np
import pytest
from analytic import TEMPS, Formula, expect, expect_plot, found, near, ramp, surveyed, there

from mosverify.qa.rules import trends

VGS = np.linspace(-0.3, 2, 231)
IDLIN, IDSAT = "Idlin (Vgs = 2 V, Vds = 0.05 V)", "Idsat (Vgs = 2 V, Vds = 2 V)"


def along(axis, microns):
    return [(x, 1) if axis == "w" else (1, x) for x in microns]


def listed(p, axis, microns, values):
    return np.interp(getattr(p, axis) * 1e6, microns, values)


def test_a_device_that_hardly_switches():
    def weak(vg):
        return np.interp(vg, [-0.3, 0, 2], [45e-6, 40e-6, 100e-6])

    survey = surveyed(Formula(lambda p: np.where(there(p), weak(p.vg) * p.vd / 2, ramp(p))), "transfer")
    (finding,) = found(trends.switching, survey)
    expect(finding, "switching", 40, "Id", "the current moves only from 45 µA to 100 µA with Vgs.")
    expect_plot(finding, VGS, [weak(VGS)], None)
    dead = surveyed(Formula(gate=lambda p: 9e-12), "transfer")
    assert [(each.rule, each.magnitude) for each in found(trends.switching, dead)] == [("switching", near(100))] * 2


def test_leakage_through_the_gate_is_told_from_the_channel_by_its_sign():
    def findings(channel, gate):
        survey = surveyed(Formula(channel, gate), "transfer", microns=[(2, 1)], temps=[27], limits={"gate-leakage": 0})
        return [each.magnitude for each in found(trends.switching, survey)]

    assert findings(ramp, lambda p: 0) == []
    assert findings(lambda p: ramp(p) + 4e-4, lambda p: -2e-4 * (p.vg > 1)) == near([60.4, 40])  # least at 1.01 V


def test_gate_leakage_when_on_or_off():
    on = surveyed(Formula(ramp, lambda p: there(p) * 5e-5 * np.maximum(p.vg, 0)), "transfer")
    (finding,) = found(trends.switching, on)
    expect(finding, "gate-leakage", 25, "Ig", "gate leakage reaches 100 µA, where the channel carries 400 µA when on.")

    def from_the_drain(p):
        return there(p) * 6e-5 * np.maximum(1 - p.vg, 0)

    off = surveyed(Formula(lambda p: ramp(p) + from_the_drain(p), lambda p: -from_the_drain(p)), "transfer")
    (finding,) = found(trends.switching, off)
    expect(finding, "gate-leakage", 20, "Ig", "gate leakage reaches 60 µA, where the channel carries 300 µA when on.")
    expect_plot(finding, VGS, [2e-4 * np.maximum(VGS - 0.5, 0), 6e-5 * np.maximum(1 - VGS, 0)], None, abs=1e-15)


@pytest.mark.parametrize(
    ("name", "severity", "more"),
    [
        ("nch", "warning", ""),
        ("nch_alternate", "warning", ""),
        ("NCH_NAT", "note", ' Lowered to a note by the word "nat" in its name.'),
    ],
)
def test_a_long_cold_device_that_is_on_at_zero(name, severity, more):
    model = Formula(lambda p: ramp(p, np.where((p.l > 3e-6) & (p.temp < 0), -0.525, 0.475)))
    (finding,) = found(
        trends.normally_on, surveyed(model, "transfer", microns=[(0.5, 4), (1, 1), (1, 4), (2, 1)], name=name)
    )
    text = "100 µA flows at Vgs = 0. If it should be off, check its threshold's sign."
    expect(finding, "normally-on", 20, "Ioff", text + more, (1, 4, -40))
    expect_plot(finding, VGS, [2e-4 * (VGS + 0.5)], 0)
    assert finding.severity == severity
    assert not found(trends.normally_on, surveyed(Formula(ramp), "transfer", limits={"normally-on": 0}))


@pytest.mark.parametrize(
    ("size", "start", "reported"),
    [(1e-6, 0.098, True), (1e-6, -0.098, True), (1e-6, -0.1003, False), (1.2e-11, 0, True), (9e-12, 0, False)],
)
def test_a_gm_without_a_peak_is_noted_if_the_device_switches(size, start, reported):
    def square(p):
        return np.where(there(p), size * (start + (1 - start) * ((p.vg + 0.4) / 2.4) ** 2), ramp(p))

    findings = found(trends.gm_peak, surveyed(Formula(square), "figures"))
    assert len(findings) == reported
    for finding in findings:
        expect(finding, "gm-peak", 1, "Vth", "gm has no peak up to Vgs = 2 V, so there is no Vth to judge.")
        plot = finding.evidence
        assert plot.x[[0, -1]] == near([-0.4, 2]) and finding.severity == "note"
        assert plot.y["gm"][1:-1] == near(size * (1 - start) * 2 * (plot.x[1:-1] + 0.4) / 2.4**2)


def test_a_drift_with_width_is_told_from_an_edge_effect():
    w = np.array([2, 4, 16]) * 1e-6
    log, edge = 0.02 * np.log2(w), -1e-7 / (w + 2.5e-6)
    curves = np.array([log, -log, edge, log + edge, -log - edge, -1e-7 / w, [0, 0, 0.02]]).T
    assert trends.lasting_drift(w, curves) == near([0.02, 0.02, 0, 0.02, 0.02, 0, 0.01], abs=1e-12)
    narrow = np.array([1.5, 3, 6]) * 1e-6  # where an edge effect has hardly begun to fade
    assert np.isnan(trends.lasting_drift(narrow, 0.02 * np.log2(narrow)))


def test_a_drift_is_taken_over_the_widest_two_doublings():
    model = Formula(lambda p: ramp(p, 0.475 + 0.015 * np.log2(np.maximum(p.w * 1e6, 8))))
    (finding,) = found(trends.at_large_width, surveyed(model, "figures", microns=along("w", [2, 4, 8, 16, 32])))
    assert finding.magnitude == near(15)


def test_a_threshold_that_does_not_settle():
    model = Formula(lambda p: ramp(p, 0.475 + 0.015 * np.log2(p.w * 1e6) * (p.temp == 27)))
    widths = np.array([1, 1.5, 2, 4, 5, 8])
    (finding,) = found(trends.at_large_width, surveyed(model, "figures", microns=along("w", widths)))
    text = "Vth rises from 0.490 V at W = 2 µm to 0.520 V at W = 8 µm. It does not settle at large W."
    expect(finding, "vth-wide", 15, "Vth", text, (8, 1, 27))
    expect_plot(finding, widths, [0.475 + 0.015 * np.log2(widths)], 8)
    for least, count in ((1.4, 0), (1.5, 1)):
        assert (
            len(found(trends.at_large_width, surveyed(model, "figures", microns=along("w", [least, 8, 16])))) == count
        )


@pytest.mark.parametrize(
    ("axis", "rule", "gains", "text"),
    [
        ("w", "width-trend", [1, 2, 1.8, 1.6, 3, 3, 2.99], "falls by 20.0 % as W grows: 15 µA at 2 µm, 12 µA at 4 µm."),
        (
            "l",
            "length-trend",
            [3, 2, 2.2, 2.4, 2.4, 1, 1.004],
            "rises by 20.0 % as L grows: 15 µA at 2 µm, 18 µA at 4 µm.",
        ),
    ],
)
def test_a_current_that_goes_the_wrong_way_with_size(axis, rule, gains, text):
    sizes = np.arange(1, 8)
    model = Formula(lambda p: ramp(p) * np.where(p.temp == 27, listed(p, axis, sizes, gains), p.w / p.l))
    findings = found(trends.on_current_with_size, surveyed(model, "figures", microns=along(axis, sizes)))
    assert [each.quantity for each in findings] == ["Idlin", "Idmid", "Idsat"]
    expect(findings[0], rule, 20, "Idlin", f"{IDLIN} {text}", (*along(axis, [4])[0], 27))
    expect_plot(findings[1], sizes, [1.5e-4 * np.array(gains)], 4)


def test_each_row_of_sizes_is_judged():
    model = Formula(lambda p: ramp(p) * 1e-6 / p.l)
    survey = surveyed(model, "figures", microns=[(1, 1), (1, 2), (2, 1), (2, 2), (3, 3)])
    assert [each.l for each in found(trends.on_current_with_size, survey)] == near([1e-6, 2e-6] * 3)


def test_a_current_that_ignores_the_size():
    def findings(widths, gain=lambda p: 1):
        model = Formula(lambda p: ramp(p) * gain(p))
        return found(trends.on_current_with_size, surveyed(model, "figures", microns=along("w", widths)))

    finding = findings([2, 2.2, 2.5], lambda p: np.where(p.temp < 0, 1, 1e-9))[2]
    assert not findings([1, 2, 4], lambda p: np.where(p.w > 3e-6, 1e-8, p.w * 1e6))
    text = f"{IDSAT} does not depend on W. Is the size passed on to the transistor?"
    expect(finding, "width-trend", 25, "Idsat", text, (2.5, 1, -40))
    expect_plot(finding, [2, 2.2, 2.5], [[3e-4] * 3], 2.5)
    assert not findings([2, 2.3]) and not findings([1, 2], lambda p: 1 + 3 * p.w)
    assert not findings([1, 2], lambda p: 1e-8) and not findings([1, 2], lambda p: np.where(there(p), 1e-8, p.w * 1e6))


@pytest.mark.parametrize("axis", "wl")
@pytest.mark.parametrize(
    ("vth", "swing"),
    [
        ([0.5, 0.56, 0.52, 0.51, 0.54], 30),
        ([0.5, 0.525, 0.52, 0.48, 0.54], 25),
        ([0.6, 0.5, 0.51, 0.522, 0.4], 22),
        ([0.5, 0.6, 0.55, 0.5, 0.519], 0),
    ],
)
def test_a_threshold_that_turns_twice(axis, vth, swing):
    sizes = np.arange(1, 6)
    model = Formula(lambda p: ramp(p, np.where(p.temp == 27, listed(p, axis, sizes, vth), 0.5)))
    findings = found(trends.zigzags, surveyed(model, "figures", microns=along(axis, sizes)))
    assert len(findings) == bool(swing)
    for finding in findings:
        text = f"Vth turns twice along {axis.upper()}: at 2 µm ({vth[1]:.3f} V) and at 4 µm ({vth[3]:.3f} V)."
        expect(finding, "vth-zigzag", swing, "Vth", text, (*along(axis, [4])[0], 27))
        expect_plot(finding, sizes, [vth], 4)


def test_an_off_current_that_turns_twice():
    def findings(amperes):
        model = Formula(lambda p: amperes * p.w * 1e6 * listed(p, "w", [1, 2, 3, 4], [1, 100, 10, 1000]))
        return found(trends.zigzags, surveyed(model, "figures", microns=along("w", [1, 2, 3, 4]), temps=[27]))

    (finding,) = findings(2e-11)
    text = "Ioff turns twice along W: at 2 µm (4 nA) and at 3 µm (600 pA)."
    expect(finding, "ioff-zigzag", 1, "Ioff", text, (3, 1, 27))
    assert finding.evidence.log == "xy" and not findings(9e-12)


def test_a_threshold_that_rises_with_temperature():
    model = Formula(lambda p: ramp(p, 0.475 + 0.01 * there(p, temp=125)))
    (finding,) = found(trends.with_temperature, surveyed(model, "figures"))
    text = "Vth rises from 0.475 V at 27 °C to 0.485 V at 125 °C."
    expect(finding, "temperature-vth", 10, "Vth", text, (2, 1, 125))
    expect_plot(finding, TEMPS, [[0.475, 0.475, 0.485]], 125)
    assert len(found(trends.with_temperature, surveyed(model, "figures", temps=[27, 125]))) == 1
    assert not found(trends.with_temperature, surveyed(model, "figures", temps=[125]))


def test_an_on_current_that_rises_with_temperature_far_above_threshold():
    def findings(vth):
        model = Formula(lambda p: ramp(p, vth) * np.where(there(p, temp=-40), 0.8, 1))
        return found(trends.with_temperature, surveyed(model, "figures", limits={"temperature-on": 0.5}))

    hot = Formula(lambda p: ramp(p, np.where(p.temp < 0, 1.1, 0.475)) * np.where(there(p, temp=125), 1.1, 1))
    assert [each.temp for each in found(trends.with_temperature, surveyed(hot, "figures"))] == [125, 125]
    linear, saturated = findings(0.975)
    expect(linear, "temperature-on", 25, "Idlin", f"{IDLIN} rises from 4 µA at -40 °C to 5 µA at 27 °C.")
    assert saturated.quantity == "Idsat" and not findings(1.01)


def test_an_off_current_that_falls_with_temperature():
    model = Formula(lambda p: np.where(there(p, temp=-40), 1e-9, 1e-14))
    (finding,) = found(trends.with_temperature, surveyed(model, "figures"))
    text = "Ioff (Vgs = 0 V, Vds = 2 V) falls from 1 nA at -40 °C to 10 fA at 27 °C."
    expect(finding, "temperature-off", 2, "Ioff", text)  # down to the floor of 10 pA


def test_a_threshold_that_falls_with_body_bias():
    model = Formula(lambda p: ramp(p, 0.475 - 0.06 * there(p) * (p.vb < -1)))
    vth, linear, saturated = found(trends.with_body_bias, surveyed(model, "body"))
    expect(vth, "body-vth", 60, "Vth", "Vth falls from 0.475 V at Vsb = 0.667 V to 0.415 V at Vsb = 1.33 V.")
    expect_plot(vth, [0, 2 / 3, 4 / 3], [[0.475, 0.475, 0.415]], 4 / 3)
    text = f"{IDSAT} rises from 300 µA at Vsb = 0.667 V to 312 µA at Vsb = 1.33 V."
    expect(saturated, "body-current", 4, "Idsat", text)
    assert linear.quantity == "Idlin" and not found(trends.with_body_bias, surveyed(model, "figures"))


@pytest.mark.parametrize(("gate", "bulk", "count"), [(-4e-12, -4e-12, 1), (-6e-12, -6e-12, 0), (6e-12, 6e-12, 0)])
def test_an_off_current_that_rises_with_body_bias_counts_only_in_the_channel(gate, bulk, count):
    model = Formula(
        lambda p: ramp(p) + 1e-9 * (1 + 0.1 * there(p) * (p.vb < 0)),
        lambda p: np.where(p.vg == 0, gate, 1e-9),
        lambda p: bulk,
    )
    findings = found(trends.with_body_bias, surveyed(model, "body"))
    assert [(each.quantity, each.magnitude) for each in findings] == [("Ioff", near(10))] * count


def corner(section, gain, **options):
    return surveyed(Formula(lambda p: ramp(p) * gain(p)), "figures", section=section, **options)


def test_corners_are_paired_by_their_names():
    survey = [corner(name, lambda p: 1, temps=[27]) for name in ("ss", "tt", "ff", "sf", "tt_mm", "other")]
    assert [(rule, a.device.section, b.device.section) for rule, a, b in trends.corner_pairs(survey)] == [
        ("corner-order", "ss", "tt"), ("corner-order", "ss", "ff"), ("corner-skew", "ss", "sf"),
        ("corner-order", "tt", "ff"), ("corner-skew", "sf", "ff"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("weak", "strong", "rule", "blamed"),
    [
        ("ss", "tt", "corner-order", "ss"),
        ("tt", "ff", "corner-order", "ff"),
        ("ss", "sf", "corner-skew", "sf"),
        ("sf", "ff", "corner-skew", "sf"),
    ],
)
def test_corners_out_of_order(weak, strong, rule, blamed):
    first = corner(weak, lambda p: np.where(there(p), 1.05, 0.9), microns=[(0.5, 1), (1, 1), (2, 1)])
    _, finding = found(trends.with_corner, [first, corner(strong, lambda p: 1)])
    expect(finding, rule, 5, "Idsat", f"{IDSAT} is 315 µA in {weak}, which is not below the 300 µA in {strong}.")
    expect_plot(finding, TEMPS, [[270e-6, 315e-6, 270e-6], [300e-6] * 3], 27)
    assert finding.section == blamed


def test_corners_that_are_the_same():
    def findings(gain, section="ss", scale=1, **options):
        pair = corner(section, lambda p: scale * gain(p), **options), corner("ff", lambda p: scale)
        return found(trends.with_corner, pair)

    _, finding = findings(lambda p: 1)
    expect(finding, "corner-same", 2, "Idsat", "Idsat is the same in ss and ff at every size.", None)
    assert [each.magnitude for each in findings(lambda p: np.where(there(p), 1, 0.9))] == near([0, 0], abs=2e-9)
    assert not findings(lambda p: 1, "sf") and not findings(lambda p: 1 - 3e-9)
    assert not findings(lambda p: 1, limits={"corner-same": 2}) and not findings(lambda p: 2, microns=[(3, 1)])
    assert not findings(lambda p: 2, scale=1e-8)


def test_current_that_the_source_does_not_carry_is_not_added_to_the_channel():
    model = Formula(ramp, lambda p: 6e-5 * (p.vg > 1), lambda p: -1e-4 * (p.vg > 1))
    assert [each.magnitude for each in found(trends.switching, surveyed(model, "transfer"))] == near([20, 20])


def test_a_rise_with_length_from_under_the_floor_or_up_to_the_limit_passes():
    def findings(gains, **options):
        model = Formula(lambda p: ramp(p) * listed(p, "l", [1, 2, 3], gains))
        return found(trends.on_current_with_size, surveyed(model, "figures", microns=along("l", [1, 2, 3]), **options))

    assert not findings([1, 1e-9, 1])
    assert findings([4, 1, 2]) and not findings([4, 1, 2], limits={"length-trend": 100})
