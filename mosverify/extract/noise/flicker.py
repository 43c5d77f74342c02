"""1/f noise: the parts of a spectrum, and MOS Model 9's parameters by section 10.9.2 of its manual."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import least_squares

from mosverify.cards.card import Card
from mosverify.constants import CHARGE, OXIDE_PERMITTIVITY
from mosverify.data.readers.spectra import Spectrum
from mosverify.errors import InputError
from mosverify.extract.solver.solution import Solution, Variable, solve
from mosverify.extract.task.state import Overrides
from mosverify.models.base import Evaluator, Values
from mosverify.transistor import Array, Mask, Points

PARAMETERS = ("NFMOD", "NFR", "NFAR", "NFBR", "NFCR")

_LEAST_FREQUENCIES = 3
_LEAST_FLICKER = 0.2  # the share of 1/f noise at the lowest frequency, below which A is a guess
_LEAST_GM = 1e-15
_LOW_OVERDRIVE = 0.2  # of the supply
_WORTH_MORE_TERMS = 0.7  # NFMOD = 1 is chosen if its error is below this share of NFMOD = 0's
_SAME_ERROR = 0.01  # dec
_OXIDE_ATTENUATION = 1e10  # 1/m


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
    """Of f."""


@dataclass(frozen=True)
class FlickerFit:
    parameters: dict[str, float]
    bsim3: dict[str, float]
    errors: dict[str, float]
    """RMS error of the input-referred noise in decades, for each value of NFMOD."""
    spectra: list[SpectrumFit]
    notes: list[str]
    solution: Solution = field(repr=False)


def with_values(card: Card, values: Values) -> Card:
    return replace(card, values={**card.values, **values}, bins=tuple({**own, **values} for own in card.bins))


def input_referred(card: Card, points: Points) -> Array:
    """The card's flicker noise at the gate, at 1 Hz."""
    return card.table(points)["sqrtsff"] ** 2 * 1e3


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


def fit_flicker(card: Card, spectra: Sequence[Spectrum], vdd: float, user: Overrides) -> FlickerFit:
    """Both forms are fitted, and NFMOD selects the better, unless the user sets it."""
    lines, notes = spectrum_fits(card, spectra)
    points = Points.join([line.spectrum.point for line in lines])
    measured, table = np.array([line.input_referred for line in lines]), card.table(points)
    values = {name: card.values[name] for name in PARAMETERS}

    def misfit(trial: Values) -> Array:
        with np.errstate(all="ignore"):
            return np.log10(input_referred(with_values(card, trial), points) / measured)

    def free(*names: str) -> list[str]:
        return [name for name in names if name not in user.fixed]

    near_threshold = _low_overdrive(table, vdd)
    if free("NFR"):
        values["NFR"] = 10 ** -misfit({"NFMOD": 0, "NFR": 1})[near_threshold].mean()
    if free("NFAR"):
        values |= dict.fromkeys(free("NFBR", "NFCR"), 0.0)
        values["NFAR"] = 1e22 / 10 ** misfit({"NFMOD": 1, "NFAR": 1e22, "NFBR": 0, "NFCR": 0})[near_threshold].mean()
    carriers = OXIDE_PERMITTIVITY / (CHARGE * card.values["TOX"]) * vdd
    solution = _trap_terms(SpectrumProblem(misfit, len(points)), values, free("NFAR", "NFBR", "NFCR"), carriers, user)
    values |= solution.values

    errors = {str(mode): float(np.sqrt(np.mean(misfit(values | {"NFMOD": mode}) ** 2))) for mode in (0, 1)}
    if "NFMOD" not in (*user.start, *user.fixed):
        values["NFMOD"] = float(errors["1"] < min(_WORTH_MORE_TERMS * errors["0"], errors["0"] - _SAME_ERROR))
    if solution.undetermined:
        notes.append(f"The spectra do not determine {' or '.join(solution.undetermined)}: measure at more Vgs.")
    factor = 0.01 * card.values["WER"] * card.values["LER"] * _OXIDE_ATTENUATION
    bsim3 = {f"NOI{term}": factor * values[f"NF{term}R"] for term in "ABC"}
    return FlickerFit({name: float(x) for name, x in values.items()}, bsim3, errors, lines, notes, solution)


