"""What an analyzer says that it forced, where the columns leave it out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mosverify.data.numbers import file_number
from mosverify.data.readers import headings
from mosverify.transistor import Array


@dataclass(frozen=True)
class Channel:
    names: tuple[str, ...]
    """Of its voltage and its current."""
    labels: tuple[str, ...]
    """Of its terminal and its unit, such as "Drain" and "SMU2"."""
    role: Literal["fixed", "swept", "stepped"]
    volts: Array | None
    """None where the file does not say, as for a current source."""
    compliance: float | None = None

    def terminal(self, channels: Mapping[str, str]) -> str | None:
        """The user's word on its unit comes first: a column "BV" may be a gate."""
        by_user = (channels[unit] for unit in map(headings.channel, self.labels) if unit in channels)
        by_name = (name[1] for text in self.names if (name := headings.quantity(text, channels)) and name[0] in "vi")
        by_label = (terminal for text in self.labels if (terminal := headings.terminal(text, channels)))
        return next(by_user, None) or next(by_name, None) or next(by_label, None)


@dataclass(frozen=True)
class Setup:
    channels: Sequence[Channel] = ()
    sweep_points: int = 0
    """At least so many were promised for each step."""
    steps: int = 1

    def names(self, channels: Mapping[str, str]) -> dict[str, str]:
        """The user's names for channels, and each column name whose terminal the set-up gives away."""
        terminals = {}
        for name, at in ((name, c.terminal(channels)) for c in self.channels for name in c.names):
            if at and (headings.quantity(name, channels) or "")[1:2] != at:
                terminals[headings.key(name)] = at
        return terminals | dict(channels)

    def is_formula(self, text: str, heading: headings.Heading, beside: Sequence[str]) -> bool:
        """Whether a column only resembles a channel's current, which stands `beside` it under its own name."""
        measured = {name for c in self.channels for name in c.names if headings.quantity(name, {}) == heading.name}
        stems = {cell.partition("(")[0] for cell in beside}
        return bool(measured & stems) and text.partition("(")[0] not in measured

    def volts(self, channel: Channel, count: int, step: int | None) -> Array | None:
        """For `count` rows that hold all steps one below the other, or only the one numbered `step` from 0."""
        steps = self.steps if step is None else 1
        if channel.volts is None:
            return None
        if channel.role == "fixed":
            return np.full(count, channel.volts[0])
        if channel.role == "swept":
            return np.tile(channel.volts, steps) if len(channel.volts) * steps == count else None
        if step is not None:
            return np.full(count, channel.volts[step]) if 0 <= step < len(channel.volts) else None
        fits = count % steps == 0 and (len(channel.volts) == steps or count == steps * self.sweep_points)
        return np.repeat(channel.volts[:steps], count // steps) if fits and len(channel.volts) >= steps else None


def setting(text: str, unit: str = "v") -> float | None:
    """A number in an analyzer's set-up. None for "N/A" or an empty cell."""
    try:
        return file_number(text, unit)
    except ValueError:
        return None


def staircase(start: float | None, step: float | None, count: float | None, back: bool = False) -> Array | None:
    if start is None or step is None or not count or not 1 <= count <= 100_000 or max(abs(start), abs(step)) > 1e6:
        return None
    volts: Array = np.round(start + step * np.arange(int(count), dtype=float), 12)
    return np.concatenate([volts, volts[::-1]]) if back else volts


def sweep(start: float | None, stop: float | None, step: float | None, count: float | None, back: bool) -> Array | None:
    """A linear sweep from its ends, and its count or its step."""
    if start is None or stop is None:
        return None
    if count and count > 1:
        return staircase(start, (stop - start) / (count - 1), count, back)
    if not step:
        return None
    return staircase(start, float(np.copysign(step, stop - start)), abs((stop - start) / step) + 1 + 1e-6, back)
