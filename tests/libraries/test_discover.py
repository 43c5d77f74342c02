"""`discover` on made-up trees that are laid out as the open PDKs are."""

import json
import tomllib

import pytest
from planted import model
from probing import findings
from support import SHARED, needs_ngspice, needs_osdi, needs_shared, run

from mosverify.errors import InputError
from mosverify.files import publish
from mosverify.qa.discovery.inventory import choose_sections
from mosverify.spice.device_list import libraries
from mosverify.workflows import Library, check, discover, regress, snapshot

pytestmark = needs_ngspice


def wrapper(name, core, pins="d g s b", nodes=None, more=""):
    return f".subckt {name} {pins} w=1u l=1u\nm1 {nodes or pins} {core} w=w l=l {more}\n.ends\n"


BESIDE = (
    wrapper("moscap", "ncore", "g b", "b g b b")
    + wrapper("varactor", "ncore", "g1 w g2 bn", "w g1 w bn")
    + wrapper("esd_nfet", "ncore")
    + wrapper("clamp", "ncore", "pad vdd vss", "pad vss vss vss")
    + ".subckt inverter y a vss vdd\nm1 y a vss vss ncore w=1u l=1u\nm2 y a vdd vdd pcore w=2u l=1u\n.ends\n"
    + ".subckt resistor 1 2 3 w=1u l=1u\nr1 1 2 {l/w}\nthis line is broken=1\n.ends\n.model junction d\n"
)
CORES = model("ncore", vth0="{0.35+dv}") + model("pcore", "pmos", vth0="{-0.35-dv}")
MISMATCH = "delvto={switch*agauss(0, 3e-9/sqrt(w*l), 1)}"


def sectioned(text, **shifts):
    return "".join(
        f".lib {name}\n.param dv={dv} switch={int('mm' in name)}\n{text}\n.endl\n" for name, dv in shifts.items()
    )


def entries(out):
    return {each["devices"][0]: each for each in tomllib.loads((out / "devices.toml").read_text())["libraries"]}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_sections_that_are_chosen():
    sky = ["tt", "sf", "ff", "ss", "fs", "ll", "hh", "ss_ll", "tt_mm", "ss_mm", "ll_mm", "mc"]
    assert choose_sections(sky) == (["tt", "sf", "ff", "ss", "fs"], ["tt_mm", "mc"])
    assert choose_sections(["a", "b", "statistical"]) == (["a", "b"], ["statistical"])


def test_a_pdk_with_two_libraries_test_benches_and_other_tools(tmp_path):
    fets = wrapper("nfet_01v2", "ncore", more=MISMATCH) + wrapper("pfet_01v2", "pcore") + BESIDE + CORES
    top = sectioned('.include "../../libs.ref/spice/fets.spice"', tt=0, ss=0.03, ff=-0.03, ll=0, tt_mm=0, ss_mm=0.03)
    publish(
        pdk := tmp_path / "pdk é",
        {
            "libs.tech/ngspice/top.lib.spice": top,
            "libs.tech/ngspice/spinit": "* start-up\nset ngbehavior=hsa\n",
            "libs.tech/ngspice/bench.spice": "a bench\n.lib top.lib.spice tt\nv1 1 0 1\n.op\n.end\n",
            "libs.tech/combined/top.lib.spice": sectioned(wrapper("nfet_01v2", "ncore") + model("ncore"), tt=0),
            "libs.tech/xyce/top.lib": sectioned(model("only_in_xyce"), tt=0),
            "libs.tech/models.scs": "simulator lang=spectre\nmodel n1 bsim4\n",
            "libs.ref/spice/fets.spice": fets,
            "libs.ref/spice/fets__leak.spice": fets,
            "libs.ref/spice/part.spice": wrapper("half", "absent") + model("unused"),
            "libs.ref/lib/cells.lib": "library (cells) {\n.model n nmos\n}\n",
            "extra/power.mod": ".model power vdmos pchan vto=-3 kp=10\n",
        },
    )
    before, result = contents(pdk), discover(pdk, tmp_path / "out")
    facts = {each.device: (each.polarity, each.vdd, each.problem) for each in result.data.devices}
    assert facts == {
        "nfet_01v2": ("n", 1.2, ""),
        "pfet_01v2": ("p", 1.2, ""),
        "esd_nfet": ("n", 1.2, ""),
        "nfet_01v2 [libs.tech/combined/top.lib.spice]": ("n", 1.2, ""),
        "power": ("p", 10, ""),
        "unused": ("n", 1.2, ""),
    }
    assert {"moscap", "varactor", "clamp", "inverter", "libs.tech/models.scs"} <= result.data.passed_over.keys()
    listed = entries(tmp_path / "out")["pfet_01v2"]
    assert (listed["sections"], listed["compat"]) == (["tt", "ss", "ff", "tt_mm"], "hspice")
    assert "vdd = 10.0  # A GUESS by the threshold" in (tmp_path / "out" / "devices.toml").read_text()
    assert [each.label for each in libraries(tmp_path / "out" / "devices.toml")] == list(facts)
    assert contents(pdk) == before


