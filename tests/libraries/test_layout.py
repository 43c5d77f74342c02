"""What designers put on an instance line."""

import math
from dataclasses import replace

import pytest
from planted import device, library, model
from probing import current, findings
from support import needs_ngspice, needs_osdi

from mosverify.instance import Instance
from mosverify.qa.rules.layout import departure, other_side
from mosverify.simulators.library import load_device
from mosverify.workflows import Library, check, regress, snapshot

pytestmark = needs_ngspice

HEADER = "nf=1 ad=0 as=0 pd=0 ps=0"
LINE = "w={w} l={l} m={m} nf={nf} ad={ad} as={as} pd={pd} ps={ps}"


def with_switch(other, line=LINE):
    branches = f".if (rfmode == 0)\nm1 d g s b core {line}\n.else\nm1 d g s b core {other}\n.endif"
    return f".subckt dut d g s b w=1u l=1u m=1 {HEADER} rfmode=0\n{branches}\n.ends\n{model('core')}"


def placed(old, new, header=""):
    return device(size=LINE.replace(old, new), header=f"{HEADER} {header}")


@pytest.mark.parametrize(
    ("text", "rule", "severity", "words"),
    [
        (placed("ad={ad} as={as}", "ad={as} as={ad}"), "junction-side", "error", "doubling a"),
        (placed(" pd={pd}", ""), "unused-parameter", "warning", "pd is accepted"),
        (placed("ps={ps}", "ps={0*ps}"), "unused-parameter", "warning", "changes no capacitance"),
        (placed("nf={nf}", "nrd={0*nf}"), "unused-parameter", "warning", "nf is accepted"),
        (placed("", "", "dtemp=0"), "unused-parameter", "warning", "line 1 and ignored: no line reads it"),
        (placed("", "", "mm_ok=1"), "unused-parameter", "note", "mm_ok"),
        (placed("m={m} nf={nf}", "m={m*nf}"), "fingers", "error", "width of one finger"),
        (with_switch(LINE.replace(" m={m}", "")), "multiplier", "error", "m = 3 (rfmode = 1"),
        (with_switch(LINE.replace("l={l}", "l={3*l}")), "switch", "error", "rfmode = 1 moves Idsat"),
        (device(extra="d1 b d junction\n.model junction d cjo=5f"), "multiplier", "error", "multiplies Cdd"),
    ],
)
def test_a_fault_of_the_instance_line_is_found(text, rule, severity, words, tmp_path):
    finding = findings(tmp_path, text)[rule]
    assert finding.severity == severity and words in finding.message


def test_a_sound_wrapper_has_no_finding(tmp_path):
    assert findings(tmp_path, with_switch(LINE)).keys() == {"gummel-smoothness"}


def test_the_measures_of_the_rules():
    assert departure(2.0, 6.0, 3, least=1) == 0
    assert departure(2.0, 3.0, 3, least=1) == 50
    assert math.isnan(departure(0.5, 3.0, 3, least=1))
    assert [other_side(*added) for added in ((4, 0), (3, 1), (0, 2), (-1, 0))] == [0, 25, 100, 100]


def test_only_declared_parameters_are_written_and_fingers_get_their_own_name(tmp_path):
    found = load_device(library(tmp_path, device(size="w={w} l={l} nf={ng}", header="ng=1 ad=0")))
    line = found.spice.element(7, Instance(w=4e-6, l=1e-6, nf=2, ad=1e-12, sa=1e-6, ps=1e-6))
    assert line == "x7 d7 g7 s7 b7 dut w=4e-06 l=1e-06 ad=1e-12 ng=2"
    assert found.lacks(["nf", "ad", "sa", "ps"]) == "dut does not take sa, ps, and was simulated without."
    assert (
        load_device(library(tmp_path, ".model dut nmos level=1"))
        .lacks(["ad", "nf"])
        .startswith("dut does not take nf,")
    )


