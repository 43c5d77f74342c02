"""The page of `check`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial

from mosverify.errors import counted, listed
from mosverify.qa.listing import by_cause
from mosverify.qa.rules.checking import LibraryCheck
from mosverify.qa.rules.findings import Curves, Finding
from mosverify.report import markdown
from mosverify.report.document import Block, Cell, Gallery, Mark, Plot, PlotLink, Report, Rows, Section, Table
from mosverify.report.panels import BAD, Boxes, Dots, Drawn, Guide, Panel, Polyline
from mosverify.spice.loaded import FIXED_SIZE
from mosverify.spice.supply import Origin
from mosverify.verdict import Verdict

_OPEN_ROWS = 6
_MAX_COLUMNS = 8
_MANY_DEVICES = 20
_MAX_PLOTS = 40  # of one rule


def report(check: LibraryCheck) -> Report:
    by_rule: dict[str, list[Finding]] = defaultdict(list)
    for finding in check.findings:
        by_rule[finding.rule].append(finding)
    names = _devices(check)
    several = len(names) > 1
    overview = _overview(check, by_rule)
    tables = [_findings(by_rule, several)] if by_rule else []
    # Of a whole PDK, the few kinds of finding say more than the many devices.
    summary: list[Block] = [*tables, overview] if len(names) > _MANY_DEVICES else [overview, *tables]
    summary += [_coverage(check), *_remarks(check, by_rule)]
    sections = [Section(rule, _rule(check, rule, findings, several)) for rule, findings in by_rule.items()]
    if check.waived:
        waived = [(f.rule, _text(f, several), f.count, f.waiver) for f in check.waived]
        sections.append(
            Section("Waived", [Table("Waived findings", ("Rule", "Finding", "Cases", "Reason"), waived, folded=True)])
        )
    sections.append(Section("All rules", [_rules(check, by_rule)]))
    title = f"Check of {counted(len(names), 'device') if several else names[0]}"
    return Report(title, summary, sections)


def _findings(by_rule: dict[str, list[Finding]], several: bool) -> Table:
    rows: Rows = []
    for rule, findings in by_rule.items():
        worst = findings[0]
        devices = [len({each.device for each in findings if each.severity == worst.severity})] if several else []
        rows.append((rule, _severity(worst), *devices, len(findings), _linked(rule, 0, worst, several)))
    return Table("Findings", ("Rule", "Severity", *(["Devices"] if several else []), "Places", "Worst"), rows)


def _devices(check: LibraryCheck) -> list[str]:
    return list(dict.fromkeys([each.device for each in check.coverage] + [each.device for each in check.unchecked]))


def _severity(finding: Finding) -> Mark | str:
    return Mark("error", False) if finding.severity == "error" else finding.severity


def _text(finding: Finding, with_device: bool) -> str:
    return f"{finding.device}, {finding.message}" if with_device and finding.device else finding.message


def _plot_name(rule: str, place: int) -> str:
    return f"{rule}_{place + 1}" if place else rule


def _linked(rule: str, place: int, finding: Finding, with_device: bool) -> Cell:
    text = _text(finding, with_device)
    return PlotLink(text, _plot_name(rule, place)) if finding.evidence and place < _MAX_PLOTS else text


def _overview(check: LibraryCheck, by_rule: dict[str, list[Finding]]) -> Table:
    """A column for each rule that some device breaks. Where those are too many, each device has a list of its own."""
    broken = [rule for rule, findings in by_rule.items() if findings[0].severity != "note" and findings[0].device]
    worst: dict[str, dict[str, Finding]] = {device: {} for device in _devices(check)}
    for finding in (each for each in check.findings if each.device):
        worst[finding.device].setdefault(finding.rule, finding)
    if len(broken) > _MAX_COLUMNS:
        return _rules_by_device(check, worst)
    rows: Rows = []
    for device, its_worst in worst.items():
        waived = {f.rule for f in check.waived if f.device == device}
        idle = check.not_judged.get(device, check.rules.keys() - {"not-run"})
        cells: dict[str, Cell] = dict.fromkeys(check.rules, Mark("pass", True))
        cells |= dict.fromkeys(idle) | dict.fromkeys(waived, "waived")
        cells |= {rule: _severity(finding) for rule, finding in its_worst.items()}
        others = len(check.rules.keys() - {*broken, *idle, *waived})
        rest = Mark(f"{others} pass", True) if device in check.not_judged else None
        rows.append((device, *(cells[rule] for rule in broken), rest))
    note = "A dash marks a rule that had nothing to judge."
    return Table("Devices against rules", ("Device", *broken, "Other rules" if broken else "All rules"), rows, note)


def _rules_by_device(check: LibraryCheck, worst: dict[str, dict[str, Finding]]) -> Table:
    """`worst` has each device's worst finding of each rule. Those with the most errors come first."""

    def broken(device: str, severity: str) -> list[str]:
        return [rule for rule, finding in worst[device].items() if finding.severity == severity]

    rows: Rows = []
    for device in sorted(worst, key=lambda device: -len(broken(device, "error"))):
        errors = ", ".join(broken(device, "error"))
        judged = len(check.rules) - len(check.not_judged.get(device, check.rules))
        rows.append((device, Mark(errors or "none", not errors), ", ".join(broken(device, "warning")), judged))
    return Table("Devices against rules", ("Device", "Errors", "Warnings", "Rules judged"), rows)


