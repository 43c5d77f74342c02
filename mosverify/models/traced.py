"""A model whose equations are Python text: evaluation and exact derivatives come from tracing it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mosverify.cores import spread
from mosverify.equations import Expr, Scope, gradient, symbol
from mosverify.equations.machine import to_machine_code
from mosverify.equations.numeric import Function, to_function
from mosverify.models import diodes, embedding
from mosverify.models.base import (
    NOISE_FREQUENCY,
    BuiltIn,
    Differenced,
    Evaluator,
    Generated,
    Model,
    Parameter,
    Values,
)
from mosverify.models.junction_sizes import JUNCTION_SIZES
from mosverify.quantities.readings import CAPACITANCES, capacitance
from mosverify.transistor import TERMINALS, Array, Points, Polarity, sign

Stage = Callable[[Scope, Scope], None]

_CHUNK = 3000  # points at a time, so that the intermediate arrays stay in the processor's cache
_NOISE = ("sth", "sfl", "sig", "sigth")
_VOLTAGES = [f"v{terminal}" for terminal in TERMINALS]


@dataclass(frozen=True)
class Trace:
    """All quantities of one device: its miniset, the intermediates, and the terminal values."""

    e: Scope
    q: Scope
    out: Scope


@dataclass(eq=False)
class TracedModel(Model):
    """Equations in two stages, as the documents have them.

    `scale(e, p)` fills the miniset `e` (the electrical parameters of one device, with `WE` and
    `LE`) from the card `p`, which also holds `w`, `l`, `m`, `temp`, the junction sizes and `TYPE` (1 or -1);
    `clip(e, p)` then limits it. Minisets have the signs of an n-channel device.
    The other stages fill `q` from `e` and from `q.vds`, `q.vgs`, `q.vsb` and `q.f`.

    Fingers are narrow devices in parallel. Junctions are the diodes of `diodes.py`, beside the channel.
    """

    name: str
    title: str
    own_parameters: dict[str, Parameter]
    scale: Stage
    clip: Stage
    channel: Stage
    """Sets `ids` and `iavl`, and perhaps the junction currents `ibs` and `ibd`, out of the bulk."""
    charge: Stage | None = None
    """Sets `q_drain`, `q_source`, `q_bulk`, `cgdol` and `cgsol`."""
    noise: Stage | None = None
    """Sets `sth`, `sfl`, `sig` and `sigth` (its imaginary part)."""
    operating_point: Callable[[Scope, Scope], dict[str, Expr]] | None = None
    form: BuiltIn | Generated = field(default_factory=Generated)
    quantities: Sequence[str] = ("id", "ib", "cbd")
    _functions: dict[Any, Function] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.parameters = self.own_parameters | diodes.PARAMETERS

    def defaults(self, polarity: Polarity) -> dict[str, float]:
        """A card holds the parameters of its diodes only where they were set."""
        return {name: value for name, value in super().defaults(polarity).items() if name in self.own_parameters}

    def trace_miniset(self, clipped: bool = True) -> Scope:
        e, p = Scope(), Scope.of_symbols([*self.own_parameters, "w", "l", "m", "temp", "TYPE", *JUNCTION_SIZES])
        self.scale(e, p)
        if clipped:
            self.clip(e, p)
        return e

    def trace(self, e: Scope, frequency: Expr | float) -> Trace:
        q, out, terminals = Scope(f=frequency), Scope(), Scope.of_symbols([*_VOLTAGES, "TYPE"])
        embedding.internal_bias(q, terminals)
        self.channel(q, e)
        embedding.terminal_currents(out, q, terminals)
        if self.charge:
            self.charge(q, e)
            embedding.terminal_charges(out, q, terminals)
        if self.noise:
            self.noise(q, e)
        return Trace(e, q, out)

    @cached_property
    def miniset_names(self) -> list[str]:
        return list(self.trace_miniset())

    @cached_property
    def _device(self) -> Trace:
        return self.trace(Scope.of_symbols(self.miniset_names), symbol("f"))

    def _function(self, key: Any, outputs: Callable[[], Sequence[Expr]], for_fit: bool = False) -> Function:
        if key not in self._functions:
            self._functions[key] = (to_machine_code if for_fit else to_function)(outputs())
        return self._functions[key]

    def minisets(
        self, values: Values, sizes: Points, clipped: bool = True, polarity: Polarity = "n"
    ) -> dict[str, Array]:
        def outputs() -> list[Expr]:
            e = self.trace_miniset(clipped)
            return [e[name] for name in self.miniset_names]

        rows = self._function(("miniset", clipped), outputs)({**values, **_one_finger(sizes), "TYPE": sign(polarity)})
        return dict(zip(self.miniset_names, _stacked(rows, len(sizes)), strict=True))

    def miniset_slopes(
        self, values: Values, sizes: Points, names: Sequence[str], clipped: bool = True, polarity: Polarity = "n"
    ) -> Array:
        """d miniset / d card parameter, shape (miniset names, names, sizes)."""

        def outputs() -> list[Expr]:
            e = self.trace_miniset(clipped)
            return [d for name in self.miniset_names for d in gradient(e[name], list(map(symbol, names)))]

        function = self._function(("miniset", clipped, *names), outputs)
        rows = function({**values, **_one_finger(sizes), "TYPE": sign(polarity)})
        return _stacked(rows, len(sizes)).reshape(-1, len(names), len(sizes))

    def device_function(self, quantity: str, by: Sequence[str] = (), for_fit: bool = False) -> Function:
        """A quantity from a miniset and the bias or, with `by`, its derivatives by those names.

        `for_fit` compiles it, which pays over many calls.
        """

        def outputs() -> list[Expr]:
            device = self._device
            node = device.out[quantity] if quantity in device.out else device.q[quantity]
            return gradient(node, list(map(symbol, by))) if by else [node]

        return self._function((quantity, for_fit, *by), outputs, for_fit)

    def _run(self, function: Function, values: Values, polarity: Polarity, points: Points, f: float = 1.0) -> Array:
        fixed = {"TYPE": sign(polarity), "f": f}
        parts = [points[start : start + _CHUNK] for start in range(0, max(len(points), 1), _CHUNK)]
        rows = (function(self.minisets(values, part, polarity=polarity) | part.columns() | fixed) for part in parts)
        return np.hstack([_stacked(row, len(part)) for row, part in zip(rows, parts, strict=True)])

    def effective_size(self, values: Values, points: Points) -> tuple[Array, Array]:
        minisets = self.minisets(values, points, clipped=False)
        return minisets["WE"], minisets["LE"]

    def card_values(self, values: Values, polarity: Polarity) -> dict[str, float]:
        """A SPICE card's LEVEL may stand in a parameter file, but `form` is what writes it."""
        return {name: value for name, value in values.items() if name != "LEVEL" and name in self.own_parameters}

    def currents(self, values: Values, polarity: Polarity, points: Points) -> Array:
        return self.channel_currents(values, polarity, points) + diodes.currents(values, polarity, points)

    def capacitances(self, values: Values, polarity: Polarity, points: Points) -> Array:
        return self.channel_capacitances(values, polarity, points) + diodes.capacitances(values, polarity, points)

    def channel_currents(self, values: Values, polarity: Polarity, points: Points) -> Array:
        function = self._function("currents", lambda: [self._device.out[f"i{t}"] for t in TERMINALS])
        return self._run(function, values, polarity, points).T

    def channel_capacitances(self, values: Values, polarity: Polarity, points: Points) -> Array:
        if not self.charge:
            return np.zeros((len(points), 4, 4))
        rows = [self._run(self.device_function(f"q{t}", _VOLTAGES), values, polarity, points) for t in TERMINALS]
        return np.array(rows).transpose(2, 0, 1)

    def noise_terms(self, values: Values, polarity: Polarity, points: Points, frequency: float) -> dict[str, Array]:
        function = self._function("noise", lambda: [self._device.q[name] for name in _NOISE])
        return dict(zip(_NOISE, self._run(function, values, polarity, points, frequency), strict=True))

    def drain_noise(self, values: Values, polarity: Polarity, points: Points, frequency: float) -> Array | None:
        if not self.noise:
            return None
        terms = self.noise_terms(values, polarity, points, frequency)
        return terms["sth"] + terms["sfl"] + diodes.drain_noise(values, polarity, points)

    @cached_property
    def _columns(self) -> dict[str, Expr]:
        e, q, out = self._device.e, self._device.q, self._device.out
        columns = {name: out[name] for name in ("id", "ib", "qd", "qg", "qs", "qb") if name in out}
        columns |= {name: q[name] for name in _NOISE if name in q}
        gm, gds, by_vsb = gradient(q.ids, [q.vgs, q.vds, q.vsb])
        columns |= {"ids": out.i_ds, "iavl": q.iavl}
        columns |= {name: symbol("TYPE") * q[f"{name}_n"] for name in ("vds", "vgs", "vsb")}
        columns |= {"gm": gm, "gmb": -by_vsb, "gds": gds, "weff": e.WE, "leff": e.LE}
        return columns | (self.operating_point(q, e) if self.operating_point else {})

    def table(self, values: Values, polarity: Polarity, points: Points) -> dict[str, Array]:
        """`id` and `ib` include the diodes. The other columns are the channel's, but for `cjd` and `cjs`."""
        table = self.channel_table(values, polarity, points)
        if diodes.models(values):
            currents, matrix = diodes.currents(values, polarity, points), diodes.capacitances(values, polarity, points)
            table |= {"id": table["id"] + currents[:, 0], "ib": table["ib"] + currents[:, 3]}
            table |= {f"cj{end}": table.get(f"cj{end}", 0) + matrix[:, i, i] for i, end in ((0, "d"), (2, "s"))}
        return table

    def channel_table(self, values: Values, polarity: Polarity, points: Points) -> dict[str, Array]:
        function = self._function("table", lambda: list(self._columns.values()))
        rows = self._run(function, values, polarity, points, NOISE_FREQUENCY)
        table = dict(zip(self._columns, rows, strict=True))
        if self.noise:
            reverse = sign(polarity) * table["vds"] < 0
            matrix = embedding.noise_matrix(table["sth"] + table["sfl"], table["sig"], table["sigth"], reverse)
            table |= {f"s_{name}": matrix[:, i, i].real for i, name in enumerate(("dd", "gg", "ss"))}
            for i, name in enumerate(("dg", "gs", "sd")):
                cross = matrix[:, i, (i + 1) % 3]
                table |= {f"s_{name}_re": cross.real, f"s_{name}_im": cross.imag}
        return table

    def evaluator(self, quantity: str, polarity: Polarity, points: Points) -> Evaluator:
        if quantity in CAPACITANCES:
            return self._capacitance_evaluator(quantity, polarity, points)
        channel = self.channel_evaluator(quantity, polarity, points)
        if quantity not in self.quantities or points.layout.keys().isdisjoint(JUNCTION_SIZES):
            return channel
        return diodes.WithDiodes(channel, TERMINALS.index(quantity[1]), polarity, points)

    def _capacitance_evaluator(self, quantity: str, polarity: Polarity, points: Points) -> Evaluator:
        @lru_cache(maxsize=1)  # a fit of the junctions leaves the channel as it is
        def channel(channel_values: tuple[tuple[str, float], ...]) -> Array:
            return self.channel_capacitances(dict(channel_values), polarity, points)

        def reading(values: Values) -> Array:
            channel_values = tuple((name, x) for name, x in values.items() if name not in diodes.PARAMETERS)
            return capacitance(channel(channel_values) + diodes.capacitances(values, polarity, points), quantity)

        return Differenced(reading)

    def channel_evaluator(self, quantity: str, polarity: Polarity, points: Points) -> Evaluator:
        return CardEvaluator(self, quantity, polarity, points)


