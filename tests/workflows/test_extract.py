import contextlib
import json
import re
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest
import synthetic
from support import ROOT, needs_ngspice, needs_osdi, run

from mosverify import workflows
from mosverify.cards import render
from mosverify.catalog import load_card
from mosverify.data.readers.load import load
from mosverify.errors import InputError
from mosverify.transistor import Points
from mosverify.verify.score import score, summarise

pytestmark = needs_ngspice
QUICK = ["--model", "level1", "--name", "x"]


@pytest.fixture(scope="module")
def wafer(tmp_path_factory):
    return synthetic.save(tmp_path_factory.mktemp("wafer"), synthetic.devices(synthetic.mm9(), synthetic.SIZES[:5]))


@needs_osdi
def test_the_demo_writes_every_file_and_says_that_its_data_is_simulated(demo):
    names = {"nch.json", "nch.lib", "nch.va", "nch.osdi", "nch_portable.lib", "nch_tb.cir", "report.html"}
    assert names <= {file.name for file in demo.iterdir()}
    result = json.loads((demo / "result.json").read_text())
    (card,) = result["cards"]
    assert result["passed"] is True and card["errors"]["mean"]["id"] < 4
    assert [s["reason"][:4] for s in card["screening"]["specimens"] if not s["kept"]] == ["dead"]
    page = (demo / "report.html").read_text()
    assert "on simulated data" in page and not re.search("http(?!-equiv)", re.sub("(?s)<script.*?</script>", "", page))
    assert not re.search(
        "<script[^>]* src=", page
    )  # Bokeh's own text holds addresses; the browser tests watch requests
    assert str(ROOT) not in (demo / "nch.json").read_text()


def test_the_test_bench_runs_as_it_is_and_gives_the_models_current(demo):
    done = subprocess.run(["ngspice", "-b", "nch_tb.cir"], cwd=demo, capture_output=True, text=True, timeout=60)
    last = [line.split() for line in done.stdout.splitlines() if line[:1].isdigit() and "\t" in line][-1]
    expected = load_card(demo / "nch.json").currents(Points.of(w=10e-6, l=0.35e-6, vd=3.3, vg=3.3))[0, 0]
    assert done.returncode == 0 and float(last[-1]) == pytest.approx(expected, rel=1e-3)


def test_the_same_inputs_give_the_same_card_also_from_two_runs_at_once(wafer, tmp_path):
    command = [sys.executable, "-m", "mosverify", "extract", wafer, *QUICK, "-o"]
    runs = [subprocess.Popen([*command, tmp_path / name], stdout=subprocess.DEVNULL) for name in "ab"]
    assert [each.wait(120) for each in runs] == [0, 0]
    assert (tmp_path / "a" / "x.json").read_text() == (tmp_path / "b" / "x.json").read_text()


@pytest.mark.parametrize("model", ["level1", "mm7"])
def test_a_binned_card_fits_better_verifies_and_reads_back(wafer, tmp_path, model):
    whole = synthetic.fit(load([wafer]).devices, model)
    result = workflows.extract(wafer, tmp_path, model=model, name="x", tox=7.5e-9, bin_l=[1.5e-6])
    card = load_card(tmp_path / "x.json")
    assert result.passed and len(card.bins) == 2 and card.values == whole.card.values
    assert sum("At the bin edge L = 1.5 µm" in note for note in result.data.cards[0].notes) == 1
    assert "x_bin1.osdi" not in (tmp_path / "x.lib").read_text()
    on_edge = Points.of(w=10e-6, l=[1.4999e-6, 1.5e-6], vd=1, vg=2)
    assert card.currents(on_edge)[:, 0].tolist() == [p.currents(on_edge)[i, 0] for i, p in enumerate(card.pieces())]
    scores = workflows.compare(wafer, library=workflows.Library(tmp_path / "x.lib", "x")).data.mean
    assert scores["id"] == pytest.approx(result.data.cards[0].errors.mean["id"], rel=1e-4)
    assert scores["id"] < summarise(score(whole.card, [s.sweeps for s in whole.job.screening.kept])).mean["id"]


def test_an_empty_bin_is_refused(wafer):
    with pytest.raises(InputError, match="No usable device lies in the bin L >= 20 µm"):
        workflows.extract(wafer, model="level1", name="x", bin_l=[20e-6])


def test_both_polarities_and_each_die_get_a_card(tmp_path):
    for polarity, x in (("n", 0), ("n", -1), ("p", 0)):
        card = synthetic.mm9(polarity, VTOR=0.7 - 0.1 * x)
        found = synthetic.devices(card, [(10, 10), (10, 5)])
        synthetic.save(tmp_path / polarity, [replace(d, die=(x, 0), name=polarity + d.name) for d in found])
    result = workflows.extract(tmp_path, model="level1", name="x", each_die=True)
    vto = {card.name: card.fit.card.values["VTO"] for card in result.data.cards}
    assert set(vto) == {"x_n", "x_p", "x_n_die_0_0", "x_n_die_m1_0", "x_p_die_0_0"} and vto["x_p"] < 0
    assert vto["x_n_die_m1_0"] - vto["x_n_die_0_0"] == pytest.approx(0.1, abs=0.03)
    assert "x_n-wafer" in result.figure_names and result.figure("x_n-wafer").axes


