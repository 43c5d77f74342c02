"""One module of an OSDI file: its parameters, and the memory that holds their values."""

import ctypes
import math
import struct
import sys
from collections import deque
from collections.abc import Mapping
from ctypes import c_char_p, c_double, c_int32, c_uint32, c_void_p
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mosverify.constants import ROOM_TEMPERATURE
from mosverify.errors import InputError
from mosverify.osdi import interface as osdi
from mosverify.transistor import TERMINALS

Memory = NDArray[np.uint64]
"""The data of a model or an instance, or one row of it for each of several."""

MAX_NODES = 200

# What $simparam answers: ngspice at its solution, with its default tolerances and without gmin.
_SIMULATOR = {
    "gmin": 0,
    "gdev": 0,
    "tnom": ROOM_TEMPERATURE,
    "scale": 1,
    "sourceScaleFactor": 1,
    "iteration": 10,
    "iniLim": 0,
    "reltol": 1e-3,
    "vntol": 1e-6,
    "abstol": 1e-12,
    "epsmin": 1e-28,
    "simulatorVersion": 46,
}
SIMULATOR = osdi.SimParas(
    (c_char_p * (len(_SIMULATOR) + 1))(*(name.encode() for name in _SIMULATOR)),
    (c_double * len(_SIMULATOR))(*_SIMULATOR.values()),
    (c_char_p * 1)(),
    (c_char_p * 1)(),
)

free = ctypes.CFUNCTYPE(None, c_void_p)(("free", ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)))
messages: deque[str] = deque(maxlen=4)
"""The last things that any compiled model printed."""


@osdi.Log
def _log(_handle: int, text: int, level: int) -> None:
    messages.append(ctypes.string_at(text).decode(errors="replace").strip())
    if not level & osdi.LOG_FORMAT_ERROR:  # otherwise it is the model's own format string
        free(text)


@dataclass(frozen=True)
class ModuleParameter:
    """A parameter that holds one number."""

    id: int
    name: str
    aliases: tuple[str, ...]
    unit: str
    description: str
    integer: bool
    of_instance: bool


class Module:
    """The transistor in an OSDI file. `shown` is the name of the file in messages."""

    def __init__(self, path: Path, shown: Path | str) -> None:
        self.path = path
        self.descriptor = d = _transistor(path, shown)
        self.name: str = d.name.decode()
        self.entries = {entry.name: entry for i in range(d.num_params) if (entry := _entry(d, i))}
        self.instance_entries = {
            # Translations of SPICE models put "instance_" before a name that the model has too.
            name.lower().removeprefix("instance_"): e
            for e in self.entries.values()
            if e.of_instance
            for name in (*e.aliases, e.name)
        }
        if not {"w", "l"} <= self.instance_entries.keys():
            raise InputError(
                f"{shown}: the module {self.name} has no instance parameters w and l. Declare each like "
                '(* type="instance" *) parameter real w = 1e-6;'
            )

    def model(self, values: Mapping[str, float], start: Memory | None = None) -> Memory | None:
        """A model that is set up with these values, on top of those of `start`. None if it rejects them."""
        memory = _blank(self.descriptor.model_size) if start is None else start.copy()
        address, info = memory.ctypes.data, osdi.InitInfo()
        for name, value in values.items():
            entry = self.entries[name]
            _write(entry, self.descriptor.access(None, address, entry.id, osdi.ACCESS_SET), value)
        self.descriptor.setup_model(None, address, SIMULATOR, info)
        if info.num_errors:
            free(info.errors)
        return None if info.num_errors or info.flags & osdi.STOPPED else memory

    def instance(self, given: Mapping[str, float]) -> Memory:
        """With those of these instance parameters that the module has, and not yet set up."""
        memory, flags = _blank(self.descriptor.instance_size), osdi.ACCESS_SET | osdi.ACCESS_INSTANCE
        for name, value in given.items():
            if entry := self.instance_entries.get(name):
                _write(entry, self.descriptor.access(memory.ctypes.data, None, entry.id, flags), value)
        return memory

    def defaults(self) -> dict[str, float]:
        """Of the model parameters."""
        memory, info = _blank(self.descriptor.model_size), osdi.InitInfo()
        self.descriptor.setup_model(None, memory.ctypes.data, SIMULATOR, info)
        return {
            name: float(_kind(e).from_address(self.descriptor.access(None, memory.ctypes.data, e.id, 0)).value)
            for name, e in self.entries.items()
            if not e.of_instance
        }

    def limits(self, name: str, default: float) -> tuple[float, float]:
        """OSDI does not list a parameter's range, so this finds by bisection where the model starts to refuse it."""
        entry, memory, info = self.entries[name], _blank(self.descriptor.model_size), osdi.InitInfo()
        address = memory.ctypes.data
        slot = self.descriptor.access(None, address, entry.id, osdi.ACCESS_SET)
        rank, value = (int, float) if entry.integer else (_rank, _ranked)

        def allowed(place: int) -> bool:
            _write(entry, slot, value(place))
            self.descriptor.setup_model(None, address, SIMULATOR, info)
            refused = [info.errors[i].parameter_id for i in range(info.num_errors)]
            if refused:
                free(info.errors)
            return entry.id not in refused

        def edge(far: float) -> float:
            good, bad = rank(default), rank(far)
            if allowed(bad) or not allowed(good):
                return math.copysign(math.inf, far)
            while abs(bad - good) > 1:
                middle = (good + bad) // 2
                good, bad = (middle, bad) if allowed(middle) else (good, middle)
            return value(good)

        far = 2**30 if entry.integer else 1e300
        return edge(-far), edge(far)


