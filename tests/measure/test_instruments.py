"""The simulated instruments reject what the real ones do, and the drivers read what real ones send."""

import numpy as np
import pytest
import pyvisa
from support import ROOT

from mosverify.measure.analyzer import Staircase
from mosverify.measure.b1500 import B1500
from mosverify.measure.hp4145 import HP4145
from mosverify.measure.link import Link
from mosverify.measure.plan_checks import read_plan
from mosverify.measure.simulated.station import Station


def station_with(kind):
    return Station(read_plan(ROOT / "tests" / "stored" / "plan.toml", kind))


def connect(kind, address="GPIB0::17::INSTR"):
    return station_with(kind).manager.open_resource(address, write_termination="\r\n", read_termination="\r\n")


@pytest.mark.parametrize(
    ("commands", "code"),
    [
        ("*CLS", 100), ("CN x", 102), ("CN 11", 121), ("DZ 1", 200), ("DV 1,0,1", 200), ("CN 1;DV 1,0,30,0.1", 123),
        ("CN 1;DV 1,7,1", 124), ("CN 1;WV 1,1,0,0,1,0.1", 120), ("XE", 214), ("CN 1;MM 2,1;XE", 220),
        ("CN 1;" * 60, 150), ("CN 1;DV 1,0,20,0.1", 0),
    ],
)  # fmt: skip
def test_b1500_errors(commands, code):
    analyzer = connect("b1500")
    analyzer.write(commands)
    assert analyzer.query("ERRX?").startswith(f'+{code},"')
    assert analyzer.query("ERRX?") == '+0,"No Error."'


@pytest.mark.parametrize(
    ("commands", "status"),
    [
        ("XYZ", 2), ("SS CH1", 2), ("DE CH1,'TOOLONG','I',1,1", 2), ("DE CH1,'V','I',3,1", 8), ("DE CH5", 8),
        ("DE CH1,'V','I',3,3;SS VC1,0,0.1", 8), ("SS VR1,0,6,0.01,0.1", 8), ("SS VR 1,0,30,1,0.1", 8), ("MD ME1", 8),
        ("DO 'I'", 8), ("DE CH1,'V','I',1,1;SS VR 1,0,5,0.01,0.1", 0),
    ],
)  # fmt: skip
def test_hp4145_status_byte(commands, status):
    analyzer = connect("hp4145")
    analyzer.write(commands)
    assert analyzer.read_stb() == status


def test_hp4145_steps_a_second_source_and_writes_twelve_characters():
    analyzer = connect("hp4145")
    analyzer.write("DE CH1,'VD','ID',1,1;CH2,'VG','IG',1,2;SS VR1,0,1,0.5,0.1;VP 1,1,4,0.1;SM DM2;LI 'ID';MD ME1")
    assert (analyzer.read_stb(), analyzer.read_stb()) == (16, 1)
    items = analyzer.query("DO 'ID'").split(",")
    assert [(len(item), item[1] in " -", int(item[-3:]) % 3) for item in items] == [(12, True, 0)] * 12


def test_the_prober_is_silent_on_an_unknown_command_and_keeps_unread_replies():
    prober = connect("b1500", "GPIB0::28::INSTR")
    with pytest.raises(pyvisa.VisaIOError):
        prober.query("MD X1 Y0")
    assert (prober.query("?E"), prober.query("?E")) == ("E35", "E0")
    prober.write("SM15M111100000")
    assert (prober.query("?P"), prober.read()) == ("MC", "X0Y0")


@pytest.mark.parametrize(
    ("kind", "reply"),
    [
        ("hp4145", "N 70.348E-06,C-80.040E-03,N+9.9999E+99"),
        ("hp4155", "N+7.034800E-005,C-8.004000E-002,V+9.999999E+099"),
        ("b1500", "NAI+70.3480E-06,WAV+0.00000E+00,CAI-080.040E-03,WAV+0.50020E+00,VAI+199.999E+99,EAV+01.0000E+00"),
    ],
)
def test_drivers_read_the_documented_replies(kind, reply):
    station = station_with(kind)
    settings, analyzer = station.plan.analyzer, station.analyzer
    driver = (B1500 if kind == "b1500" else HP4145)(Link(station.manager, "analyzer", settings), settings)
    driver.start()
    own_reply = analyzer.reply
    analyzer.reply = lambda: reply if (text := own_reply()) and text.count(",") > 1 else text
    reading = driver.sweep(Staircase(1, np.array([0, 0.5, 1]), {}, {1: 0.08}))[1]
    assert (reading.amperes.tolist(), reading.status) == ([70.348e-6, -80.04e-3, 0.08], "NCV")


def test_a_device_clear_resets_the_b1500_and_the_driver_sets_it_up_again():
    station = station_with("b1500")
    settings, analyzer = station.plan.analyzer.model_copy(update={"integration": "long"}), station.analyzer
    driver = B1500(Link(station.manager, "analyzer", settings), settings)
    driver.start()
    driver.link.clear()
    assert (analyzer.with_source, analyzer.averaging) == (False, 1)
    driver.off()
    assert (analyzer.with_source, analyzer.averaging) == (True, -10)
