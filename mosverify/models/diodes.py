"""Junctions for the classic models: plain SPICE diodes beside the channel, which every simulator has."""

from collections.abc import Callable

import numpy as np

from mosverify.constants import ROOM_KELVIN, SPICE_CHARGE, SPICE_K_OVER_Q, ZERO_CELSIUS
from mosverify.models.base import Differenced, Evaluator, Parameter, Values, by_name
from mosverify.models.silicon import band_gap
from mosverify.transistor import TERMINALS, Array, Points, Polarity, sign

# The limits are those beyond which ngspice replaces a value.
PARAMETERS = by_name(
    Parameter("CJA", 0, None, "F/m^2", "junction capacitance per area, at 0 V", low=0),
    Parameter("VJA", 0.8, None, "V", "built-in potential of CJA", low=0.4, high=1.5),
    Parameter("MJA", 0.5, None, "", "grading of CJA", low=0, high=0.9),
    Parameter("CJP", 0, None, "F/m", "junction capacitance per perimeter, at 0 V", low=0),
    Parameter("VJP", 0.8, None, "V", "built-in potential of CJP", low=0.4, high=1.5),
    Parameter("MJP", 0.33, None, "", "grading of CJP", low=0, high=0.9),
    Parameter("JSA", 0, None, "A/m^2", "junction diffusion current per area", low=0),
    Parameter("JSP", 0, None, "A/m", "junction diffusion current per perimeter", low=0),
    Parameter("NJ", 1, None, "", "ideality of the diffusion current", low=0.5),
    Parameter("XTIJ", 3, None, "", "temperature exponent of the diffusion current"),
    Parameter("EGJ", 1.11, None, "V", "activation energy of the diffusion current, times NJ", low=0.1),
    Parameter("JGA", 0, None, "A/m^2", "junction generation current per area", low=0),
    Parameter("JGP", 0, None, "A/m", "junction generation current per perimeter", low=0),
    Parameter("NG", 2, None, "", "ideality of the generation current", low=0.5),
    Parameter("XTIG", 3, None, "", "temperature exponent of the generation current"),
    Parameter("EGG", 1.11, None, "V", "activation energy of the generation current, times NG", low=0.1),
    Parameter("TNOMJ", 27, None, "degC", "reference temperature of the junctions", low=-273),
)

_DIFFUSION = {"n": "NJ", "xti": "XTIJ", "eg": "EGJ", "tnom": "TNOMJ"}
_GENERATION = {"n": "NG", "xti": "XTIG", "eg": "EGG", "tnom": "TNOMJ"}
_DIODES = {
    "area": {"is": "JSA", **_DIFFUSION, "cjo": "CJA", "vj": "VJA", "m": "MJA"},
    "perimeter": {"is": "JSP", **_DIFFUSION, "cjo": "CJP", "vj": "VJP", "m": "MJP"},
    "area_generation": {"is": "JGA", **_GENERATION},
    "perimeter_generation": {"is": "JGP", **_GENERATION},
}
_FC = 0.5  # SPICE's default: from this fraction of the built-in potential on, the capacitance is a straight line


def models(values: Values) -> dict[str, dict[str, float]]:
    """Those diodes of one junction that are switched on, each with its parameters under SPICE's names."""
    by_diode = {
        diode: {key: values.get(name, PARAMETERS[name].default) for key, name in names.items()}
        for diode, names in _DIODES.items()
    }
    return {diode: p for diode, p in by_diode.items() if p["is"] or p.get("cjo")}


def from_model(diode: str, given: Values) -> dict[str, float]:
    """The inverse of `models`, for one diode. Nothing for a name that is not one of ours."""
    return {name: given[key] for key, name in _DIODES.get(diode, {}).items() if key in given}


def size_name(diode: str, terminal: str) -> str:
    """The instance parameter that serves as the diode's area: `pd` for the perimeter of the drain."""
    return diode[0] + terminal


