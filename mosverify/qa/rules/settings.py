"""The TOML file of limits and waivers."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

import pydantic

from mosverify.errors import InputError, unknown
from mosverify.files import Strict, read_toml, validate
from mosverify.qa.grid import TEMPERATURES
from mosverify.qa.rules.findings import Finding
from mosverify.qa.rules.table import RULES, Rule
from mosverify.spice.devices import INSET
from mosverify.spice.library import matches


def _known_rule(name: str) -> str:
    if name not in RULES:
        raise ValueError(unknown("rule", name, RULES))
    return name


def _as_range(given: object) -> object:
    return given if isinstance(given, list | tuple) else (given, given)


def _sizes_in_metres(sizes: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= sizes[0] <= sizes[1] < 0.01:
        raise ValueError("give a size in metres, such as 0.15e-6, or the least and the greatest")
    return sizes


_RuleName = Annotated[str, pydantic.AfterValidator(_known_rule)]
_Range = Annotated[tuple[float, float], pydantic.BeforeValidator(_as_range), pydantic.AfterValidator(_sizes_in_metres)]
_Names = Annotated[
    tuple[str, ...], pydantic.BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]
_Limit = Annotated[float, pydantic.Field(ge=0, allow_inf_nan=True)]
Temperatures = Annotated[
    tuple[Annotated[float, pydantic.Field(gt=-273, le=1000)], ...],
    pydantic.Field(min_length=1, max_length=20),
    pydantic.AfterValidator(lambda values: tuple(sorted(set(values)))),
]


class RuleLimits(Strict):
    warning: _Limit | None = None
    error: _Limit | None = None


class Waiver(Strict):
    """It covers the findings that match all that it states. Names may hold `*`."""

    rule: _RuleName
    reason: Annotated[str, pydantic.StringConstraints(strip_whitespace=True, min_length=1)]
    device: str = "*"
    section: _Names = ("*",)
    quantity: _Names = ("*",)
    bin: _Names = ("*",)
    w: _Range | None = None
    l: _Range | None = None
    up_to: _Limit | None = None
    """The greatest magnitude, in the rule's unit."""

    def is_for(self, device: str, section: str | None = None) -> bool:
        return matches(device, [self.device]) and (section is None or matches(section, self.section))

    def covers(self, finding: Finding) -> bool:
        slack = 1.01 * INSET  # a waiver for a size on an edge means the sizes simulated beside it
        return (
            finding.rule == self.rule
            and matches(finding.bin, self.bin)
            and matches(finding.quantity, self.quantity)
            and self.is_for(finding.device, finding.section)
            and (self.up_to is None or finding.magnitude <= self.up_to)
            and all(
                span is None or (size is not None and span[0] - slack <= size <= span[1] + slack)
                for span, size in ((self.w, finding.w), (self.l, finding.l))
            )
        )


class Settings(Strict):
    format: Literal[1]
    temperatures: Temperatures = TEMPERATURES
    limits: dict[_RuleName, RuleLimits] = {}
    waivers: tuple[Waiver, ...] = ()

    @classmethod
    def read(cls, path: Path | None) -> Self:
        if path is None:
            return cls(format=1)
        settings = validate(cls, read_toml(path), path)
        for name, limits in settings.limits.items():
            if limits.warning is not None and limits.error is not None and limits.warning > limits.error:
                raise InputError(f"{path}: the warning limit of {name} is above its error limit. Exchange them.")
        return settings

    def rules(self) -> dict[str, Rule]:
        """A limit that is given alone pushes the other along, if it passes it."""
        rules = dict(RULES)
        for name, given in self.limits.items():
            rule = replace(rules[name], **given.model_dump(exclude_none=True))
            if given.error is None:
                rules[name] = replace(rule, error=max(rule.warning, rule.error))
            else:
                rules[name] = replace(rule, warning=min(rule.warning, rule.error))
        return rules

    def waive(self, findings: Iterable[Finding], checked: list[tuple[str, str]]) -> Iterator[Finding]:
        """Mark what is waived. A waiver for a device and section that were `checked` must match something."""
        unused = set(range(len(self.waivers)))

        @functools.cache
        def candidates(rule: str, device: str) -> list[int]:
            return [i for i, waiver in enumerate(self.waivers) if waiver.rule == rule and waiver.is_for(device)]

        for finding in findings:
            matching = [i for i in candidates(finding.rule, finding.device) if self.waivers[i].covers(finding)]
            unused.difference_update(matching)
            yield replace(finding, waiver=self.waivers[matching[0]].reason) if matching else finding
        rule = self.rules()["stale-waiver"]
        for i in sorted(unused) if rule.warning < 1 else ():
            waiver = self.waivers[i]
            message = f'Waiver {i + 1} of {waiver.rule} ("{waiver.reason}") matches no finding. Remove it.'
            if any(waiver.is_for(device, section) for device, section in checked):
                severity: Literal["error", "warning"] = "error" if rule.error < 1 else "warning"
                yield Finding("stale-waiver", severity, message, 1, rule.unit, quantity=f"waiver {i + 1}")
