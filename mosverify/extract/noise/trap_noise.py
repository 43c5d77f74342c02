"""1/f noise of PSP and BSIM4: three terms of the trap density, and the exponent of the frequency."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.cards.card import Card
from mosverify.constants import CHARGE
from mosverify.data.readers.spectra import Spectrum
from mosverify.extract.noise import flicker
from mosverify.extract.noise.flicker import SpectrumFit
from mosverify.extract.solver.solution import Solution, Variable, solve
from mosverify.extract.task.state import Overrides
from mosverify.models.base import Values
from mosverify.transistor import Array, Points

PARAMETERS = {"psp": ("NFALW", "NFBLW", "NFCLW", "EFO"), "bsim4": ("NOIA", "NOIB", "NOIC", "EF")}

_USUAL = {"psp": 8e22, "bsim4": 6e41}  # of the first term
_FAR_BELOW = 1e-6  # Hz; here a model's white noise is nothing beside its 1/f noise
_EXPONENTS = 0.5, 1.5


@dataclass(frozen=True)
class TrapFit:
    parameters: dict[str, float]
    error: float
    """RMS error of the 1/f noise at the gate, in decades."""
    spectra: list[SpectrumFit]
    notes: list[str]
    solution: Solution = field(repr=False)


def flicker_at_1_hz(card: Card, points: Points) -> Array:
    """Of the drain current, in A²/Hz."""
    exponent = card.values.get(PARAMETERS[card.model.name][-1], 1.0)
    return card.drain_noise(points, _FAR_BELOW) * _FAR_BELOW**exponent


def _certainty(line: SpectrumFit) -> float:
    """A spectrum counts in full once five of its points are all 1/f noise."""
    fraction = line.a / (line.a + line.b * line.spectrum.f**line.exponent)
    return min(float(np.sum(fraction**2)) / 5, 1.0)


def fit_traps(card: Card, spectra: Sequence[Spectrum], vdd: float, cox: float, user: Overrides) -> TrapFit:
    """The noise is compared at the gate, so that the card's error in gm does not pass into its trap density."""
    *terms, exponent = PARAMETERS[card.model.name]
    values = {name: card.values[name] for name in (*terms, exponent) if name in card.values and name in user.fixed}
    if exponent not in user.fixed:
        slopes = [flicker.frequency_exponent(s.f, s.sid) for s in flicker.with_flicker(spectra)[0]]
        values[exponent] = float(np.clip(np.median(slopes), *user.bounds.get(exponent, _EXPONENTS)))
    lines, notes = flicker.spectrum_fits(card, spectra, values.get(exponent, 1.0))
    points = Points.join([line.spectrum.point for line in lines])
    measured = np.array([line.input_referred for line in lines]) * card.table(points)["gm"] ** 2

    def misfit(trial: Values) -> Array:
        with np.errstate(all="ignore"):
            return np.log10(flicker_at_1_hz(flicker.with_values(card, trial), points) / measured)

    free, first = [name for name in terms if name not in user.fixed], terms[0]
    values |= {name: _USUAL[card.model.name] * (name == first) for name in free}
    if first in free:
        values[first] /= 10 ** float(np.median(misfit(values)))
    trap_density, carriers = values.get(first, _USUAL[card.model.name]), cox * vdd / CHARGE
    variables = [
        Variable(name, trap_density / carriers**i, values[name], *user.bounds.get(name, (0, math.inf)))
        for i, name in enumerate(terms)
        if name in free
    ]
    variables = [replace(v, scale=1.0, log=True) if v.name == first else v for v in variables]
    problem = flicker.SpectrumProblem(misfit, len(points))
    problem.weight = np.array([_certainty(line) for line in lines]) / len(lines)
    solution = solve(problem, values, variables, pull=1e-8, iterations=60, tolerance=1e-6) if free else Solution({})
    values |= solution.values
    if solution.undetermined:
        notes.append(f"The spectra do not determine {' or '.join(solution.undetermined)}: measure at more Vgs.")
    return TrapFit(values, float(np.sqrt(np.mean(misfit(values) ** 2))), lines, notes, solution)
