"""The rules on what a simulator makes of a library, on answers and lines made by hand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from analytic import NAN, Formula, expect, expect_plot, found, surveyed, there

from mosverify.qa.rules import simulation
from mosverify.spice.text import statements


def lines(*texts):
    return tuple(statements("\n".join(texts), Path("a.lib")))


def said(rule_function, **options):
    findings = found(rule_function, surveyed(None, section="", **options))
    return [(each.quantity, each.magnitude, each.message) for each in findings]


def test_points_without_a_solution_are_counted():
    survey = surveyed(Formula(lambda p: np.where(there(p) & (p.vd > 0.5), NAN, 0)), "forward")
    (finding,) = found(simulation.convergence, survey)
    text = "no DC solution at 3 of 4 biases, first at Vgs = 2 V, Vds = 0.6 V, Vsb = 0 V."
    expect(finding, "convergence", 3, "Id", text)
    expect_plot(finding, range(4), [[1, 0, 0, 0]], 1)


def test_an_ignored_parameter_is_traced_to_its_lines():
    def findings(**limits):
        text = lines(".param foo=1", ".model a nmos vto=1", ".model b nmos foo=1", ".model c nmos foo=2")
        survey = surveyed(Formula(), "forward", statements=text, limits=limits)
        readings = {"forward": replace(survey.readings["forward"], ignored=("FOO", "bar"))}
        return found(simulation.ignored_parameters, replace(survey, readings=readings))

    bar, foo = findings()
    assert (bar.magnitude, foo.magnitude) == (1, 2) and "It is set at a.lib, line 3." in foo.message
    assert findings(**{"ignored-parameter": 1}) == [foo]


def test_what_is_defined_twice():
    text = lines(
        ".param a=1 a=2", ".model a nmos vto=1 kp=1 vto=2 kp=1", ".model b nmos vto=1", ".model b nmos vto=1",
        ".model b nmos vto=2", ".subckt x d", ".model b nmos vto=3",
    )  # fmt: skip
    end = "Simulators differ on which one holds."
    assert said(simulation.repeats, statements=text) == [
        ("vto of a", 2, f"vto of a is given two values at a.lib, line 2. {end}"),
        ("b", 2, f"b is defined at a.lib, line 3, and again at a.lib, line 5. {end}"),
    ]
    assert not said(simulation.repeats, statements=text, limits={"defined-twice": 2})


def test_lines_that_are_not_read_to_their_end():
    library = {"statements": lines(".param a=1 b=2 * c"), "unreadable": ("Bad.",)}
    first, second = said(simulation.unreadable_lines, **library)
    assert (first[:2], second[:2]) == (("line 1", 1), ("b", 1)) and 'b at a.lib, line 1 as "2"' in second[2]
    assert not said(simulation.unreadable_lines, **library, limits={"unreadable-line": 1})


def test_settings_that_reach_the_users_circuit():
    settings = lines(".temp 85", ".option wnflag=1 gmin=1e-9 noacct")
    temp, gmin = said(simulation.circuit_settings, settings=settings)
    assert temp[:2] == ("temp", 1) and temp[2].startswith(".temp 85 at a.lib, line 1 sets the temperature")
    assert gmin[2] == ".option gmin=1e-9 at a.lib, line 2 changes how the user's whole circuit is solved."
    assert not said(simulation.circuit_settings, settings=settings, limits={"circuit-setting": 1})
