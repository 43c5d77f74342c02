"""Splits each measured noise spectrum into its 1/f part and its white part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares

from mosverify.cards.card import Card
from mosverify.data.readers.spectra import Spectrum
from mosverify.errors import InputError
from mosverify.transistor import Array, Points

_LEAST_FREQUENCIES = 3
_LEAST_FLICKER = 0.2  # the share of 1/f noise at the lowest frequency, below which A is a guess
_LEAST_GM = 1e-15


@dataclass(frozen=True)
class SpectrumFit:
    """A / f + B of one spectrum, and its noise at the gate."""

    label: str
    a: float
    """A²/Hz at 1 Hz."""
    b: float
    gm: float
    input_referred: float
    """V²/Hz at 1 Hz."""
    spectrum: Spectrum = field(repr=False)
    exponent: float = 1.0
    """The power of the frequency in the 1/f part."""

    @property
    def certainty(self) -> float:
        """From 0 to 1. A spectrum counts in full once five of its points are all 1/f noise."""
        fraction = self.a / (self.a + self.b * self.spectrum.f**self.exponent)
        return min(float(np.sum(fraction**2)) / 5, 1.0)


def one_over_f(f: Array, density: Array, exponent: float = 1.0) -> tuple[float, float]:
    """A and B of A / f^exponent + B."""
    a, b = np.exp(_parts(f, density, exponent))
    return float(a), float(b)


def frequency_exponent(f: Array, density: Array) -> float:
    return float(_parts(f, density, None)[2])


def _parts(f: Array, density: Array, exponent: float | None) -> Array:
    """ln A, ln B and, unless it is given, the exponent.

    The fit is robust and logarithmic, as a spectrum spans decades and carries the mains' spikes.
    """
    start = np.log([np.median((density * f ** (exponent or 1))[f <= np.median(f)]), density.min() / 2])
    start = start if exponent else np.append(start, 1)

    def error(x: Array) -> Array:
        return np.logaddexp(x[0] - (exponent or x[2]) * np.log(f), x[1]) - np.log(density)

    return least_squares(error, start, bounds=(start - 30, start + 30), loss="cauchy", f_scale=0.5).x


def with_flicker(
    spectra: Sequence[Spectrum], exponent: float = 1.0
) -> tuple[dict[Spectrum, tuple[float, float]], list[str]]:
    """A and B of the spectra that show 1/f noise, and why the others are left out."""
    parts, notes = {}, []
    for spectrum in spectra:
        if len({*spectrum.f}) < _LEAST_FREQUENCIES:
            notes.append(f"The spectrum at {spectrum.label} has fewer than {_LEAST_FREQUENCIES} frequencies.")
            continue
        a, b = one_over_f(spectrum.f, spectrum.sid, exponent)
        if a / (a + b * spectrum.f.min() ** exponent) < _LEAST_FLICKER:
            notes.append(f"The spectrum at {spectrum.label} shows no 1/f noise above its white noise.")
        else:
            parts[spectrum] = a, b
    if spectra and not parts:
        raise InputError(f"No noise spectrum can be fitted. {notes[0]} Measure down to lower frequencies.")
    return parts, [f"{note} It is left out." for note in notes]


def spectrum_fits(
    card: Card, spectra: Sequence[Spectrum], exponent: float = 1.0
) -> tuple[list[SpectrumFit], list[str]]:
    """The spectra that can be used, referred to the gate, and notes on those that cannot."""
    parts, notes = with_flicker(spectra, exponent)
    fits = []
    points = Points.join([spectrum.point for spectrum in parts])
    gms = np.where((card.effective_size(points) > 0).all(axis=0), card.table(points)["gm"], 0)
    for (spectrum, (a, b)), card_gm in zip(parts.items(), gms.tolist(), strict=True):
        gm = card_gm if math.isnan(spectrum.gm) else spectrum.gm
        if card_gm > _LEAST_GM:
            fits.append(SpectrumFit(spectrum.label, a, b, gm, a / gm**2, spectrum, exponent))
        else:
            notes.append(f"The card has no gm at {spectrum.label}, so that spectrum is left out.")
    if not fits:
        raise InputError("The card has no gm at any spectrum's bias. Check the sizes and signs in the file.")
    if any(math.isnan(line.spectrum.gm) for line in fits):
        notes.append("Spectra without a measured gm were referred to the gate with the card's gm.")
    return fits, notes
