"""What every model provides, whether its equations are in Python or in a compiled file."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mosverify.constants import ZERO_CELSIUS
from mosverify.errors import InputError, unknown
from mosverify.transistor import TERMINALS, Array, Points, Polarity, sign

Values = Mapping[str, float]

NOISE_FREQUENCY = 1e3
"""Hz at which `eval` gives noise."""
ALWAYS_RUNS = -100.0
"""°C. Below it, only the classic models are sure to run."""

_VOLTAGE_STEP = 1e-4


@dataclass(frozen=True)
class Parameter:
    name: str
    default: float
    p_default: float | None = None
    unit: str = ""
    description: str = ""
    low: float = -math.inf
    high: float = math.inf
    integer: bool = False


def by_name(*parameters: Parameter) -> dict[str, Parameter]:
    return {parameter.name: parameter for parameter in parameters}


@dataclass(frozen=True)
class BuiltIn:
    """The card is a `.model` line for one of SPICE's own levels."""

    level: int
    options: str = ""
    independent: bool = True
    """False where the fit, too, ran ngspice's code."""


@dataclass(frozen=True)
class Generated:
    """The card runs Verilog-A, or behavioural sources, printed from the model's Python equations."""


@dataclass(frozen=True)
class Compiled:
    """The card runs a module of an existing OSDI file."""

    osdi: Path
    module: str
    polarity_parameter: str | None
    source: Path | None = None
    """The user's Verilog-A, where it is known."""


class Evaluator(ABC):
    """One quantity at fixed points, as a function of the parameters: what a fit calls."""

    @abstractmethod
    def __call__(self, values: Values) -> Array:
        """NaN where the model rejects the parameters."""

    def jacobian(self, values: Values, steps: Values) -> Array:
        """Derivatives by each parameter in `steps`, shape (parameters, points).

        Models without exact derivatives take finite differences with those steps.
        """
        base = self(values)
        rows = np.empty((len(steps), len(base)))
        for row, (name, step) in zip(rows, steps.items(), strict=True):
            row[:] = (self({**values, name: values[name] + step}) - base) / step
        return rows


@dataclass
class Differenced(Evaluator):
    """Any function of the parameters."""

    function: Callable[[Values], Array]

    def __call__(self, values: Values) -> Array:
        return self.function(values)


class Model(ABC):
    name: str
    title: str
    parameters: dict[str, Parameter]
    form: BuiltIn | Generated | Compiled
    quantities: Sequence[str] = ("id",)
    """What a recipe can fit: `id`, `ib`, `ig` and the keys of `readings.CAPACITANCES`."""
    instance_names: Set[str] = frozenset()
    """In lower case: the instance parameters that a compiled model, or one of ngspice's, has."""

    def defaults(self, polarity: Polarity) -> dict[str, float]:
        """The values that a card holds when nothing sets them."""
        return {
            name: float(p.default if polarity == "n" or p.p_default is None else p.p_default)
            for name, p in self.parameters.items()
        }

    def spelling(self, name: str) -> str:
        """The model's own name for a parameter: letter case is free, and so is O for zero."""
        for key in (str.upper, lambda text: text.upper().replace("0", "O")):
            matches = [known for known in self.parameters if key(known) == key(name.strip())]
            if len(matches) == 1:
                return matches[0]
        raise InputError(unknown(f"parameter of {self.title}", name, self.parameters))

    def reference(self, card_name: str) -> str:
        """How a parameter file names the model. For a user's own it is the compiled file beside the card."""
        return self.name

    def complaint(self) -> str:
        """What the model said when it last rejected some values, if anything."""
        return ""

    def check_temperature(self, celsius: float) -> None:
        """Raise `InputError` if the model cannot have its parameters referred to this temperature, or run there."""
        names = [name for name in self.parameters if name.upper() in ("TR", "TNOM")]
        least = max((self.parameters[name].low for name in names), default=-ZERO_CELSIUS)
        values = self.defaults("n") | dict.fromkeys(names, celsius)
        probe = Points.of(w=1e-5, l=1e-5, temp=celsius, vg=[0.2, 1.5], vd=1.0)
        if celsius < ALWAYS_RUNS and not (celsius >= least and np.isfinite(self.currents(values, "n", probe)).all()):
            cause = f"takes no reference temperature below {least:g} °C" if celsius < least else "gives no currents"
            raise InputError(
                f"{self.title} cannot be fitted at {celsius:g} °C ({celsius + ZERO_CELSIUS:.3g} K): it {cause}. "
                "Choose --model mm9, mm7, bsim1 or level1."
            )

    def effective_size(self, values: Values, points: Points) -> tuple[Array, Array]:
        """Electrical width and length."""
        return points.w, points.l

    def headroom(self, values: Values, points: Points) -> Array:
        """Of each parameter that a simulator refuses at 0: the least share of it that scaling leaves at any point."""
        return np.zeros(0)

    def card_values(self, values: Values, polarity: Polarity) -> dict[str, float]:
        """The parameters as the `.model` line spells them."""
        return dict(values)

    @abstractmethod
    def currents(self, values: Values, polarity: Polarity, points: Points) -> Array:
        """As `Transistor.currents`."""

    @abstractmethod
    def capacitances(self, values: Values, polarity: Polarity, points: Points) -> Array:
        """As `Transistor.capacitances`."""

    def charges(self, values: Values, polarity: Polarity, points: Points) -> Array | None:
        """On the terminals, shape (points, 4). None if the model has none."""
        return None

    def drain_noise(self, values: Values, polarity: Polarity, points: Points, frequency: float) -> Array | None:
        """Of the drain current in A²/Hz, with every terminal at AC ground. None if the model has no noise."""
        return None

    @abstractmethod
    def evaluator(self, quantity: str, polarity: Polarity, points: Points) -> Evaluator:
        """One of `quantities`, prepared for many calls."""

    def table(self, values: Values, polarity: Polarity, points: Points) -> dict[str, Array]:
        """The columns that `eval` prints. Where Vds < 0 the conductances take the source for the drain."""
        currents, way = self.currents(values, polarity, points), sign(polarity)
        forward = way * (points.vd - points.vs) >= 0
        table = {f"i{terminal}": currents[:, i] for i, terminal in enumerate(TERMINALS)}
        table |= {"vds": points.vd - points.vs, "vgs": points.vg - points.vs, "vsb": points.vs - points.vb}

        def slope(terminal: str) -> Array:
            volts = getattr(points, f"v{terminal}")
            moved = (replace(points, **{f"v{terminal}": volts + step}) for step in (_VOLTAGE_STEP, -_VOLTAGE_STEP))
            up, down = (self.currents(values, polarity, each) for each in moved)
            return np.where(forward, (up - down)[:, 0], (up - down)[:, 2]) / (2 * _VOLTAGE_STEP)

        table |= {"gm": slope("g"), "gmb": slope("b"), "gds": np.where(forward, slope("d"), slope("s"))}
        matrix = self.capacitances(values, polarity, points)
        for (i, x), (j, y) in itertools.product(enumerate(TERMINALS), repeat=2):
            table[f"c{x}{y}"] = matrix[:, i, j] if i == j else -matrix[:, i, j]
        if (charges := self.charges(values, polarity, points)) is not None:
            table |= {f"q{terminal}": charges[:, i] for i, terminal in enumerate(TERMINALS)}
        if (noise := self.drain_noise(values, polarity, points, NOISE_FREQUENCY)) is not None:
            table["s_dd"] = noise
        return table
