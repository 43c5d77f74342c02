"""Whole arrays of points through a compiled model, on all cores and without a simulator."""

import ctypes
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mosverify.constants import ZERO_CELSIUS
from mosverify.cores import spread
from mosverify.osdi import interface as osdi
from mosverify.osdi import kernel
from mosverify.osdi.directions import independent_steps, moved_together
from mosverify.osdi.module import SIMULATOR, Memory, Module, free
from mosverify.transistor import TERMINALS, Array, Indices, Mask, Points

Output = Literal["currents", "charges", "capacitances", "noise"]

_CHUNK = 2048  # points; it is fixed, so that the answers do not depend on the count of cores
_LEAST_FOR_THREADS = 2000  # evaluations
_DC = osdi.ANALYSIS_DC | osdi.CALC_RESIST
_OUTPUTS = {  # the kernel's name, the flags for the model, and the count of numbers at a point
    "currents": (kernel.CURRENTS, _DC, 4),
    "charges": (kernel.CHARGES, _DC | osdi.CALC_REACT, 4),
    "capacitances": (kernel.CAPACITANCES, _DC | osdi.CALC_REACT, 16),
    "noise": (kernel.NOISE, _DC | osdi.CALC_REACT | osdi.CALC_NOISE, 1),
}


@dataclass(frozen=True)
class _Part:
    """Points of one instance and temperature, and what earlier Jacobians have shown of the parameters there."""

    at: Indices
    kelvin: float
    blank: Memory
    read_by_eval: set[str] = field(default_factory=set)
    without_effect: set[str] = field(default_factory=set)


