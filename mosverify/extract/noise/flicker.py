"""The 1/f noise parameters of a card, from measured spectra.

MOS Model 9, PSP and BSIM4 all write the trap density as A + B N + C N², where N is the density of carriers.
Model 9 also has a simpler form, and is fitted by section 10.9.2 of its manual.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mosverify.cards.card import Card
from mosverify.constants import CHARGE, OXIDE_PERMITTIVITY
from mosverify.data.readers.spectra import Spectrum
from mosverify.extract.noise.spectra import SpectrumFit, frequency_exponent, spectrum_fits, with_flicker
from mosverify.extract.solver.solution import Solution, Variable, solve
from mosverify.extract.task.overrides import Overrides
from mosverify.models.base import Evaluator, Values
from mosverify.transistor import Array, Mask, Points

_FAR_BELOW = 1e-6  # Hz; here a model's white noise is nothing beside its 1/f noise
_EXPONENTS = 0.5, 1.5
_LOW_OVERDRIVE = 0.2  # of the supply
_WORTH_MORE_TERMS = 0.7  # NFMOD = 1 is chosen if its error is below this share of NFMOD = 0's
_SAME_ERROR = 0.01  # dec
_OXIDE_ATTENUATION = 1e10  # 1/m


@dataclass(frozen=True)
class TrapModel:
    """A model's names for its 1/f noise parameters, and how the solver is set to fit them."""

    terms: tuple[str, str, str]
    """A, B and C of the trap density."""
    usual: float
    """A usual value of A."""
    exponent: str = ""
    """The power of the frequency, in a model that has one."""
    may_be_negative: bool = False
    """Whether the model allows B and C below 0."""
    regularization: float = 1e-8
    iterations: int = 60
    tolerance: float = 1e-6


TRAP_MODELS = {
    "mm9": TrapModel(
        ("NFAR", "NFBR", "NFCR"), 1e22, may_be_negative=True, regularization=1e-10, iterations=200, tolerance=1e-9
    ),
    "psp": TrapModel(("NFALW", "NFBLW", "NFCLW"), 8e22, exponent="EFO"),
    "bsim4": TrapModel(("NOIA", "NOIB", "NOIC"), 6e41, exponent="EF"),
}


@dataclass(frozen=True)
class FlickerFit:
    parameters: dict[str, float]
    error: float
    """RMS error of the card's 1/f noise at the gate, in decades."""
    spectra: list[SpectrumFit]
    notes: list[str]
    solution: Solution = field(repr=False)
    errors: dict[str, float] = field(default_factory=dict)
    """For Model 9 only: the error with each value of NFMOD."""
    bsim3: dict[str, float] = field(default_factory=dict)
    """For Model 9 only: its trap density as BSIM3's parameters."""


def with_values(card: Card, values: Values) -> Card:
    bins = tuple({**of_bin, **values} for of_bin in card.bins)
    return replace(card, values={**card.values, **values}, bins=bins)


def flicker_at_1_hz(card: Card, points: Points) -> Array:
    """The card's 1/f noise of the drain current, in A²/Hz."""
    exponent = card.values.get(TRAP_MODELS[card.model.name].exponent, 1.0)
    return card.drain_noise(points, _FAR_BELOW) * _FAR_BELOW**exponent


class _Misfit(Evaluator):
    """The card's noise over the measured one, in decades, as a problem for the solver.

    They are compared at the gate, so that the card's error in gm does not pass into its trap density.
    Each spectrum is a group of its own, so that one noisy sample does not bend the fit.
    """

    softness = 0.1

    def __init__(self, card: Card, spectra: Sequence[SpectrumFit], weights: Sequence[float]) -> None:
        self.card, self.points = card, Points.join([fit.spectrum.point for fit in spectra])
        self.measured = np.array([fit.input_referred for fit in spectra]) * card.table(self.points)["gm"] ** 2
        self.group, self.weight = np.arange(len(spectra)), np.array(weights) / len(spectra)

    def __call__(self, values: Values) -> Array:
        with np.errstate(all="ignore"):
            return np.log10(flicker_at_1_hz(with_values(self.card, values), self.points) / self.measured)

    residuals = __call__

    def rms(self, values: Values) -> float:
        return float(np.sqrt(np.mean(self(values) ** 2)))


