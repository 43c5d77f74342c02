import math

import numpy as np
import pytest
from support import SHARED, needs_ngspice, needs_osdi, needs_shared, run

from mosverify.errors import InputError
from mosverify.files import publish
from mosverify.verify.cmc.comparison import matching
from mosverify.verify.cmc.spec import read_spec
from mosverify.workflows.cmc import cmc

pytestmark = needs_ngspice

SETUP = """\
`ifdef hspice
nTypeSelectionArguments nmos level=99
`else
nTypeSelectionArguments nmos level=1  // the square law
pTypeSelectionArguments pmos level=1
`endif
keyLetter m
pins d g s b
linearScale w l
symmetricPins d s
checkPolarity yes
scaleParameters m scale
"""
DEVICE = "instanceParameters w=2u \\\n l = 1u\nmodelParameters parameters\n+ is=1e-30\n"
TESTS = f"""\
test dc
biases V(s)=0.5 V(b,s)=0
biasList V(g)=1.5,2.5
biasSweep V(d)=1,2,1
outputs I(d) I(s)
{DEVICE}
test ac
biases V(s)=0 V(b)=0 V(g)=1 V(d)=2
outputs G(d,g) C(g,d)
{DEVICE}
test noise
biases V(s)=0 V(b)=0 V(g)=1 V(d)=2
freq dec 1 10 100
outputs N(d)
{DEVICE}"""
_WHITE = 8 / 3 * 1.38064852e-23 * 300.15 * 2e-4
# Worked from the square law, with a gain of 2e-4 A/V² and no threshold.
SUITE = {
    "qaSpec": SETUP + TESTS,
    "parameters": "+ kp = (1e-4)\n+ cgdo = (1e-9)\n+ cgso = (1e-9)\n",
    "reference/dc.standard": "V(d) I(d) I(s)\n1 7.5e-5 -7.5e-5\n2 1e-4 -1e-4\n1 1.75e-4 -1.75e-4\n2 3.75e-4 -3.75e-4\n",
    "reference/ac.standard": "V(d) g(d,g) c(g,d)\n2 2e-4 2e-15\n",
    "reference/noise.standard": f"Freq N(d)\n10 {_WHITE}\n100 {_WHITE}\n",
}


def failures(folder, changes):
    publish(folder, SUITE | changes)
    return {(each.test, each.variant): each for each in cmc(folder / "qaSpec").data.comparisons if not each.passed}


def test_every_variant_matches_the_square_law(tmp_path):
    publish(tmp_path, SUITE)
    done = run("cmc", tmp_path / "qaSpec", "-o", tmp_path / "out")
    assert done.returncode == 0 and "18 of 18" in done.stdout


def test_one_wrong_value_is_placed(tmp_path):
    wrong = SUITE["reference/dc.standard"].replace("2 3.75e-4", "2 3.7501e-4")
    (found,) = failures(tmp_path, {"reference/dc.standard": wrong}).values()
    assert (found.differing, found.worst) == (1, pytest.approx(1e-8 / 3.7501e-4, rel=1e-3))
    assert "I(d) at 27 °C, V(g) = 2.5 V, V(d) = 2 V" in found.worst_point


def test_flips_find_a_lopsided_device_and_an_unmirrored_one(tmp_path):
    assert ("ac", "Flip_N") in failures(tmp_path, {"parameters": "kp=1e-4 cgdo=1e-9"})
    assert ("dc", "noFlip_P") in failures(tmp_path, {"parameters": "kp=1e-4 vto=0.1"})


def test_what_cannot_be_compared_fails(tmp_path):
    short = failures(tmp_path, {"reference/dc.standard": "V(d) I(d) I(s)\n1 7.5e-5 -7.5e-5\n"})
    assert "1 rows" in short["dc", "standard"].problem
    assert "ignores the parameters kpp" in failures(tmp_path, {"parameters": "kpp=1"})["ac", "standard"].problem
    publish(tmp_path, SUITE)
    (tmp_path / "reference/ac.standard").unlink()
    assert "does not exist" in cmc(tmp_path).data.comparisons[6].problem


@needs_osdi
def test_a_verilog_a_suite_with_a_floating_pin(tmp_path):
    divider = "module half(a, b, c); inout a, b, c; electrical a, b, c; parameter real g = 1;\n"
    divider += "analog begin I(a, b) <+ g * V(a, b); I(b, c) <+ g * V(b, c); end endmodule\n"
    spec = "verilogaFile half.va\npins a b c\nscaleParameters m\ntest dc\nfloat b\nbiases V(c)=0\n"
    spec += "biasSweep V(a)=2,1,1\noutputs I(a) V(b)\nmodelParameters g=1m\n"
    files = {"qaSpec": spec, "half.va": f'`include "disciplines.vams"\n{divider}'}
    assert not failures(tmp_path, files | {"reference/dc.standard": "V(a) I(a) V(b)\n2 1e-3 1\n1 5e-4 0.5\n"})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("biasSweep", "biasSwep", "line 16: .*nearest are biassweep"),
        ("V(d)=1,2,1", "V(d)=1,2,0", "line 16: a test takes"),
        ("V(d)=1,2,1", "V(d)=1,2,1e-9", "over 100,000 points"),
        ("V(s)=0.5 ", "", "must either bias the pin s"),
        ("w=2u", "w=`ls`", "is not a number"),
        ("nmos level=1 ", "nmos;shell ls ", "cannot be used"),
        ("test dc", "test ../dc", "cannot name a test"),
        ("`endif", "", "line 1: this `ifdef has no `endif"),
        ("keyLetter m", "`include qaSpec", "includes itself"),
    ],
)
def test_faults_name_their_line(old, new, message, tmp_path):
    publish(tmp_path, SUITE | {"qaSpec": SUITE["qaSpec"].replace(old, new, 1)})
    with pytest.raises(InputError, match=message):
        read_spec(tmp_path / "qaSpec")


def test_the_rules_of_a_match():
    a = np.array([1e-14, 1.00000e-3, 1.00000e-3, 9.00000e-3, 1e-3, 1e-3])
    b = np.array([9e-14, 1.00001e-3, 1.00002e-3, 9.00002e-3, -1e-3, math.nan])
    assert matching(a, b, "dc").tolist() == [True, True, False, False, False, False]


@needs_shared
def test_bsim3_suites_differ_only_as_the_manual_explains():
    assert cmc(SHARED / "data/cmc_qa/bsim3/pmos").data.matches == 42
    suite = cmc(SHARED / "data/cmc_qa/bsim3/nmos").data
    assert (suite.matches, suite.differences) == (36, 6)
    for each in (each for each in suite.comparisons if not each.passed):
        assert each.variant == "standard" and not each.problem
        assert each.largest_gap < 1e-14 if each.kind == "dc" else each.worst < 1.9e-5