def test_what_a_device_needs_is_found_and_one_that_cannot_run_stops_no_other(tmp_path):
    devices = (
        wrapper("good", "ncore", more="delvto={skew}")
        + wrapper("bad", "ncore", more="colour=1")
        + model("ncore", vth0="{0.35+dv}")
    )
    files = {
        "models.ngspice": sectioned("", typical=0, ss=0.03) + f".lib fets\n{devices}.endl\n",
        "design.ngspice": ".param skew=0\n",
    }
    publish(tmp_path / "pdk", files | {"limits.toml": "format = 1\ntemperatures = [27]"})
    done = run("discover", tmp_path / "pdk", "-o", tmp_path / "out")
    assert done.returncode == 0 and "1 of 2 MOSFETs" in done.stdout
    good, listing = entries(tmp_path / "out")["good"], tmp_path / "out" / "devices.toml"
    assert good["sections"] == ["fets", "typical", "ss"] and good["includes"][0].endswith("design.ngspice")

    assert run("check", listing, "--limits", tmp_path / "pdk/limits.toml", "-o", tmp_path / "qa").returncode == 1
    result = json.loads((tmp_path / "qa" / "result.json").read_text())
    assert [(f["device"], f["rule"]) for f in result["findings"] if f["severity"] == "error"] == [("bad", "not-run")]
    assert "models.ngspice, line 14" in result["unchecked"][0]["reason"]
    assert [(each["device"], each["section"]) for each in result["coverage"]] == [("good", "typical"), ("good", "ss")]

    assert not snapshot(listing, tmp_path / "b.json").passed
    drifts = regress(listing, tmp_path / "b.json").data.devices
    assert [(each.device, each.passed) for each in drifts] == [("good", True), ("good", True), *[("bad", False)] * 2]


MODULE = """`include "disciplines.vams"
module {name}(d, g, s, b);
`include "body.include"
endmodule
"""
BODY = """inout d, g, s, b;
electrical d, g, s, b;
(* type = "instance" *) parameter real W = 1u;
(* type = "instance" *) parameter real L = 1u;
parameter integer TYPE = 1;
`ifdef __NGSPICE__
analog I(d, s) <+ 1e-5 * W / L * ln(1 + exp((TYPE * V(g, s) - 0.4) / 0.1)) * tanh(V(d, s));
`endif
"""


@needs_osdi
def test_verilog_a_sources_are_compiled_into_the_output(tmp_path):
    branches = ".include parm.lib\n.if (rfmode == 0)\nn1 d g s b plain w=w l=l\n.else\nn1 d g s b rf w=w l=l\n.endif\n"
    parameters = "* Valid range for model:  L = (0.13 - 10)um\n*   W = (0.15 - 5)um\n"
    parameters += ".model plain coreva type=-1\n.model rf nqsva type=-1\n"
    publish(
        tmp_path / "pdk" / "libs.tech",
        {
            "ngspice/models/corners.lib": sectioned(".include mod.lib", mos_tt=0),
            "ngspice/models/mod.lib": f".subckt lv_pmos d g s b w=1u l=1u rfmode=0\n{branches}.ends\n",
            "ngspice/models/parm.lib": parameters,
            "verilog-a/core/core.va": MODULE.format(name="COREVA"),
            "verilog-a/core/core_nqs.va": MODULE.format(name="NQSVA"),
            "verilog-a/core/unused.va": "module unused; this does not compile",
            "verilog-a/core/body.include": BODY,
        },
    )
    before = contents(tmp_path / "pdk")
    (found,) = discover(tmp_path / "pdk", tmp_path / "out").data.devices
    assert (found.problem, found.polarity, found.w, found.l) == ("", "p", (0.15e-6, 5e-6), (0.13e-6, 10e-6))
    assert entries(tmp_path / "out")["lv_pmos"]["osdi"] == ["osdi/coreva.osdi", "osdi/nqsva.osdi"]
    rules = {each.rule for each in check(tmp_path / "out" / "devices.toml").data.findings}
    assert not rules & {"convergence", "switching", "switch"} and contents(tmp_path / "pdk") == before


