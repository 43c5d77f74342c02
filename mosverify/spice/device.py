"""A device as a simulator is told about it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mosverify.instance import Instance
from mosverify.spice.library import Compat
from mosverify.spice.pins import CASE, CASE_NODE
from mosverify.transistor import TERMINALS


@dataclass(frozen=True)
class SpiceDevice:
    definitions: str
    """SPICE text that defines the device. It includes no file and holds no `.control` block."""
    name: str
    letter: str = "x"
    """`x` for a subcircuit, `m` for a bare built-in model, `n` for a bare OSDI model."""
    osdi: tuple[Path, ...] = ()
    unit: float = 1.0
    """Metres in one unit of `w` and `l`: 1e-6 for a library that sets `.option scale=1u`."""
    compat: Compat | None = None
    pins: str = TERMINALS
    """The terminal that each pin is wired to: `dgs` without a bulk pin, `dgsbb` with a substrate pin as well."""
    takes: tuple[str, ...] | None = None
    """The only instance parameters that go on its line. Without it, all do."""
    fingers: str = "nf"
    """Its own name for the number of fingers."""
    fin: float = 0.0
    """For a device sized by fins, the width of one in metres: `w` then stands for that many times `nfin`."""

    def without(self, *names: str) -> "SpiceDevice":
        """These parameters then stay off its line."""
        return replace(self, takes=tuple(name for name in self.takes or () if name not in names))

    def written(self, instance: Instance) -> Instance:
        """The parameters as its line has them."""
        if not self.fin and self.fingers == "nf" and (self.takes is None or all(x in self.takes for x in instance)):
            return instance
        given = {self.fingers if name == "nf" else name: x for name, x in instance.items()}
        if self.fin and "w" in given:
            given.setdefault("nfin", max(round(given.pop("w") / instance.nf / self.fin), 1))
        return Instance({name: x for name, x in given.items() if self.takes is None or name in self.takes})

    def element(self, label: object, instance: Instance) -> str:
        """The line of one instance, on the nodes `d`, `g`, `s` and `b`, each followed by `label`."""
        return self.element_on([f"{terminal}{label}" for terminal in TERMINALS], label, instance)

    def element_on(self, terminals: Sequence[str], label: object, instance: Instance) -> str:
        """The same on these nodes of drain, gate, source and bulk."""
        by_role = dict(zip(TERMINALS, terminals, strict=False)) | {CASE: CASE_NODE}
        nodes = " ".join(by_role.get(pin, f"open{label}_{i}") for i, pin in enumerate(self.pins))
        return f"{self.letter}{label} {nodes} {self.name} {self.written(instance).line(self.unit)}"
