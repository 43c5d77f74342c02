"""What the rules find, and how many findings become a few."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from mosverify.qa.rules.table import OF_THE_WHOLE_DEVICE, RULES, Rule
from mosverify.spice.devices import Bin
from mosverify.transistor import Array

Severity = Literal["error", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "note")

MAX_WARNINGS_PER_RULE = 6


@dataclass(frozen=True)
class Curves:
    """The evidence for a finding, to be drawn. `at` is the place on the x axis."""

    x_label: str
    x: Array
    y_label: str
    y: Mapping[str, Array]
    at: float | None = None
    log: str = ""

    def __post_init__(self) -> None:
        """A view would keep all of a device's curves in memory."""
        object.__setattr__(self, "y", {name: np.array(y) for name, y in self.y.items()})


@dataclass(frozen=True)
class Finding:
    rule: str
    severity: Severity
    message: str
    magnitude: float
    """In the rule's `unit`."""
    unit: str
    device: str = ""
    section: str = ""
    quantity: str = ""
    w: float | None = None
    l: float | None = None
    temp: float | None = None
    bin: str = ""
    count: int = 1
    """How many cases it stands for, of which it is the worst."""
    waiver: str | None = None
    """The reason why it is accepted."""
    evidence: Curves | tuple[Bin, ...] | None = field(default=None, repr=False, compare=False)
    where: str = field(default="", repr=False, compare=False)
    """The size, temperature and corner in words, as a title for the evidence."""


def grouped(findings: Iterable[Finding], rules: Mapping[str, Rule]) -> list[Finding]:
    """The worst of each rule in each bin, ranked. Every error keeps its place; lesser warnings are only counted."""

    def rank(finding: Finding) -> tuple[int, float, int]:
        rule = rules[finding.rule]
        limit = rule.error if finding.severity == "error" else rule.warning
        return SEVERITIES.index(finding.severity), -(finding.magnitude / limit if limit else 1e9), order[finding.rule]

    order = {name: i for i, name in enumerate(RULES)}
    places = defaultdict(list)
    for finding in sorted(findings, key=lambda each: (*rank(each), -each.magnitude)):
        places[finding.device, finding.rule, finding.waiver, _place(finding)].append(finding)
    ranked: list[Finding] = []
    warnings: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for key, cases in places.items():
        worst, kept = replace(cases[0], count=len(cases)), warnings[key[:3]]
        lesser = worst.severity != "error" and worst.w is not None
        if lesser and len(kept) == MAX_WARNINGS_PER_RULE:
            ranked[kept[0]] = replace(ranked[kept[0]], count=ranked[kept[0]].count + worst.count)
        else:
            if lesser:
                kept.append(len(ranked))
            ranked.append(worst)
    return ranked


def _place(finding: Finding) -> str:
    if finding.rule in OF_THE_WHOLE_DEVICE:
        return ""
    return finding.quantity if finding.w is None or finding.rule in ("bin-gap", "bin-overlap") else finding.bin
