"""JUnit XML, which CI servers show as a list of tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree import ElementTree


@dataclass(frozen=True)
class JunitCase:
    group: str
    name: str
    failure: str = ""
    skipped: str = ""


def xml(command: str, cases: Sequence[JunitCase]) -> bytes:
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


def _legal(text: str) -> str:
    """XML has no way to write most control characters."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
