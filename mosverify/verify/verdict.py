"""The checks of an extracted card: SPICE agrees with it, it fits the data, and it is physical."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mosverify.errors import listed
from mosverify.models.base import ALWAYS_RUNS
from mosverify.qa.rules.findings import Finding
from mosverify.spice.card_header import FittedRange
from mosverify.verdict import Check
from mosverify.verify.accuracy import accuracy, check_limit
from mosverify.verify.score import DeviceScore, summarise, typical_ratio

USELESS_ERROR = 100.0
"""% of the drain current. A median that reaches it fails, unless the user sets a limit."""
USELESS_FACTOR = 10.0
"""Likewise a card that is this many times too weak at most points: its relative error can never pass 100 %."""
UNSUITED_ERROR = 10.0
"""Likewise. Above this mean the verdict names another model."""
BEST_MODELS = ("bsim4", "psp")
"""In the order of their errors in `benchmarks/processes.py`."""
UNPROVEN = {"sizes": "scaling over size", "temperature": "temperature dependence", "body bias": "body effect"}


@dataclass(frozen=True)
class Demands:
    """What the user asks of a card, beyond agreement with SPICE."""

    max_error: float | None = None
    strict: bool = False

    def __post_init__(self) -> None:
        check_limit(self.max_error)

    def accepts(self, scores: Sequence[DeviceScore]) -> bool:
        errors = summarise(scores)
        if self.max_error is not None:
            return errors.mean["id"] <= self.max_error
        return errors.median["id"] < USELESS_ERROR and typical_ratio(scores) > 1 / USELESS_FACTOR


@dataclass(frozen=True)
class CardVerdict:
    """The outcome of a card's checks, for scripts."""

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
    unproven: list[str]
    """Those of `sizes`, `temperature` and `body bias` whose effect the data cannot establish."""
    next_sizes: list[tuple[float, float]]
    """The W and L, in metres, that it would take to establish the scaling."""
    held_to: list[str]
    """The physical rules that the fit was made to keep, and which are therefore no independent evidence."""
    try_model: str | None = None
    """The model to try next, if this one does not suit the data."""

    @property
    def passed(self) -> bool:
        return self.spice_agrees and self.fit_accepted and (self.physical or not self.demands.strict)


def model_to_try(model: str, mean_error: float, fitted: FittedRange) -> str | None:
    if mean_error > UNSUITED_ERROR and fitted.temp[0] >= ALWAYS_RUNS:
        return next(name for name in BEST_MODELS if name != model)
    return None


def fit_check(
    scores: Sequence[DeviceScore],
    measured: int,
    demands: Demands,
    unproven: Mapping[str, str],
    try_model: str | None = None,
) -> Check:
    """`scores` are those of the fitted devices."""
    check = accuracy("Fit", scores, measured, demands.max_error)
    text = f"{len(scores)} of {measured} devices were fitted. {check.text}"
    useless = demands.max_error is None and check.covered > 0 and not demands.accepts(scores)
    if useless:
        text += f" A median of {USELESS_ERROR:g} % or more fails, as does under 1/{USELESS_FACTOR:g} of the current."
    if try_model:
        text += f" This model may not suit the data: try --model {try_model}."
    reasons = {UNPROVEN[effect]: why for effect, why in unproven.items()}
    return replace(check, text=text, required=check.required or useless, unproven=reasons)


def held_out_check(scores: Sequence[DeviceScore], demands: Demands) -> Check:
    """The cards behind these scores had less data than the one that is written, so this never fails a run."""
    return replace(accuracy("Held-out sizes", scores, len(scores), demands.max_error), required=False)


def physical_check(
    name: str, fitted: FittedRange, findings: Sequence[Finding], held_to: Sequence[str], strict: bool
) -> Check:
    errors = [finding for finding in findings if finding.severity == "error"]
    rules = listed(dict.fromkeys(finding.rule for finding in errors or findings))
    if errors:
        text = f"{name} is NOT physical: the rules find errors of {rules}. The worst: {errors[0].message}"
        text += "" if strict else " With --strict that fails the run."
    else:
        cold, hot = fitted.physical_temps
        temperatures = f"at {cold:g} °C" if cold == hot else f"between {cold:g} and {hot:g} °C"
        text = f"The rules find no error in {name} at its fitted sizes, {temperatures}."
        text += f" They warn of {rules}." if rules else ""
        text += f" The fit was held to {listed(held_to)}, so those are no independent evidence." if held_to else ""
    return Check("Physical rules", not errors, text, 1, 1, "cards", required=strict)
