"""The page of `check`."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from mosverify.qa.checking import Check
from mosverify.qa.findings import Curves, Finding
from mosverify.report.document import Block, Cell, Mark, Plot, Report, Section, Table
from mosverify.report.figures import BAD, COLOURS, finish, panels, plain
from mosverify.report.junit import JunitCase
from mosverify.spice.devices import Bin
from mosverify.transistor import size_label

_SHOWN = {"error": 6, "warning": 3}  # findings of each rule that get a plot


def report(check: Check) -> Report:
    names = list(dict.fromkeys(each.device for each in check.coverage))
    by_rule: dict[str, list[Finding]] = defaultdict(list)
    for finding in check.findings:
        by_rule[finding.rule].append(finding)
    errors = sum(finding.severity == "error" for finding in check.findings)
    verdict = f"{_count(errors, 'error')} and {_count(len(check.findings) - errors, 'warning')}"
    verdict += f", from {_count(len(by_rule), 'rule')}." if by_rule else "."
    verdict += f" {len(check.waived)} more waived." if check.waived else ""
    several = len(names) > 1
    rows = [(rule, _severity(found[0]), len(found), _text(found[0], several)) for rule, found in by_rule.items()]
    summary: list[Block] = [_coverage(check)]
    if rows:
        summary.append(Table("Findings", ("Rule", "Severity", "Places", "Worst"), rows))
    if len(ignored := by_rule.get("ignored-parameter", [])) > 1:
        summary.append(f"Ignored parameters: {', '.join(dict.fromkeys(f.quantity for f in ignored))}.")
    if len(check.coverage) > len(names) and "corner-order" in check.not_run:
        summary.append(f"The order of the corners was not checked: that {check.not_run['corner-order']}.")
    sections = [Section(rule, _rule(check, rule, found, several)) for rule, found in by_rule.items()]
    if check.waived:
        waived = [(f.rule, _text(f, several), f.count, f.waiver) for f in check.waived]
        sections.append(
            Section("Waived", [Table("Waived findings", ("Rule", "Finding", "Cases", "Reason"), waived, folded=True)])
        )
    sections.append(Section("All rules", [_rules(check, by_rule)]))
    title = f"Check of {names[0] if not several else _count(len(names), 'device')}"
    return Report(title, not errors, verdict, summary, sections)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _severity(finding: Finding) -> Mark | str:
    return Mark("error", False) if finding.severity == "error" else "warning"


def _text(finding: Finding, with_device: bool) -> str:
    return f"{finding.device}, {finding.message}" if with_device and finding.device else finding.message


def _coverage(check: Check) -> Table:
    rows: list[Sequence[Cell]] = [
        (c.device, c.section, c.polarity, f"{c.vdd:g} V, from {c.vdd_source}",
         *(f"{low * 1e6:.4g} to {high * 1e6:.4g}" for low, high in (c.w, c.l)), c.bins, c.sizes, c.points)
        for c in check.coverage
    ]  # fmt: skip
    temperatures = ", ".join(f"{temp:g}" for temp in check.temperatures)
    columns = ("Device", "Section", "Type", "Supply", "W (µm)", "L (µm)", "Bins", "Sizes", "Points")
    note = "Voltages and currents are those of the equivalent n-channel device."
    return Table(f"Simulated in {check.work.simulator} at {temperatures} °C", columns, rows, note)


def _rule(check: Check, name: str, found: list[Finding], several: bool) -> list[Block]:
    rule, count = check.rules[name], _SHOWN[found[0].severity]
    columns = ("", "Severity", f"Amount ({rule.unit})", "Cases", "Finding")
    rows = [(i, _severity(f), f.magnitude, f.count, _text(f, several)) for i, f in enumerate(found, 1)]
    blocks: list[Block] = [Table(f"The rule: {rule.expects}", columns, rows[:count])]
    if drawn := [(i, finding) for i, finding in enumerate(found[:count], 1) if finding.evidence]:
        blocks.append(Plot(name, "The red line marks the place.", partial(_plot, drawn)))
    if len(rows) > count:
        blocks.append(Table("More places", columns, rows[count:], folded=True))
    return blocks


def _rules(check: Check, by_rule: dict[str, list[Finding]]) -> Table:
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


def _plot(findings: Sequence[tuple[int, Finding]]) -> Figure:
    figure, axes = panels(len(findings), height=2.6)
    for panel, (number, finding) in zip(axes, findings, strict=True):
        assert finding.w and finding.l and finding.evidence
        place = [size_label(finding.w, finding.l), finding.temp is not None and f"{finding.temp:g} °C", finding.section]
        title = f"{number}. " + ", ".join(part for part in place if part)
        if isinstance(finding.evidence, Curves):
            _curves(panel, finding.evidence, title)
        else:
            _bin_map(panel, finding.evidence, finding.w, finding.l, title)
    return figure


def _curves(panel: Axes, curves: Curves, title: str) -> None:
    for colour, (name, y) in zip(COLOURS, curves.y.items(), strict=False):
        panel.plot(curves.x, y, ".-" if len(y) < 70 else "-", color=colour, linewidth=1.2, label=plain(name))
    if curves.at is not None:
        panel.axvline(curves.at, color=BAD, linewidth=0.8, zorder=1)
    finish(panel, curves.x_label, curves.y_label, title, curves.log, legend=len(curves.y) > 1)


def _bin_map(panel: Axes, bins: Sequence[Bin], w: float, l: float, title: str) -> None:
    for each in bins:
        (l0, l1), (w0, w1) = ((low * 1e6, high * 1e6) for low, high in (each.l, each.w))
        panel.add_patch(Rectangle((l0, w0), l1 - l0, w1 - w0, facecolor=COLOURS[0] + "40", edgecolor=COLOURS[0]))
    panel.plot(l * 1e6, w * 1e6, "+", color=BAD, markersize=14)
    finish(panel, "L (µm)", "W (µm)", title, "xy")


def cases(check: Check) -> list[JunitCase]:
    """One for each rule."""

    def errors(rule: str) -> str:
        return "\n".join(_text(f, True) for f in check.findings if (f.rule, f.severity) == (rule, "error"))

    return [JunitCase("rules", rule, errors(rule), check.not_run.get(rule, "")) for rule in check.rules]