def _one_finger(sizes: Points) -> dict[str, Array]:
    nf = sizes.column("nf")
    junctions = {
        name: np.nan_to_num(sizes.layout[name]) / nf if name in sizes.layout else 0 * nf for name in JUNCTION_SIZES
    }
    return {"w": sizes.w / nf, "l": sizes.l, "temp": sizes.temp, "m": sizes.column("m") * nf, **junctions}


def _stacked(rows: Sequence[Any], length: int) -> Array:
    """Outputs as one array: those that are constant come back from a function as scalars."""
    table = np.empty((len(rows), length))
    for i, row in enumerate(rows):
        table[i] = row
    return table


class MinisetEvaluator(Evaluator):
    """One device as a function of its miniset, without the scaling rules."""

    def __init__(self, model: TracedModel, quantity: str, polarity: Polarity, points: Points) -> None:
        self.model, self.quantity, self.length = model, quantity, len(points)
        self.bias = {**points.columns(), "TYPE": sign(polarity), "f": 1.0}

    def __call__(self, values: Values) -> Array:
        return _stacked(self.model.device_function(self.quantity, for_fit=True)({**values, **self.bias}), self.length)[
            0
        ]

    def jacobian(self, values: Values, steps: Values) -> Array:
        function = self.model.device_function(self.quantity, list(steps), for_fit=True)
        return _stacked(function({**values, **self.bias}), self.length)