def _trap_terms(
    problem: "SpectrumProblem", values: Values, names: list[str], carriers: float, user: Overrides
) -> Solution:
    """NFBR and NFCR may be negative, unless that makes the noise negative at some density up to `carriers`."""
    scales = {"NFAR": 1.0, "NFBR": values["NFAR"] / carriers, "NFCR": values["NFAR"] / carriers**2}
    solution = Solution({})
    for least in (-math.inf, 0) if names else ():
        variables = [
            Variable(name, scales[name], values[name], *user.bounds.get(name, (least, math.inf)), log=name == "NFAR")
            for name in names
        ]
        solution = solve(problem, {**values, "NFMOD": 1}, variables, pull=1e-10, iterations=200, tolerance=1e-9)
        found = {**values, **solution.values}
        if np.polyval([found["NFCR"], found["NFBR"], found["NFAR"]], np.linspace(0, carriers)).min() > 0:
            break
    return solution


def with_flicker(
    spectra: Sequence[Spectrum], exponent: float = 1.0
) -> tuple[dict[Spectrum, tuple[float, float]], list[str]]:
    """A and B of the spectra that show 1/f noise, and why the others are left out."""
    found, notes = {}, []
    for spectrum in spectra:
        if len({*spectrum.f}) < _LEAST_FREQUENCIES:
            notes.append(f"The spectrum at {spectrum.label} has fewer than {_LEAST_FREQUENCIES} frequencies.")
            continue
        a, b = one_over_f(spectrum.f, spectrum.sid, exponent)
        if a / (a + b * spectrum.f.min() ** exponent) < _LEAST_FLICKER:
            notes.append(f"The spectrum at {spectrum.label} shows no 1/f noise above its white noise.")
        else:
            found[spectrum] = a, b
    if spectra and not found:
        raise InputError(f"No noise spectrum can be fitted. {notes[0]} Measure down to lower frequencies.")
    return found, [f"{note} It is left out." for note in notes]


def spectrum_fits(
    card: Card, spectra: Sequence[Spectrum], exponent: float = 1.0
) -> tuple[list[SpectrumFit], list[str]]:
    """One spectrum that cannot be used does not stop the rest."""
    (found, notes), lines = with_flicker(spectra, exponent), []
    points = Points.join([spectrum.point for spectrum in found])
    gms = np.where((card.effective_size(points) > 0).all(axis=0), card.table(points)["gm"], 0)
    for (spectrum, (a, b)), card_gm in zip(found.items(), gms.tolist(), strict=True):
        gm = card_gm if math.isnan(spectrum.gm) else spectrum.gm
        if card_gm > _LEAST_GM:
            lines.append(SpectrumFit(spectrum.label, a, b, gm, a / gm**2, spectrum, exponent))
        else:
            notes.append(f"The card has no gm at {spectrum.label}, so that spectrum is left out.")
    if not lines:
        raise InputError("The card has no gm at any spectrum's bias. Check the sizes and signs in the file.")
    if any(math.isnan(line.spectrum.gm) for line in lines):
        notes.append("Spectra without a measured gm were referred to the gate with the card's gm.")
    return lines, notes


def _low_overdrive(table: dict[str, Array], vdd: float) -> Mask:
    """In saturation and near threshold or, failing that, the nearest that was measured."""
    saturated = table["vsat"] > 0 if (table["vsat"] > 0).any() else np.ones(len(table["vsat"]), bool)
    return saturated & (table["vgt"] <= max(_LOW_OVERDRIVE * vdd, table["vgt"][saturated].min()))


class SpectrumProblem(Evaluator):
    """Each spectrum is a group of its own, so that one noisy sample does not bend the fit."""

    softness = 0.1

    def __init__(self, misfit: Callable[[Values], Array], count: int) -> None:
        self.misfit, self.group, self.weight = misfit, np.arange(count), np.full(count, 1 / count)

    def __call__(self, values: Values) -> Array:
        return self.misfit(values)

    residuals = __call__