@pytest.mark.parametrize("file", ["nch.json", "nch.lib"])
def test_a_card_of_either_kind_starts_a_fit(demo, tmp_path, file):
    (tmp_path / "r.toml").write_text(
        'format = 1\ntitle = "t"\n[[stage]]\ntitle = "s"\n[[stage.step]]\ntitle = "a"\n'
        'targets = { id = 1 }\nparameters = ["VTOR"]\n'
    )
    before = load_card(demo / "nch.json").values
    result = workflows.extract(
        demo / "data", model="mm9", name="x", start=demo / file, recipe=tmp_path / "r.toml", die="1,0"
    )
    after = result.data.cards[0].fit.card.values
    defaults = {name: p.default for name, p in load_card(demo / "nch.json").model.parameters.items()}
    assert {**defaults, **after, "VTOR": 0} == {**defaults, **before, "VTOR": 0}
    assert after["VTOR"] - before["VTOR"] == pytest.approx(0.013, abs=0.006)  # that die's threshold is 11 mV up


def test_a_library_device_is_a_source_of_data(tmp_path):
    (tmp_path / "a.lib").write_text(".model q pmos level=1 vto=-0.8 kp=4e-5 gamma=0.4 phi=0.7 lambda=0.03\n")
    done = run("extract", "--lib", tmp_path / "a.lib", "--device", "q", "--size", "12u/3u", *QUICK, "-o", tmp_path)
    values = load_card(tmp_path / "x.json").values
    assert done.returncode == 0 and "simulated" in done.stdout
    assert (values["VTO"], values["KP"], values["LAMBDA"]) == pytest.approx((-0.8, 4e-5, 0.03), rel=2e-3)


def test_names_stay_text_in_the_report_and_on_the_terminal(wafer, tmp_path):
    name = "<img src=x>$^$[red]"
    found = [replace(d, name=f"{name}{i}") for i, d in enumerate(synthetic.devices(synthetic.mm9(), [(9, 9), (9, 5)]))]
    done = run("extract", synthetic.save(tmp_path / "a b", found), *QUICK, "--drop", "*1", "-o", tmp_path / "é é")
    page = (tmp_path / "é é" / "report.html").read_text()
    assert done.returncode == 0 and name in done.stdout
    assert name not in page and "&lt;img src=x&gt;" in page
    assert run("extract", wafer, "--model", "mm9", "--name", "a\n.control", "-o", tmp_path).returncode == 2


@pytest.mark.parametrize("model", ["level1", "mm9"])
def test_a_card_fitted_in_liquid_nitrogen_says_so_and_stays_sane_when_warm(tmp_path, model):
    cold = [replace(d, temp=-196) for d in synthetic.devices(synthetic.mm9(), [(10, 10), (10, 2)])]
    result = workflows.extract(synthetic.save(tmp_path / "data", cold), tmp_path, model=model, name="x", tox=7.5e-9)
    assert result.passed and ".temp -196" in (tmp_path / "x_tb.cir").read_text()
    assert any("no points at 27 °C" in note for note in result.data.cards[0].notes)
    assert load_card(tmp_path / "x.json").currents(Points.of(w=10e-6, l=10e-6, vd=1, temp=[27, 125]))[:, 0].max() < 1e-4


def test_points_in_compliance_are_not_held_against_the_card(tmp_path):
    card, limit = synthetic.mm9(), 1e-4
    (device,) = synthetic.devices(card, [(10, 10)])
    data = synthetic.save(tmp_path / "data", [synthetic.with_current(device, lambda c: np.minimum(c["id"], limit))])
    (tmp_path / "true.lib").write_text(render.portable_subcircuit(card))
    scored = workflows.compare(data, library=workflows.Library(tmp_path / "true.lib", "nch"), max_error=0.01)
    assert scored.passed and scored.data.mean["id"] > 10 and max(scored.data.usable.mean.values()) < 0.01
    (fitted,) = workflows.extract(data, model="level1", name="x").data.cards
    assert fitted.errors.mean["id"] < fitted.errors_with_screened.mean["id"]


def test_a_polarity_without_a_working_device_does_not_stop_the_other(wafer, tmp_path):
    (dead,) = synthetic.devices(synthetic.mm9("p"), [(7, 7)])
    synthetic.save(tmp_path, [synthetic.with_current(dead, lambda c: 1e-13 * c["vd"])])
    result = workflows.extract([wafer, tmp_path], model="level1", name="x")
    assert [card.name for card in result.data.cards] == ["x_n"]
    assert any(note.startswith("x_p was not fitted") and "dead" in note for note in result.data.notes)