def _coverage(check: LibraryCheck) -> Table:
    """Corners that were simulated alike share a row."""
    sections: dict[tuple[Cell, ...], list[str]] = defaultdict(list)
    points: Counter[tuple[Cell, ...]] = Counter()
    for c in check.coverage:
        sizes = c.size_range + ("" if c.size_origin == FIXED_SIZE else f", {_source(c.size_origin)}")
        supply = f"{c.vdd:g} V, {_source(c.vdd_origin)}" + (f"; drain to {c.vds_max:g} V" if c.vds_max else "")
        key = c.device, c.polarity, supply, sizes, c.bins, c.sizes
        sections[key].append(c.section)
        points[key] += c.points
    rows = [(key[0], " ".join(names), *key[1:], points[key]) for key, names in sections.items()]
    temperatures = ", ".join(f"{temp:g}" for temp in check.temperatures)
    columns = ("Device", "Sections", "Type", "Supply", "Size range", "Bins", "Sizes", "Points")
    note = "Voltages and currents are those of the equivalent n-channel device."
    return Table(f"Simulated in {check.work.simulator} at {temperatures} °C", columns, rows, note)


def _source(origin: Origin) -> str:
    if origin.given:
        return "as given"
    return str(origin) if origin.guessed else f"from {origin}"


def _remarks(check: LibraryCheck, by_rule: dict[str, list[Finding]]) -> list[str]:
    remarks = []
    if guessed := list(dict.fromkeys(c.device for c in check.coverage if c.size_origin.guessed)):
        remarks.append(
            f"The least size of {listed(guessed)} is a guess, and nothing below it was checked. "
            "Give the true one with --least-size W/L, or as least_size in a list."
        )
    cold = {c.device: c for c in check.coverage if c.temperature_guessed}
    for temp in sorted({c.temperatures[0] for c in cold.values()}):
        names = listed(name for name, c in cold.items() if c.temperatures[0] == temp)
        remarks.append(f"{names}: checked only at {temp:g} °C, the model's TNOM. --limits sets other temperatures.")
    if switched := dict.fromkeys(name for c in check.coverage for name in c.switched_on):
        remarks.append(f"Set to 1 for the Monte Carlo runs: {listed(switched)}. --param sets another value.")
    if len(ignored := by_rule.get("ignored-parameter", [])) > 1:
        remarks.append(f"Ignored parameters: {', '.join(dict.fromkeys(f.quantity for f in ignored))}.")
    return remarks


def _rule(check: LibraryCheck, name: str, findings: list[Finding], several: bool) -> list[Block]:
    rule = check.rules[name]
    if name == "not-run" and check.unchecked:
        of_rules = [_text(each, several) for each in findings if each.quantity]
        return [
            Table(
                f"The rule: {rule.expects}", ("Cause",), [(text,) for text in (*by_cause(check.unchecked), *of_rules)]
            )
        ]
    columns = ("", "Severity", f"Amount ({rule.unit})", "Cases", "Finding")
    rows = [(i + 1, _severity(f), f.magnitude, f.count, _linked(name, i, f, several)) for i, f in enumerate(findings)]
    blocks: list[Block] = [Table(f"The rule: {rule.expects}", columns, rows[:_OPEN_ROWS])]
    plots = [
        Plot(_plot_name(name, i), f"{i + 1}. {_text(f, several)}", partial(_panels, f), columns=2)
        for i, f in enumerate(findings[:_MAX_PLOTS])
        if f.evidence
    ]
    blocks += [Gallery(plots)] if plots else []
    return blocks + ([Table("More places", columns, rows[_OPEN_ROWS:], folded=True)] if rows[_OPEN_ROWS:] else [])


def _rules(check: LibraryCheck, by_rule: dict[str, list[Finding]]) -> Table:
    def outcome(name: str) -> Mark | str:
        if name in by_rule:
            return _severity(by_rule[name][0])
        if name in check.not_run:
            return f"not run: {check.not_run[name]}"
        return "waived" if any(finding.rule == name for finding in check.waived) else Mark("pass", True)

    rows = [
        (
            name,
            rule.expects,
            *(f"{x:g} {rule.unit}" if x < 1e300 else "never" for x in (rule.warning, rule.error)),
            outcome(name),
        )
        for name, rule in check.rules.items()
    ]
    note = "A finding is the worst of its cases: the corners, sizes and quantities of one bin that break the rule."
    return Table("Limits and outcome", ("Rule", "Expects", "Warning above", "Error above", ""), rows, note)


def _panels(finding: Finding) -> list[Panel]:
    evidence, title = finding.evidence, finding.where
    assert finding.w and finding.l and evidence
    marks: list[Drawn]
    if isinstance(evidence, Curves):
        several, dots = len(evidence.y) > 1, len(evidence.x) < 70
        marks = [
            Polyline(evidence.x, y, i, name if several else "", dots=dots, width=1.3)
            for i, (name, y) in enumerate(evidence.y.items())
        ]
        marks += [] if evidence.at is None else [Guide(x=float(evidence.at), colour=BAD)]
        return [Panel(evidence.x_label, evidence.y_label, marks, title, log=evidence.log)]
    edges = ([1e6 * getattr(each, axis)[end] for each in evidence] for axis in "lw" for end in (0, 1))
    marks = [Boxes(*edges, names=[each.name for each in evidence])]  # type: ignore[arg-type]
    marks.append(Dots([finding.l * 1e6], [finding.w * 1e6], BAD, shape="cross", size=2.5))
    return [Panel("L (µm)", "W (µm)", marks, title, log="xy")]


def summary(check: LibraryCheck, title: str, verdict: Verdict) -> bytes:
    """The worst finding of each device and rule, without the notes."""
    worst = {(f.device, f.rule): f for f in reversed(check.findings) if f.severity != "note"}
    ranked = [f for f in check.findings if worst.get((f.device, f.rule)) is f]
    rows: Sequence[Sequence[Cell]] = [(f.device, f.rule, f.severity, f.message) for f in ranked]
    return markdown.summary(title, verdict, ("Device", "Rule", "", "Worst"), rows, [])
