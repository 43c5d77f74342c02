"""What a run asks of any analyzer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mosverify.transistor import Array


def rated_current(volts: float) -> float:
    """What an SMU of either family can give."""
    return 0.1 if abs(volts) <= 20 else 0.05 if abs(volts) <= 40 else 0.02


@dataclass(frozen=True)
class Staircase:
    """One SMU sweeps while the others hold. All are measured."""

    swept: int
    volts: Array
    """In equal steps of whole millivolts."""
    held: Mapping[int, float]
    compliance: Mapping[int, float]

    @property
    def smus(self) -> list[int]:
        return sorted(self.compliance)


class Reading(NamedTuple):
    amperes: Array
    status: str
    """One letter a point."""

    @classmethod
    def of(cls, items: list[tuple[str, str]], compliance: float) -> "Reading":
        """From (letter, number) pairs. An overflow's dummy value becomes the compliance, marked V."""
        values = np.array([number.replace(" ", "") for _, number in items], float)
        overflow = abs(values) > 1e3
        status = "".join("V" if over else letter for (letter, _), over in zip(items, overflow, strict=True))
        return cls(np.where(overflow, np.copysign(compliance, values), values), status)


class Analyzer(Protocol):
    def start(self) -> None:
        """Bring it to a known state with its outputs off, whatever an earlier program left."""

    def sweep(self, staircase: Staircase) -> dict[int, Reading]:
        """Each SMU's currents. The outputs are back at zero afterwards."""

    def off(self) -> None:
        """Stop any sweep, and put every output to zero and off. It raises unless the analyzer confirms."""
