"""Rules on what the simulator makes of the library."""

from collections.abc import Collection, Iterator

import numpy as np

from mosverify.instance import Instance
from mosverify.qa.grid import layout_text, unsolved
from mosverify.qa.rules.findings import Curves, Finding, Severity
from mosverify.qa.rules.survey import Survey
from mosverify.spice.expressions import Values
from mosverify.spice.netlist import CONDITIONALS
from mosverify.spice.text import Statement

_REMEDY = "Check its spelling, or waive it if it is for another simulator."
_SOLVER = ("gmin", "gshunt", "rshunt", "cshunt", "rseries", "reltol", "abstol", "vntol", "chgtol", "trtol", "method")
_EFFECTS: dict[str, tuple[Severity, str]] = {
    "temp": ("error", "sets the temperature of every circuit that reads it, in place of the user's own. Remove it."),
    "seed": ("warning", "fixes the random numbers of the user's Monte Carlo runs."),
    "tnom": ("warning", "also holds for the user's own models. Set tnom on the library's models."),
    "scale": ("note", "also scales the sizes of the user's own devices."),
    **dict.fromkeys(("defl", "defw", "defad", "defas", "defm"), ("warning", "also sizes the user's own devices.")),
    **dict.fromkeys(_SOLVER, ("warning", "changes how the user's whole circuit is solved.")),
}


def convergence(s: Survey) -> Iterator[Finding]:
    for readings in s.readings.values():
        grid = readings.grid
        missing = unsolved(readings.values)
        analysis = "noise" if grid.frequencies else "AC" if grid.driven else "DC"
        for i, t in s.over("convergence", missing.sum(axis=2)):
            if _is_refused_m(s, grid.instances[i]):
                text = "ngspice cannot run it with m. The part declares no m, so place several instances."
                yield s.finding("multiplier", 100, "m", text, severity="warning")
                continue
            first, layout = missing[i, t].argmax(), layout_text(grid.instances[i])
            text = (
                f"no {analysis} solution at {missing[i, t].sum()} of {len(grid.volts)} biases"
                f"{layout and f' with {layout}'}, first at {grid.describe(first)}."
                f"{readings.complaint and f' ngspice says: {readings.complaint}'}"
            )
            curves = Curves(
                "Bias point", np.arange(len(grid.volts), dtype=float), "Solved", {"": 1.0 - missing[i, t]}, first
            )
            yield s.finding("convergence", missing[i, t].sum(), "Id", text, grid.sizes[i], grid.temps[t], curves)


def _is_refused_m(s: Survey, unsolved_instance: Instance) -> bool:
    """If it has no solution without m either, that is a finding of its own."""
    return "m" in unsolved_instance and bool(s.device.subcircuit) and "m" not in s.device.parameters


def ignored_parameters(s: Survey) -> Iterator[Finding]:
    for name in sorted({name.lower() for readings in s.readings.values() for name in readings.ignored}):
        lines = [line for line in s.device.statements if line.keyword != ".param" and name in line.parameters]
        where = f" It is set at {lines[0].place_of(name)}." if lines else ""
        if s.breaks("ignored-parameter", count := len(lines) or 1):
            text = f'ngspice does not know the parameter "{name}", and ignores it.{where} {_REMEDY}'
            yield s.finding("ignored-parameter", count, name, text)


def dropped_parameters(s: Survey, dropped: Collection[str]) -> Iterator[Finding]:
    """`dropped` are those of the device's model that this ngspice accepts and leaves without effect."""
    top = Values({n: text for line in s.device.statements if line.keyword == ".param" for n, text in line.assignments})
    models = [line for line in s.device.statements if line.keyword == ".model"]
    used = {name: m for m in reversed(models) for name in dropped if top.get(m.parameters.get(name, "0")) != 0}
    if used and s.breaks("dropped-parameter", len(used)):
        first = min(used)
        text = (
            f"this ngspice accepts {', '.join(sorted(used)).upper()} ({used[first].place_of(first)}) and drops "
            "the effect on the mobility. With sa, sb or well distances, other simulators give other currents."
        )
        yield s.finding("dropped-parameter", len(used), "stress", text)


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
        for name, text in faults.items():
            if s.breaks("defined-twice", 2):
                yield s.finding("defined-twice", 2, name, f"{name} {text} Simulators differ on which one holds.")


def unreadable_lines(s: Survey) -> Iterator[Finding]:
    if not s.breaks("unreadable-line", 1):
        return
    for i, fault in enumerate(s.device.unreadable):
        text = f"{fault} The device does not use that file, but a simulator reads it and may stop there."
        yield s.finding("unreadable-line", 1, f"line {i + 1}", text)
    for line in (line for line in s.device.statements if line.keyword == ".param"):
        for name, value in line.assignments:
            if (read := line.as_read(value)) != value:
                text = (
                    f'ngspice reads {name} at {line.place_of(name)} as "{read}", and drops the rest. Put it in braces.'
                )
                yield s.finding("unreadable-line", 1, name, text)


def circuit_settings(s: Survey) -> Iterator[Finding]:
    """A simulator applies them to the whole deck, and so to the user's own devices too."""
    for line in s.device.settings:
        given = {"temp": line.text.partition(" ")[2].lstrip("= ")} if line.keyword == ".temp" else line.parameters
        for name, value in given.items():
            if name in _EFFECTS and s.breaks("circuit-setting", 1):
                severity, effect = _EFFECTS[name]
                written = f".temp {value}" if line.keyword == ".temp" else f".option {name}={value.partition(' ')[0]}"
                text = f"{written} at {line.place_of(name)} {effect}"
                yield s.finding("circuit-setting", 1, name, text, severity=severity)