def test_a_fit_is_kept_until_its_card_is_saved(wafer, tmp_path, monkeypatch):
    def interrupt(task, done, total):
        if task.startswith("Verifying"):
            raise KeyboardInterrupt

    monkeypatch.setenv("MOSVERIFY_CACHE", str(tmp_path))
    with pytest.raises(KeyboardInterrupt):
        workflows.extract(wafer, model="level1", name="x", progress=interrupt)
    tasks = []
    workflows.extract(wafer, model="level1", name="x", progress=lambda task, *_: tasks.append(task))
    assert tasks == ["Reading", "Verifying x", "Writing the report"] and not list(tmp_path.glob("unfinished/*"))


def test_a_cache_that_cannot_be_written_and_an_earlier_card_s_files_do_no_harm(wafer, tmp_path, monkeypatch):
    (tmp_path / "x_portable.lib").write_text("old")
    monkeypatch.setenv("MOSVERIFY_CACHE", str(tmp_path / "x_portable.lib"))
    result = workflows.extract(wafer, tmp_path, model="level1", name="x")
    assert result.passed and (tmp_path / "x_portable.lib").read_text() == "old"
    assert result.data.notes[-1].endswith("not part of this one: x_portable.lib.")


def truncated(folder):
    file = next(folder.iterdir())
    file.write_text(file.read_text()[:-200])
    return [], {}


def without_size(folder):
    (folder / "more.csv").write_text("vd,vg,id\n1,1,1e-6\n1,2,2e-6\n1,3,3e-6\n")
    return [], {}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (truncated, "truncated"),
        (without_size, "no channel width"),
        (lambda _: (["--fix", "LD=0.3u"], {}), "effective length"),
        (lambda _: (["--fix", "VTOO"], {}), "not a known parameter"),
        (lambda _: (["--tox", "7"], {}), "metres"),
        (lambda _: (["--model", "mm7"], {"MOSVERIFY_OPENVAF": "/absent"}), "OpenVAF compiler is not at"),
        (lambda _: (["--name", "temper"], {}), "reserved"),
        (lambda _: ([], {"NGSPICE_LIBRARY_PATH": "/absent/libngspice.so"}), "cannot be loaded"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_the_old_output(wafer, tmp_path, spoil, cause):
    options, env = spoil(shutil.copytree(wafer, tmp_path / "data"))
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "x.json").write_text("old")
    usual = [word for pair in (QUICK[:2], QUICK[2:]) if pair[0] not in options for word in pair]
    done = run("extract", tmp_path / "data", *usual, *options, "-o", tmp_path / "out", env=env)
    assert done.returncode == 2 and cause in done.stderr
    left = [file for file in (tmp_path / "out").iterdir() if file.name != "manifest_draft.csv"]
    assert [(file.name, file.read_text()) for file in left] == [("x.json", "old")]


def test_a_simulator_past_its_time_limit_loses_no_fit(wafer, tmp_path):
    done = run("extract", wafer, *QUICK, "-o", tmp_path, env={"MOSVERIFY_TIME_LIMIT": "1e-6"})
    assert done.returncode == 2 and "time limit" in done.stderr
    assert json.loads((tmp_path / "result.json").read_text())["passed"] is False
    assert np.isfinite(list(load_card(tmp_path / "x.json").values.values())).all()


def ngspice_workers(program):
    for child in program.children():
        with contextlib.suppress(psutil.NoSuchProcess):  # helpers such as ldconfig end within milliseconds
            if "ngspice_worker" in str(child.cmdline()):
                yield child


@pytest.mark.parametrize("crash", [False, True])
def test_a_crash_of_ngspice_or_ctrl_c_leaves_no_worker_and_no_part_of_a_file(wafer, tmp_path, crash):
    command = [sys.executable, "-m", "mosverify", "extract", wafer, "--model", "mm7", "--name", "x", "-o", tmp_path]
    program = psutil.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background job ignores it
    )
    workers = []
    while len(workers) < 2:  # the first only asks for ngspice's version
        assert program.poll() is None
        workers += [worker for worker in ngspice_workers(program) if worker not in workers]
        time.sleep(0.005)
    workers[-1].send_signal(signal.SIGSEGV) if crash else program.send_signal(signal.SIGINT)
    said = program.communicate(timeout=120)[1]
    assert "Traceback" not in said and not any(worker.is_running() for worker in workers)
    if crash:
        assert program.returncode == 2 and "crashed" in said and load_card(tmp_path / "x.json")
    else:
        assert program.returncode == 130 and not list(tmp_path.iterdir())
