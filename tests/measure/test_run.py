"""Wafer runs on the simulated station, through the real drivers and pyvisa."""

import json
import shutil
import signal
import socketserver
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import pytest
from support import ROOT, needs_ngspice
from support import run as mosverify

from mosverify.data.readers.load import load
from mosverify.errors import InputError, InstrumentError
from mosverify.measure.bench import open_bench
from mosverify.measure.journal import Journal
from mosverify.measure.plan_checks import read_plan
from mosverify.measure.run import pending, run
from mosverify.measure.simulated.station import Station
from mosverify.progress import quiet
from mosverify.workflows.extract import extract
from mosverify.workflows.measure import measure

PLANS = ROOT / "reference_data" / "plans"
STORED = ROOT / "tests" / "stored"
SMALL = (STORED / "plan.toml").read_text()
ANALYZERS = ["b1500", "hp4145", "hp4155", "keithley4200"]
BOTH_FAMILIES = pytest.mark.parametrize(("kind", "trigger"), [("b1500", "XE"), ("hp4145", "MD ME1")])


def plan_file(folder, *changes):
    text = SMALL
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "plan.toml").write_text(text)
    return folder / "plan.toml"


def station_for(folder, kind=None, *changes):
    return Station(read_plan(plan_file(folder, *changes), kind))


def run_on(station, folder):
    """The verdicts and the notes."""
    journal, notes = Journal(folder, station.plan, True), []
    with open_bench(station.plan, station.manager, station.operator) as bench:
        run(bench, journal, pending(station.plan, journal), quiet, notes)
    return [journal.outcome(site).verdict for site in station.plan.sites()], notes


def spoil(instrument, command, turns, fault):
    """Let `fault(obey, message)` handle the command on those of its turns, counted from 1."""
    obey, seen = instrument.receive, []

    def receive(message):
        seen.extend([message] * message.startswith(command))
        return fault(obey, message) if message.startswith(command) and len(seen) in turns else obey(message)

    instrument.receive = receive


def saved(folder):
    return {
        file.name: file.read_bytes() for file in folder.iterdir() if file.suffix == ".mdm" or file.name == "run.json"
    }


def is_safe(station):
    return not (station.analyzer.live or station.prober.up or station.moves_while_live)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    files = {}
    for kind in ("b1500", "hp4145"):
        folder = tmp_path_factory.mktemp(kind)
        assert run_on(station_for(folder, kind), folder) == (["good"] * 4, [])
        files[kind] = saved(folder)
    return files


@pytest.fixture(scope="module", params=["b1500", "hp4145"])
def wafer(request, tmp_path_factory):
    """The example, cut down to four dies and eight devices."""
    folder = tmp_path_factory.mktemp("wafer")
    lines = (PLANS / "wafer.toml").read_text().replace("X X X", "X . X").splitlines()
    kept = [
        line for line in lines if not any(f'name = "{name}' in line for name in ("n20x4", 'p20x2"', "n2p4", "p2p4"))
    ]
    (folder / "plan.toml").write_text("\n".join(kept))
    return folder / "run", measure(folder / "plan.toml", folder / "run", simulate=True, analyzer=request.param)


def test_each_defect_is_named(wafer):
    folder, result = wafer
    planted = {(d.die, d.device, d.kind) for d in read_plan(PLANS / "wafer.toml").simulation.defects}
    assert len({kind for _, _, kind in planted}) == 5
    assert {(o.die, o.device, o.verdict) for o in result.data.devices if o.verdict != "good"} == planted
    assert result.passed
    assert "wafer-map" in result.figure_names
    devices = load([folder]).devices
    assert (len(devices), len({d.die for d in devices})) == (27, 4)
    assert all((d.polarity, d.tox) == (d.name[0], 25e-9) for d in devices)


@needs_ngspice
@pytest.mark.parametrize(("wafer", "model"), [("b1500", "bsim1"), ("hp4145", "mm9")], indirect=["wafer"])
def test_the_wafer_gives_verified_cards(wafer, model):
    result = extract(wafer[0], model=model, name="card")
    assert result.passed
    assert [card.name for card in result.data.cards] == ["card_n", "card_p"]


