"""One placed transistor: its size, its layout, and any other instance parameter by name. Units are SI."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from mosverify.errors import InputError


@dataclass(frozen=True)
class InstanceParameter:
    description: str
    metres: int = 0
    """The power of length in its unit: `.option scale` multiplies it by that power of the scale."""
    may_be_zero: bool = False
    whole: bool = False
    default: float | None = None


INSTANCE_PARAMETERS = {
    "w": InstanceParameter("drawn width of all fingers together", 1),
    "l": InstanceParameter("drawn length", 1),
    "m": InstanceParameter("number of devices in parallel", default=1.0),
    "nf": InstanceParameter("number of fingers", whole=True, default=1.0),
    "ad": InstanceParameter("drain area", 2, may_be_zero=True),
    "as": InstanceParameter("source area", 2, may_be_zero=True),
    "pd": InstanceParameter("drain perimeter", 1, may_be_zero=True),
    "ps": InstanceParameter("source perimeter", 1, may_be_zero=True),
    "sa": InstanceParameter("distance from the gate to the isolation, on one side", 1, may_be_zero=True),
    "sb": InstanceParameter("distance from the gate to the isolation, on the other side", 1, may_be_zero=True),
    "sd": InstanceParameter("distance between neighbouring fingers", 1, may_be_zero=True),
}
"""Those that every reader, card and simulator knows. Any other name is passed on as it is."""


class Instance(Mapping[str, float]):
    """The parameters of an instance line, by lower-case name. One that is NaN or at its default is left out."""

    def __init__(self, given: Mapping[str, float] | None = None, /, **more: float) -> None:
        values = {plain_name(name): float(x) for name, x in {**(given or {}), **more}.items()}
        order = [*(name for name in INSTANCE_PARAMETERS if name in values), *sorted(values)]
        self._values = {name: x for name in order if not math.isnan(x := values[name]) and x != default(name)}

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return f"Instance({self._values})"

    def __or__(self, changes: Mapping[str, float]) -> "Instance":
        return Instance({**self, **changes})

    def value(self, name: str) -> float:
        """The given value, or else the default, or else NaN."""
        return self.get(name, default(name))

    @property
    def w(self) -> float:
        return self.value("w")

    @property
    def l(self) -> float:  # noqa: E743
        return self.value("l")

    @property
    def m(self) -> float:
        return self.value("m")

    @property
    def nf(self) -> float:
        return self.value("nf")

    @property
    def layout(self) -> dict[str, float]:
        """All but W and L."""
        return {name: x for name, x in self.items() if name not in ("w", "l")}

    def line(self, unit: float = 1.0) -> str:
        """As SPICE reads it, where one unit of length is `unit` metres."""
        powers = {name: known.metres for name, known in INSTANCE_PARAMETERS.items()}
        return " ".join(f"{name}={x / unit ** powers.get(name, 0):.15g}" for name, x in self.items())

    def check(self, place: object) -> None:
        """Raise `InputError` for a value that no transistor can have. `place` says where it came from."""
        for name, x in self.items():
            if not (name.isascii() and name.isidentifier() and math.isfinite(x)):
                raise InputError(f"{place}: {name!r} = {x:g} is no instance parameter. Give a plain name and a number.")
            known = INSTANCE_PARAMETERS.get(name)
            if known and (x < 0 or (x == 0 and not known.may_be_zero) or (known.whole and x % 1)):
                allowed = "a whole number from 1" if known.whole else "0 or more" if known.may_be_zero else "above 0"
                raise InputError(f"{place}: {name}, the {known.description}, is {x:g}. Make it {allowed}.")


def plain_name(name: str) -> str:
    """Python reserves the word `as`, so it may be written `as_`."""
    return "as" if name == "as_" else name.lower()


def default(name: str) -> float:
    """What an instance that leaves the parameter out has; NaN where that is up to the card."""
    known = INSTANCE_PARAMETERS.get(name)
    return known.default if known and known.default is not None else math.nan
