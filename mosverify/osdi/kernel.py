"""The loops that call a compiled model: numba turns them into machine code that runs without the GIL.

A point is a circuit of one instance with a source on each terminal. The unknowns are ordered as the
four terminals, the internal nodes that are left after collapsing, and ground.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from mosverify.osdi.interface import STOPPED
from mosverify.transistor import Array, Indices, Mask

CURRENTS, CHARGES, CAPACITANCES, NOISE = range(4)

_TERMINALS = 4
_TOLERANCE = 1e-7  # V; the last step is applied linearly, so the error is near its square
_LARGEST_STEP = 0.5  # V
_ITERATIONS = 60
_RAMP_STEPS = 32

compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
# These allocate nothing. Counting references to their arrays would cost as much as a small model does.
inner = numba.njit(  # type: ignore[call-overload]
    error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
)


class Layout(NamedTuple):
    """The addresses of a module's functions, and the byte offsets within its instances."""

    setup_instance: int
    eval: int
    load_currents: int
    load_charges: int
    load_conductances: int
    load_capacitances: int
    load_noise: int
    free: int
    simulator: int
    nodes: int
    states: int
    mapping_at: int
    collapsed_at: int
    resist_at: int
    states_at: int


def _c_call(_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address. Pointers are passed as integers."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        passed = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        function = ir.FunctionType(ir.IntType(32), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)

    return numba.uint32(address, arguments), generate


_call: Any = intrinsic(_c_call)


@compiled
def set_up(layout: Layout, models: Any, blank: Any, kelvin: float) -> tuple[Any, Mask]:
    """An instance for each model, and whether the model accepts it."""
    instances, accepted = np.empty((len(models), len(blank)), np.uint64), np.empty(len(models), np.bool_)
    info = np.zeros(2, np.uint64)
    for k in range(len(models)):
        info[0] = info[1] = 0
        for word in range(len(blank)):
            instances[k, word] = blank[word]
        instance, model = instances[k].ctypes.data, models[k].ctypes.data
        _call(layout.setup_instance, (0, instance, model, kelvin, _TERMINALS, layout.simulator, info.ctypes.data))
        flags, errors = info.view(np.uint32)[:2]
        accepted[k] = not (errors or flags & STOPPED)
        if errors:
            _call(layout.free, (info[1],))
    return instances, accepted


@compiled
def solve(
    layout: Layout,
    pairs: Indices,
    entries: Indices,
    models: Any,
    instances: Any,
    work: Any,
    volts: Array,
    output: int,
    out: Array,
) -> None:
    """Fill `out[model, point]` with one of the four outputs. NaN where Newton fails.

    The caller owns `work`, because numba would free an array whose address only the model still holds.
    """
    instance, info, x = work[:3]
    vectors, matrices = np.zeros((2, len(x))), np.zeros((3, len(x), len(x)))
    for k in range(len(models)):
        for word in range(len(instance)):
            instance[word] = instances[k, word]
        count = _wire(layout, pairs, entries, instance, matrices)
        handles = instance.ctypes.data, models[k].ctypes.data, info.ctypes.data
        solved = False
        for point in range(len(volts)):
            solved = _operating_point(layout, handles, count, x, vectors, matrices, volts[point], solved)
            if not solved:
                _fill(out[k, point], np.nan)
            elif output == CURRENTS:
                for t in range(_TERMINALS):
                    out[k, point, t] = vectors[0, t]
            elif output == CHARGES:
                _charges(layout, handles, count, vectors, matrices, out[k, point])
            elif output == CAPACITANCES:
                _capacitances(layout, handles, count, vectors, matrices, out[k, point])
            else:
                _noise(layout, handles, count, matrices, volts[point, _TERMINALS], out[k, point])


@compiled
def _wire(layout: Layout, pairs: Indices, entries: Indices, instance: Any, matrices: Array) -> int:
    """Collapse nodes, and point the instance at the matrices. Returns the count of unknowns."""
    ground, collapsed = layout.nodes, instance.view(np.uint8)[layout.collapsed_at :]
    root = np.arange(ground + 1)
    for i in range(len(pairs)):
        low, high = min(root[pairs[i, 0]], root[pairs[i, 1]]), max(root[pairs[i, 0]], root[pairs[i, 1]])
        gone, kept = (low, high) if high == ground else (high, low)
        if collapsed[i] and gone >= _TERMINALS:
            for node in range(ground):
                root[node] = kept if root[node] == gone else root[node]
    words, count = instance.view(np.uint32), 0
    place = words[layout.mapping_at // 4 :]
    for node in range(ground):
        place[node] = count if root[node] == node else ground if root[node] == ground else place[root[node]]
        count += root[node] == node
    for i in range(layout.states):
        words[layout.states_at // 4 + i] = i
    for i in range(len(entries)):
        offset = 8 * (place[entries[i, 0]] * (ground + 1) + place[entries[i, 1]])
        instance[layout.resist_at // 8 + i] = np.int64(matrices[0].ctypes.data) + offset
        if entries[i, 2] >= 0:
            instance[entries[i, 2] // 8] = np.int64(matrices[1].ctypes.data) + offset
    return count


@inner
def _operating_point(
    layout: Layout, handles: Any, count: int, x: Array, vectors: Array, matrices: Array, volts: Array, follows: bool
) -> bool:
    """It starts from the point that it `follows` or, failing that, is ramped up from zero bias."""
    if follows and _settle(layout, handles, count, x, vectors, matrices, volts, 1.0):
        return True
    for steps in (1, _RAMP_STEPS):
        _fill(x, 0.0)
        for row in range(count):
            _fill(matrices[0, row], 0.0)
        reached = 0
        while reached < steps and _settle(layout, handles, count, x, vectors, matrices, volts, (reached + 1) / steps):
            reached += 1
        if reached == steps:
            return True
    return False


@inner
def _settle(
    layout: Layout, handles: Any, count: int, x: Array, vectors: Array, matrices: Array, volts: Array, share: float
) -> bool:
    """Newton's method on the internal nodes, from a linear prediction. Leaves the currents in `vectors[0]`."""
    (instance, model, info), current, step, conductance = handles, vectors[0], vectors[1], matrices[0]
    _fill(current, 0.0)
    for t in range(_TERMINALS):
        for node in range(_TERMINALS, count):
            current[node] += conductance[node, t] * (share * volts[t] - x[t])
        x[t] = share * volts[t]
    _relax(count, vectors, matrices)
    for node in range(_TERMINALS, count):
        x[node] += step[node]
    for iteration in range(_ITERATIONS):
        if _call(layout.eval, (0, instance, model, info)) & STOPPED:
            return False
        _fill(current, 0.0)
        _call(layout.load_currents, (instance, model, current.ctypes.data))
        if _balanced(count, current):
            return bool(np.isfinite(current[0] + current[1] + current[2] + current[3]))
        _load_conductances(layout, handles, count, conductance)
        largest = _relax(count, vectors, matrices)
        if not np.isfinite(largest):
            return False
        # The first step is whole, since it mostly carries a node across a resistor to its terminal.
        damping = min(1.0, _LARGEST_STEP / largest) if iteration else 1.0
        for node in range(_TERMINALS, count):
            x[node] += damping * step[node]
        if largest < _TOLERANCE:
            return True
    return False


@inner
def _balanced(count: int, current: Array) -> bool:
    for node in range(_TERMINALS, count):  # noqa: SIM110 (numba has no generators)
        if current[node] != 0:
            return False
    return True


@inner
def _load_conductances(layout: Layout, handles: Any, count: int, conductance: Array) -> None:
    for row in range(count):
        _fill(conductance[row], 0.0)
    _call(layout.load_conductances, handles[:2])


@inner
def _load_admittances(layout: Layout, handles: Any, count: int, matrices: Array) -> None:
    _load_conductances(layout, handles, count, matrices[0])
    for row in range(count):
        _fill(matrices[1, row], 0.0)
    _call(layout.load_capacitances, (handles[0], handles[1], 1.0))


@inner
def _fill(vector: Array, value: float) -> None:
    """It compiles in a fraction of the time that an assignment to a slice takes."""
    for i in range(len(vector)):
        vector[i] = value


@inner
def _relax(count: int, vectors: Array, matrices: Array) -> float:
    """Find the step of the internal nodes that cancels their currents, and add its effect to those of the terminals.

    Gaussian elimination with row exchanges. A node that nothing conducts to stays. Returns the largest step.
    """
    current, step, conductance, a = vectors[0], vectors[1], matrices[0], matrices[2]
    _fill(step, 0.0)
    if _balanced(count, current):
        return 0.0
    for row in range(_TERMINALS, count):
        a[row, count] = -current[row]
        for column in range(_TERMINALS, count):
            a[row, column] = conductance[row, column]
    for i in range(_TERMINALS, count):
        for row in range(i + 1, count):
            if abs(a[row, i]) > abs(a[i, i]):
                for column in range(i, count + 1):
                    a[i, column], a[row, column] = a[row, column], a[i, column]
            if a[row, i] != 0:
                factor = a[row, i] / a[i, i]
                for column in range(i, count + 1):
                    a[row, column] -= factor * a[i, column]
    largest = 0.0
    for i in range(count - 1, _TERMINALS - 1, -1):
        for column in range(i + 1, count):
            a[i, count] -= a[i, column] * step[column]
        step[i] = a[i, count] / a[i, i] if a[i, i] != 0 else 0.0
        largest = max(largest, abs(step[i])) if np.isfinite(step[i]) else np.inf
        for t in range(_TERMINALS):
            current[t] += conductance[t, i] * step[i]
    return largest


@inner
def _capacitances(layout: Layout, handles: Any, count: int, vectors: Array, matrices: Array, out: Array) -> None:
    """The low-frequency limit: internal nodes follow a terminal, and pass their charge on, through the conductances."""
    flow, step, conductance, capacitance = vectors[0], vectors[1], matrices[0], matrices[1]
    _load_admittances(layout, handles, count, matrices)
    for driven in range(_TERMINALS):
        for node in range(count):
            flow[node] = conductance[node, driven]
        _relax(count, vectors, matrices)
        step[driven] = 1.0
        _fill(flow, 0.0)
        for row in range(count):
            for column in range(count):
                flow[row] += capacitance[row, column] * step[column]
        _relax(count, vectors, matrices)
        for t in range(_TERMINALS):
            out[_TERMINALS * t + driven] = flow[t]


@inner
def _charges(layout: Layout, handles: Any, count: int, vectors: Array, matrices: Array, out: Array) -> None:
    """The charge of an internal node counts for the terminals that it is conducted to."""
    _load_conductances(layout, handles, count, matrices[0])
    _fill(vectors[0], 0.0)
    _call(layout.load_charges, (handles[0], handles[1], vectors[0].ctypes.data))
    _relax(count, vectors, matrices)
    for t in range(_TERMINALS):
        out[t] = vectors[0, t]


@inner
def _noise(layout: Layout, handles: Any, count: int, matrices: Array, frequency: float, out: Array) -> None:
    """All that the noise follows from: the conductances, the capacitances, and the density of each source."""
    _load_admittances(layout, handles, count, matrices)
    size = matrices.shape[1]
    for row in range(size):
        for column in range(size):
            out[row * size + column] = matrices[0, row, column]
            out[(size + row) * size + column] = matrices[1, row, column]
    _call(layout.load_noise, (handles[0], handles[1], frequency, out[2 * size * size :].ctypes.data))