@pytest.mark.parametrize("kind", ANALYZERS)
def test_every_analyzer_reads_what_the_wafer_gives(tmp_path, kind):
    station = station_for(tmp_path, kind, ('drain = "10mA"', 'drain = "1mA"'), ("[[0, 0], [1, -1]]", "[[3, 2]]"))
    assert run_on(station, tmp_path)[0] == ["good"] * 2
    assert is_safe(station)
    site = station.plan.sites()[1]
    (device,) = (d for d in load([tmp_path]).devices if d.name == site.device.name)
    curve = max(device.curves, key=lambda c: c.flagged.sum())
    station.wafer.under_probes = site
    volts = {smu: curve[f"v{terminal}"] for terminal, smu in site.device.smu.smus.items()}
    limits = {smu: station.plan.limits.compliance[terminal] for terminal, smu in site.device.smu.smus.items()}
    amperes, letters = station.wafer.answer(volts, limits)[site.device.smu.d]
    assert curve["id"] == pytest.approx(amperes, rel=1e-4)
    assert "C" in curve.status["id"] + curve.status["is"]
    assert curve.flagged.tolist() == [letter != "N" for letter in letters]
    assert max(abs(c[v]).max() for c in device.curves for v in ("vd", "vg", "vb")) == 5


@pytest.mark.parametrize(("mode", "pauses"), [("automatic", 1), ("semi-automatic", 5), ("hand-probes", 4)])
def test_modes(tmp_path, undisturbed, mode, pauses):
    station, asked = station_for(tmp_path, None, ('"automatic"', f'"{mode}"')), []
    obey = station.operator
    station.operator = lambda instruction, site: (asked.append(instruction), obey(instruction, site))
    run_on(station, tmp_path)
    assert len(asked) == pauses
    assert mode == "automatic" or "drain to SMU4, gate to SMU3" in asked[-1]
    assert saved(tmp_path) == undisturbed["b1500"]
    assert is_safe(station)


@pytest.mark.parametrize(("name", "order"), [("one_device", ["T4"]), ("hand_probes", ["large", "depletion", "short"])])
def test_the_example_plans_run_largest_first(tmp_path, name, order):
    said = []
    result = measure(PLANS / f"{name}.toml", tmp_path, simulate=True, progress=lambda *news: said.append(news))
    assert [(o.device, o.verdict, o.polarity) for o in result.data.devices][:3] == [(n, "good", "n") for n in order]
    assert said[-1][1] == said[-1][2] == len(said)
    assert all(task.endswith(" left") for task, _, _ in said[:-1])


def test_a_wrong_type_is_named_and_can_be_tried_again(tmp_path):
    planted = ("[limits]", 'simulation.defects = [{die = [0, 0], device = "large", kind = "wrong type"}]\n[limits]')
    assert measure(plan_file(tmp_path, planted), tmp_path, simulate=True).data.devices[0].verdict == "wrong type"
    assert measure(plan_file(tmp_path), tmp_path, simulate=True).data.devices[0].verdict == "wrong type"
    assert measure(plan_file(tmp_path), tmp_path, simulate=True, retry_bad=True).data.devices[0].verdict == "good"


@BOTH_FAMILIES
@pytest.mark.parametrize("fault", ["timed out", "garbled"])
def test_a_passing_fault_costs_nothing(tmp_path, undisturbed, kind, trigger, fault):
    station = station_for(tmp_path, kind, ("timeout = 30", "timeout = 0.3"))

    def garble(obey, message):
        obey(message)
        station.analyzer.data[1 if kind == "b1500" else "I1"] = "N 1.2#45E-06"

    spoil(station.analyzer, trigger, {20}, garble if fault == "garbled" else lambda obey, message: None)
    _, notes = run_on(station, tmp_path)
    assert [fault in note for note in notes] == [True]
    assert saved(tmp_path) == undisturbed[kind]
    assert is_safe(station)


@BOTH_FAMILIES
@pytest.mark.parametrize("stop", [InstrumentError, KeyboardInterrupt])
def test_a_stopped_run_ends_off_and_resumes(tmp_path, undisturbed, kind, trigger, stop):
    station = station_for(tmp_path, kind, ("timeout = 30", "timeout = 0.1"))

    def fail(obey, message):
        if stop is KeyboardInterrupt:
            obey(message)
            assert station.analyzer.live
            raise KeyboardInterrupt

    spoil(station.analyzer, trigger, range(20, 999), fail)
    with pytest.raises(stop):
        run_on(station, tmp_path)
    assert is_safe(station)
    assert [(d.name, d.die) for d in load([tmp_path]).devices] == [("large", (0, 0))]
    assert run_on(station_for(tmp_path, kind), tmp_path)[0] == ["good"] * 4
    assert saved(tmp_path) == undisturbed[kind]


def test_an_analyzer_that_will_not_switch_off_stops_every_move(tmp_path):
    station = station_for(tmp_path)

    def die(obey, message):
        station.analyzer.receive = lambda message: None

    spoil(station.analyzer, "XE", {20}, die)
    with pytest.raises(InstrumentError, match="OUTPUTS MAY STILL BE ON"):
        run_on(station, tmp_path)
    assert (station.prober.up, station.moves_while_live) == (True, 0)


