"""What became of the numbers in the files that were read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mosverify.verdict import Check


@dataclass(frozen=True)
class Tally:
    """A reading is one drain current or capacitance. Its voltages and its other currents go with it."""

    used: int = 0
    left_out: Mapping[str, int] = field(default_factory=dict)
    """Readings, by the reason."""
    other_numbers: Mapping[str, int] = field(default_factory=dict)
    """Those that were passed over and are no readings, such as times, by where they stand."""
    doubt: str = ""
    """Names the unused columns that look like a drain current."""

    @property
    def total(self) -> int:
        return self.used + sum(self.left_out.values())

    @property
    def text(self) -> str:
        sentences = [f"{self.used:,} of {self.total:,} readings were taken from the files."]
        for title, counts in (("Left out", self.left_out), ("Other numbers that were not used", self.other_numbers)):
            if counts:
                sentences.append(f"{title}: {'; '.join(f'{count:,} {why}' for why, count in counts.items())}.")
        return " ".join(sentences)

    def checks(self) -> list[Check]:
        """A warning, if some of the data may have been missed."""
        if not self.doubt:
            return []
        return [Check("Reading", False, self.doubt, self.used, self.total, "readings", required=False)]
