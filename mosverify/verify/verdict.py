"""The three questions about an extracted card, each with its own answer."""

from dataclasses import dataclass

from mosverify.errors import InputError
from mosverify.verify.score import Summary

USELESS_ERROR = 100.0
"""% of the drain current. A median that reaches it fails, unless the user sets a limit."""


@dataclass(frozen=True)
class Demands:
    """What the user asks of a card, beyond agreement with SPICE."""

    max_error: float | None = None
    strict: bool = False

    def __post_init__(self) -> None:
        if self.max_error is not None and not self.max_error > 0:
            raise InputError(f"--max-error is {self.max_error:g}. Give a percentage above 0, like 10.")

    def accepts(self, errors: Summary) -> bool:
        if self.max_error is None:
            return not round(errors.median["id"], 0) >= USELESS_ERROR  # a card that conducts nothing is just under it
        return errors.mean["id"] <= self.max_error


@dataclass(frozen=True)
class Verdict:
    spice_agrees: bool
    fit_accepted: bool
    mean_error: float
    """RMS error of the drain current in %, over the fitted devices; likewise `median_error`."""
    median_error: float
    fitted_devices: int
    measured_devices: int
    physical: bool
    """No physical rule of `check` finds an error."""
    demands: Demands

    @property
    def passed(self) -> bool:
        return self.spice_agrees and self.fit_accepted and (self.physical or not self.demands.strict)
