"""Made-up parts, written as vendors write theirs."""

import itertools

import pytest
from support import needs_ngspice

from mosverify.simulators.library import load_device
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice.supply import infer_supply
from mosverify.transistor import Points
from mosverify.workflows import Library, check, discover, regress, snapshot

pytestmark = needs_ngspice
VDMOS = "VDMOS(Vto=3 Kp=2 Rg=3 Rd=1 Rs=12m Cgs=1n Cgdmax=1n Cgdmin=.1n Is=10p)"


def part(name="part", pins="1 2 3", ends="1 2 3", more=""):
    """`ends` are the pins of drain, gate and source. A leak joins two of them, as in many such models."""
    d, g, s = ends.split()
    return f""".SUBCKT {name} {pins}
M1 13 14 15 15 CORE L=1u W=1u
RD {d} 13 0.05
RG {g} 14 10
RS {s} 15 0.01
RDS {d} {s} 1e9
CGS 14 15 200p
D1 {s} {d} BODY
{more}
.MODEL CORE NMOS LEVEL=3 VTO=1.8 KP=5 NFS=5e11 TOX=3e-8 NSUB=1e17 THETA=0.1
.MODEL BODY D IS=1e-12 RS=0.05
.ENDS
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, name="part"):
        (tmp_path / "pdk").mkdir(exist_ok=True)
        (tmp_path / "pdk" / "parts.lib").write_text(text)
        return Library(tmp_path / "pdk" / "parts.lib", name)

    return save


def current(library, temp=27):
    return Ngspice(load_device(library).spice).currents(Points.of(w=1e-6, l=1e-6, vg=5, vd=1, temp=temp))[0, 0]


def severities(library):
    return {each.rule: each.severity for each in reversed(check(library).data.findings)}


def found(tmp_path):
    return discover(tmp_path / "pdk", tmp_path / "out").data


def test_the_noise_of_a_gate_resistor_is_no_error(saved):
    rules = severities(saved(part()))
    assert rules["noise-gm"] == "note" and "error" not in rules.values()


def test_pins_are_wired_in_any_order(saved, tmp_path):
    expected = current(saved(part()))
    numbered = [part(f"n{i}", " ".join(pins)) for i, pins in enumerate(itertools.permutations("123"))]
    others = part("by_names", "s g d", "d g s") + part("kelvin", "d g s ks", "d g s", more="RK 15 ks 1m")
    file = saved("".join(numbered) + others).file
    names = [each.device for each in found(tmp_path).devices]
    assert len(names) == 8
    assert [current(Library(file, name)) for name in names] == pytest.approx([expected] * 8, rel=1e-6)


def test_a_part_with_a_case_is_held_at_the_temperature(saved):
    heated = ".SUBCKT part d g s Tj Tc\nB1 d s I=V(d,s)*max(V(g,s),0)*V(Tj)/100\nB2 0 Tj I=V(d,s)\nRth Tj Tc 2\n.ENDS\n"
    assert [current(saved(heated), temp) for temp in (27, 100)] == pytest.approx([1.35, 5])


def test_nothing_is_left_out_without_a_word(saved, tmp_path):
    sources = ".subckt gan gatein drainin sourcein\nb1 drainin sourcein i=v(drainin)*ln(1+exp(5*v(gatein)-10))\n.ends\n"
    misspelt = ".subckt misspelt d g s\nm1 d g s s absent\n.ends\n"
    dual = ".subckt dual 1 2 3 4 5 6\nx1 1 2 3 part\nx2 4 5 6 part\n.ends\n"
    saved(part() + misspelt + dual)
    (tmp_path / "pdk" / "gan.lib").write_text(sources)
    (tmp_path / "pdk" / "example.cir").write_text(f"An example\n{part('tried')}.op\n.end\n")
    data = found(tmp_path)
    assert {each.device: bool(each.problem) for each in data.devices} == {"gan": False, "part": False, "misspelt": True}
    assert "several transistors" in data.passed_over["dual"] and "test bench" in data.passed_over["example.cir"]


def test_m_that_ngspice_refuses_is_a_warning(saved):
    rules = severities(saved(part("ab12-40e"), "ab12-40e"))
    assert rules["multiplier"] == "warning" and "convergence" not in rules


@pytest.mark.parametrize(
    ("name", "volts"),
    [("xqp27p06", None), ("xqd4p25", None), ("xtd10p6f6", None), ("nmos3p3", 3.3), ("nch_1p35", 1.35), ("a_01v8", 1.8)],
)
def test_a_part_number_is_no_supply(name, volts):
    supply, origin = infer_supply(name, None)
    assert (None if origin.guessed else supply) == volts


def test_a_derived_model_has_its_parent_s_parameters(saved):
    expected = current(saved(f".model part {VDMOS.replace('Kp=2', 'Kp=4')}\n"))
    assert current(saved(f".model base {VDMOS}\n.model part ako:base VDMOS(Kp=4)\n")) == pytest.approx(expected)


def test_a_body_diode_without_resistance_can_be_recorded(saved, tmp_path):
    library = saved(f".model part {VDMOS}\n")
    assert snapshot(library, tmp_path / "b.json").passed and regress(library, tmp_path / "b.json").passed


def test_a_vdmos_s_threshold_is_judged_only_where_the_card_moves_it(saved):
    assert severities(saved(f".model part {VDMOS}\n"))["temperature-vth"] == "note"
    assert severities(saved(f".model part {VDMOS[:-1]} tcvth=0.005)\n"))["temperature-vth"] == "error"


def test_an_inexact_solution_is_no_steep_swing(saved):
    card = ".model part nmos level=49 version=3.1 tox=14n vth0=0.65 k1=0.6 k2=0 nch=1.7e17 u0=450\n"
    assert "gm-id-limit" not in severities(saved(card))


@pytest.mark.parametrize(
    ("sections", "is_judged"),
    [("typ wcs bcs", True), ("nn ss ff", True), ("tntp snsp fnfp", True), ("typ min max", False)],
)
def test_corners_under_other_names(saved, tmp_path, sections, is_judged):
    thresholds = dict(zip(sections.split(), (0.7, 0.6, 0.8), strict=True))  # slow and fast are exchanged
    saved("".join(f".lib {name}\n.model part nmos level=1 vto={x} kp=1e-4\n.endl\n" for name, x in thresholds.items()))
    assert found(tmp_path).devices[0].sections == tuple(thresholds)
    result = check(tmp_path / "out" / "devices.toml")
    assert any(each.rule == "corner-order" for each in result.data.findings) == is_judged
    assert bool(result.verdict.checks[0].unproven) != is_judged
