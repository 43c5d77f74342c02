"""Take away or spoil what a command should have checked, and it does not say PASSED.

Each command first runs on sound input, so that only the fault can have changed its verdict.
"""

import inspect
import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
import synthetic
from support import ROOT, needs_osdi, run

from mosverify import workflows
from mosverify.catalog import load_card

pytestmark = needs_osdi
MODEL = ".model nch nmos level=1 vto={} kp=1e-4 gamma=0.4 tox=7.5n\n"
CORNERS = "".join(f".lib {name}\n{MODEL.format(vto)}.endl\n" for name, vto in (("tt", 0.5), ("ss", 0.6), ("ff", 0.4)))
ALL_CORNERS = "--device nch --section tt --section ss --section ff"
FILES = {
    "card.json": json.dumps(
        {
            "format": 1,
            "name": "nch",
            "model": "level1",
            "polarity": "n",
            "parameters": {"VTO": 0.5, "KP": 1e-4, "GAMMA": 0.4, "TOX": 7.5e-9},
        }
    ),
    "pdk/corners.lib": CORNERS,
    "plain.lib": MODEL.format(0.5),
    "random.lib": ".param on=1\n" + MODEL.format("{0.5+on*agauss(0,0.01,1)}"),
    "spec.toml": "format = 1\nvdd = 3.3\n"
    "sizes = { minimum = [1e-6, 1e-6], short = [1e-5, 1e-6], large = [1e-5, 1e-5] }\n"
    "n = { vth_large = { min = 0.4, max = 0.6 } }\n",
    "suite/qaSpec": "nTypeSelectionArguments nmos level=1 kp=1e-4\nkeyLetter m\npins d g s b\n"
    "test output\nbiases V(g)=2 V(s)=0 V(b)=0\nbiasSweep V(d)=1,2,1\noutputs I(d)\n",
    "suite/reference/output.standard": "V(d) I(d)\n1 1.5e-4\n2 2e-4\n",
    "plan.toml": (ROOT / "examples/plan.toml").read_text(),
}
SOUND = {
    "accept": "accept spec.toml --lib random.lib --n nch --samples 20 --min-yield 90",
    "check": f"check pdk/corners.lib {ALL_CORNERS}",
    "cmc": "cmc suite",
    "compare": "compare data --lib plain.lib --device nch",
    "corners": "corners data --params card.json --vth 0.08 --idsat 12",
    "discover": "discover pdk",
    "doctor": "doctor",
    "extract": "extract data --model level1 --name x --tox 7.5n",
    "inspect": "inspect data",
    "measure": "measure plan.toml --simulate",
    "regress": "regress pdk/corners.lib --device nch --section * --baseline taken.json",
    "snapshot": f"snapshot pdk/corners.lib {ALL_CORNERS} --baseline new.json",
    "verify": "verify card.json --card cards/nch.lib",
}


def edited(file, old, new):
    def spoil():
        text, count = re.subn(old, new, Path(file).read_text())
        assert count
        Path(file).write_text(text)

    return spoil


def measured(change, count=None):
    """The data again, with the current of the first `count` devices changed."""

    def spoil():
        devices = wafer()
        spoilt = [synthetic.with_current(device, change) for device in devices[:count]]
        synthetic.save(Path("data"), spoilt + devices[len(spoilt) :])

    return spoil


def wafer():
    return synthetic.devices(load_card(Path("card.json")), steps=20)


def dead(curve):
    return 1e-13 + 0 * curve["id"]


