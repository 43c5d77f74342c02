"""What a model adds to an extraction, beyond its card."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mosverify.errors import InputError
from mosverify.extract.fitting import Fit
from mosverify.report.document import Block, Section


@dataclass(frozen=True)
class Supplement:
    fits: Sequence[Fit]
    """As given, or with changed cards. These are then rendered and verified."""
    files: Mapping[str, str | bytes] = field(default_factory=dict)
    summary: Sequence[Block] = ()
    sections: Sequence[Section] = ()
    data: Mapping[str, Any] = field(default_factory=dict)


def supplement(name: str, fits: Sequence[Fit], noise: Sequence[Path]) -> Supplement:
    """`fits` holds the pooled fit of each polarity, then those of single dies."""
    if noise:
        raise InputError("No model can be fitted to noise spectra.")
    return Supplement(fits)
