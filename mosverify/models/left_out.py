"""What a model takes for an instance parameter that is left out, and whether a parameter acts at all."""

import ctypes
import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from mosverify.constants import ROOM_KELVIN
from mosverify.instance import INSTANCE_PARAMETERS, Instance
from mosverify.models.base import BuiltIn, Model, Values
from mosverify.models.compiled import CompiledModel
from mosverify.models.junction_sizes import JUNCTION_SIZES
from mosverify.osdi import interface as osdi
from mosverify.osdi.module import SIMULATOR
from mosverify.transistor import TERMINALS, Points, Polarity, sign

_PROBE_SIZES = (Instance(w=8e-6, l=2e-6), Instance(w=6e-6, l=3e-6, nf=2, sa=1.1e-6, sb=1.3e-6, sd=0.7e-6))
_SET_UP = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_double, ctypes.c_uint32, *[ctypes.c_void_p] * 2)


def instance_defaults(model: Model, values: Values, polarity: Polarity) -> dict[str, float]:
    """By name, but for w, l and m. NaN where no number does the same as leaving the parameter out."""
    if isinstance(model, CompiledModel):
        return dict(_defaults(model, tuple(values.items()), polarity))
    if model.name == "bsim1" and any(values[name] for name in ("JS", "CJ", "CJSW")):
        return dict.fromkeys(JUNCTION_SIZES, 0.0)
    return _of_spice(model.instance_names)


def _of_spice(names: Iterable[str]) -> dict[str, float]:
    """ngspice's own models ask whether they were given anything but these."""
    plain = {"nf": 1.0, "sa": 0.0, "sb": 0.0, "sd": 0.0}
    return {name: plain.get(name, math.nan) for name in sorted(names) if name not in ("w", "l", "m")}


@lru_cache(maxsize=64)
def _defaults(model: CompiledModel, items: tuple[tuple[str, float], ...], polarity: Polarity) -> dict[str, float]:
    values = dict(items)
    names = [name for name in model.module.instance_entries if name.isidentifier()]
    names = [name for name in names if name not in ("w", "l", "m", "type") and not name.startswith("instance_")]
    if isinstance(model.form, BuiltIn):  # BSIM4 derives areas from the distances to the contacts, and 0 from none
        areas = {} if any(values.get(name) for name in ("DMCG", "DMCI", "DMDG", "DMCGT")) else {"ad": 0.0, "as": 0.0}
        return _of_spice(names) | areas
    declared = _declared(model, values, polarity, names)
    if model.name == "psp":  # it never asks whether a parameter was given, and its `mult` carries m
        return {name: x for name, x in declared.items() if name != "mult"}
    return declared | {
        name: math.nan for name, x in declared.items() if acts(model, values, polarity, name, math.nan, x)
    }


def _declared(model: CompiledModel, values: Values, polarity: Polarity, names: list[str]) -> dict[str, float]:
    """As the module fills them in when it sets an instance up."""
    module, descriptor = model.module, model.module.descriptor
    shared, memory = module.model(model.module_values(values, polarity)), module.instance(_PROBE_SIZES[0])
    if shared is None:  # it rejects the card, which `verify` will say
        shared = module.model({})
    assert shared is not None
    address, info = memory.ctypes.data, osdi.InitInfo()
    more = ctypes.addressof(SIMULATOR), ctypes.addressof(info)
    _SET_UP(descriptor.setup_instance)(None, address, shared.ctypes.data, ROOM_KELVIN, len(TERMINALS), *more)
    defaults = {}
    for name in names:
        entry = module.instance_entries[name]
        slot = descriptor.access(address, None, entry.id, osdi.ACCESS_INSTANCE)
        defaults[name] = float((ctypes.c_int32 if entry.integer else ctypes.c_double).from_address(slot).value)
    return defaults


def acts(model: Model, values: Values, polarity: Polarity, name: str, first: float, second: float) -> bool:
    """Whether a current or a capacitance differs between two values of an instance parameter. NaN leaves it out."""
    way = sign(polarity)
    bias = {"vd": way * np.array([0.1, 1.2]), "vg": way * np.array([1.5, 0.3]), "vb": -way * 0.4, "temp": 60}
    probes = Points.join([Points.of(**size, **bias) for size in _PROBE_SIZES])
    if name in INSTANCE_PARAMETERS and name != "nf":
        probes = Points.join([probes, probes.having(sa=1.1e-6, sb=1.3e-6, sd=0.7e-6)])
    both = Points.join([probes.having(**{name: x}) for x in (first, second)])
    halves = (np.split(question(values, polarity, both), 2) for question in (model.currents, model.capacitances))
    return not all(np.allclose(one, other, rtol=1e-11, atol=0, equal_nan=True) for one, other in halves)
