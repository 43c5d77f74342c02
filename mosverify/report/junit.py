"""A verdict as JUnit XML, which CI servers show as a list of tests."""

from collections.abc import Iterator
from xml.etree import ElementTree

from mosverify.verdict import Case, Verdict


def xml(command: str, verdict: Verdict) -> bytes:
    cases = list(_cases(command, verdict))
    failures, skipped = sum(bool(case.failure) for case in cases), sum(bool(case.skipped) for case in cases)
    counts = {"tests": str(len(cases)), "failures": str(failures), "errors": "0", "skipped": str(skipped)}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", {"name": f"mosverify {command}", **counts})
    for case in cases:
        element = ElementTree.SubElement(suite, "testcase", classname=_legal(case.group), name=_legal(case.name))
        for tag, text in (("failure", _legal(case.failure)), ("skipped", _legal(case.skipped))):
            if text:
                ElementTree.SubElement(element, tag, message=text.partition("\n")[0]).text = text
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"


def _cases(command: str, verdict: Verdict) -> Iterator[Case]:
    """A check is a test itself, unless its own cases show its result."""
    for check in verdict.checks:
        yield from check.cases
        if check.passed:
            if not check.cases:
                yield Case(command, check.name)
        elif check.result == "not run" and not check.required:
            yield Case(command, check.name, skipped=check.text)
        elif not any(case.failure for case in check.cases):
            yield Case(command, check.name, failure=check.text)
        for what, why in check.unproven.items():
            yield Case(check.name, what, skipped=why)


def _legal(text: str) -> str:
    """XML has no way to write most control characters."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
