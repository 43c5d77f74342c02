"""The check of `check`: no rule finds an error on any device."""

from collections import Counter

from mosverify.errors import counted
from mosverify.qa.listing import by_cause
from mosverify.qa.rules.checking import LibraryCheck
from mosverify.verdict import Case, Check


def judged(outcome: LibraryCheck) -> Check:
    counts = Counter(finding.severity for finding in outcome.findings)
    rules = {finding.rule for finding in outcome.findings if finding.severity != "note"}
    text = f"{counted(counts['error'], 'error')} and {counted(counts['warning'], 'warning')}"
    text += f", from {counted(len(rules), 'rule')}." if rules else "."
    if counts["note"]:
        text += f" {counted(counts['note'], 'note')}."
    if outcome.waived:
        text += f" {len(outcome.waived)} more waived."
    if outcome.unchecked:
        text += f" {counted(len(outcome.unchecked), 'device')} could not be run."
    left_out = by_cause(outcome.unchecked)
    if outcome.not_run:
        left_out.append(f"{len(outcome.not_run)} of the {len(outcome.rules)} rules had nothing to judge.")
    unproven = {}
    checked = len(outcome.not_judged)
    if len(outcome.coverage) > checked and (why := outcome.not_run.get("corner-order")):
        unproven["the order of the corners"] = f"That {why}."
    return Check(
        "Rules",
        not counts["error"],
        text,
        checked,
        checked + len(outcome.unchecked),
        "devices",
        left_out=left_out,
        unproven=unproven,
        cases=[Case("rules", rule, _errors(outcome, rule), outcome.not_run.get(rule, "")) for rule in outcome.rules],
    )


def _errors(outcome: LibraryCheck, rule: str) -> str:
    errors = (finding for finding in outcome.findings if (finding.rule, finding.severity) == (rule, "error"))
    return "\n".join(f"{f.device}, {f.message}" if f.device else f.message for f in errors)
