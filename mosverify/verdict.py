"""Checks as data, and the one rule that turns them into a verdict.

The last line, the exit status, `junit.xml` and the head of the report all come from a `Verdict`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from mosverify.errors import listed

Status = Literal["PASSED", "PASSED IN PART", "WARNING", "NOT CHECKED", "FAILED"]


@dataclass(frozen=True)
class Case:
    """One test of a check, as a CI server lists it. It has passed unless it has a `failure` or is `skipped`."""

    group: str
    name: str
    failure: str = ""
    skipped: str = ""


@dataclass(frozen=True)
class Check:
    """One question that a command asked, with how much of its subject the answer covers."""

    name: str
    holds: bool = field(repr=False)
    """Whether all that it covered is good. Write it as `value <= limit`, which is false for NaN."""
    text: str
    covered: int
    total: int
    unit: str
    """What `covered` and `total` count, in the plural."""
    required: bool = True
    """The command exits with status 1 unless every required check has passed."""
    left_out: Sequence[str] = ()
    """Sentences on what it did not cover, and why."""
    unproven: Mapping[str, str] = field(default_factory=dict)
    """What a pass does not show although a reader might think so: a few words for each, and the reason."""
    cases: Sequence[Case] = field(default=(), repr=False)
    result: Literal["passed", "failed", "not run"] = field(init=False)

    def __post_init__(self) -> None:
        good = self.holds and not any(case.failure for case in self.cases)
        object.__setattr__(self, "result", "not run" if not self.covered else "passed" if good else "failed")

    @classmethod
    def not_run(cls, name: str, why: str, total: int, unit: str, required: bool = False) -> "Check":
        return cls(name, False, why, 0, total, unit, required)

    @property
    def passed(self) -> bool:
        return self.result == "passed"

    @property
    def coverage(self) -> str:
        return f"{self.covered:,} of {self.total:,} {self.unit}"

    @property
    def heading(self) -> str:
        result = self.result if self.passed else self.result.upper()
        return f"{self.name} ({result})" + (f", covering {self.coverage}" if self.total > 1 else "")

    @property
    def remarks(self) -> list[str]:
        return [*self.left_out, *(f"Unproven: {what}. {why}" for what, why in self.unproven.items())]

    @property
    def shortfall(self) -> str:
        """Why it keeps a verdict from being a pass, or nothing."""
        if not self.passed:
            return f"{self.name} {'failed' if self.covered else 'was not run'}."
        return f"{self.name} covers only {self.coverage}." if 2 * self.covered < self.total else ""


@dataclass(frozen=True)
class Verdict:
    checks: Sequence[Check] = ()

    @property
    def passed(self) -> bool:
        """Whether the exit status is 0."""
        return bool(self.checks) and all(check.passed for check in self.checks if check.required)

    @property
    def status(self) -> Status:
        if not self.passed:
            return "FAILED"
        if not any(check.covered for check in self.checks):
            return "NOT CHECKED"
        if any(check.shortfall for check in self.checks):
            return "WARNING"
        return "PASSED IN PART" if any(check.unproven for check in self.checks) else "PASSED"

    @property
    def text(self) -> str:
        """All that the checks say."""
        return " ".join(sentence for check in self.checks for sentence in (check.text, *check.remarks))

    @property
    def conclusion(self) -> str:
        """What follows the status in the last line."""
        if len(self.checks) == 1:
            (check,) = self.checks
            sentences = [check.text, check.shortfall if check.passed else ""]
        else:
            passes = sum(check.passed for check in self.checks)
            sentences = [check.shortfall for check in self.checks] + [f"{passes} of {len(self.checks)} checks passed."]
        if unproven := dict.fromkeys(what for check in self.checks for what in check.unproven):
            sentences.append(f"Unproven: {listed(unproven, 6, '; ')}.")
        return " ".join(" ".join(sentences).split())

    def line_of(self, check: Check) -> str:
        """What follows a check's heading. The text of an only check stands in the conclusion."""
        return f": {check.text}" if len(self.checks) > 1 else "."
