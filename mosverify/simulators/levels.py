"""Models that exist only in ngspice. A fit keeps its circuit loaded, and alters the parameters."""

import re
from dataclasses import replace
from functools import cache

import numpy as np

from mosverify.cards.templating import number
from mosverify.constants import ROOM_TEMPERATURE
from mosverify.cores import spread
from mosverify.errors import InputError, SimulatorError
from mosverify.models.base import BuiltIn, Evaluator, Model, Parameter, Values, by_name
from mosverify.quantities.readings import CAPACITANCES, read
from mosverify.simulators.deck import Analysis, Deck, DeckRefused, Output
from mosverify.simulators.ngspice import TIGHT_OPTIONS, Ngspice, SweepCircuit
from mosverify.spice.device import SpiceDevice
from mosverify.transistor import Array, Points, Polarity

_NAME = "fitted"
_SHOWN_LETTERS = 11  # of a name, by `showmod`


class NgspiceModel(Model):
    """A MOSFET level of ngspice. Names and defaults come from ngspice; a card holds only the values that were set."""

    quantities = ("id", "ib", "ig", *CAPACITANCES)

    def __init__(self, level: int) -> None:
        self.name, self.level, self.form = f"level{level}", level, BuiltIn(level, independent=False)
        self.log: list[str] = []
        """What ngspice printed in the last trial of a fit."""
        (device, n), (_, p) = _shown(level, "n"), _shown(level, "p")
        self.title = f"ngspice's level {level} ({device})"
        rows = [line.split(", ", 4) for line in _printed(level, "n", f"devhelp -csv -type {device}")]
        split = rows.index(["Instance Parameters"])
        settable = {row[1] for row in rows[split:] if row[2:4] == ["inout", "real"]}
        self.instance_names = settable - {"temp", "icvbs", "icvds", "icvgs"}
        self.parameters = by_name(
            *(
                Parameter(name.upper(), n[key], p.get(key), "", description, integer=kind == "integer")
                for _, name, access, kind, description in (row for row in rows[:split] if len(row) == 5)
                if access == "inout" and kind in ("real", "integer") and name != "level"
                if (key := name[:_SHOWN_LETTERS]) in n
            )
        )

    def defaults(self, polarity: Polarity) -> dict[str, float]:
        return {}

    def complaint(self) -> str:
        return " ".join(dict.fromkeys(line for line in self.log if line.lower().startswith("fatal")))

    def device(self, values: Values, polarity: Polarity) -> SpiceDevice:
        lines = "".join(f"\n+ {name}={number(value)}" for name, value in values.items())
        definition = f".model {_NAME} {polarity}mos level={self.level}{lines}"
        return SpiceDevice(definition, _NAME, "m", takes=tuple(sorted(self.instance_names)))

    def currents(self, values: Values, polarity: Polarity, points: Points) -> Array:
        return Ngspice(self.device(values, polarity), TIGHT_OPTIONS).currents(points)

    def capacitances(self, values: Values, polarity: Polarity, points: Points) -> Array:
        return Ngspice(self.device(values, polarity), TIGHT_OPTIONS).capacitances(points)

    def evaluator(self, quantity: str, polarity: Polarity, points: Points) -> Evaluator:
        return _InNgspice(self, quantity, polarity, points)


class _Altered(Ngspice):
    """The circuits of an earlier trial, if there was one, with these values put into its model."""

    def __init__(self, device: SpiceDevice, values: Values, circuits: list[SweepCircuit]) -> None:
        super().__init__(device, TIGHT_OPTIONS)
        self.changes = [Analysis(f"altermod {_NAME} {name.lower()} = {number(x)}") for name, x in values.items()]
        self.circuits = circuits

    def _circuits(self, points: Points, driven: str) -> list[SweepCircuit]:
        self.circuits[:] = self.circuits or super()._circuits(points, driven)
        return self.circuits

    def _run(self, deck: Deck) -> Output:
        return replace(deck, analyses=[*self.changes, *deck.analyses], reuse=True).run()


class _InNgspice(Evaluator):
    def __init__(self, model: NgspiceModel, quantity: str, polarity: Polarity, points: Points) -> None:
        self.model, self.quantity, self.polarity, self.points = model, quantity, polarity, points
        self._circuits: dict[frozenset[str], list[SweepCircuit]] = {}

    def __call__(self, values: Values) -> Array:
        circuits = self._circuits.setdefault(frozenset(values), [])
        spice = _Altered(self.model.device(values, self.polarity), values, circuits)
        self.model.log = spice.log
        try:
            return read(spice, self.quantity, self.points)
        except SimulatorError as error:  # ngspice can refuse trial values, or crash or hang on them
            self.model.log.append(error.cause)
            self._circuits.pop(frozenset(values), None)
            return np.full(len(self.points), np.nan)

    def jacobian(self, values: Values, steps: Values) -> Array:
        base = self(values)
        return np.array(spread(lambda n: (self({**values, n: values[n] + steps[n]}) - base) / steps[n], list(steps)))


def _printed(level: int, polarity: Polarity, command: str) -> list[str]:
    text = f"Defaults\nm1 d d 0 0 a w=10u l=10u\nv1 d 0 0\n.model a {polarity}mos level={level}\n.end\n"
    try:
        log = Deck(text, [Analysis("op"), Analysis("echo from_here"), Analysis(command)]).run().log
    except DeckRefused:
        raise InputError(f"ngspice has no four-terminal MOSFET of level {level}. BSIM3 is level49.") from None
    return log[log.index("from_here") + 1 :]


def _shown(level: int, polarity: Polarity) -> tuple[str, dict[str, float]]:
    """ngspice's name for the level, and its default values."""
    title, *lines = _printed(level, polarity, "showmod m1 : all")
    matches = (re.fullmatch(r"\s*(\w+)\s+(-?\d+\.?\d*(?:e[-+]\d+)?)\s*", line) for line in lines)
    values = {match[1]: float(match[2]) for match in matches if match}
    return title.split()[0], values | {"tnom": ROOM_TEMPERATURE}  # it is shown in kelvin


@cache
def ngspice_model(level: int) -> NgspiceModel:
    return NgspiceModel(level)