def test_a_device_of_three_pins_is_checked(tmp_path):
    text = f".subckt dut d g s w=1u l=1u\nm1 d g s s core w=w l=l\n.ends\n{model('core')}"
    result = check(library(tmp_path, text))
    assert result.passed and {"body-vth", "gummel-symmetry"} <= result.data.not_run.keys()
    assert "temperature-vth" in findings(tmp_path, text.replace("dvt0=0", "dvt0=0 kt1=0.5"), temperatures=[27, 125])


def test_a_subcircuit_sized_by_fins_gets_whole_fins(tmp_path):
    text = f".subckt dut d g s b nfin=2 l=0.5u\nm1 d g s b core w=1u l=l m=nfin\n.ends\n{model('core')}"
    found = load_device(library(tmp_path, text))
    assert (
        found.size_range.startswith("1 to 16 fins")
        and found.size_label(*map(max, (found.w, found.l))) == "nfin = 16, L = 10 µm"
    )
    assert current(found, w=found.w[1]) == pytest.approx(16 * current(found, w=found.w[0]))
    assert check(library(tmp_path, text)).passed
    assert findings(tmp_path, text.replace(" m=nfin", ""))["width-trend"].severity == "error"


FINFET = """`include "disciplines.vams"
module finfet(d, g, s, e);
    inout d, g, s, e;
    electrical d, g, s, e;
    (* type = "instance" *) parameter real L = 20n;
    (* type = "instance" *) parameter real NFIN = 1;
    parameter real hfin = 30n, tfin = 7n;
    analog I(d, s) <+ 1e-4 * NFIN * (2 * hfin + tfin) / L * 0.1 * ln(1 + exp((V(g, s) - 0.3) / 0.1)) * tanh(V(d, s));
endmodule
"""


@needs_osdi
def test_a_verilog_a_model_sized_by_fins_runs_without_w(tmp_path):
    (tmp_path / "finfet.va").write_text(FINFET)
    file = library(tmp_path, ".model dut finfet hfin=32n tfin=6n\n").file
    fins = Library(file, "dut", osdi=[tmp_path / "finfet.va"])
    found = load_device(fins)
    assert (found.polarity, found.vdd, found.w[0], found.l[0]) == ("n", 0.8, 70e-9, 20e-9)
    assert current(found, w=3 * 70e-9, l=70e-9, vg=2.3, vd=20) == pytest.approx(3 * 1e-4 * 2)
    assert not {"convergence", "width-trend", "length-trend"} & {each.rule for each in check(fins).data.findings}


@pytest.mark.parametrize(
    ("before", "after", "quantity"),
    [
        (device(), device(noia=1e42), "noise at 10 Hz"),
        (device(), device(ntnoi=1.1), "noise at 1e+08 Hz"),
        (with_switch(LINE), with_switch(LINE.replace("l={l}", "l={1.01*l}")), "rfmode"),
    ],
)
def test_regress_sees_noise_and_switches(before, after, quantity, tmp_path):
    snapshot(library(tmp_path, before), tmp_path / "b.json")
    result = regress(library(tmp_path, after), tmp_path / "b.json")
    assert not result.passed and all(quantity in (m.quantity, *m.layout) for m in result.data.devices[0].moved)
    assert result.figure("drift_1").axes


@pytest.mark.parametrize(
    ("header", "temperatures"),
    [
        ("Fitted for w = 1e-06 to 5e-06, l = 1e-06 to 2e-06, -196 to -196 degC, up to 1.5 V.", (-196,)),
        ("Fitted for w = 1e-06 to 5e-06, l = 1e-06 to 2e-06, 0 to 150 degC, up to 1.5 V.", (-40, 27, 150)),
        ("Any words.\n* mosverify: w=1e-06,5e-06 l=1e-06,2e-06 temp=-269,-196 vdd=1.5", (-269, -196)),
    ],
)
def test_our_card_s_header_sets_the_range_as_data_or_in_an_earlier_release_s_words(tmp_path, header, temperatures):
    (coverage,) = check(replace(library(tmp_path, f"* {header}\n{device()}"), vdd=None)).data.coverage
    assert (coverage.temperatures, coverage.w, coverage.l, coverage.vdd) == (
        temperatures,
        (1e-6, 5e-6),
        (1e-6, 2e-6),
        1.5,
    )