def test_an_edited_list_is_kept_and_a_folder_without_mosfets_is_refused(tmp_path):
    publish(tmp_path, {"pdk/n.lib": model("nch"), "empty/d.lib": ".model junction d\n", "out/devices.toml": "# mine"})
    discover(tmp_path / "pdk", tmp_path / "out")
    discover(tmp_path / "pdk", tmp_path / "out")
    assert [path.read_text() for path in (tmp_path / "out").glob("devices.toml.*")] == ["# mine"]
    with pytest.raises(InputError, match="holds no SPICE library with a MOSFET"):
        discover(tmp_path / "empty", tmp_path / "out")


def test_wildcards_exclusions_and_a_device_that_has_gone(tmp_path):
    text = 'format = 1\n[[libraries]]\nfile = "m.lib"\ndevices = ["n*"]\nexclude = ["*_old"]\nsections = ["mos_*"]\n'
    models = model("n1") + model("n2") + model("n_old") + model("p1", "pmos")
    publish(tmp_path, {"list.toml": text, "m.lib": sectioned(models, mos_tt=0) + ".lib res\n.endl\n"})
    assert libraries(tmp_path / "list.toml") == [Library(tmp_path / "m.lib", name, ["mos_tt"]) for name in ("n1", "n2")]
    snapshot(tmp_path / "list.toml", tmp_path / "b.json")
    publish(tmp_path, {"m.lib": sectioned(model("n1"), mos_tt=0)})
    drifts = regress(tmp_path / "list.toml", tmp_path / "b.json").data.devices
    assert [(each.device, each.problems) for each in drifts] == [
        ("n1", ()),
        ("n2", ("It is no longer in the library.",)),
    ]


@needs_shared
def test_the_open_pdks(tmp_path):
    ihp = discover(SHARED / "data/libraries/ihp_sg13g2", tmp_path / "ihp")
    assert not ihp.passed and [each.device for each in ihp.data.devices] == ["sg13_lv_nmos", "sg13_lv_pmos"]
    for each in ihp.data.devices:
        assert "psp103va" in each.problem and "pspnqs103va" in each.problem and (each.vdd, each.l[0]) == (1.2, 0.13e-6)
    gf180 = discover(SHARED / "data/libraries/gf180mcu", tmp_path / "gf180").data.devices
    assert [each.problem for each in gf180] == [""] * 9  # as many as the library's header lists
    assert {each.sections for each in gf180} == {("typical", "ff", "ss", "fs", "sf", "statistical")}


def test_a_bad_line_in_another_device_s_file_is_only_a_warning(tmp_path):
    (tmp_path / "other.lib").write_text(f'{model("other")}include "more.lib"\n')
    assert "other.lib, line 2" in findings(tmp_path, f".include other.lib\n{model('dut')}")["unreadable-line"].message
    with pytest.raises(InputError, match=r"line 2: .* is not a SPICE statement"):
        check(Library(tmp_path / "other.lib", "other"))


CONTINUOUS = """.options parser scale=1.0u
.param
+ sw_vth = {0.01*corner} + process*AGAUSS(0,1.0,1) ; a comment
.subckt  fd__nfet_01v2  d g s b  mult=1
.param  l = 1 w = 1 nf = 1 ad = 0 as = 0 pd = 0 ps = 0
+ swx_vth = {sw_vth + 3e-3*mismatch*AGAUSS(0,1.0,1)/sqrt(l*w*mult)}
Mfet d g s b core l = {l} w = {w} nf = {nf} ad = {ad} as = {as} pd = {pd} ps = {ps} delvto = {swx_vth*1}
"""


def test_continuous_models_with_switches_for_their_draws(tmp_path):
    settings = {"tt": (0, 0, 0), "ss": (3, 0, 0), "tt_mm": (0, 0, 1)}
    top = "".join(
        ".lib {}\n.param corner={} process={} mismatch={}\n.include continuous/fet.spice\n.endl\n".format(name, *values)
        for name, values in settings.items()
    )
    publish(tmp_path, {"pdk/top.lib.spice": top, "pdk/continuous/fet.spice": f"{CONTINUOUS}{model('core')}.ends\n"})
    assert discover(tmp_path / "pdk", tmp_path / "out").passed
    result = check(tmp_path / "out" / "devices.toml")
    assert {f.rule for f in result.data.findings if f.severity != "note"} == {"mult-parameter", "sigma-multiplier"}
    assert result.passed and "sigma-area" not in result.data.not_run
