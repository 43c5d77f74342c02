import json
import math
import re
import shutil
import subprocess

import pytest
from support import ROOT, SHARED, needs_ngspice, needs_osdi, needs_shared, run

from mosverify import workflows
from mosverify.errors import InputError
from mosverify.qa.specification import read_specification

pytestmark = needs_ngspice
PROCESS = """
.model nch nmos level=1 vto=0.8 kp=1e-4 gamma=0.5 phi=0.7 lambda=1e-3
.model pch pmos level=1 vto=-0.9 kp=5e-5 gamma=0.6 phi=0.7 lambda=1e-3
"""


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "process.lib").write_text(PROCESS)
    return shutil.copy(ROOT / "tests" / "stored" / "acceptance_1.toml", tmp_path / "spec.toml")


def values(result):
    return {f"{figure.group}.{figure.name}": figure.value for figure in result.data.figures}


def test_the_figures_of_a_square_law_process_are_those_of_hand_calculation(spec):
    result = workflows.accept(spec)
    root = math.sqrt(0.5)
    expected = {
        "n.vth_minimum": 0.8, "p.vth_short": -0.9, "n.gamma": 0.5, "p.gamma": 0.6, "n.k_prime": 50, "p.k_prime": -25,
        "n.idss": 50 / 2 * 4.2**2 * 1.005, "n.mobility": 1e-4 / (3.453e-11 / 20e-9) * 1e4,
        "circuit.vinv_1": (0.8 + root * 4.1) / (1 + root), "circuit.vinv_2": 2.45,
        "circuit.vol": 4.2 - math.sqrt(4.2**2 - 1), "circuit.voh": 5 - 4.1 + math.sqrt(4.1**2 - 1),
    }  # fmt: skip
    assert result.passed
    assert {name: values(result)[name] for name in expected} == pytest.approx(expected, rel=2e-3)
    assert 25 < values(result)["circuit.ring_power"] < 30  # C Vdd², and a little short-circuit current


def test_inspect_takes_the_same_figures_from_curves(spec):
    library = workflows.Library(spec.with_name("process.lib"), "pch", vdd=5)
    curves = workflows.Simulated(library, [(4e-6, 2e-6), (20e-6, 2e-6), (50e-6, 50e-6)])
    measured = workflows.inspect(curves, tox=20e-9).data.acceptance["p-channel"]
    simulated = {name[2:]: x for name, x in values(workflows.accept(spec)).items() if name.startswith("p.")}
    assert measured == pytest.approx(simulated, rel=1e-3)


def test_a_miss_or_a_ring_that_cannot_run_exits_with_1(spec, tmp_path):
    text = spec.read_text().replace("vth_large = 0.8", "vth_large = 0.81").replace("load = 1e-12", "")
    spec.write_text(text + "ring_frequency = { min = 1 }\n")
    done = run("accept", spec, "-o", tmp_path)
    assert done.returncode == 1 and "Missed: n.vth_large, circuit.ring_frequency." in done.stdout
    assert json.loads((tmp_path / "result.json").read_text())["passed"] is False


def test_an_ignored_parameter_fails(spec):
    spec.with_name("process.lib").write_text(PROCESS.replace("level=1", "level=1 vtoo=1", 1))
    result = workflows.accept(spec)
    assert not result.passed and result.data.ignored == ["vtoo"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vinv_2 =", "vinv2 =", "not a known figure"),
        ("stages = 5", "stages = 6", "odd number"),
        ("min = -0.91", "min = -0.8", "min <= target <= max"),
        ('p = "pch"', "", "no p-channel device"),
        ('p = "pch"', 'p = "nch"', "given as the p-channel"),
        ("format = 1", "format = 2", "Upgrade"),
    ],
)
def test_a_faulty_file_is_refused(spec, old, new, message):
    spec.write_text(spec.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        workflows.accept(spec)


def test_the_bundled_targets_read():
    found = [read_specification(file) for file in sorted((ROOT / "reference_data" / "acceptance").iterdir())]
    assert [each.n["idss"].target for each in found] == [571, 446]


def ring_spec(folder, vdd, w, l, stages=31):
    (folder / "s.toml").write_text(
        f"format = 1\nvdd = {vdd}\n[sizes]\nminimum = [{w}, {l}]\nshort = [10e-6, {l}]\nlarge = [10e-6, 10e-6]\n"
        f"[ring]\nstages = {stages}\n"
    )
    return folder / "s.toml"


@needs_shared
def test_the_ring_of_a_foundry_library_runs_as_in_a_deck_written_by_hand(tmp_path):
    folder = SHARED / "data" / "libraries" / "gf180mcu"
    result = workflows.accept(
        ring_spec(tmp_path, 3.3, 1e-6, 0.28e-6), file=folder / "sm141064.ngspice", sections=["typical"],
        includes=[folder / "design.ngspice"], n="nmos_3p3", p="pmos_3p3",
    )  # fmt: skip
    stages = "".join(f"x{i} a{i} a{(i + 1) % 31} top inverter\n" for i in range(31))
    (tmp_path / "ring.cir").write_text(
        f'ring\n.include "{folder}/design.ngspice"\n.param sw_stat_global=0 sw_stat_mismatch=0\n'
        f'.lib "{folder}/sm141064.ngspice" typical\nv1 top 0 3.3\n.subckt inverter i o top\n'
        f"x1 o i 0 0 nmos_3p3 w=1u l=0.28u\nx2 o i top top pmos_3p3 w=2u l=0.28u\n.ends\n{stages}.ic v(a0)=0\n"
        ".tran 2p 9n\n.meas tran period trig v(a9) val=1.65 rise=2 targ v(a9) val=1.65 rise=3\n"
        ".control\nset num_threads=1\n.endc\n.end\n"
    )
    text = subprocess.run(
        ["ngspice", "-b", "ring.cir"], cwd=tmp_path, capture_output=True, text=True, timeout=200
    ).stdout
    period = float(re.search(r"period\s*=\s*(\S+)", text)[1])
    assert values(result)["circuit.ring_frequency"] == pytest.approx(1e-6 / period, rel=0.01)


@needs_osdi
@pytest.mark.parametrize("model", ["mm9", "psp"])
def test_a_ring_of_our_own_cards_oscillates_at_a_speed_that_follows_its_length(tmp_path, model):
    for polarity in "np":
        card = {"format": 1, "name": f"{polarity}ch", "model": model, "polarity": polarity, "parameters": {}}
        (tmp_path / f"{polarity}.json").write_text(json.dumps(card))
        workflows.render(tmp_path / f"{polarity}.json", tmp_path)
    library = {"file": tmp_path / "nch.lib", "includes": [tmp_path / "pch.lib"], "n": "nch", "p": "pch"}
    short, long = (values(workflows.accept(ring_spec(tmp_path, 2.5, 4e-6, 2e-6, n), **library)) for n in (7, 11))
    assert short["circuit.ring_frequency"] / long["circuit.ring_frequency"] == pytest.approx(11 / 7, rel=0.02)
