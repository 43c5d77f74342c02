"""Whole arrays of points through a compiled model, on all cores and without a simulator."""

import ctypes
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg

from mosverify.cores import spread
from mosverify.osdi import interface as osdi
from mosverify.osdi import kernel
from mosverify.osdi.module import SIMULATOR, Memory, Module, free
from mosverify.transistor import ZERO_CELSIUS, Array, Indices, Mask, Points

_CHUNK = 2048  # points; it is fixed, so that the answers do not depend on the count of cores
_LEAST_FOR_THREADS = 2000  # evaluations
_ROUNDING = 1e-13
_NEW_DIRECTION = 1e-4


@dataclass(frozen=True)
class _Part:
    """Points of one size and temperature."""

    at: Indices
    volts: Array
    kelvin: float
    blank: Memory


class Batch:
    """Fixed points, for many sets of parameter values.

    `pick` takes answers of shape (..., points, 4) for currents, or (..., points, 16) for capacitances,
    and keeps what is wanted of the last axis. `corrections` gives the values to replace at a temperature in kelvin.
    """

    def __init__(
        self,
        module: Module,
        points: Points,
        capacitive: bool,
        pick: Callable[[Array], Array],
        corrections: Callable[[Mapping[str, float], float], Mapping[str, float]],
    ) -> None:
        self.module, self.count, self.pick, self.corrections = module, len(points), pick, corrections
        self.width = 16 if capacitive else 4
        self.flags = osdi.ANALYSIS_DC | osdi.CALC_RESIST | osdi.CALC_REACT * capacitive
        volts = points.voltages()
        self.parts = [
            _Part(at, volts[at], points.temp[at[0]] + ZERO_CELSIUS, module.instance(instance))
            for instance, indices in points.instances("temp")
            for at in np.split(indices, range(_CHUNK, len(indices), _CHUNK))
        ]
        self._read_by_eval: dict[int, set[str]] = {}

    def __call__(self, values: Mapping[str, float]) -> Array:
        """NaN where the model rejects the values, or its internal nodes do not converge."""
        result, by_kelvin = self.pick(np.full((self.count, self.width), np.nan)).copy(), self._models(values, {})

        def fill(part: _Part) -> None:
            instances, accepted = self._set_up(models := by_kelvin[part.kelvin], part)
            if accepted[0]:
                result[part.at] = self._solve(models, instances, part.volts)[0]

        if by_kelvin:
            spread(fill, self.parts, self.count >= _LEAST_FOR_THREADS)
        return result

    def jacobian(self, values: Mapping[str, float], steps: Mapping[str, float]) -> Array:
        """Finite differences of one picked number, shape (parameters, points).

        Scaling rules turn many card parameters into few local ones, which the model keeps in its instance.
        So for each size only those steps are evaluated that move the instance in a new direction, and the
        others are combined from them.
        """
        result, by_kelvin = np.full((len(steps), self.count), np.nan), self._models(values, steps)
        names, sizes = list(steps), np.array(list(steps.values()))

        def fill(part: _Part) -> None:
            instances, accepted = self._set_up(models := by_kelvin[part.kelvin], part)
            if not accepted[0]:
                return
            instances[~accepted] = instances[0]
            answer = self._solve(models[:1], instances[:1], part.volts)[0]
            unstored = self._unstored(part, names, models, instances[0], answer)
            chosen, mixture = _directions(instances, unstored)
            changes = self._solve(models[1 + chosen], instances[1 + chosen], part.volts) - answer
            result[:, part.at] = mixture @ np.nan_to_num(changes) / sizes[:, None]

        if by_kelvin:
            spread(fill, self.parts, self.count * len(steps) >= _LEAST_FOR_THREADS)
        return result

    def _models(self, values: Mapping[str, float], steps: Mapping[str, float]) -> dict[float, Memory]:
        """For each temperature: the model, then the model after each step. Empty if it rejects the values."""
        if (base := self.module.model(values)) is None:
            return {}

        def changed(model: Memory, changes: Mapping[str, float]) -> Memory:
            return model if not changes or (new := self.module.model(changes, model)) is None else new

        moves = [{}, *({name: values[name] + step} for name, step in steps.items())]
        models = [(changed(base, move), {**values, **move}) for move in moves]
        return {
            kelvin: np.array([changed(model, self.corrections(own, kelvin)) for model, own in models])
            for kelvin in {part.kelvin for part in self.parts}
        }

    def _unstored(self, part: _Part, names: list[str], models: Memory, instance: Memory, answer: Array) -> Mask:
        """The parameters that act without passing through the instance.

        All the others are moved at once under an unchanged instance, which must change no answer.
        """
        known = self._read_by_eval.setdefault(id(part), set())
        found = np.array([name in known for name in names])
        while not found.all():
            together = models[0] ^ np.bitwise_or.reduce(models[1:][~found] ^ models[0])
            differs = abs(self._solve(together[None], instance[None], part.volts)[0] - answer) > 0
            if not differs.any():
                break
            witness = part.volts[differs][:: max(differs.sum() // 4, 1)].copy()
            alone = self._solve(models, np.tile(instance, (len(models), 1)), witness)
            new = (alone[1:] != alone[0]).any(axis=1) & ~found
            found |= new if new.any() else True
        known.update(name for name, flag in zip(names, found, strict=True) if flag)
        return found

    def _set_up(self, models: Memory, part: _Part) -> tuple[Memory, Mask]:
        return kernel.set_up(_tables(self.module)[0], models, part.blank, part.kelvin)

    def _solve(self, models: Memory, instances: Memory, volts: Array) -> Array:
        layout, pairs, entries = _tables(self.module)
        x, states = np.zeros(layout.nodes + 1), np.zeros(layout.states + 1)
        addresses = [x.ctypes.data, states.ctypes.data, states.ctypes.data]
        info = np.array([*np.frombuffer(bytes(SIMULATOR), np.uint64).tolist(), 0, *addresses, self.flags], np.uint64)
        out = np.empty((len(models), len(volts), self.width))
        work = np.empty(instances.shape[1], np.uint64), info, x, states
        kernel.solve(layout, pairs, entries, models, instances, work, volts, out)
        return self.pick(out)


def _directions(instances: Memory, unstored: Mask) -> tuple[Indices, Array]:
    """The steps to evaluate, and the matrix that gives every step's effect from theirs."""
    words = instances[:, (instances != instances[0]).any(axis=0)]
    with np.errstate(all="ignore"):
        numbers = words.view(float)
        moves = numbers[1:] - numbers[0]
        moves[abs(moves) < _ROUNDING * abs(numbers[0])] = 0
    # Flags and whole numbers read as tiny or invalid floats. A step that changes one is evaluated itself.
    unstored = unstored | ((words[1:] != words[0]) & ~((abs(moves) > 1e-290) | (moves == 0))).any(axis=1)
    moves[unstored] = 0
    moves[~np.isfinite(moves)] = 0
    moves = moves[:, moves.any(axis=0)]
    moves /= abs(moves).max(axis=0, initial=0)
    moves = np.hstack([moves, np.eye(len(moves))[:, unstored]])
    lengths = np.linalg.norm(moves, axis=1)
    if not lengths.any():
        return np.zeros(0, int), np.zeros((len(moves), 0))
    # Long moves are taken first, since rounding spoils them least.
    weights = np.where(lengths > 0, lengths, 1) ** -0.75
    r, order = scipy.linalg.qr((moves * weights[:, None]).T, mode="r", pivoting=True, check_finite=False)
    rank = int(np.sum(abs(np.diag(r)) > _NEW_DIRECTION))
    mixture = np.empty((len(moves), rank))
    mixture[order] = scipy.linalg.solve_triangular(r[:rank, :rank], r[:rank], check_finite=False).T
    return order[:rank], mixture * weights[order[:rank]] / weights[:, None]


@cache
def _tables(module: Module) -> tuple[kernel.Layout, Indices, Indices]:
    """The layout, the pairs of nodes that may collapse, and the row, column and reactive slot of each matrix entry."""
    d = module.descriptor
    functions = d.setup_instance, d.eval, d.load_residual_resist, d.load_jacobian_resist, d.load_jacobian_react
    helpers = ctypes.cast(free, ctypes.c_void_p).value or 0, ctypes.addressof(SIMULATOR)
    offsets = d.node_mapping_offset, d.collapsed_offset, d.jacobian_ptr_resist_offset, d.state_idx_off
    pairs = [(p.node_1, min(p.node_2, d.num_nodes)) for p in d.collapsible[: d.num_collapsible]]
    entries = [
        (e.row, e.column, -1 if e.react_ptr_off == osdi.NONE else e.react_ptr_off)
        for e in d.jacobian_entries[: d.num_jacobian_entries]
    ]
    return (
        kernel.Layout(*functions, *helpers, d.num_nodes, d.num_states, *offsets),
        np.array(pairs, np.intp).reshape(-1, 2),
        np.array(entries, np.intp).reshape(-1, 3),
    )
