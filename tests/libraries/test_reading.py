"""Reading SPICE libraries."""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import device, library, model, two_bins
from probing import current
from support import ROOT, SHARED, needs_ngspice, needs_shared, run

from mosverify.errors import InputError
from mosverify.simulators.library import load_corners, load_device
from mosverify.spice.device_list import libraries
from mosverify.spice.expressions import Values, number
from mosverify.spice.library import Library

SQUARE = ".model dut nmos level=1 vto=0.5 kp={gain}\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5u", 1.5e-6),
        ("2meg", 2e6),
        ("2m", 2e-3),
        ("10pf", 1e-11),
        ("-.5e-3k", -0.5),
        ("2mil", 50.8e-6),
        ("u1", None),
    ],
)
def test_numbers(text, value):
    assert number(text) == pytest.approx(value)


_sums = st.recursive(
    st.integers(1, 9).map(str),
    lambda inner: st.tuples(inner, st.sampled_from("+-*"), inner).map("".join) | inner.map("({})".format),
)


@given(_sums)
def test_expressions_bind_as_in_arithmetic(text):
    assert math.isclose(Values({}).get(f"'{text}'"), eval(text), abs_tol=1e-9)


def test_random_draws_become_their_centres():
    assert Values({}).get("agauss(2, gauss(1, 1, 1), 3) + aunif(max(1, 3), 1)") == 5


@needs_ngspice
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_library_as_people_write_it(encoding, tmp_path):
    (tmp_path / "sous dossier é").mkdir()
    (tmp_path / "sous dossier é" / "core.inc").write_text(
        ".SUBCKT dut D G S B\n.PARAM w=1 l=1 $ microns\nM1 d g s b core\n* between\n+ w='w' l='l'\n.ENDS\n"
        ".MODEL core NMOS ( LEVEL = 1\n+ VTO = 'base + agauss(0, 0.1, 1)' ; drawn\n+ KP = 100U )\n"
    )
    lines = [
        "* 1 µm process",
        ".LIB tt",
        ".option scale=1u",
        ".param base=0.5",
        '.inc "sous dossier é/core.inc"',
        ".ENDL",
    ]
    (tmp_path / "top.lib").write_bytes("\r\n".join(lines).encode(encoding))
    found = load_device(Library(tmp_path / "top.lib", "DUT", ["TT"]))
    assert (found.polarity, found.spice.unit) == ("n", 1e-6)
    assert current(found) == pytest.approx(1e-4)


def test_sections_that_define_the_device_are_corners_and_others_are_shared(tmp_path):
    text = "".join(f".lib {name}\n{SQUARE}.endl\n" for name in ("tt", "ss")) + ".lib common\n.param gain=1e-4\n.endl\n"
    found = load_corners(library(tmp_path, text, ["tt", "common", "ss"]))
    assert [corner.section for corner in found] == ["tt", "ss"]
    assert all("gain=1e-4" in corner.spice.definitions for corner in found)


def test_bins_by_number_and_by_condition(tmp_path):
    numbered = load_device(library(tmp_path, two_bins()))
    assert [(each.name, each.l) for each in numbered.bins] == [("core.1", (0.5e-6, 2e-6)), ("core.2", (2e-6, 10e-6))]
    chooser = ".subckt dut d g s b w=1u l=1u\n.if (l < 3u)\nm1 d g s b a w=w l=l\n"
    chooser += ".else\nm1 d g s b b w=w l=l\n.endif\n.ends\n"
    chosen = load_device(library(tmp_path, chooser + model("a") + model("b")))
    assert (chosen.bin_at(2e-6, 2.9e-6), chosen.bin_at(2e-6, 3.1e-6)) == ("a", "b")
    assert chosen.covers(1e-3, 1e-3) and not numbered.covers(2e-6, 11e-6) and numbered.covers(2e-6, 10.0005e-6)


@needs_ngspice
def test_commands_in_a_library_are_never_run(tmp_path):
    mark = tmp_path / "ran"
    commands = f".control\nshell touch {mark}\n.endc\n*# shell touch {mark}\n"
    assert current(load_device(library(tmp_path, f"{commands}.param gain=1e-4\n{SQUARE}"))) == pytest.approx(1e-4)
    assert not mark.exists()


