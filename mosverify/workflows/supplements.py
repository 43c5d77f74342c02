"""What a model adds to an extraction, beyond its card."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mosverify.cards.card import Card
from mosverify.cards.process_file import SUFFIX
from mosverify.data.readers.spectra import Spectrum, read_spectra
from mosverify.errors import InputError
from mosverify.extract.engine.fitting import Fit
from mosverify.extract.estimates.bsim1_process import develop
from mosverify.extract.estimates.square_law_study import study
from mosverify.extract.noise.flicker import TRAP_MODELS, fit_flicker, with_values
from mosverify.extract.noise.spectra import with_flicker
from mosverify.extract.task.parasitics import NOISE, completed
from mosverify.extract.task.state import StepRecord
from mosverify.models import bsim1, level1
from mosverify.models.base import Model
from mosverify.report import noise, parasitics, process_file, square_law
from mosverify.report.document import Block, Section


@dataclass(frozen=True)
class Supplement:
    fits: list[Fit] = field(default_factory=list)
    """As given, or with changed cards. These are then rendered and verified."""
    files: dict[str, str | bytes] = field(default_factory=dict)
    summary: list[Block] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    data: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For result.json: by topic, then by the name of the card."""

    def add(self, topic: str, fit: Fit, data: Any) -> None:
        self.data.setdefault(topic, {})[fit.card.name] = data


def read_noise(model: Model, files: Sequence[Path]) -> list[Spectrum]:
    """Called before the fit, so that a bad file is refused at once."""
    if files and model.name not in TRAP_MODELS:
        raise InputError(f"Noise spectra cannot be fitted with {model.title}. Use --model mm9, psp or bsim4.")
    spectra = [spectrum for path in files for spectrum in read_spectra(path)]
    with_flicker(spectra)
    return spectra


def supplement(name: str, fits: Sequence[Fit], spectra: Sequence[Spectrum], start: Card | None = None) -> Supplement:
    """`fits` holds the pooled fit of each polarity and device type, then those of single dies.

    `start` is the parameter file that was refitted.
    """
    added = Supplement()
    for fit in fits:
        if fit.card.model is bsim1.MODEL:
            _process_files(added, fit)
        elif fit.card.model is level1.MODEL:
            _square_law(added, fit)
        # The spectra name no device type, so they go to the main card of their polarity, and to its dies.
        main = next(other for other in fits if other.card.polarity == fit.card.polarity)
        is_main = set(fit.job.screening.specimens) <= set(main.job.screening.specimens)
        matching = [spectrum for spectrum in spectra if spectrum.polarity == fit.card.polarity]
        with_noise = _noise(added, fit, matching) if matching and is_main else None
        fit = with_noise or fit
        card = completed(fit.card, fit.job, fit.state.records, start, noise_fitted=with_noise is not None)
        added.fits.append(replace(fit, card=card))
        if not fit.die:
            added.summary.extend(parasitics.coverage(card))
    if strays := sum(spectrum.polarity not in {fit.card.polarity for fit in fits} for spectrum in spectra):
        added.summary.append(f"{strays} noise spectra were not fitted: by their signs they are of the other polarity.")
    return added


def _process_files(added: Supplement, fit: Fit) -> None:
    development = develop(fit.card, fit.job, fit.state, fit.die)
    added.files.update({file.name + SUFFIX: file.text() for file in development.files})
    added.add("process_files", fit, development)
    added.summary.extend(process_file.summary(fit.card.name, development))
    if blocks := process_file.details(development, folded=bool(fit.die or fit.card.bins)):
        added.sections.append(Section(f"Process file of {fit.card.name}", blocks))


def _square_law(added: Supplement, fit: Fit) -> None:
    if comparison := study(fit.card, fit.job, fit.state):
        added.add("square_law", fit, comparison)
        if not fit.die:
            added.summary.extend(square_law.summary(fit.card.name, comparison))
            added.sections.append(
                Section(f"Square law of {fit.card.name}", square_law.details(fit.card.name, comparison))
            )


def _noise(added: Supplement, fit: Fit, spectra: Sequence[Spectrum]) -> Fit | None:
    """The fit with its 1/f noise. None if no spectrum can be used, as the DC fit is still worth keeping."""
    vdd, user = fit.job.screening.vdd, fit.job.overrides
    try:
        flicker = fit_flicker(fit.card, spectra, vdd, fit.job.facts.process["cox"], user)
    except InputError as error:
        added.summary.append(f"The noise of {fit.card.name} was NOT fitted. {error}")
        return None
    card = with_values(fit.card, flicker.parameters)
    added.add("noise", fit, flicker)
    if not fit.die:
        added.summary.extend(noise.summary(card, flicker))
        added.sections.append(Section(f"1/f noise of {card.name}", noise.details(card, flicker)))
    solution = flicker.solution
    estimated = [name for name in flicker.parameters if name not in solution.values]
    converged = solution.converged if solution.variables else None
    records = [
        StepRecord(NOISE, "Direct estimates", parameters=estimated),
        StepRecord(NOISE, "Trap density", parameters=list(solution.values), solution=solution, converged=converged),
    ]
    state = replace(fit.state, values=dict(card.values), records=[*fit.state.records, *records])
    return replace(fit, card=card, state=state)
