"""Models that exist only in ngspice. A fit keeps its circuit loaded in one worker a core, and alters parameters."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mosverify.cards.templating import number
from mosverify.cores import cores, spread
from mosverify.errors import InputError, SimulatorError
from mosverify.models.base import CAPACITANCES, BuiltIn, Evaluator, Model, Parameter, Values, by_name, gate_capacitance
from mosverify.simulators.device import SpiceDevice
from mosverify.simulators.ngspice import TIGHT_OPTIONS, Ngspice
from mosverify.simulators.session import Session
from mosverify.transistor import ROOM_TEMPERATURE, TERMINALS, Array, Points, Polarity

_NAME = "warm"
_SHOWN_LETTERS = 11  # of a name, by `showmod`


class Warm(Ngspice):
    """An ngspice that loads its circuit again only when the points, or the names of the parameters, change."""

    def __init__(self, device: SpiceDevice, options: Mapping[str, float] = TIGHT_OPTIONS) -> None:
        super().__init__(device, options)
        self._header = ""
        self._values: dict[str, float] = {}
        self._loaded: tuple[Points, list[str], list[Any]] | None = None

    def set_model(self, kind: str, values: Values) -> None:
        """`kind` is what follows the name on the `.model` line."""
        if self._loaded and (kind, values.keys()) == (self._header, self._values.keys()):
            for name, value in values.items():
                if value != self._values[name]:
                    self.session.run(f"altermod {_NAME} {name.lower()} = {number(value)}")
        else:
            self._loaded = None
        self._header, self._values = kind, dict(values)
        lines = "".join(f"\n+ {name}={number(value)}" for name, value in values.items())
        self.device = replace(self.device, name=_NAME, definitions=f".model {_NAME} {kind}{lines}")

    def _decks(self, points: Points, excited: list[str]) -> Iterator[Any]:
        if self._loaded and self._loaded[0] is points and self._loaded[1] == excited:
            del self.session.log[1:]
            yield from self._loaded[2]
            return
        self._loaded, decks = None, []
        for deck in super()._decks(points, excited):
            decks.append(deck)
            yield deck
        self._loaded = (points, excited, decks) if len(decks) == 1 else None


class NgspiceModel(Model):
    """A MOSFET level of ngspice. Names and defaults come from ngspice; a card holds only the values that were set."""

    quantities = ("id", "ib", "ig", *CAPACITANCES)

    def __init__(self, level: int) -> None:
        self.name, self.level, self.form = f"level{level}", level, BuiltIn(level, independent=False)
        self._workers: dict[int, Warm] = {}
        with Session() as session:
            device, n = _shown(session, level, "n")
            p = _shown(session, level, "p")[1]
            rows = [line.split(", ", 4) for line in _printed(session, f"devhelp -csv -type {device}")]
        self.title = f"ngspice's level {level} ({device})"
        rows = rows[: rows.index(["Instance Parameters"])]
        self.parameters = by_name(
            *(
                Parameter(name.upper(), n[key], p.get(key), "", description, integer=kind == "integer")
                for _, name, access, kind, description in (row for row in rows if len(row) == 5)
                if access == "inout" and kind in ("real", "integer") and name != "level"
                if (key := name[:_SHOWN_LETTERS]) in n
            )
        )

    def defaults(self, polarity: Polarity) -> dict[str, float]:
        return {}

    def complaint(self) -> str:
        log = self._workers[0].session.log if 0 in self._workers else []
        return " ".join(dict.fromkeys(line for line in log if line.lower().startswith("fatal")))

    def currents(self, values: Values, polarity: Polarity, points: Points) -> Array:
        return self._worker(0, values, polarity).currents(points)

    def capacitances(self, values: Values, polarity: Polarity, points: Points) -> Array:
        return self._worker(0, values, polarity).capacitances(points)

    def evaluator(self, quantity: str, polarity: Polarity, points: Points) -> Evaluator:
        return _InWorkers(self, quantity, polarity, points)

    def _worker(self, index: int, values: Values, polarity: Polarity) -> Warm:
        if index not in self._workers or self._workers[index].session.process.poll() is not None:
            self._workers[index] = Warm(SpiceDevice("", _NAME, "m"))
        self._workers[index].set_model(f"{polarity}mos level={self.level}", values)
        return self._workers[index]


class _InWorkers(Evaluator):
    def __init__(self, model: NgspiceModel, quantity: str, polarity: Polarity, points: Points) -> None:
        self.model, self.quantity, self.polarity, self.points = model, quantity, polarity, points

    def __call__(self, values: Values, worker: int = 0) -> Array:
        spice = self.model._worker(worker, values, self.polarity)
        try:
            if self.quantity in CAPACITANCES:
                return gate_capacitance(spice.capacitances(self.points), self.quantity)
            return spice.currents(self.points)[:, TERMINALS.index(self.quantity[1])]
        except SimulatorError:  # trial values can crash or hang ngspice; the next call starts a new worker
            spice.session.close()
            return np.full(len(self.points), np.nan)

    def jacobian(self, values: Values, steps: Values) -> Array:
        base, names = self(values), list(steps)
        rows, count = np.empty((len(names), len(base))), min(cores(), len(names))

        def fill(worker: int) -> None:
            for i in range(worker, len(names), count):
                step = steps[names[i]]
                rows[i] = (self({**values, names[i]: values[names[i]] + step}, worker) - base) / step

        spread(fill, range(count))
        return rows


def _printed(session: Session, command: str) -> list[str]:
    start = len(session.log)
    session.run(command)
    return session.log[start:]


def _shown(session: Session, level: int, polarity: Polarity) -> tuple[str, dict[str, float]]:
    """ngspice's name for the level, and its default values."""
    try:
        session.load(f"Defaults\nm1 d d 0 0 a w=10u l=10u\nv1 d 0 0\n.model a {polarity}mos level={level}\n.end\n")
    except SimulatorError:
        raise InputError(f"ngspice has no four-terminal MOSFET of level {level}. BSIM3 is level49.") from None
    session.run("op")
    title, *lines = _printed(session, "showmod m1 : all")
    found = (re.fullmatch(r"\s*(\w+)\s+(-?\d+\.?\d*(?:e[-+]\d+)?)\s*", line) for line in lines)
    values = {match[1]: float(match[2]) for match in found if match}
    return title.split()[0], values | {"tnom": ROOM_TEMPERATURE}  # it is shown in kelvin


@cache
def ngspice_model(level: int) -> NgspiceModel:
    return NgspiceModel(level)
