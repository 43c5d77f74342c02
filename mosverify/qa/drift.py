"""What moved between a baseline and a library, beside the parameters that changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from mosverify.data.simulated import LINEAR_VDS
from mosverify.qa.snapshot import GATE_STEPS, Parameters, Record
from mosverify.quantities import merit
from mosverify.simulators.library import LibraryDevice
from mosverify.simulators.ngspice import ignored_text
from mosverify.spice.expressions import number
from mosverify.transistor import ROOM_TEMPERATURE, TERMINALS, Array

TOLERANCE = 1e-3
LEAST_TOLERANCE = 1e-5
_FLOORS = {"dc": 1e-12, "ac": 1e-20}
_LEAKAGE_SHARE = 1e-6  # of the largest current at a point: the solver's own error in the other terminals


@dataclass(frozen=True)
class Move:
    """The worst point of one size, and how its figures of merit moved at room temperature."""

    w: float
    l: float
    bin: str
    quantity: str
    temp: float
    bias: str
    before: float
    after: float
    """Not a number where a point could not be simulated."""
    change: float
    """Relative; for a capacitance, to the largest at that point."""
    points: int
    vth_shift: float
    idsat_change: float


@dataclass(frozen=True)
class Change:
    owner: str
    """The model, element or scope."""
    parameter: str
    before: str | None
    after: str | None
    place: str

    def __str__(self) -> str:
        return f"{self.parameter} of {self.owner}: {self.before or 'absent'} → {self.after or 'absent'}"


@dataclass(frozen=True)
class Drift:
    device: str
    section: str
    passed: bool
    sizes: int
    moved: tuple[Move, ...]
    parameters: tuple[Change, ...]
    problems: tuple[str, ...]
    before: Record | None = field(default=None, repr=False)
    after: Record | None = field(default=None, repr=False)

    @property
    def label(self) -> str:
        return f"{self.device} ({self.section})" if self.section else self.device


def counterpart(device: LibraryDevice, records: Sequence[Record], alone: bool) -> Record | None:
    """A device that is `alone` in the run and in the baseline is compared whatever its section."""
    same = [record for record in records if record.device.lower() == device.name.lower()]
    exact = [record for record in same if record.section == device.section]
    return next(iter(exact or (same if alone and len(same) == 1 else [])), None)


def compare(device: LibraryDevice, before: Record, after: Record, tolerance: float) -> Drift:
    with np.errstate(all="ignore"):
        moved = sorted(
            _moves(device, before, after, tolerance), key=lambda move: -np.nan_to_num(abs(move.change), nan=1e99)
        )
    problems = []
    if before.polarity != after.polarity:
        problems.append(f"It was {before.polarity}-channel, and is {after.polarity}-channel.")
    if abs(before.vdd - after.vdd) > 1e-9 and device.vdd_source == "--vdd":
        problems.append(f"The baseline was taken at {before.vdd:g} V, not at {after.vdd:g} V. Take it again.")
    sizes = before.grids["dc"].sizes
    if new := [each.name for each in device.bins if not any(each.holds(*size) for size in sizes)]:
        problems.append(f"The baseline has no size in {len(new)} of the bins, such as {new[0]}. Take it again.")
    changes = tuple(_changes(device, before.parameters, after.parameters))
    if unknown := after.ignored & {change.parameter for change in changes if change.after}:
        problems.append(ignored_text(unknown))
    return Drift(
        device.name,
        device.section,
        not (moved or problems),
        len(sizes),
        tuple(moved),
        changes,
        tuple(problems),
        before,
        after,
    )


def _moves(device: LibraryDevice, before: Record, after: Record, tolerance: float) -> Iterator[Move]:
    scales, excess = {}, {}
    for kind, old in before.values.items():
        largest = abs(old).max(axis=tuple(range(3, old.ndim)), keepdims=True)
        scales[kind] = np.maximum(abs(old) if kind == "dc" else largest + 0 * old, _FLOORS[kind])
        limit = tolerance * scales[kind] + _FLOORS[kind] + _LEAKAGE_SHARE * largest
        excess[kind] = np.nan_to_num(abs(after.values[kind] - old) / limit, nan=np.inf, posinf=np.inf)
    for i, (w, l) in enumerate(before.grids["dc"].sizes):
        kind = max(excess, key=lambda kind: excess[kind][i].max())
        if excess[kind][i].max() > 1:
            at = (i, *np.unravel_index(excess[kind][i].argmax(), excess[kind][i].shape))
            old, new, grid = before.values[kind][at], after.values[kind][at], before.grids[kind]
            (vth0, idsat0), (vth1, idsat1) = (_figures(each, i) for each in (before, after))
            yield Move(
                w=w,
                l=l,
                bin=device.bin_at(w, l),
                quantity=("I" if kind == "dc" else "C") + "".join(TERMINALS[k] for k in at[3:]),
                temp=grid.temps[at[1]],
                bias=grid.describe(at[2]),
                before=float(old),
                after=float(new),
                change=float((new - old) / scales[kind][at] * (np.sign(old) or 1)),
                points=sum(int((x[i] > 1).reshape(*x.shape[1:3], -1).any(axis=2).sum()) for x in excess.values()),
                vth_shift=vth1 - vth0,
                idsat_change=float(idsat1 / idsat0 - 1),
            )


def gate_sweeps(record: Record, size: int) -> tuple[Array, Array]:
    """Vgs, and Id in the linear region and in saturation, at room temperature."""
    grid = record.grids["dc"]
    room = int(np.argmin(abs(np.array(grid.temps) - ROOM_TEMPERATURE)))
    return grid.volts[:GATE_STEPS, 1], record.values["dc"][size, room, : 2 * GATE_STEPS, 0].reshape(2, -1)


def _figures(record: Record, size: int) -> tuple[float, np.float64]:
    vgs, (linear, saturated) = gate_sweeps(record, size)
    return merit.extrapolated_threshold(vgs, linear, LINEAR_VDS), saturated[-1]


def _changes(device: LibraryDevice, before: Parameters, after: Parameters) -> Iterator[Change]:
    for owner in before | after:
        old, new = before.get(owner, {}), after.get(owner, {})
        if old == new:
            continue
        if not (old and new):
            yield Change(owner, "definition", "present" if old else None, "present" if new else None, "")
            continue
        for name in old | new:
            if _value(old.get(name)) != _value(new.get(name)):
                yield Change(owner, name, old.get(name), new.get(name), _place(device, owner, name, new.get(name)))


def _value(text: str | None) -> object:
    """Another spelling of the same number is no change."""
    plain = (text or "").strip("'{}").replace(" ", "")
    return plain if (value := number(plain)) is None else value


def _place(device: LibraryDevice, owner: str, name: str, text: str | None) -> str:
    setting = [s for s in device.statements if text and s.parameters.get(name) == text]
    named = [s for s in setting if owner.split()[0] in (s.keyword, *s.words[:1])]
    return next((statement.place for statement in named or setting), "")