def current(p: Values, v: Array, t: Array) -> Array:
    """Of a diode of unit size, at the forward voltage `v` and `t` kelvin."""
    vt, ratio = p["n"] * SPICE_K_OVER_Q * t, t / (p["tnom"] + ZERO_CELSIUS)
    warming = (ratio - 1) * p["eg"] / vt + p["xti"] / p["n"] * np.log(ratio)
    reverse = -1 - (3 * vt / (np.e * np.minimum(v, -3 * vt))) ** 3
    forward = np.exp(np.minimum(warming + v / vt, 300)) - np.exp(warming)
    return p["is"] * np.where(v < -3 * vt, np.exp(warming) * reverse, forward)


def capacitance(p: Values, v: Array, t: Array) -> Array:
    """As `current`."""
    if not p.get("cjo"):
        return np.zeros(len(v))
    tnom = p["tnom"] + ZERO_CELSIUS
    at_reference = (p["vj"] - _potential_shift(tnom)) * ROOM_KELVIN / tnom
    vj = _potential_shift(t) + at_reference * t / ROOM_KELVIN

    def factor(potential: Array | float, kelvin: Array | float) -> Array | float:
        return 1 + p["m"] * (4e-4 * (kelvin - ROOM_KELVIN) - potential / at_reference + 1)

    knee = np.minimum(v, _FC * vj)
    depletion = (1 - knee / vj) ** -p["m"] * (1 + p["m"] * (v - knee) / (vj - knee))
    return p["cjo"] * factor(vj, t) / factor(p["vj"], tnom) * depletion


def _potential_shift(t: Array | float) -> Array:
    ratio = t / ROOM_KELVIN
    return band_gap(t) - 1.1150877 * ratio - 3 * SPICE_K_OVER_Q * t * np.log(ratio)


def currents(values: Values, polarity: Polarity, points: Points) -> Array:
    """What the diodes add to `Transistor.currents`."""
    drain, source = (sign(polarity) * _junction(current, values, polarity, points, end) for end in "ds")
    return np.column_stack([-drain, np.zeros(len(points)), -source, drain + source])


def capacitances(values: Values, polarity: Polarity, points: Points) -> Array:
    """What the diodes add to `Transistor.capacitances`."""
    drain, source = (between(end, "b", _junction(capacitance, values, polarity, points, end)) for end in "ds")
    return drain + source


def drain_noise(values: Values, polarity: Polarity, points: Points) -> Array:
    """Shot noise in A²/Hz, by SPICE's rule: that of each diode's net current."""
    return 2 * SPICE_CHARGE * _junction(lambda *bias: abs(current(*bias)), values, polarity, points, "d")


def between(first: str, second: str, farads: Array) -> Array:
    """dQi/dVj of a capacitor between two terminals."""
    ends = np.array([(terminal == first) - (terminal == second) for terminal in TERMINALS])
    return np.multiply.outer(farads, np.outer(ends, ends))


def _junction(law: Callable[..., Array], values: Values, polarity: Polarity, points: Points, terminal: str) -> Array:
    total = np.zeros(len(points))
    for diode, p in models(values).items():
        size = np.nan_to_num(points.column(size_name(diode, terminal))) * points.column("m")
        if size.any():
            v = sign(polarity) * (points.vb - points.column(f"v{terminal}"))
            total += size * law(p, v, points.temp + ZERO_CELSIUS)
    return total


class WithDiodes(Evaluator):
    """The current into one terminal: the channel's, and that of the diodes."""

    def __init__(self, channel: Evaluator, terminal: int, polarity: Polarity, points: Points) -> None:
        self.channel = channel
        self.junctions = Differenced(lambda values: currents(values, polarity, points)[:, terminal])

    def __call__(self, values: Values) -> Array:
        return self.channel(values) + self.junctions(values)

    def jacobian(self, values: Values, steps: Values) -> Array:
        rows = self.channel.jacobian(values, steps)
        diode_steps = {name: step for name, step in steps.items() if name in PARAMETERS}
        rows[[name in diode_steps for name in steps]] = self.junctions.jacobian(values, diode_steps)
        return rows
