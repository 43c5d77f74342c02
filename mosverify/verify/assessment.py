"""A fitted card held against its data and against SPICE."""

from dataclasses import dataclass, field, replace

from mosverify.cards.unused import unused
from mosverify.data.screening.screen import Screening
from mosverify.errors import SetupError, SimulatorError
from mosverify.extract.actions.limits import LIMITED_RULES
from mosverify.extract.engine.fitting import Estimate, Fit
from mosverify.extract.task.state import Scatter, StepRecord
from mosverify.models.junction_sizes import JUNCTION_SIZES
from mosverify.qa.rules.findings import Finding
from mosverify.qa.rules.own_card import check_card
from mosverify.transistor import Points
from mosverify.verdict import Check, Verdict
from mosverify.verify.crosscheck import Verification, crosscheck
from mosverify.verify.parasitics import Parasitics, score_parasitics
from mosverify.verify.score import CapacitorScore, DeviceScore, Summary, score, score_capacitors, screened, summarise
from mosverify.verify.unproven import measured_sizes, next_sizes, unproven
from mosverify.verify.verdict import CardVerdict, Demands, fit_check, held_out_check, model_to_try, physical_check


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
    verdict: CardVerdict
    findings: list[Finding]
    """What the physical rules of `check` find."""
    held_out: Summary | None
    """With cross-validation: over the devices of the inner sizes, each by a card that was fitted without its size."""
    held_out_devices: list[DeviceScore]
    scatter: list[Scatter]
    parasitics: Parasitics
    fit: Fit = field(repr=False)
    checks: list[Check] = field(repr=False)

    @property
    def passed(self) -> bool:
        return Verdict(self.checks).passed

    @property
    def kept(self) -> list[DeviceScore]:
        return [device for device, s in zip(self.devices, self.screening.specimens, strict=True) if s.kept]


def assess(fit: Fit, demands: Demands) -> Assessment:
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
    idle = len(screening.capacitors) - len(capacitors)
    note = [f"{idle} C-V curves gave direct estimates only: {card.model.title} is not fitted to them."] if idle else []
    kept = [device for device, s in zip(scores, screening.specimens, strict=True) if s.kept]
    errors, gaps = summarise(kept), unproven(screening)
    findings = [finding for finding in check_card(card) if finding.severity != "note"]
    unseen = [
        screened(each, screening.user)
        for blind, fold in fit.held_out
        for each in score(blind, [s.sweeps for s in fold], screening.user.floor)
    ]
    held_to = list(LIMITED_RULES) if any(r.step and r.step.action == "physical" for r in fit.state.records) else []
    verdict = CardVerdict(
        spice_agrees=bool(verification and verification.passed),
        fit_accepted=demands.accepts(kept),
        mean_error=errors.mean["id"],
        median_error=errors.median["id"],
        fitted_devices=len(screening.kept),
        measured_devices=len(screening.specimens),
        physical=all(finding.severity != "error" for finding in findings),
        demands=demands,
        unproven=list(gaps),
        next_sizes=next_sizes(measured_sizes(screening)),
        held_to=held_to,
        try_model=model_to_try(card.model.name, errors.mean["id"], card.valid_range()),
    )
    if verification:
        checks = verification.judged(card.name)
    else:
        why = f"{card.name} was fitted and saved, but is not verified: {failure}"
        checks = [Check.not_run("SPICE check", why, 1, "cards", required=True)]
    checks.append(fit_check(kept, len(scores), demands, gaps, verdict.try_model))
    fits = [record for record in fit.state.records if record.solution]
    if fits and fits[-1].stalled:
        why = f'The last fit of {card.name}, "{fits[-1].title}", could not move from its start, which is no minimum.'
        checks.append(Check("Last fit", False, why, 1, 1, "fits", required=False))
    if fit.held_out:
        checks.append(held_out_check(unseen, demands))
    checks.append(physical_check(card.name, card.valid_range(), findings, held_to, demands.strict))
    note += _idle_layout(fit)
    return Assessment(
        name=card.name,
        polarity=card.polarity,
        die=fit.die,
        errors=errors,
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
        verdict=verdict,
        findings=findings,
        held_out=summarise(unseen) if fit.held_out else None,
        held_out_devices=unseen,
        scatter=fit.state.scatter,
        parasitics=score_parasitics(card, screening, raw),
        fit=fit,
        checks=checks,
    )


def _idle_layout(fit: Fit) -> list[str]:
    """Junction sizes stand in many headers, and the card's own header says whether it has junctions."""
    points = Points.join([s.sweeps.points[:1] for s in fit.job.screening.kept])
    layout = {name: column for name, column in points.layout.items() if name not in JUNCTION_SIZES}
    return unused(fit.card, replace(points, layout=layout))
