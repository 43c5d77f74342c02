"""A fitted card held against its data and against SPICE."""

from dataclasses import dataclass, field

from mosverify.data.screening.screen import Screening
from mosverify.errors import SetupError, SimulatorError
from mosverify.extract.fitting import Estimate, Fit
from mosverify.extract.state import StepRecord
from mosverify.verify.crosscheck import Verification, crosscheck
from mosverify.verify.score import CapacitorScore, DeviceScore, Summary, score, score_capacitors, screened, summarise


@dataclass(frozen=True, eq=False)
class Assessment:
    name: str
    polarity: str
    die: str | None
    errors: Summary
    """Over the devices that were fitted."""
    errors_with_screened: Summary
    """With the devices that were left out, and the points in compliance."""
    devices: list[DeviceScore]
    capacitors: list[CapacitorScore]
    parameters: list[Estimate]
    correlations: list[tuple[str, str, float]]
    steps: list[StepRecord]
    screening: Screening
    notes: tuple[str, ...]
    verification: Verification | None
    simulator_error: str | None
    """Why there is no verification."""
    fit: Fit = field(repr=False)

    @property
    def passed(self) -> bool:
        return bool(self.verification and self.verification.passed)

    @property
    def kept(self) -> list[DeviceScore]:
        return [device for device, s in zip(self.devices, self.screening.specimens, strict=True) if s.kept]


def assess(fit: Fit) -> Assessment:
    """A simulator that fails is recorded, not raised, so that the fit can still be saved."""
    card, screening = fit.card, fit.job.screening
    raw = score(card, [s.sweeps for s in screening.specimens], screening.user.floor)
    scores = [
        screened(each, screening.user) if s.kept else each for each, s in zip(raw, screening.specimens, strict=True)
    ]
    capacitors = [c for c in screening.capacitors if c.quantity in card.model.quantities]
    try:
        verification, failure = crosscheck(card), None
    except (SimulatorError, SetupError) as error:
        verification, failure = None, str(error)
    unused = len(screening.capacitors) - len(capacitors)
    note = (
        [f"{unused} C-V curves gave direct estimates only: {card.model.title} is not fitted to them."] if unused else []
    )
    return Assessment(
        name=card.name,
        polarity=card.polarity,
        die=fit.die,
        errors=summarise([device for device, s in zip(scores, screening.specimens, strict=True) if s.kept]),
        errors_with_screened=summarise(raw),
        devices=scores,
        capacitors=score_capacitors(card, capacitors),
        parameters=fit.estimates(),
        correlations=fit.correlations(),
        steps=fit.state.records,
        screening=screening,
        notes=(*fit.notes, *screening.notes, *note),
        verification=verification,
        simulator_error=failure,
        fit=fit,
    )
