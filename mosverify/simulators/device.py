"""For callers that have not yet moved to `mosverify.spice.device` and `limits`."""

from dataclasses import dataclass

from mosverify.instance import Instance
from mosverify.simulators.limits import hung as hung
from mosverify.simulators.limits import time_limit as time_limit
from mosverify.simulators.ngspice import AC_FREQUENCY as AC_FREQUENCY
from mosverify.spice import device


@dataclass(frozen=True)
class SpiceDevice(device.SpiceDevice):
    instance: str = ""

    def element(self, label: object, instance: Instance) -> str:
        return f"{super().element(label, instance)} {self.instance}"
