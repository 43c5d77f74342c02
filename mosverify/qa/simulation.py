"""Rules on what the simulator makes of the library."""

from collections.abc import Iterator

import numpy as np

from mosverify.qa.findings import Curves, Finding
from mosverify.qa.grid import unsolved
from mosverify.qa.survey import FLOOR, MULTIPLIER, Survey
from mosverify.spice.netlist import CONDITIONALS
from mosverify.spice.text import Statement

_REMEDY = "Check its spelling, or waive it if it is for another simulator."


def convergence(s: Survey) -> Iterator[Finding]:
    for readings in s.readings.values():
        grid = readings.grid
        missing = unsolved(readings.values)
        for i, t in s.over("convergence", missing.sum(axis=2)):
            first = missing[i, t].argmax()
            text = (
                f"no {'AC' if grid.driven else 'DC'} solution at {missing[i, t].sum()} of {len(grid.volts)} biases"
                f"{grid.instance and f' with {grid.instance}'}, first at {grid.describe(first)}."
                f"{readings.complaint and f' ngspice says: {readings.complaint}'}"
            )
            curves = Curves(
                "Bias point", np.arange(len(grid.volts), dtype=float), "Solved", {"": 1.0 - missing[i, t]}, first
            )
            yield s.finding("convergence", missing[i, t].sum(), "Id", text, grid.sizes[i], grid.temps[t], curves)


def ignored_parameters(s: Survey) -> Iterator[Finding]:
    for name in sorted({name.lower() for readings in s.readings.values() for name in readings.ignored}):
        lines = [line for line in s.device.statements if line.keyword != ".param" and name in line.parameters]
        where = f" It is set in the statement at {lines[0].place}." if lines else ""
        if (count := len(lines) or 1) > s.rules["ignored-parameter"].warning:
            text = f'ngspice does not know the parameter "{name}", and ignores it.{where} {_REMEDY}'
            yield s.finding("ignored-parameter", count, name, text)


def repeats(s: Survey) -> Iterator[Finding]:
    """Models in different subcircuits, or in different branches of an `.if`, may share a name."""
    seen: dict[str, Statement] = {}
    for line in s.device.statements:
        if line.keyword in (".subckt", ".ends", *CONDITIONALS):
            seen = {}
        if line.keyword != ".model":
            continue
        model = line.words[0]
        twice = [name for name, text in line.assignments if text != line.parameters[name]]
        faults = {f"{name} of {model}": f"is given two values at {line.place}." for name in twice}
        if (first := seen.setdefault(model, line)).text != line.text:
            faults[model] = f"is defined at {first.place}, and again at {line.place}."
        for name, text in faults.items() if s.rules["defined-twice"].warning < 2 else ():
            yield s.finding("defined-twice", 2, name, f"{name} {text} Simulators differ on which one holds.")


def multipliers(s: Survey) -> Iterator[Finding]:
    grid = s.readings["current*"].grid
    for rule, name in (("multiplier", "m"), ("mult-parameter", "mult")):
        for quantity, source, terminal, least in (("Idlin", "current", 0, FLOOR), ("Cgg", "cgg", 1, 1e-19)):
            if f"{source}*{name}" not in s.readings:
                continue
            one, many = (s.readings[f"{source}*{n}"].values[:, 0, 0, terminal].ravel() for n in ("", name))
            gain = np.where(abs(one) > least, many / one, np.nan)
            for (i,) in s.over(rule, error := 100 * abs(gain / MULTIPLIER - 1)):
                text = f"{name} = {MULTIPLIER} multiplies {quantity} by {gain[i]:.4g}."
                lines = {"simulated": np.array([1, gain[i]]), "expected": np.array([1.0, MULTIPLIER])}
                curves = Curves(name, lines["expected"], f"{quantity} over that of one", lines)
                yield s.finding(rule, error[i], quantity, text, grid.sizes[i], grid.temps[0], curves)