class Batch:
    """Fixed points, for many sets of parameter values.

    A point has 4 currents, 4 charges, 16 capacitances, or the noise of the drain current at its `frequency`. With
    `weights`, a row for all points or for each, it has their weighted sum.
    `corrections` gives the values to replace at a temperature in kelvin.
    """

    def __init__(
        self,
        module: Module,
        points: Points,
        output: Output,
        corrections: Callable[[Mapping[str, float], float], Mapping[str, float]],
        weights: Array | None = None,
        frequency: ArrayLike = 0.0,
    ) -> None:
        self.module, self.count, self.corrections = module, len(points), corrections
        self.output, self.flags, self.width = _OUTPUTS[output]
        self.biases = np.column_stack([points.voltages(), np.broadcast_to(frequency, self.count)])
        # As in ngspice, a module with an `m` of its own does the multiplying itself.
        copies = np.ones(self.count) if "m" in module.instance_entries else points.column("m")
        self.weights = copies[:, None] * (1.0 if weights is None else weights)
        self.shape = (self.count, self.width) if weights is None else (self.count,)
        self.parts = [
            _Part(at, points.temp[at[0]] + ZERO_CELSIUS, module.instance(instance))
            for instance, indices in points.instances("temp")
            for at in np.split(indices, range(_CHUNK, len(indices), _CHUNK))
        ]
        self._last: tuple[Mapping[str, float], Array] | None = None

    def __call__(self, values: Mapping[str, float]) -> Array:
        """NaN where the model rejects the values, or its internal nodes do not converge."""
        if (last := self._last) and last[0] == values:
            return last[1]
        result, by_kelvin = np.full(self.shape, np.nan), self._models(values, {})

        def fill(part: _Part) -> None:
            instances, accepted = self._set_up(models := by_kelvin[part.kelvin], part)
            if accepted[0]:
                result[part.at] = self._solve(models, instances, part.at)[0]

        self._each(fill, self.count if by_kelvin else 0)
        self._last = dict(values), result
        return result

    def jacobian(self, values: Mapping[str, float], steps: Mapping[str, float]) -> Array:
        """Finite differences of the weighted sum, shape (parameters, points).

        Scaling rules turn many card parameters into few local ones, which the model keeps in its instance.
        So for each size only those steps are evaluated that move the instance in a new direction, and the
        others are combined from them.
        """
        result, by_kelvin = np.full((len(steps), self.count), np.nan), self._models(values, steps)
        names, sizes, answers = list(steps), np.array(list(steps.values())), self(values)

        def fill(part: _Part) -> None:
            instances, accepted = self._set_up(models := by_kelvin[part.kelvin], part)
            if not accepted[0]:
                return
            instances[~accepted], answer = instances[0], answers[part.at]
            unstored = self._unstored(part, names, models, instances[0], answer)
            chosen, mixture = independent_steps(instances, unstored)
            # Steps that had no effect last time are tried all at once, and passed over if they still have none.
            idle = np.array([names[i] in part.without_effect for i in chosen], bool) & ~unstored[chosen]
            together = moved_together(instances, chosen[idle]) if idle.sum() > 1 else None
            if together is None or (abs(self._solve(models[:1], together[None], part.at)[0] - answer) > 0).any():
                idle[:] = False
            tried = chosen[~idle]
            changes = np.nan_to_num(self._solve(models[1 + tried], instances[1 + tried], part.at) - answer, copy=False)
            for i, acts in zip(tried, np.count_nonzero(changes, axis=1), strict=True):
                (part.without_effect.discard if acts else part.without_effect.add)(names[i])
            result[:, part.at] = (mixture[:, ~idle] / sizes[:, None]) @ changes

        self._each(fill, self.count * len(steps) if by_kelvin else 0)
        return result

    def _each(self, fill: Callable[[_Part], None], evaluations: int) -> None:
        if evaluations >= _LEAST_FOR_THREADS:
            spread(fill, self.parts)
        elif evaluations:
            for part in self.parts:
                fill(part)

    def _models(self, values: Mapping[str, float], steps: Mapping[str, float]) -> dict[float, Memory]:
        """For each temperature: the model, then the model after each step. Empty if it rejects the values."""
        if (base := self.module.model(values)) is None:
            return {}

        def changed(model: Memory, changes: Mapping[str, float]) -> Memory:
            return model if not changes or (new := self.module.model(changes, model)) is None else new

        moves = [{}, *({name: values[name] + step} for name, step in steps.items())]
        models = [(changed(base, move), {**values, **move}) for move in moves]
        return {
            kelvin: np.array(
                [changed(model, self.corrections(module_values, kelvin)) for model, module_values in models]
            )
            for kelvin in {part.kelvin for part in self.parts}
        }

    def _unstored(self, part: _Part, names: list[str], models: Memory, instance: Memory, answer: Array) -> Mask:
        """The parameters that act without passing through the instance.

        All the others are moved at once under an unchanged instance, which must change no answer.
        """
        is_read = np.array([name in part.read_by_eval for name in names])
        while not is_read.all():
            together = models[0] ^ np.bitwise_or.reduce(models[1:][~is_read] ^ models[0])
            differs = abs(self._solve(together[None], instance[None], part.at)[0] - answer) > 0
            if not differs.any():
                break
            witness = part.at[differs][:: max(differs.sum() // 4, 1)]
            alone = self._solve(models, np.tile(instance, (len(models), 1)), witness)
            new = (alone[1:] != alone[0]).any(axis=1) & ~is_read
            is_read |= new if new.any() else True
        part.read_by_eval.update(names[i] for i in np.flatnonzero(is_read))
        return is_read

    def _set_up(self, models: Memory, part: _Part) -> tuple[Memory, Mask]:
        return kernel.set_up(_tables(self.module)[0], models, part.blank, part.kelvin)

    def _solve(self, models: Memory, instances: Memory, at: Indices) -> Array:
        """Shape (models, points), and then the outputs unless they are summed."""
        if self.output == kernel.NOISE:
            rows = [self._drain_noise(*pair, at) for pair in zip(models, instances, strict=True)]
            out = np.reshape(rows, (len(models), len(at), 1))
        else:
            out = self._run(models, instances, at, self.width)[0]
        out *= self.weights[at]
        return out @ np.ones(self.width) if len(self.shape) == 1 else out

    def _run(self, models: Memory, instances: Memory, at: Indices, width: int) -> tuple[Array, Memory]:
        """The kernel's outputs, and the last instance as it was wired."""
        layout, pairs, entries = _tables(self.module)
        x, states = np.zeros(layout.nodes + 1), np.zeros(layout.states + 1)
        info = np.array([*_SIMULATOR, 0, x.ctypes.data, *[states.ctypes.data] * 2, self.flags], np.uint64)
        out, work = np.empty((len(models), len(at), width)), (np.empty(instances.shape[1], np.uint64), info, x, states)
        kernel.solve(layout, pairs, entries, models, instances, work, self.biases[at], self.output, out)
        return out, work[0]

    def _drain_noise(self, model: Memory, instance: Memory, at: Indices) -> Array:
        """Each source counts by the fraction of its current that reaches the drain, with all terminals at AC ground."""
        d, terminals = self.module.descriptor, len(TERMINALS)
        size = d.num_nodes + 1
        out, wired = self._run(model[None], instance[None], at, 2 * size**2 + d.num_noise_src)
        solved, columns = ~np.isnan(out[0, :, 0]), np.nan_to_num(out[0])
        g, c = columns[:, : 2 * size**2].reshape(-1, 2, size, size).swapaxes(0, 1)
        place = np.append(wired.view(np.uint32)[d.node_mapping_offset // 4 :][: d.num_nodes], d.num_nodes)
        inside = slice(terminals, int(place[place < d.num_nodes].max()) + 1)
        y = g + 2j * np.pi * self.biases[at, -1, None, None] * c
        inner = y[:, inside, inside].swapaxes(1, 2)
        inner += np.eye(inner.shape[1]) * ~(inner.any(axis=1) & inner.any(axis=2))[:, None]  # a node that floats
        reach = np.zeros((len(at), size), complex)
        reach[:, 0], reach[:, inside] = 1, -np.linalg.solve(inner, y[:, 0, inside, None])[..., 0]
        ends = [(s.nodes.node_1, s.nodes.node_2) for s in d.noise_sources[: d.num_noise_src]]
        first, second = place[np.minimum(np.array(ends, int).reshape(-1, 2), d.num_nodes)].T
        density = abs(columns[:, 2 * size**2 :]) * abs(reach[:, first] - reach[:, second]) ** 2
        return np.where(solved, density.sum(axis=1), np.nan)


_SIMULATOR = np.frombuffer(bytes(SIMULATOR), np.uint64).tolist()


@cache
def _tables(module: Module) -> tuple[kernel.Layout, Indices, Indices]:
    """The layout, the pairs of nodes that may collapse, and the row, column and reactive slot of each matrix entry."""
    d = module.descriptor
    loaders = d.load_residual_resist, d.load_residual_react, d.load_jacobian_resist, d.load_jacobian_react, d.load_noise
    helpers = ctypes.cast(free, ctypes.c_void_p).value or 0, ctypes.addressof(SIMULATOR)
    offsets = d.node_mapping_offset, d.collapsed_offset, d.jacobian_ptr_resist_offset, d.state_idx_off
    pairs = [(p.node_1, min(p.node_2, d.num_nodes)) for p in d.collapsible[: d.num_collapsible]]
    entries = [
        (e.row, e.column, -1 if e.react_ptr_off == osdi.NONE else e.react_ptr_off)
        for e in d.jacobian_entries[: d.num_jacobian_entries]
    ]
    return (
        kernel.Layout(d.setup_instance, d.eval, *loaders, *helpers, d.num_nodes, d.num_states, *offsets),
        np.array(pairs, np.intp).reshape(-1, 2),
        np.array(entries, np.intp).reshape(-1, 3),
    )
