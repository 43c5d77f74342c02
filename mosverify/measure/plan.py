"""The plan of a run."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import pydantic
from pyvisa import rname

from mosverify.catalog import model_names
from mosverify.constants import ZERO_CELSIUS
from mosverify.data.numbers import area, engineering
from mosverify.data.readers import facts
from mosverify.errors import unknown
from mosverify.files import Strict
from mosverify.instance import INSTANCE_PARAMETERS, Instance
from mosverify.transistor import Polarity

FINE_STEP = 2.5e-6

Die = tuple[int, int]
AnalyzerKind = Literal["hp4145", "hp4155", "keithley4200", "b1500"]
Defect = Literal["gate short", "shorted junction", "no junction", "wrong type", "open channel", "shorted channel"]


def _with_unit(unit: str) -> Any:
    def parse(value: Any) -> Any:
        return engineering(value, unit) if isinstance(value, str) else value

    return pydantic.BeforeValidator(parse)


Metres = Annotated[pydantic.StrictFloat, _with_unit("m")]
Volts = Annotated[pydantic.StrictFloat, _with_unit("V")]
Amperes = Annotated[pydantic.StrictFloat, _with_unit("A")]
Distance = Annotated[Metres, pydantic.Field(ge=0, lt=0.1)]
Area = Annotated[
    pydantic.StrictFloat,
    pydantic.BeforeValidator(lambda value: area(value) if isinstance(value, str) else value),
    pydantic.Field(ge=0, lt=1e-4),
]
Text = Annotated[
    str, pydantic.Field(coerce_numbers_to_str=True, min_length=1, max_length=60, pattern=r"^[^\x00-\x1f]*$")
]


class Wiring(Strict):
    """The SMU on each terminal. A source without one is wired to ground."""

    d: pydantic.PositiveInt
    g: pydantic.PositiveInt
    s: pydantic.PositiveInt | None = None
    b: pydantic.PositiveInt

    @property
    def smus(self) -> dict[str, int]:
        return self.model_dump(exclude_none=True)

    def __str__(self) -> str:
        words = {"d": "drain", "g": "gate", "s": "source", "b": "bulk"}
        return ", ".join(
            f"{word} to {f'SMU{self.smus[t]}' if t in self.smus else 'ground'}" for t, word in words.items()
        )


class PlannedDevice(Strict):
    name: Text
    w: Metres = pydantic.Field(gt=0, lt=facts.LARGEST["w"])
    l: Metres = pydantic.Field(gt=0, lt=facts.LARGEST["l"])
    m: pydantic.PositiveInt = 1
    nf: pydantic.PositiveInt = 1
    ad: Area | None = None
    as_: Area | None = pydantic.Field(None, alias="as")
    pd: Distance | None = None
    ps: Distance | None = None
    sa: Distance | None = None
    sb: Distance | None = None
    pair: Text | None = None
    """Two devices with the same one are a matched pair."""
    type: Polarity | None = None
    """Without one, the junction test decides."""
    threshold: Literal["enhancement", "zero", "depletion"] = "enhancement"
    position: tuple[Metres, Metres] | None = None
    """From the die's origin."""
    smu: Wiring | None = None

    @property
    def instance(self) -> Instance:
        given = self.model_dump(by_alias=True, exclude_none=True)
        return Instance({name: given[name] for name in INSTANCE_PARAMETERS if name in given})


class Limits(Strict):
    volts: Volts = pydantic.Field(ge=0.8, le=100)
    """On any terminal. The junction test needs 0.8 V."""
    drain: Amperes = pydantic.Field(ge=1e-7, le=0.1)
    gate: Amperes = pydantic.Field(1e-5, ge=1e-7, le=0.1)
    bulk: Amperes = pydantic.Field(1e-3, ge=1e-7, le=0.1)
    leakage: Amperes = pydantic.Field(1e-6, gt=0)
    """In the tests, a gate or a junction that passes more than this conducts."""

    @property
    def compliance(self) -> dict[str, float]:
        return {"d": self.drain, "g": self.gate, "s": self.drain, "b": self.bulk}


class Connection(Strict):
    address: str
    timeout: float = pydantic.Field(120, gt=0, le=3600)
    """Seconds, for one sweep or one move."""

    @pydantic.field_validator("address")
    @classmethod
    def _canonical(cls, address: str) -> str:
        try:
            return rname.to_canonical_name(address)
        except ValueError:
            raise ValueError(f'"{address}" is not a VISA address such as GPIB0::17::INSTR') from None

    @property
    def on_socket(self) -> bool:
        return self.address.endswith("::SOCKET")


class AnalyzerSettings(Connection):
    kind: AnalyzerKind
    integration: Literal["short", "medium", "long"] | None = None
    hold: float = pydantic.Field(0, ge=0, le=60)
    delay: float = pydantic.Field(0, ge=0, le=6.5)


