import json
import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from support import ROOT, SHARED, needs_ngspice, needs_osdi, needs_shared, run

from mosverify import workflows
from mosverify.errors import InputError
from mosverify.qa.acceptance import circuits
from mosverify.qa.acceptance.monitor_sweeps import MonitorSweeps
from mosverify.qa.acceptance.specification import read_specification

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


RANDOM = """
.param draw=agauss(0,1,1) gain_draw=agauss(0,1,1)
.param die={draw}
.param gain={gain_draw}
.model nch nmos level=1 vto={0.8+0.008*die} kp={1e-4*(1+0.05*gain)} gamma=0.5 phi=0.7 lambda=1e-3
.model pch pmos level=1 vto={-0.9-0.004*die} kp=5e-5 gamma=0.6 phi=0.7 lambda=1e-3
"""


def test_sigma_and_yield_are_those_of_the_normal_distribution(spec, tmp_path, monkeypatch):
    spec.with_name("process.lib").write_text(RANDOM)
    monkeypatch.setattr(circuits, "_INPUT_STEPS", 400)  # for speed; with fewer, the step would add to the sigma
    head = spec.read_text().partition("[n]")[0]
    spec.write_text(head + "[n]\nvth_large = { max = 0.808 }\n[p]\nvth_large = { max = -0.896 }\n")
    workflows.accept(spec, tmp_path, samples=300, min_yield=90)
    result = json.loads((tmp_path / "result.json").read_text())
    found = {f"{figure['group']}.{figure['name']}": figure for figure in result["figures"]}
    assert not result["passed"] and "under the least yield of 90 %" in result["verdict"]
    # The inverter of ratio 2 switches at the middle, less half the thresholds' difference and 3.3 V / 8 of the gain.
    expected = {
        "n.vth_short": 0.008,
        "p.vth_large": 0.004,
        "n.k_prime": 2.5,
        "circuit.vinv_2": math.hypot(0.002, 0.0206),
    }
    assert {name: found[name]["sigma"] for name in expected} == pytest.approx(expected, rel=0.13)  # 3 standard errors
    for interval, truth in ((found["n.vth_large"]["yield_percent"], 84.13), (result["yield_percent"], 68.27)):
        assert interval["value"] == pytest.approx(truth, abs=8)  # n and p share one draw: apart, they would give 71
    samples = np.genfromtxt(tmp_path / "samples.csv", delimiter=",", names=True)
    assert samples["pvth_large"] + 0.9 == pytest.approx((0.8 - samples["nvth_large"]) / 2, abs=1e-5)
    assert result["yield_percent"]["value"] == pytest.approx(100 * np.mean(abs(samples["nvth_large"] - 0.8) < 0.008))


def test_the_same_seed_gives_the_same_samples_on_a_dask_cluster_and_the_ring_has_a_sigma(spec):
    distributed = pytest.importorskip("distributed")
    spec.with_name("process.lib").write_text(RANDOM)
    spec.write_text(spec.read_text() + "ring_frequency = { min = 1 }\n")
    said = []
    here = workflows.accept(spec, samples=20, progress=lambda *news: said.append(news)).data.figures
    with distributed.LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as cluster:
        there = workflows.accept(spec, samples=20, scheduler=cluster.scheduler_address).data.figures
    assert all(np.array_equal(a.samples, b.samples) for a, b in zip(here, there, strict=True))
    assert ("Monte Carlo of the ring", 20, 20) in said
    found = {figure.name: figure.samples for figure in here if figure.group != "p"}
    # Half of each period is the n device's, so half of its gain shows.
    assert np.polyfit(np.log(found["k_prime"]), np.log(found["ring_frequency"]), 1)[0] == pytest.approx(0.5, abs=0.1)
    assert workflows.accept(spec, samples=20, seed=2).data.figures[0].sigma != here[0].sigma


def test_windows_give_the_figures_of_whole_sweeps_even_when_they_miss_the_peak(tmp_path, monkeypatch):
    (tmp_path / "a.lib").write_text(".model nch nmos level=54 version=4.8 toxe=7e-9 vth0={agauss(0.6,0.05,1)}\n")
    spec, found = ring_spec(tmp_path, 3.3, 1e-6, 0.5e-6), []
    usual = MonitorSweeps.around_peaks
    for narrow in (lambda whole, _: whole, usual, lambda whole, found: usual(whole, [own[:1] for own in found])):
        monkeypatch.setattr(MonitorSweeps, "around_peaks", narrow)
        figures = workflows.accept(spec, file=tmp_path / "a.lib", n="nch", samples=20).data.figures
        found.append(np.array([figure.samples for figure in figures]))
    assert found[1] == pytest.approx(found[0], rel=1e-5) and found[2] == pytest.approx(found[0], rel=1e-5)
    assert [figure.mean for figure in figures if figure.name != "ioff"] == pytest.approx(
        [figure.value for figure in figures if figure.name != "ioff"], rel=0.06
    )


def test_monte_carlo_wires_a_device_by_its_own_pins(tmp_path):
    (tmp_path / "a.lib").write_text(RANDOM + ".subckt odd g d s b sub w=1u l=1u\nm1 d g s b nch w={w} l={l}\n.ends\n")
    spec = ring_spec(tmp_path, 5, 4e-6, 2e-6)
    plain, odd = (workflows.accept(spec, file=tmp_path / "a.lib", n=name, samples=20) for name in ("nch", "odd"))
    assert odd.data.figures[0].samples == pytest.approx(plain.data.figures[0].samples, rel=1e-9)


def test_the_command_gives_the_yield_of_one_device(tmp_path):
    (tmp_path / "a.lib").write_text(RANDOM)
    spec = ring_spec(tmp_path, 5, 4e-6, 2e-6)
    spec.write_text(spec.read_text() + "[n]\nvth_large = 0.8\n")
    given = "--lib", tmp_path / "a.lib", "--n", "nch", "--samples", 20, "--seed", 5, "--min-yield", 99
    done = run("accept", spec, *given, "-o", tmp_path)
    assert done.returncode == 0 and "100 % meet every limit (95 % interval 83.16" in " ".join(done.stdout.split())


@pytest.mark.parametrize(
    ("options", "message"),
    [({"samples": 50}, "Nothing in .* is random"), ({"samples": 3}, "from 20"), ({"min_yield": 9}, "with --samples")],
)
def test_a_monte_carlo_that_cannot_tell_anything_is_refused(spec, options, message):
    with pytest.raises(InputError, match=message):
        workflows.accept(spec, **options)