def test_outputs_left_on_by_a_killed_run_go_off_before_the_first_move(tmp_path):
    station = station_for(tmp_path)
    station.analyzer.receive("CN 1;DV 1,0,5,0.01")
    assert station.analyzer.live
    run_on(station, tmp_path)
    assert is_safe(station)


@pytest.mark.parametrize("fault", ["refused once", "moved in silence", "claimed done"])
def test_a_doubtful_move_is_settled_by_the_position(tmp_path, undisturbed, fault):
    station = station_for(tmp_path)
    faults = {
        "refused once": lambda obey, message: station.prober.replies.append("MF"),
        "moved in silence": lambda obey, message: (obey(message), station.prober.clear()),
        "claimed done": lambda obey, message: station.prober.replies.append("mc"),
    }
    spoil(station.prober, "MD", {1}, faults[fault])
    run_on(station, tmp_path)
    assert saved(tmp_path) == undisturbed["b1500"]


def test_a_die_out_of_reach_is_left_for_the_next_run(tmp_path, undisturbed):
    station = station_for(tmp_path, None, ("[[0, 0], [1, -1]]", "[[0, 0], [999, 0], [1, -1]]"))
    assert run_on(station, tmp_path)[0] == ["good"] * 2 + ["not measured"] * 2 + ["good"] * 2
    assert is_safe(station)
    assert all(saved(tmp_path)[name] == text for name, text in undisturbed["b1500"].items() if name != "run.json")
    result = measure(tmp_path / "plan.toml", tmp_path, simulate=True)
    assert not result.passed
    assert "failed twice to move to die 999,0" in result.data.devices[2].evidence


