"""BSIM4.8. Its card is ngspice's own level 54, and it is fitted through a Verilog-A translation of that code."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mosverify.constants import ROOM_TEMPERATURE, ZERO_CELSIUS
from mosverify.models.base import BuiltIn, Parameter, Values
from mosverify.models.compiled import CompiledModel
from mosverify.osdi.compiler import shipped_model
from mosverify.osdi.module import Module, messages
from mosverify.transistor import Array, Mask, Points, Polarity, sign

# The translation declares these as 0, and fills in their defaults as it runs. Pairs are n- and p-channel.
_DEFAULTS: dict[str, float | tuple[float, float]] = {
    "VTH0": (0.7, -0.7),
    "U0": (0.067, 0.025),
    "EU": (1.67, 1.0),
    "UCS": (1.67, 1.0),
    "K1": 0.53,
    "K2": -0.0186,
    "KETA": -0.047,
    "KT1": -0.11,
    "DVT2": -0.032,
    "DVT2W": -0.032,
    "DSUB": 0.56,
    "ETAB": -0.07,
    "VOFF": -0.08,
    "UA": 1e-9,
    "UB1": -1e-18,
    "UC": -0.0465e-9,
    "UC1": -0.056e-9,
    "UTE": -1.5,
    "UCSTE": -4.775e-3,
    "VBM": -3.0,
    "VFBCV": -1.0,
    "TNOM": 27.0,
    "TOXP": 3e-9,
    "TOXM": 3e-9,
    "CKAPPAD": 0.6,
}

# The translation lacks ngspice's parameter check, which stops at these or replaces them.
_POSITIVE = ("NDEP", "NSUB", "XJ", "U0", "VSAT", "PCLM")
_NOT_NEGATIVE = ("NGATE", "DVT1", "DVT1W", "DSUB", "DELTA", "DROUT", "FPROUT", "PDITS", "PDITSL", "PRWG", "RDSW")


class Bsim4(CompiledModel):
    def __init__(self) -> None:
        super().__init__("bsim4", "BSIM4", Module(shipped_model("spice/bsim4v8.osdi", "BSIM4"), "bsim4v8.osdi"))
        self.form = BuiltIn(54, "version=4.8.3")

    def shown(self, name: str) -> str:
        return name.upper()

    @cached_property
    def parameters(self) -> dict[str, Parameter]:  # type: ignore[override]
        parameters = dict(super().parameters)
        for name, default in _DEFAULTS.items():
            n, p = default if isinstance(default, tuple) else (default, None)
            parameters[name] = replace(parameters[name], default=n, p_default=p)
        return parameters

    def refused(self, values: Values, points: Points) -> Mask:
        scaled = self._scaled(values, points)
        faults = {f"{name} is not above 0": scaled(name) <= 0 for name in _POSITIVE}
        faults |= {f"{name} is negative": scaled(name) < 0 for name in _NOT_NEGATIVE}
        rise = self._linear_rise(values, points)
        faults["VSAT - AT (T/Tnom - 1) is not above 0"] = scaled("VSAT") - scaled("AT") * rise <= 0
        faults["RDSW + PRT (T/Tnom - 1) is negative"] = scaled("RDSW") + scaled("PRT") * rise < 0
        faults["A2 is not from 0.01 to 1"] = (scaled("A2") < 0.01) | (scaled("A2") > 1)
        messages.extend(f"{fault} at some size." for fault, where in faults.items() if where.any())
        return np.any(list(faults.values()), axis=0)

    def headroom(self, values: Values, points: Points) -> Array:
        scaled = self._scaled(values, points)
        left = {name: scaled(name) for name in _POSITIVE}
        left["VSAT"] = left["VSAT"] - scaled("AT") * self._linear_rise(values, points)
        unscaled = {name: self.value(values, name) for name in left}
        return np.array([left[name].min() / value if value > 0 else 1.0 for name, value in unscaled.items()])

    def _linear_rise(self, values: Values, points: Points) -> Array:
        """T/Tnom - 1, or 0 under the other temperature laws."""
        return _rise(points.temp + ZERO_CELSIUS, self.value(values, "TNOM")) * (self.value(values, "TEMPMOD") == 0)

    def _scaled(self, values: Values, points: Points) -> Callable[[str], Array]:
        """It gives a parameter at each point, with its terms in 1/L, 1/W and 1/WL."""
        w, l = (
            size / (1e-6 if self.value(values, "BINUNIT") == 1 else 1) for size in self.effective_size(values, points)
        )

        def scaled(name: str) -> Array:
            by_l, by_w, by_both = (values.get(prefix + name, 0.0) for prefix in "LWP")
            return self.value(values, name) + by_l / l + by_w / w + by_both / (l * w)

        return scaled

    def corrections(self, module_values: Values, kelvin: float) -> Values:
        """ngspice holds RDSWMIN + PRT (T/Tnom - 1) at 0 or above."""
        least = -module_values.get("prt", 0.0) * _rise(kelvin, module_values.get("tnom", ROOM_TEMPERATURE))
        is_raised = least > module_values.get("rdswmin", 0.0) and not module_values.get("tempmod")
        return {"rdswmin": least} if is_raised else {}

    def nudged(self, points: Points, polarity: Polarity) -> Points:
        """The translation gives a junction at exactly 0 V no capacitance, so the bulk is moved by a picovolt."""
        return replace(points, vb=points.vb - sign(polarity) * 1e-12)

    def effective_size(self, values: Values, points: Points) -> tuple[Array, Array]:
        """Of one finger."""
        w, l = points.w / points.column("nf") + self.value(values, "XW"), points.l + self.value(values, "XL")

        def offset(of: str) -> Array:
            fixed, by_l, by_w, by_both, l_power, w_power = (
                self.value(values, of + ending) for ending in ("INT", "L", "W", "WL", "LN", "WN")
            )
            return fixed + by_l / l**l_power + by_w / w**w_power + by_both / (l**l_power * w**w_power)

        return w - 2 * offset("W"), l - 2 * offset("L")


def _rise(kelvin: Any, tnom: float) -> Any:
    return kelvin / (tnom + ZERO_CELSIUS) - 1


MODEL = Bsim4()