def _rank(value: float) -> int:
    """Neighbouring floating-point numbers have neighbouring ranks."""
    return struct.unpack("q", struct.pack("d", abs(value)))[0] * (1 if value >= 0 else -1)


def _ranked(rank: int) -> float:
    return math.copysign(struct.unpack("d", struct.pack("q", abs(rank)))[0], rank)


def _blank(size: int) -> Memory:
    return np.zeros(size // 8 + 1, np.uint64)


def _kind(entry: ModuleParameter) -> type[c_int32] | type[c_double]:
    return c_int32 if entry.integer else c_double


def _write(entry: ModuleParameter, address: int, value: float) -> None:
    if entry.integer:
        c_int32.from_address(address).value = round(value)
    else:
        c_double.from_address(address).value = value


def _entry(descriptor: osdi.Descriptor, index: int) -> ModuleParameter | None:
    p = descriptor.param_opvar[index]
    kind = p.flags & osdi.TYPE_MASK
    if p.len or kind not in (osdi.REAL, osdi.INTEGER):
        return None
    name, *aliases = (p.name[i].decode() for i in range(p.num_alias + 1))
    unit, description = ((text or b"").decode(errors="replace") for text in (p.units, p.description))
    of_instance = index < descriptor.num_instance_params
    return ModuleParameter(index, name, tuple(aliases), unit, description, kind == osdi.INTEGER, of_instance)


def _descriptors(path: Path, shown: Path | str) -> list[osdi.Descriptor]:
    try:
        library = ctypes.CDLL(str(path))
        major, minor, count = (
            c_uint32.in_dll(library, f"OSDI_{name}").value
            for name in ("VERSION_MAJOR", "VERSION_MINOR", "NUM_DESCRIPTORS")
        )
    except (OSError, ValueError) as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise InputError(f"{shown} is not an OSDI file for this machine ({cause}). Pass its .va source.") from None
    if major != 0 or minor < 3:
        raise InputError(f"{shown} has OSDI {major}.{minor}, and mosverify reads 0.3 and later. Pass its .va source.")
    c_void_p.in_dll(library, "osdi_log").value = ctypes.cast(_log, c_void_p).value
    size = c_uint32.in_dll(library, "OSDI_DESCRIPTOR_SIZE").value if minor > 3 else ctypes.sizeof(osdi.Descriptor)
    first = ctypes.addressof(osdi.Descriptor.in_dll(library, "OSDI_DESCRIPTORS"))
    return [osdi.Descriptor.from_address(first + i * size) for i in range(count)]


def _transistor(path: Path, shown: Path | str) -> osdi.Descriptor:
    transistors = [d for d in _descriptors(path, shown) if d.num_terminals >= len(TERMINALS)]
    if len(transistors) != 1:
        raise InputError(
            f"{shown} holds {len(transistors)} modules with four terminals or more, and must hold exactly one. "
            "Its first terminals are drain, gate, source and bulk."
        )
    (d,) = transistors
    names = [d.nodes[i].name.decode() for i in range(len(TERMINALS))]
    initials = "".join(name[0] for name in names).lower()
    if initials != TERMINALS and sorted(initials) == sorted(TERMINALS):
        raise InputError(f"{shown} has the terminals {', '.join(names)}. Put them in the order d, g, s, b.")
    if d.num_nodes > MAX_NODES:
        raise InputError(f"{shown} has {d.num_nodes} nodes, over the limit of {MAX_NODES}. Simplify the model.")
    return d