@pytest.mark.parametrize(("command", "reply", "message"), [("MM", "MF", "failure"), ("ZU", "MC", "chuck up")])
def test_a_move_that_leaves_the_probes_in_doubt_ends_the_run(tmp_path, undisturbed, command, reply, message):
    station = station_for(tmp_path)
    spoil(station.prober, command, {2}, lambda obey, _: station.prober.replies.append(reply))
    with pytest.raises(InstrumentError, match=message):
        run_on(station, tmp_path)
    assert is_safe(station)
    run_on(station_for(tmp_path), tmp_path)
    assert saved(tmp_path) == undisturbed["b1500"]


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_run_resumes_to_the_same_files(tmp_path, blow):
    plan = plan_file(tmp_path, ("[[0, 0], [1, -1]]", '"XXXXX"'))
    command = [sys.executable, "-m", "mosverify", "measure", plan, "--simulate", "-o", tmp_path / "killed ä"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("[1/10] large on die 0,0: good")
        time.sleep(0.02)
        process.send_signal(blow)
        assert "Traceback" not in process.stderr.read()
    finished = {file: file.stat().st_mtime_ns for file in (tmp_path / "killed ä").glob("*large_x0y0*")}
    assert len(finished) == 2
    assert not (tmp_path / "killed ä" / "result.json").exists()
    measure(plan, tmp_path / "killed ä", simulate=True)
    measure(plan, tmp_path / "whole", simulate=True)
    contents = [{f.name: f.read_bytes() for f in (tmp_path / name).iterdir()} for name in ("killed ä", "whole")]
    assert contents[0] == contents[1]
    assert all(file.stat().st_mtime_ns == written for file, written in finished.items())


def test_a_folder_resumes_only_its_own_run(tmp_path):
    shutil.copy(STORED / "run.json", tmp_path)
    plan = read_plan(STORED / "plan.toml")
    assert pending(plan, Journal(tmp_path, plan, True)) == plan.sites()[1:]
    with pytest.raises(InputError, match="holds a simulated run"):
        Journal(tmp_path, plan, False)
    with pytest.raises(InputError, match="another plan"):
        measure(plan_file(tmp_path, ("temperature = 27", "temperature = 85")), tmp_path, simulate=True)


@contextmanager
def on_loopback(instrument):
    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            waiting = ""
            while chunk := self.request.recv(4096):
                *messages, waiting = (waiting + chunk.decode()).split(instrument.end)
                for message in messages:
                    instrument.receive(message)
                    while (reply := instrument.reply()) is not None:
                        self.request.sendall((reply + instrument.end).encode())

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        server.timeout = 60
        thread = threading.Thread(target=server.handle_request)
        thread.start()
        yield f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        thread.join()


@pytest.mark.parametrize(("failing_moves", "status", "last"), [((), 0, "good"), ({1}, 2, "not measured")])
def test_the_real_path_over_sockets_with_pyvisa_py(tmp_path, failing_moves, status, last):
    one_die, socket = ("[[0, 0], [1, -1]]", "[[0, 0]]"), ("GPIB0::17::INSTR", "TCPIP::127.0.0.1::1225::SOCKET")
    station = station_for(tmp_path, "keithley4200", one_die, socket)
    spoil(station.prober, "MM", failing_moves, lambda obey, message: station.prober.replies.append("MF"))
    with on_loopback(station.analyzer) as analyzer, on_loopback(station.prober) as prober:
        plan = plan_file(tmp_path, one_die, ("GPIB0::17::INSTR", analyzer), ("GPIB0::28::INSTR", prober))
        options = ("--analyzer", "keithley4200", "--yes", "-o", tmp_path / "run")
        done = mosverify("measure", plan, *options, env={"PYVISA_LIBRARY": "@py"})
    assert done.returncode == status, done.stderr
    assert is_safe(station)
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert (result["simulated"], [device["verdict"] for device in result["devices"]]) == (False, ["good", last])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "Upgrade mosverify"),
        ("vdd = 5", "vdd = 6", "over limits.volts"),
        ("vdd = 5", "vdd = 5\nbody_bias = 9", "body_bias = 9 V is over"),
        ("vdd = 5", "vddd = 5", "vddd: unknown key"),
        ('"10mA"', '"2 A"', "limits > drain"),
        ('"10mA"', '"10 mV"', "is not a number"),
        ('"10mA"', '"1uA"', "leakage must be at most half"),
        ('tox = "25n"', "tox = 250", "tox"),
        ('l = "2u"', "l = 2", "entry 1 > l"),
        ("g = 3", "g = 4", "an SMU of its own"),
        ("g = 3", "g = 11", "from 1 to 10"),
        ('name = "short"', 'name = "LARGE"', "saved as"),
        ('name = "short"', 'name = "a\\nb"', "entry 1 > name"),
        ('["400u", "-200u"]', "[400, -200]", "outside the die"),
        ('["400u", "-200u"]', "[0, 0]", "has the position of"),
        ("[1, -1]]", "[0, 0]]", "listed twice"),
        ("[[0, 0], [1, -1]]", '"X?X"', "draw rows"),
        ('"automatic"', '"single"', "one die and one device"),
        ('"level1"', '"level2"', "not a known model"),
        ("GPIB0::28::INSTR", "GPIB::17", "same address"),
        ("GPIB0::28::INSTR", "the prober", "not a VISA address"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_happens(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"plan.toml.*{message}"):
        measure(plan_file(tmp_path, (old, new)), tmp_path / "out", simulate=True)
    assert not (tmp_path / "out").exists()


def test_a_plan_reads_the_same_however_it_was_saved(tmp_path):
    text = SMALL.replace("[analyzer]", "[Analyzer]").replace('"b1500"', '"B1500"').replace("vdd", "VDD")
    (tmp_path / "plan.toml").write_text(text.replace('"n"', '"N"'), "utf-16", newline="\r\n")
    assert read_plan(tmp_path / "plan.toml") == read_plan(STORED / "plan.toml")
    with pytest.raises(InputError, match="VDD: unknown key"):
        read_plan(plan_file(tmp_path, ("vdd = 5", "VDD = 3\nvdd = 5")))


def test_the_fine_step_of_the_prober_is_a_key_of_the_plan(tmp_path, undisturbed):
    station, heard = station_for(tmp_path, None, ("directions", 'fine_step = "1u"\ndirections')), []
    spoil(station.prober, "MM", {1}, lambda obey, message: (heard.append(message), obey(message)))
    run_on(station, tmp_path)
    assert heard == ["MMX-400Y-200"] and saved(tmp_path) == undisturbed["b1500"]


def test_layout_and_pairs_reach_the_files(tmp_path):
    layout = 'nf = 2, m = 3, ad = "8um2", as = "9p", pd = "21u", ps = 22e-6, sa = "1u", sb = "2u", pair = "A", position'
    plan = plan_file(
        tmp_path, ('l = "2u", position', f'l = "2u", {layout}'), ('l = "20u", position', f'l = "2u", {layout}')
    )
    measure(plan, tmp_path / "run", simulate=True)
    given = {"w": 20e-6, "l": 2e-6, "m": 3, "nf": 2, "ad": 8e-12, "as": 9e-12, "pd": 21e-6, "ps": 22e-6}
    found = [(d.pair, dict(d.instance)) for d in load([tmp_path / "run"]).devices]
    assert found == [("A", given | {"sa": 1e-6, "sb": 2e-6})] * 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([('"short",', '"short", pair = "A",')], 'pair "A" is given to 1 of the devices'),
        ([('"short",', '"short", pair = "A",'), ('"large",', '"large", pair = "A",')], "must have the same size"),
        ([("[limits]", "simulation.avt = -1\n[limits]")], "avt"),
        ([("directions", "fine_step = 2.5\ndirections")], "fine_step"),
    ],
)
def test_bad_pairs_and_steps_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_plan(plan_file(tmp_path, *changes))
