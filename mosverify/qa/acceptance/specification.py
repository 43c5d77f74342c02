"""The file that `accept` reads: a library, the sizes of the test structures, and targets with limits."""

from pathlib import Path
from typing import Annotated, Literal, Self

import pydantic

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.data.monitors import ACCEPTANCE_UNITS
from mosverify.errors import unknown
from mosverify.files import Strict, read_toml, validate
from mosverify.qa.acceptance import circuits
from mosverify.spice.library import Compat

FORMAT = 1

Metres = Annotated[float, pydantic.Field(gt=0, lt=0.1)]
Size = tuple[Metres, Metres]


class FigureLimit(Strict):
    target: float | None = None
    min: float | None = None
    max: float | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _bare_number(cls, given: object) -> object:
        return {"target": given} if isinstance(given, int | float) else given

    @pydantic.model_validator(mode="after")
    def _usable(self) -> Self:
        given = [x for x in (self.min, self.target, self.max) if x is not None]
        if not given or given != sorted(given):
            raise ValueError("give a target, a min or a max, in the order min <= target <= max")
        return self

    def span(self, tolerance: float) -> tuple[float | None, float | None]:
        if self.target is None or self.min is not None or self.max is not None:
            return self.min, self.max
        return self.target - tolerance * abs(self.target), self.target + tolerance * abs(self.target)


class Source(Strict):
    file: str | None = None
    n: str | None = None
    p: str | None = None
    sections: list[str] = []
    includes: list[str] = []
    osdi: list[str] = []
    compat: Compat | None = None
    params: dict[str, float] = {}


class Sizes(Strict):
    minimum: Size
    short: Size
    large: Size
    inverter: Size | None = None
    """Of its n-channel device; without it, `minimum`."""


class Ring(Strict):
    """Without sizes, its stages are the inverter of ratio 2."""

    stages: int = pydantic.Field(default=31, ge=3, le=201)
    wn: Metres | None = None
    wp: Metres | None = None
    l: Metres | None = None
    load: float = pydantic.Field(default=0, ge=0, le=1e-6)

    @pydantic.field_validator("stages")
    @classmethod
    def _odd(cls, stages: int) -> int:
        if stages % 2 == 0:
            raise ValueError("a ring needs an odd number of stages")
        return stages


class Specification(Strict):
    format: Literal[1]
    title: str = "Wafer acceptance"
    vdd: float = pydantic.Field(ge=0.1, le=1000)
    temp: float = pydantic.Field(ROOM_TEMPERATURE, gt=-273, lt=1000)
    tox: Metres | None = None
    tolerance: pydantic.PositiveFloat = 0.1
    """The fraction of a target by which a figure may miss it, where no min or max is given."""
    library: Source = Source()
    sizes: Sizes
    ring: Ring = Ring()
    n: dict[str, FigureLimit] = {}
    p: dict[str, FigureLimit] = {}
    circuit: dict[str, FigureLimit] = {}

    @pydantic.field_validator("n", "p", "circuit")
    @classmethod
    def _known(cls, limits: dict[str, FigureLimit], field: pydantic.ValidationInfo) -> dict[str, FigureLimit]:
        known = circuits.UNITS if field.field_name == "circuit" else ACCEPTANCE_UNITS
        for name in limits.keys() - known.keys():
            raise ValueError(unknown("figure", name, known))
        return limits


def read_specification(path: Path) -> Specification:
    return validate(Specification, read_toml(path), path, FORMAT)