class ProberSettings(Connection):
    pitch: tuple[Metres, Metres]
    directions: tuple[Literal[1, -1], Literal[1, -1]] = (1, 1)
    """-1 where the prober counts against the plan."""
    fine_step: Metres = pydantic.Field(FINE_STEP, ge=1e-8, le=1e-4)
    """How far one count of a move within a die goes."""


class PlantedDefect(Strict):
    die: Die
    device: Text
    kind: Defect


class SimulatedWafer(Strict):
    seed: pydantic.NonNegativeInt = 0
    cards: list[Path] = []
    defects: list[PlantedDefect] = []
    avt: float | None = pydantic.Field(default=None, ge=0, le=1000)
    """Pelgrom's coefficient of the threshold, in mV·µm. Without it, 1 for each nanometre of oxide."""
    abeta: float = pydantic.Field(default=1.0, ge=0, le=50)
    """That of the gain, in %·µm."""
    die_vth: Volts | None = pydantic.Field(default=None, ge=0, le=1)
    """The threshold's standard deviation from die to die. Without it, 0.3 % of the supply."""
    die_gain: float = pydantic.Field(default=1.5, ge=0, le=30)
    """That of the gain, in %."""
    correlation: float = pydantic.Field(default=0, ge=-1, le=1)
    """Of a die's n- and p-channel shifts."""


class Site(NamedTuple):
    die: Die
    device: PlannedDevice

    def __str__(self) -> str:
        return f"{self.device.name} on die {self.die[0]},{self.die[1]}"


class Plan(Strict):
    format: Literal[1]
    mode: Literal["automatic", "semi-automatic", "hand-probes", "single"]
    process: Text
    lot: Text
    wafer: Text
    operator: Text
    vdd: Volts = pydantic.Field(ge=0.3)
    body_bias: Volts | None = pydantic.Field(None, ge=0.05)
    """The largest reverse bias on the bulk, as a magnitude."""
    temperature: float = pydantic.Field(gt=-ZERO_CELSIUS, le=500)
    tox: Metres = pydantic.Field(ge=2e-10, le=2e-6)
    model: list[str] = pydantic.Field(min_length=1)
    dies: list[Die] = pydantic.Field([(0, 0)], min_length=1)
    smu: Wiring | None = None
    limits: Limits
    analyzer: AnalyzerSettings
    prober: ProberSettings | None = None
    device: list[PlannedDevice] = pydantic.Field(min_length=1)
    simulation: SimulatedWafer = SimulatedWafer()

    @pydantic.field_validator("model", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        names = [str(name).lower() for name in (value if isinstance(value, list) else [value])]
        for name in (name for name in names if name not in model_names()):
            raise ValueError(unknown("model", name, model_names()))
        return names

    @pydantic.field_validator("dies", mode="before")
    @classmethod
    def _from_a_drawing(cls, value: Any) -> Any:
        """The bottom left is die 0,0. The prober snakes down from the top."""
        if not isinstance(value, str):
            return value
        rows = ["".join(row.split()).upper() for row in value.strip().splitlines()]
        if set("".join(rows)) - set("X.") or len(set(map(len, rows))) > 1:
            raise ValueError('draw rows of equal length, with "X" for a die to measure and "." for any other')
        dies = [[(x, len(rows) - 1 - i) for x, mark in enumerate(row) if mark == "X"] for i, row in enumerate(rows)]
        return [die for i, row in enumerate(dies) for die in row[:: -1 if i % 2 else 1]]

    @property
    def has_prober(self) -> bool:
        return self.mode in ("automatic", "semi-automatic")

    def wiring(self, device: PlannedDevice) -> Wiring:
        wiring = device.smu or self.smu
        assert wiring
        return wiring

    def sites(self) -> list[Site]:
        """Die by die. The largest device of each type goes first, and the others follow as listed."""
        by_area = sorted(self.device, key=lambda device: -device.w * device.l)
        largest = list({(d.type, d.threshold): d for d in reversed(by_area)}.values())
        order = sorted(self.device, key=lambda device: device not in largest)
        return [Site(die, device) for die in self.dies for device in order]

    def fingerprint(self) -> str:
        """Of what a resumed run must share with the first. Dies, limits, instruments and operator may change."""
        free = {"mode", "operator", "dies", "smu", "limits", "analyzer", "prober", "simulation"}
        left_out = dict.fromkeys(free, True) | {"device": {"__all__": {"smu", "position"}}}
        fixed = json.dumps(self.model_dump(exclude=left_out, exclude_defaults=True), sort_keys=True)
        return hashlib.sha256(fixed.encode()).hexdigest()