@pytest.mark.parametrize("name", ["dut\n.control", "dut; shell ls", "dut `ls`"])
def test_a_device_name_cannot_add_a_line(name, tmp_path):
    with pytest.raises(InputError, match="not a known device"):
        load_device(Library(library(tmp_path, device()).file, name))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('.include "models.lib"', "line 1: models.lib includes itself"),
        (".include absent.lib", 'line 1: the included file "absent.lib"'),
        (".lib tt\n.param a=1", "line 1: this section has no .endl"),
        (".subckt dut d g s b w=1 l=1\nm1 d g s b core", "line 1: this .subckt is never closed"),
        (device(models="*"), 'line 2: the model "core" is not defined'),
        (SQUARE, 'line 1: the parameter "gain" is not defined'),
        (".model dut nmos level=1 vto=0,5", '"0,5" is not a number'),
        (".model dut nmos level=1 vto=", "vto has no value"),
        (".model dut nmos level=1\nvto=0.5", 'line 2: "vto=0.5" is not a SPICE statement'),
        (".model dut nmos level=1 vto={" + "(" * 101 + "1" + ")" * 101 + "}", "nested over the limit of 100"),
        (".subckt dut d g s b w=1 l=1\nx1 d g s b dut\n.ends", "calls itself"),
        (".subckt dut d s w=1 l=1\n.ends", "has 2 pins"),
    ],
)
def test_faults_name_their_place(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_device(library(tmp_path, text))


def test_include_depth_has_a_limit(tmp_path):
    for i in range(40):
        (tmp_path / f"{i}.lib").write_text(f".include {i + 1}.lib")
    (tmp_path / "40.lib").write_text(device())
    assert load_device(Library(tmp_path / "10.lib", "dut")).polarity == "n"
    with pytest.raises(InputError, match="over the limit of 32 deep"):
        load_device(Library(tmp_path / "0.lib", "dut"))


def test_stored_list_opens():
    stored = ROOT / "tests" / "stored"
    assert libraries(stored / "libraries_1.toml") == [Library(stored / "snapshot_1.lib", "dut", ["tt", "ss"], vdd=1.2)]


@needs_shared
def test_foundry_devices_are_described():
    sky = Library(SHARED / "data/libraries/sky130/sky130.lib", "sky130_fd_pr__pfet_g5v0d10v5", ["ss"], compat="hspice")
    found = load_device(sky)
    assert (found.polarity, found.vdd, len(found.bins), found.l[0]) == ("p", 5.0, 88, 0.5e-6)


@needs_shared
def test_missing_compiled_models_give_one_message(tmp_path):
    file = SHARED / "data/libraries/ihp_sg13g2/cornerMOSlv.lib"
    done = run("check", file, "--device", "sg13_lv_nmos", "--section", "mos_tt", "-o", tmp_path / "out")
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    assert all(word in done.stderr for word in (" psp103va", "pspnqs103va", "--osdi"))
    assert not (tmp_path / "out").exists()


def test_a_corner_that_only_overrides_another_is_not_merged_into_it(tmp_path):
    text = ".lib tt\n.param dv=0\n.model dut nmos vto={0.7+dv}\n.endl\n.lib ss\n.param dv=0.1\n.endl\n"
    with pytest.raises(InputError, match="only tt defines dut"):
        load_corners(library(tmp_path, text, ["tt", "ss"]))


def test_a_card_without_sizes_is_tested_down_to_the_length_of_its_oxide(tmp_path):
    card = library(tmp_path, ".model dut nmos level=54 toxe=4n\n")
    assert (load_device(card).w, load_device(card).l) == ((0.8e-6, 20e-6), (0.2e-6, 20e-6))
    assert load_device(replace(card, least_size=(0.3e-6, 0.18e-6))).l == (0.18e-6, 20e-6)
    assert load_device(library(tmp_path, ".model dut nmos level=54 toxe=4n lint=0.1u\n")).l[0] == 0.36e-6
    wrapper = ".subckt dut d g s b w=5u l=1.5u\nm1 d g s b n w=w l='l-1u'\n.model n nmos level=54 toxe=4n\n.ends\n"
    assert load_device(library(tmp_path, wrapper)).l[0] == 1.2e-6


@needs_ngspice
@pytest.mark.parametrize(
    ("pins", "bulk"), [("g d s b", "b"), ("d g s", "s"), ("1 2 3 b sub", "b"), ("d g s b dt", "b")]
)
def test_other_pins_are_wired(pins, bulk, tmp_path):
    nodes = "1 2 3" if "1" in pins else "d g s"
    text = f".subckt dut {pins} w=1u l=1u\nm1 {nodes} {bulk} n w=w l=l\n.model n nmos vto=0.5 kp=1e-4\n.ends\n"
    assert current(load_device(library(tmp_path, text))) == pytest.approx(1e-4)


@needs_ngspice
def test_hash_comments_and_dollars_in_names(tmp_path):
    text = (
        "# a comment\n.subckt n$1 d g s b w=1u l=1u $ a comment\nm$1 d g net$2 b c$3 w=w l=l\nv$1 net$2 s 0\n.ends\n"
        ".model c$3 nmos level=1\n# between\n+ vto=0.5$comment kp=1\n+ kp=1e-4 $comment\n"
    )
    assert current(load_device(replace(library(tmp_path, text), device="N$1"))) == pytest.approx(1e-4)


def test_a_fault_is_named_at_its_own_line_of_a_long_statement(tmp_path):
    with pytest.raises(InputError, match='line 4: the parameter "gain"'):
        load_device(library(tmp_path, ".model dut nmos level=1\n+ vto=0.5\n* gain\n+ kp={gain}\n"))


@pytest.mark.parametrize(
    ("name", "oxide", "supply"),
    [("n_1v8", "4n", 1.8), ("n_6p0", "15n", 6), ("n_g5v0d16v0", "11n", 5), ("n_20v0", "11n", 5), ("n_20v0", "50n", 20)],
)
def test_a_supply_in_the_name_must_suit_the_oxide(name, oxide, supply, tmp_path):
    file = library(tmp_path, f".model {name} nmos level=54 toxe={oxide}\n").file
    assert load_device(Library(file, name)).vdd == supply


def test_a_guard_on_sizes_makes_no_bins(tmp_path):
    assert not load_device(library(tmp_path, device(extra=".if (w > 50u)\nd1 d s stop\n.endif"))).bins