class CardEvaluator(Evaluator):
    """Many devices as a function of the card. Scaling runs once a size, not once a point."""

    def __init__(self, model: TracedModel, quantity: str, polarity: Polarity, points: Points) -> None:
        self.model, self.quantity, self.polarity = model, quantity, polarity
        self.fixed = {"TYPE": sign(polarity), "f": 1.0}
        self.bias = {name: getattr(points, name) for name in _VOLTAGES}
        changes = np.diff(list(_one_finger(points).values())).any(axis=0)
        self.size_of_point = np.concatenate([[0], np.cumsum(changes)])
        self.edges = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(points)]])
        self.sizes = points[self.edges[:-1]]

    def _run(self, function: Function, values: Values, count: int) -> Array:
        minisets = self.model.minisets(values, self.sizes, polarity=self.polarity)
        same = {name: row[0] for name, row in minisets.items() if (row == row[0]).all()}
        result = np.empty((count, self.edges[-1]))

        def fill(start: int) -> None:
            part = slice(start, start + _CHUNK)
            given = {name: row[self.size_of_point[part]] for name, row in minisets.items() if name not in same}
            given |= {name: volts[part] for name, volts in self.bias.items()}
            for row, output in zip(result, function(given | same | self.fixed), strict=True):
                row[part] = output

        spread(fill, range(0, self.edges[-1], _CHUNK))
        if min(minisets["WE"].min(), minisets["LE"].min()) <= 0:
            result[:] = np.nan
        return result

    def __call__(self, values: Values) -> Array:
        return self._run(self.model.device_function(self.quantity, for_fit=True), values, 1)[0]

    def jacobian(self, values: Values, steps: Values) -> Array:
        scaling = self.model.miniset_slopes(values, self.sizes, list(steps), polarity=self.polarity)
        moved = np.flatnonzero(scaling.any(axis=(1, 2)))
        names = [self.model.miniset_names[i] for i in moved]
        result = np.zeros((len(steps), self.edges[-1]))
        if names:
            by_miniset = self._run(self.model.device_function(self.quantity, names, for_fit=True), values, len(names))
            scaling = np.ascontiguousarray(scaling[moved].T)
            for size, part in enumerate(map(slice, self.edges[:-1], self.edges[1:])):
                result[:, part] = scaling[size] @ by_miniset[:, part]
        return result
