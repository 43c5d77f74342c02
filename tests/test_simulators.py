"""The pool of warm ngspice processes behind `Deck`."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from support import ended, needs_ngspice, needs_osdi

from mosverify.cores import spread
from mosverify.errors import SimulatorError
from mosverify.osdi.compiler import SAMPLE, compile_text
from mosverify.simulators import session
from mosverify.simulators.deck import Analysis, Deck, DeckRefused
from mosverify.simulators.jobs import Job
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Points

pytestmark = needs_ngspice

ENDLESS = Deck("Endless\nv1 a 0 sin(0 1 1g)\nr1 a 0 1\n.save none\n.end\n", [Analysis("tran 1p 1 0.999")])


def divider(ohms):
    return Deck(f"Divider\nv1 a 0 3\nr1 a b 1\nr2 b 0 {ohms}\n.end\n", [Analysis("op", ["b"])])


def volts(deck):
    return deck.run().vectors[-1][0][0]


def test_decks_come_back_in_order_and_a_failed_analysis_has_no_vectors():
    found = [output.vectors[0][0][0] for output in spread(Deck.run, [divider(ohms) for ohms in range(1, 9)])]
    assert found == pytest.approx([3 * ohms / (1 + ohms) for ohms in range(1, 9)])
    analyses = [Analysis("op", ["b", "absent"]), Analysis("dc vabsent 0 1 1", ["b"])]
    (there, absent), (stale,) = Deck(divider(2).text, analyses).run().vectors
    assert there == pytest.approx([2]) and absent is None and stale is None


def test_a_deck_leaves_nothing_behind_for_the_next():
    altered = Deck(divider(2).text, [Analysis("alter r2 5"), Analysis("op", ["b"])])
    assert [volts(altered), volts(divider(2))] == pytest.approx([2.5, 2])
    random = divider("{agauss(2, 0.1, 1)}")
    assert volts(random) == volts(random) != pytest.approx(2)
    with pytest.raises(DeckRefused, match="absent"):
        Deck("Faulty\nx1 a 0 absent\n.end\n", []).run()
    assert volts(divider(2)) == pytest.approx(2)


@needs_osdi
@pytest.mark.parametrize("version", ["4.5", "4.8"])
def test_bsim4_checks_its_parameters_whatever_ran_before(version):
    def run(dvt1):
        text = f"t\n.model n nmos level=54 version={version} dvt1={dvt1}\nm1 d d 0 0 n w=1u l=1u\nvd d 0 1\n.end\n"
        return Deck(text, [Analysis("op"), Analysis("op")], reuse=True).run()

    run(1)
    for _ in range(2):
        with pytest.raises(SimulatorError, match="Dvt1 = -1 is negative"):
            run(-1)


def test_bsim4_limits_its_parameters_at_every_temperature():
    def currents(a2):
        card = f".model core nmos level=54 version=4.5 a2={a2}"
        text = f".subckt n d g s b w=1u l=1u\nm1 d g s b core w=w l=l\n{card}\n.ends"
        return Ngspice(SpiceDevice(text, "n")).currents(Points.of(w=1e-6, l=1e-6, vg=3, vd=3, temp=[27, 125]))[:, 0]

    assert currents(1.5) == pytest.approx(currents(1), rel=1e-9)


def test_two_compiled_models_of_one_name_are_kept_apart():
    text = "Sample\nv1 a 0 1\nn1 a 0 one\n.model one mosverify_sample\n.end\n"
    for siemens in (1, 2, 1):
        compiled = compile_text(SAMPLE.replace("<+", f"<+ {siemens} *"))
        assert volts(divider(2)) == pytest.approx(2)
        assert volts(Deck(text, [Analysis("op", ["v1#branch"])], (compiled,))) == pytest.approx(-siemens)
    with pytest.raises(DeckRefused):
        Deck(text, []).run()


@needs_osdi
def test_osdi_is_judged_by_loading_a_file(tmp_path, monkeypatch):
    """The sample is changed to claim OSDI 0.2, which no ngspice with our models loads."""
    old = subprocess.run(["nm", "-D", sample := compile_text(SAMPLE)], capture_output=True, text=True, timeout=60)
    at = next(int(line.split()[0], 16) for line in old.stdout.splitlines() if "OSDI_VERSION_MINOR" in line)
    content = bytearray(sample.read_bytes())
    assert content[at] >= 3
    content[at] = 2
    (tmp_path / "old.osdi").write_bytes(content)
    monkeypatch.setattr(session, "sample_osdi", lambda: tmp_path / "old.osdi")
    assert not session._abilities.__wrapped__("").osdi


@pytest.mark.parametrize(("blow", "said"), [(signal.SIGSEGV, "crashed.*Segmentation"), (signal.SIGSTOP, "hung.*0.5 s")])
def test_an_ngspice_that_crashes_or_hangs_is_named_and_the_next_deck_runs(blow, said):
    with pytest.raises(SimulatorError, match=said), session.borrowed() as warm:
        warm.process.send_signal(blow)
        warm.ask([("echo", ())], 0.5 if blow == signal.SIGSTOP else 60)
    assert warm.process.poll() is not None and not warm.directory.exists()
    assert volts(divider(2)) == pytest.approx(2)


def test_the_time_limit_stops_an_endless_run(monkeypatch):
    monkeypatch.setenv("MOSVERIFY_TIME_LIMIT", "1")
    with pytest.raises(SimulatorError, match=r"hung: `tran 1p.*1 s"):
        spread(Deck.run, [ENDLESS, divider(1)])


@pytest.mark.parametrize("blow", [signal.SIGTERM, signal.SIGKILL])
def test_a_program_that_is_ended_leaves_no_process_and_no_file(blow, tmp_path):
    code = (
        "import signal; signal.signal(signal.SIGTERM, signal.default_int_handler)\n"
        "from mosverify.simulators.deck import *; from mosverify.cores import spread\n"
        f"spread(Deck.run, [{ENDLESS!r}] * 3)"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    program = psutil.Popen([sys.executable, "-c", code], env=environment, stderr=subprocess.DEVNULL)
    while not list(tmp_path.glob("*/deck.cir")):
        assert program.poll() is None
        time.sleep(0.05)
    workers = program.children()
    program.send_signal(blow)
    assert ended([program, *workers]) and not list(tmp_path.iterdir())


def test_a_noise_job_gives_the_square_laws_thermal_noise():
    device = SpiceDevice(".model a nmos level=1 vto=1 kp=1e-4", "a", "m")
    points = Points.of(w=np.arange(1, 20) * 1e-6, l=1e-6, vg=2, vd=3)
    found = Job(device, points, frequencies=(10.0, 1e6)).run().values
    expected = 4 * 1.380649e-23 * 300.15 * 2 / 3 * 1e-4 * points.w / points.l
    np.testing.assert_allclose(found, np.column_stack([expected] * 2), rtol=1e-4)
    assert Ngspice(device).drain_noise(points, 10) == pytest.approx(found[:, 0], rel=1e-9, abs=0)