def fit_flicker(card: Card, spectra: Sequence[Spectrum], vdd: float, cox: float, user: Overrides) -> FlickerFit:
    """`cox` is the oxide capacitance in F/m². Model 9 takes that of its own TOX instead."""
    if card.model.name == "mm9":
        return _with_both_forms(card, spectra, vdd, user)
    model = TRAP_MODELS[card.model.name]
    held = [name for name in (*model.terms, model.exponent) if name in user.fixed and name in card.values]
    values = {name: card.values[name] for name in held}
    if model.exponent not in user.fixed:
        slopes = [frequency_exponent(spectrum.f, spectrum.sid) for spectrum in with_flicker(spectra)[0]]
        values[model.exponent] = float(np.clip(np.median(slopes), *user.bounds.get(model.exponent, _EXPONENTS)))
    fits, notes = spectrum_fits(card, spectra, values.get(model.exponent, 1.0))
    misfit = _Misfit(card, fits, weights=[fit.certainty for fit in fits])
    values |= _usual_terms(model, user)
    if model.terms[0] not in user.fixed:
        values[model.terms[0]] /= 10 ** float(np.median(misfit(values)))
    solution = _fit_terms(model, misfit, values, cox * vdd / CHARGE, user)
    values |= solution.values
    return FlickerFit(values, misfit.rms(values), fits, notes + _undetermined(solution), solution)


def _with_both_forms(card: Card, spectra: Sequence[Spectrum], vdd: float, user: Overrides) -> FlickerFit:
    """Model 9's NFR (NFMOD = 0) and its trap density (NFMOD = 1). The better is chosen, unless the user sets NFMOD."""
    model = TRAP_MODELS["mm9"]
    fits, notes = spectrum_fits(card, spectra)
    misfit = _Misfit(card, fits, weights=[1.0] * len(fits))
    near_threshold = _low_overdrive(card.table(misfit.points), vdd)
    values = {name: card.values[name] for name in ("NFMOD", "NFR", *model.terms)}
    if "NFR" not in user.fixed:
        values["NFR"] = 10 ** -misfit({"NFMOD": 0, "NFR": 1})[near_threshold].mean()
    if "NFAR" not in user.fixed:
        values |= _usual_terms(model, user)
        values["NFAR"] /= 10 ** misfit({"NFMOD": 1, "NFAR": model.usual, "NFBR": 0, "NFCR": 0})[near_threshold].mean()
    carriers = OXIDE_PERMITTIVITY / (CHARGE * card.values["TOX"]) * vdd
    solution = _fit_terms(model, misfit, values | {"NFMOD": 1}, carriers, user)
    values |= solution.values

    simple, with_traps = (misfit.rms(values | {"NFMOD": mode}) for mode in (0, 1))
    if "NFMOD" not in (*user.start, *user.fixed):
        values["NFMOD"] = float(with_traps < min(_WORTH_MORE_TERMS * simple, simple - _SAME_ERROR))
    factor = 0.01 * card.values["WER"] * card.values["LER"] * _OXIDE_ATTENUATION
    return FlickerFit(
        parameters={name: float(value) for name, value in values.items()},
        error=misfit.rms(values),
        spectra=fits,
        notes=notes + _undetermined(solution),
        solution=solution,
        errors={"0": simple, "1": with_traps},
        bsim3={f"NOI{term}": factor * values[f"NF{term}R"] for term in "ABC"},
    )


def _usual_terms(model: TrapModel, user: Overrides) -> dict[str, float]:
    """A trap density that is the same at every bias, as far as the user leaves its terms free."""
    terms = zip(model.terms, (model.usual, 0.0, 0.0), strict=True)
    return {name: value for name, value in terms if name not in user.fixed}


def _fit_terms(model: TrapModel, misfit: _Misfit, start: Values, carriers: float, user: Overrides) -> Solution:
    """Fit A, B and C so that the trap density is positive for every density of carriers up to `carriers` (1/m²)."""
    a, b, c = model.terms
    trap_density = start.get(a, model.usual)
    scales = {a: 1.0, b: trap_density / carriers, c: trap_density / carriers**2}  # A is fitted by its logarithm
    free = [name for name in model.terms if name not in user.fixed]
    if not free:
        return Solution({})

    def fit_above(least: float) -> Solution:
        variables = [
            Variable(name, scales[name], start[name], *user.bounds.get(name, (least, math.inf)), log=name == a)
            for name in free
        ]
        return solve(misfit, start, variables, model.regularization, model.iterations, model.tolerance)

    if model.may_be_negative:
        solution = fit_above(-math.inf)
        fitted = {**start, **solution.values}
        if np.polyval([fitted[c], fitted[b], fitted[a]], np.linspace(0, carriers)).min() > 0:
            return solution
    return fit_above(0)


def _undetermined(solution: Solution) -> list[str]:
    names = " or ".join(solution.undetermined)
    return [f"The spectra do not determine {names}: measure at more Vgs."] if names else []


def _low_overdrive(table: dict[str, Array], vdd: float) -> Mask:
    """In saturation and near threshold or, failing that, the nearest that was measured."""
    saturated = table["vsat"] > 0 if (table["vsat"] > 0).any() else np.ones(len(table["vsat"]), bool)
    return saturated & (table["vgt"] <= max(_LOW_OVERDRIVE * vdd, table["vgt"][saturated].min()))