NO_SLOW_DEVICE = edited("pdk/corners.lib", r"(?<=\.lib ss\n).*\n", "")
ALL_OF_A_DIE = "".join(
    f'{{ die = [0, 0], device = "{name}", kind = "gate short" }}, ' for name in ("large", "middle", "short", "narrow")
)
FAULTS = {
    "accept: a figure is off": edited("random.lib", r"0\.5\+", "0.7+"),
    "accept: the device is never on": edited("random.lib", r"0\.5\+", "9+"),
    "accept: the draws are off": edited("random.lib", "on=1", "on=0"),
    "accept: a parameter is misspelt": edited("random.lib", "gamma", "gama"),
    "accept: no limits": (edited("spec.toml", r"(?m)^n = .*", ""), "accept spec.toml --lib plain.lib --n nch"),
    "check: a corner lacks the device": NO_SLOW_DEVICE,
    "check: the corners are swapped": edited("pdk/corners.lib", "vto=0.6", "vto=0.3"),
    "check: nothing conducts": edited("pdk/corners.lib", "kp=1e-4", "kp=1e-30"),
    "check: a second device is absent": "--device pch",
    "cmc: the reference is gone": lambda: Path("suite/reference/output.standard").unlink(),
    "cmc: the reference is off": edited("suite/reference/output.standard", "2e-4", "3e-4"),
    "compare: the card is far too strong": edited("plain.lib", "kp=1e-4", "kp=1"),
    "compare: the card is never on": edited("plain.lib", "vto=0.5", "vto=9"),
    "compare: a parameter is misspelt": edited("plain.lib", "tox", "foo=1 tox"),
    "compare: most devices are dead": measured(dead, 6),
    "compare: all devices are dead": measured(dead),
    "corners: the data lies outside": measured(lambda curve: 1.5 * curve["id"]),
    "corners: all devices are dead": measured(dead),
    "discover: a device cannot be run": edited(
        "pdk/corners.lib", r"\.endl", ".model pch pmos level=1 vto={nowhere}\n.endl"
    ),
    "doctor: there is no cache": {"MOSVERIFY_CACHE": "plain.lib/cache"},
    "extract: the card is far too strong": "--fix KP=1 --fix VTO=0.5",
    "extract: the card is never on": "--fix VTO=3.2",
    "extract: the card is not physical": "--fix LAMBDA=-0.03",
    "extract: most devices are dead": measured(dead, 6),
    "inspect: most devices are dead": measured(dead, 6),
    "inspect: all devices are dead": measured(dead),
    "measure: most devices are defective": edited("plan.toml", r"defects = \[", f"defects = [{ALL_OF_A_DIE}"),
    "regress: a corner is gone": edited("pdk/corners.lib", r"\.lib ss\n.*\n\.endl\n", ""),
    "regress: a corner lacks the device": NO_SLOW_DEVICE,
    "regress: a corner is renamed": edited("pdk/corners.lib", r"\.lib ss", ".lib slow"),
    "regress: a value moved": edited("pdk/corners.lib", "vto=0.6", "vto=0.61"),
    "snapshot: a corner lacks the device": NO_SLOW_DEVICE,
    "snapshot: a parameter is misspelt": edited("pdk/corners.lib", "gamma", "gama"),
    "verify: the card differs": edited("cards/nch.lib", r"(?i)vto=0\.5", "vto=0.501"),
    "verify: nothing conducts": (edited("card.json", "0.0001", "1e-20"), "verify card.json"),
    "verify: a simulator cannot run it": "--simulator ngspice --simulator vacask",
}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        synthetic.save(Path("data"), wafer())
        workflows.render("card.json", "cards")
        workflows.snapshot(workflows.Library("pdk/corners.lib", "nch", ["*"]), "taken.json")
    return folder


@pytest.fixture(autouse=True)
def copy(sound, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(sound, tmp_path / "copy"))


def status_of(command, env=None):
    """The start of the last line, which the exit status, result.json, the report and JUnit must all agree with."""
    done = run(*command.split(), "-o", "out", env=env)
    assert done.stdout, done.stderr
    status = done.stdout.splitlines()[-1].partition(":")[0]
    result, junit = json.loads(Path("out/result.json").read_text()), ElementTree.parse("out/junit.xml").getroot()
    assert (result["status"], result["passed"], done.returncode == 0) == (status, *[status != "FAILED"] * 2)
    assert f"<strong>{status.capitalize()}.</strong>" in Path("out/report.html").read_text()
    results = {check["result"] for check in result["verdict_checks"]}
    assert (junit.get("failures") != "0") == (status == "FAILED" or "failed" in results)
    assert results == {"passed"} or not status.startswith("PASSED")
    return status


@pytest.mark.parametrize("command", SOUND)
def test_sound_input_passes(command):
    assert status_of(SOUND[command]).startswith("PASSED")


@pytest.mark.parametrize("name", FAULTS)
def test_spoilt_input_does_not(name):
    """A fault is an edit of the files, further options, the environment, or an edit with a command of its own."""
    command, fault, env = SOUND[name.partition(":")[0]], FAULTS[name], None
    if isinstance(fault, tuple):
        fault, command = fault
    if isinstance(fault, str):
        command += f" {fault}"
    elif isinstance(fault, dict):
        env = fault
    else:
        fault()
    assert not status_of(command, env).startswith("PASSED")


def test_rendering_checks_nothing_and_says_so():
    assert status_of("render card.json") == "NOT CHECKED"


def test_every_command_with_a_verdict_is_tried():
    functions = {name: getattr(workflows, name) for name in workflows.__all__ if name.islower()}
    judged = {
        name for name, function in functions.items() if "Result" in str(inspect.signature(function).return_annotation)
    }
    runs_extract = {"demo", "tune"}
    assert judged - runs_extract - {"render"} == set(SOUND) == {name.partition(":")[0] for name in FAULTS}
