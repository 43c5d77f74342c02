"""What one of our own cards states about itself, as data in the comment above its subcircuit."""

import re
from dataclasses import dataclass

import pydantic

from mosverify.constants import ROOM_TEMPERATURE, ZERO_CELSIUS
from mosverify.files import Strict

_MARK = "mosverify:"
_NUMBER = r"([-+]?\d[-+.\de]*?)"
_SPAN = f"{_NUMBER} to {_NUMBER}"
# Cards of releases up to 0.2.0 have only these sentences.
_FITTED = re.compile(f"Fitted for w = {_SPAN}, l = {_SPAN}, {_SPAN} degC, up to {_NUMBER} V")
_UNUSED = re.compile(r"no use for ([\w ]+)")


class FittedRange(Strict):
    """Where the data was: the least and the greatest size and temperature, and the supply."""

    w: tuple[pydantic.PositiveFloat, pydantic.PositiveFloat]
    l: tuple[pydantic.PositiveFloat, pydantic.PositiveFloat]
    temp: tuple[float, float]
    vdd: pydantic.PositiveFloat

    @property
    def usual_temp(self) -> float:
        """Room temperature, or the nearest to it that was fitted."""
        return min(max(ROOM_TEMPERATURE, self.temp[0]), self.temp[1])

    @property
    def physical_temps(self) -> tuple[float, float]:
        """Where the card must keep the physical rules: at least -40 to 125 °C, unless all the data lay outside that."""
        low, high = self.temp
        return (min(low, -40), max(high, 125)) if low <= 125 and high >= -40 else (low, high)

    def rounded(self) -> "FittedRange":
        """To the six digits that a card's header gives."""
        spans = {name: tuple(float(f"{x:g}") for x in getattr(self, name)) for name in ("w", "l", "temp")}
        return FittedRange.model_validate({**spans, "vdd": float(f"{self.vdd:g}")})


@dataclass(frozen=True)
class CardHeader:
    fitted: FittedRange | None = None
    unused: tuple[str, ...] = ()
    """The instance parameters that the card accepts and passes over."""

    def lines(self) -> list[str]:
        """Without their comment mark."""
        lines = []
        if self.fitted:
            spans = "w={:g},{:g} l={:g},{:g} temp={:g},{:g}".format(*self.fitted.w, *self.fitted.l, *self.fitted.temp)
            lines.append(f"{_MARK} {spans} vdd={self.fitted.vdd:g}")
        if self.unused:
            lines.append(f"{_MARK} unused={','.join(self.unused)}")
        return lines

    @classmethod
    def read(cls, comment: str) -> "CardHeader":
        """It is empty for another maker's comment, and has no range if that is damaged."""
        data = " ".join(re.findall(rf"(?m)^\W*{_MARK}(.*)", comment))
        fields = {name: text.split(",") for name, text in re.findall(r"(\w+)=(\S+)", data)} or _in_sentences(comment)
        return cls(_fitted_range(fields), tuple(fields.get("unused", ())))


def _in_sentences(comment: str) -> dict[str, list[str]]:
    fields = {"unused": " ".join(_UNUSED.findall(comment)).split()}
    if match := _FITTED.search(comment):
        numbers = list(match.groups())
        fields |= {"w": numbers[0:2], "l": numbers[2:4], "temp": numbers[4:6], "vdd": numbers[6:]}
    return fields


def _fitted_range(fields: dict[str, list[str]]) -> FittedRange | None:
    try:
        spans = {name: tuple(map(float, fields[name])) for name in ("w", "l", "temp")}
        fitted = FittedRange.model_validate({**spans, "vdd": float(fields["vdd"][0])})
    except (KeyError, ValueError):
        return None
    return fitted if min(fitted.temp) > -ZERO_CELSIUS else None
