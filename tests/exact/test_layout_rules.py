"""The rules on an instance line, each on a subcircuit with one fault of known size."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from analytic import Formula, expect, expect_plot, found, library_device, near, ramp

from mosverify.instance import Instance
from mosverify.qa.rules import layout
from mosverify.qa.rules.survey import Survey
from mosverify.qa.rules.table import RULES
from mosverify.qa.running import ask
from mosverify.spice.device import SpiceDevice
from mosverify.spice.devices import Bin
from mosverify.spice.netlist import build
from mosverify.spice.text import statements

JUNCTIONS = {"ad": 1e-12, "as": 1e-12, "pd": 4e-6, "ps": 4e-6}


def subcircuit(*names, text=None, spice=None, **changes):
    """It takes w, l, m and `names`, and reads them all unless `text` says otherwise."""
    takes = ("w", "l", "m", *names)
    text = text or f".subckt nch d g s b {' '.join(f'{n}=1' for n in takes)}\nm1 d g s b n x='{'+'.join(takes)}'\n.ends"
    scope = build(statements(text, Path("a.lib"))).subcircuits["nch"][0]
    given = {"w": (1e-6, 4e-6), "l": (1e-6, 1e-6), "parameters": {name: float(name == "mult") for name in takes}}
    spice = replace(SpiceDevice("", "nch", takes=takes), **spice or {})
    return library_device(**given | changes, spice=spice, subcircuit=scope)


def given(p, name, otherwise=0.0):
    return np.nan_to_num(p.column(name), nan=otherwise)


def findings(device, limits=None, vth=lambda p: 0.475, **faults):
    """A square micron has 7.5 µA, 300 µA and 1 fF. Each of `faults` replaces one formula."""

    def junction(side):
        return lambda p: 1e-10 * p.w + 1e-3 * given(p, f"a{side}") + 1e-10 * given(p, f"p{side}")

    f = {"count": lambda p: p.column("m") * given(p, "mult", 1), "width": lambda p: p.w * 1e6}
    f |= {"gg": lambda p: 1e-9 * p.w, "dd": junction("d"), "ss": junction("s")} | faults
    model = Formula(
        lambda p: ramp(p, vth(p)) * f["count"](p) * f["width"](p),
        **{name: lambda p, name=name: f["count"](p) * f[name](p) for name in ("gg", "dd", "ss")},
    )
    readings = {name: ask(model, device, grid) for name, grid in layout.plan(device, [27, 125]).items()}
    rules = RULES | {name: replace(RULES[name], warning=x) for name, x in (limits or {}).items()}
    return found(layout.instance_parameters, Survey(device, readings, rules))


def test_each_parameter_is_changed_under_each_setting():
    device = subcircuit("nf", "rf", "nqs", *JUNCTIONS, w=(1e-6, 16e-6), switches={"rf": "", "nqs": "psp"})
    asks_for_junctions = replace(device, statements=tuple(statements(".if (ad > 0)", Path("a.lib"))))
    least, wide = Instance(w=1e-6, l=1e-6), Instance(w=16e-6, l=1e-6, ad=16e-12, pd=34e-6, ps=34e-6) | {"as": 16e-12}
    settings = [least, least | JUNCTIONS, least | {"rf": 1}, least | {"rf": 1} | JUNCTIONS]
    expected = [("m", one, one | {"m": 3}) for one in (*settings, wide)] + [("rf", settings[1], settings[3])]
    expected += [(name, settings[1], settings[1] | {name: 2 * x}) for name, x in JUNCTIONS.items()]
    finger = Instance(w=4e-6, l=1e-6, ad=4e-12, pd=10e-6, ps=10e-6) | {"as": 4e-12}
    for one, nf in [*((one, nf) for one in settings for nf in (3, 4)), (finger, 4)]:
        expected.append(("nf", one, one | {"nf": nf} | {n: nf * x for n, x in one.items() if n not in ("l", "rf")}))
    assert all("ad" in pair.plain for pair in layout.pairs(device))
    device = asks_for_junctions
    assert sorted((pair.name, pair.plain.line(), pair.changed.line()) for pair in layout.pairs(device)) == sorted(
        (name, one.line(), many.line()) for name, one, many in expected
    )
    assert layout.plan(device, [27])["layout-cv"].volts == near([[0.05, 2, 0, 0], [0.05, -1, 0, 0]])


def test_fingers_are_tried_in_each_of_the_shortest_bins_and_only_where_a_model_is():
    bins = [(1, 4, 1, 2), (4, 9, 1, 2), (9, 14, 1, 2), (20, 100, 1, 2), (2, 100, 2, 3)]
    bins = tuple(Bin(f"{i}", (a / 1e6, b / 1e6), (c / 1e6, d / 1e6)) for i, (a, b, c, d) in enumerate(bins))
    device = subcircuit("nf", bins=bins, w=(1e-6, 100e-6), l=(1e-6, 3e-6), parameters={})
    tried = {pair.plain.w for pair in layout.pairs(device) if pair.name == "nf" and pair.plain.l == 1e-6}
    assert sorted(tried) == near([1e-6, 2e-6, 6e-6, 11.2e-6])
    assert {pair.name for pair in layout.pairs(subcircuit("nf", "ad", parameters={}))} == {"m"}
    flipped = layout.pairs(subcircuit("rf", switches={"rf": ""}, parameters={"rf": 1}))[-1]
    assert flipped.changed["rf"] == 0


def test_fingers_are_compared_with_one_finger_of_their_whole_width():
    wide = subcircuit("nf", w=(1e-6, 5e-6))
    assert layout.plan(wide, [27])["layout"].instances[-1] == Instance(w=4e-6, l=1e-6)


def test_a_sound_subcircuit_has_no_finding():
    assert not findings(subcircuit("nf", "mult", "rf", *JUNCTIONS, switches={"rf": ""}))


def test_a_multiplier_that_does_not_multiply():
    linear, gate, drain, *_ = findings(subcircuit(), count=lambda p: np.where(p.column("m") > 1, 2.4, 1))
    expect(linear, "multiplier", 20, "Idlin", "m = 3 multiplies Idlin by 2.4.", (1, 1, 27))
    expect_plot(gate, [1, 3], [[1e-15, 2.4e-15], [1e-15, 3e-15]], None)
    assert drain.quantity == "Cdd"
    last = findings(subcircuit("mult", "ad"), count=lambda p: p.column("m"))[-1]
    expect(last, "mult-parameter", 200 / 3, "Cdd", "mult = 3 multiplies Cdd by 1.", (4, 1, 27))
    expect_plot(last, [1, 3], [[44e-16, 44e-16], [44e-16, 132e-16]], None)


@pytest.mark.parametrize(("scale", "judged"), [(2e-4, ["Idlin", "Cgg"]), (2e-6, ["Idlin"]), (1e-6, [])])
def test_values_too_small_for_the_solver_are_not_judged(scale, judged):
    assert [each.quantity for each in findings(subcircuit(w=(1e-6, 1e-6)), count=lambda p: -scale)] == judged


def test_a_width_that_is_meant_for_one_finger():
    *_, linear, _ = findings(subcircuit("nf"), width=lambda p: p.w * 1e6 * p.column("nf"))
    text = "W = 3 µm with nf = 3 gives Idlin = 67.5 µA, and 3 devices 22.5 µA."
    expect(linear, "fingers", 200, "Idlin", f"{text} If w is meant as the width of one finger, waive this.", (1, 1, 27))
    expect_plot(linear, [1, 3], [[7.5e-6, 67.5e-6], [7.5e-6, 22.5e-6]], None)


def test_fingers_with_too_little_capacitance_are_excused_under_a_switch():
    device = subcircuit("nf", "rf", switches={"rf": ""})
    four, _ = findings(device, gg=lambda p: 1e-9 * p.w * np.where(p.column("nf") > 1, 0.8, 1))
    expect(four, "fingers", 20, "Cgg", "W = 4 µm with nf = 4 gives Cgg = 3.2 fF, and 4 devices 4 fF.", (1, 1, 27))


@pytest.mark.parametrize(
    ("changes", "blames_the_bin"),
    [
        ({}, True),
        ({"spice": {"compat": "hspice"}}, False),
        ({"settings": tuple(statements(".option wnflag = 1 noacct", Path("a.lib")))}, False),
        ({"settings": tuple(statements(".option wnflag=1\n.option wnflag=0", Path("a.lib")))}, True),
        ({"spice": {"definitions": ".param my_wnflag=1"}}, True),
        ({"open_ended": True}, False),
        ({"bins": ()}, False),
    ],
)
def test_fingers_with_another_threshold(changes, blames_the_bin):
    bins = Bin("a", (1e-6, 2e-6), (1e-6, 1e-6)), Bin("b", (2e-6, 4e-6), (1e-6, 1e-6))
    (finding,) = findings(
        subcircuit("nf", **{"bins": bins} | changes), vth=lambda p: 0.475 - 0.02 * (p.column("nf") == 4)
    )
    text = "W = 4 µm with nf = 4 has Vth = 0.455 V, and one such finger 0.475 V."
    if blames_the_bin:
        text += " The fingers belong in the bin a, but ngspice chooses b by the whole width."
        text += " It divides by nf only in HSPICE mode, or with .option wnflag=1."
    expect(finding, "finger-vth", 20, "Vth", text, (1, 1, 27))


def test_fingers_that_change_nothing_although_the_width_matters():
    def narrow(p):
        return p.w * 1e6 + 0.004

    (finding,) = findings(subcircuit("nf"), width=narrow)
    text = "nf is accepted at a.lib, line 1 and ignored: it changes no current and no capacitance."
    expect(finding, "unused-parameter", 1, "nf", text, None)
    assert not findings(subcircuit("nf"), width=narrow, gg=lambda p: 1e-9 * p.w * (1 + 1e-7 * p.column("nf")))
    assert not findings(subcircuit("nf"), {"unused-parameter": 1}, width=narrow)


def test_a_switch_that_moves_the_current():
    device = subcircuit("rf", "nqs", switches={"rf": "", "nqs": "psp"})
    moved, untried = findings(device, width=lambda p: 1 - 0.2 * given(p, "rf"))
    expect(moved, "switch", 20, "Idsat", "rf = 1 moves Idsat from 300 µA to 240 µA.", (1, 1, 27))
    expect_plot(moved, [0, 1], [[3e-4, 2.4e-4], [3e-4, 3e-4]], None)
    assert (untried.quantity, untried.magnitude, untried.severity) == ("nqs", 0, "note")


def test_a_junction_on_the_wrong_side():
    shared = {"dd": lambda p: 3e-3 * given(p, "ad"), "ss": lambda p: 1e-3 * given(p, "ad")}
    (finding,) = findings(subcircuit("ad"), **shared)
    expect(finding, "junction-side", 25, "Css", "doubling ad adds 3 fF to Cdd and 1 fF to Css.", (1, 1, 27))
    expect_plot(finding, [1e-12, 2e-12], [[1e-15, 2e-15], [1e-15, 1e-15]], None)
    assert [layout.other_side(*added) for added in ((-1, 0), (-1, 1), (3, -1), (0, 2))] == near([100, 100, 25, 100])


def test_a_junction_size_that_changes_nothing():
    (finding,) = findings(subcircuit("pd"), dd=lambda p: -1e-16)
    assert finding.quantity == "pd" and finding.message.endswith("ignored: it changes no capacitance.")
    assert not findings(subcircuit("pd"), dd=lambda p: 0)


def test_parameters_that_no_line_reads():
    text = ".subckt nch d g s b w=1 l=1 sa=0 sb=0 mismatch=0 misc=0\nm1 d g s b n\n.ends"
    severities = {each.quantity: each.severity for each in findings(subcircuit(text=text, unused=("sb",)))}
    assert severities == {"sa": "warning", "sb": "note", "mismatch": "note", "misc": "warning"}


def test_a_departure_at_the_limit_passes():
    assert not findings(subcircuit(), {"multiplier": 100}, count=lambda p: 1.0 * (p.column("m") == 1))
