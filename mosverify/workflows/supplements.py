"""What a model adds to an extraction, beyond its card."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mosverify.data.spectra import Spectrum, read_spectra
from mosverify.errors import InputError
from mosverify.extract.fitting import Fit
from mosverify.models.base import Model
from mosverify.report.document import Block, Section


@dataclass(frozen=True)
class Supplement:
    fits: Sequence[Fit]
    """As given, or with changed cards. These are then rendered and verified."""
    files: Mapping[str, str | bytes] = field(default_factory=dict)
    summary: Sequence[Block] = ()
    sections: Sequence[Section] = ()
    data: Mapping[str, Any] = field(default_factory=dict)


def read_noise(model: Model, files: Sequence[Path]) -> list[Spectrum]:
    """Called before the fit, so that a bad file is refused at once."""
    if files and model.name != "mm9":
        raise InputError(f"Noise spectra are fitted with MOS Model 9, not {model.title}. Use --model mm9.")
    return [spectrum for path in files for spectrum in read_spectra(path)]


def supplement(name: str, fits: Sequence[Fit], noise: Sequence[Spectrum]) -> Supplement:
    """`fits` holds the pooled fit of each polarity, then those of single dies."""
    return Supplement(fits)
