"""Models whose equations are in a compiled Verilog-A file."""

import hashlib
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mosverify.files import cache_directory, publish, read_bytes
from mosverify.models.base import Compiled, Evaluator, Model, Parameter, Values
from mosverify.osdi.compiler import compile_file
from mosverify.osdi.module import Module, messages
from mosverify.quantities.readings import CAPACITANCES, capacitance
from mosverify.transistor import TERMINALS, Array, Mask, Points, Polarity, sign

if TYPE_CHECKING:
    from mosverify.osdi.direct import Output

SUFFIXES = (".va", ".osdi")


class CompiledModel(Model):
    """A card holds only the values that were set, because many defaults follow other parameters."""

    quantities = ("id", "ib", "ig", *CAPACITANCES)

    def __init__(self, name: str, title: str, module: Module, source: Path | None = None) -> None:
        self.name, self.title, self.module = name, title, module
        self._type = next((name for name in module.entries if name.lower() == "type"), None)
        self.form = Compiled(module.path, module.name, self._type, source)
        self.instance_names = {"m", *module.instance_entries} - {"$mfactor"}

    def shown(self, name: str) -> str | None:
        """The card's name for a parameter of the module, or None to leave it out."""
        return name

    @cached_property
    def _own_names(self) -> dict[str, str]:
        names = [name for name, entry in self.module.entries.items() if not entry.of_instance and name != self._type]
        return {shown: name for name in names if (shown := self.shown(name))}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:  # type: ignore[override]
        defaults, parameters = self.module.defaults(), {}
        for shown, name in self._own_names.items():
            entry, (low, high) = self.module.entries[name], self.module.limits(name, defaults[name])
            parameters[shown] = Parameter(
                shown, defaults[name], None, entry.unit, entry.description, low, high, entry.integer
            )
        return parameters

    @cached_property
    def _spellings(self) -> dict[str, str]:
        entries = self.module.entries
        return {
            alias.upper(): shown for shown, name in self._own_names.items() for alias in (*entries[name].aliases, name)
        }

    def spelling(self, name: str) -> str:
        return name if name in self._own_names else self._spellings.get(name.strip().upper()) or super().spelling(name)

    def defaults(self, polarity: Polarity) -> dict[str, float]:
        return {}

    def reference(self, card_name: str) -> str:
        return f"{card_name}.osdi" if self.name.lower().endswith(SUFFIXES) else self.name

    def complaint(self) -> str:
        return " ".join(dict.fromkeys(messages))

    def value(self, values: Values, name: str) -> float:
        return values.get(name, self.parameters[name].default)

    def module_values(self, values: Values, polarity: Polarity | None = None) -> dict[str, float]:
        """Under the module's own names, with the polarity if one is given."""
        renamed = {self._own_names[name]: value for name, value in values.items()}
        return renamed | ({self._type: sign(polarity)} if self._type and polarity else {})

    def refused(self, values: Values, points: Points) -> Mask:
        """Where the simulator would refuse these values, although the compiled model does not."""
        return np.zeros(len(points), bool)

    def corrections(self, module_values: Values, kelvin: float) -> Values:
        """The values that the simulator would replace, although the compiled model does not; by the module's names."""
        return {}

    def without_charges(self, module_values: Values) -> Values:
        """Switches that spare the work on charges and noise, and change no DC current; by the module's names."""
        return {}

    def nudged(self, points: Points, polarity: Polarity) -> Points:
        """The points at which the compiled model gives the capacitances that the simulator has at `points`."""
        return points

    def currents(self, values: Values, polarity: Polarity, points: Points) -> Array:
        return _Direct(self, "currents", polarity, points)(values)

    def charges(self, values: Values, polarity: Polarity, points: Points) -> Array:
        return _Direct(self, "charges", polarity, points)(values)

    def capacitances(self, values: Values, polarity: Polarity, points: Points) -> Array:
        return _Direct(self, "capacitances", polarity, points)(values).reshape(-1, 4, 4)

    def drain_noise(self, values: Values, polarity: Polarity, points: Points, frequency: ArrayLike) -> Array:
        return self.noise_evaluator(polarity, points, frequency)(values)

    def evaluator(self, quantity: str, polarity: Polarity, points: Points) -> Evaluator:
        if quantity in CAPACITANCES:
            weights = capacitance(np.eye(16).reshape(-1, 4, 4), quantity).reshape(4, 4)
        else:
            weights = np.eye(4)[TERMINALS.index(quantity[1])]
        return self.weighted(weights, polarity, points)

    def weighted(self, weights: Array, polarity: Polarity, points: Points) -> Evaluator:
        """A sum of the currents, with weights of shape (4,) or (points, 1, 4); or of dQi/dVj, with (..., 4, 4)."""
        if weights.shape[-2:] == (4, 4):
            return _Direct(self, "capacitances", polarity, points, weights.reshape(-1, 16))
        return _Direct(self, "currents", polarity, points, weights.reshape(-1, 4))

    def noise_evaluator(self, polarity: Polarity, points: Points, frequency: ArrayLike) -> Evaluator:
        """As `drain_noise`, prepared for many calls. `frequency` is one for all points, or one for each."""
        return _Direct(self, "noise", polarity, points, np.ones(1), frequency)


class _Direct(Evaluator):
    """The arguments are those of a `Batch`."""

    def __init__(
        self,
        model: CompiledModel,
        output: "Output",
        polarity: Polarity,
        points: Points,
        weights: Array | None = None,
        frequency: ArrayLike = 0.0,
    ) -> None:
        from mosverify.osdi.direct import Batch  # numba is slow to import

        self.model, self.output, self.polarity, self.points = model, output, polarity, points
        moved = model.nudged(points, polarity) if output in ("capacitances", "noise") else points
        self.batch = Batch(model.module, moved, output, model.corrections, weights, frequency)
        self._last: tuple[Values, Array] | None = None

    def __call__(self, values: Values) -> Array:
        if (last := self._last) is None or last[0] != values:
            messages.clear()
            answers = self.batch(self._for_module(values)).copy()
            answers[self.model.refused(values, self.points)] = np.nan
            self._last = last = dict(values), answers
        return last[1]

    def jacobian(self, values: Values, steps: Values) -> Array:
        return self.batch.jacobian(self._for_module(values), self.model.module_values(steps))

    def _for_module(self, values: Values) -> Values:
        module_values = self.model.module_values(values, self.polarity)
        if self.output != "currents":
            return module_values
        return {**module_values, **self.model.without_charges(module_values)}


def load(path: Path) -> CompiledModel:
    """A user's model, from Verilog-A or from a compiled file."""
    if path.suffix.lower() == ".va":
        return _loaded(compile_file(path), path)
    # A copy named by its content: the system loads each path only once, and the original may be overwritten.
    content = read_bytes(path)
    copy = cache_directory("osdi") / f"{hashlib.sha256(content).hexdigest()[:32]}.osdi"
    if not copy.exists():
        publish(copy.parent, {copy.name: content})
    return _loaded(copy, path)


@cache
def _loaded(compiled: Path, source: Path) -> CompiledModel:
    module = Module(compiled.resolve(), source)
    text = source if source.suffix.lower() == ".va" else None
    return CompiledModel(source.name, f"the Verilog-A model {module.name}", module, text)
