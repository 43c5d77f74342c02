"""A simulated Electroglas 2001X, and a whole simulated probe station."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mosverify.measure.plan import FINE_STEP, Plan, Site
from mosverify.measure.simulated.b1500 import SimulatedB1500
from mosverify.measure.simulated.hp4145 import SimulatedHP4145
from mosverify.measure.simulated.instrument import Instrument, resource_manager
from mosverify.measure.simulated.wafer import Wafer
from mosverify.transistor import Array

_UNKNOWN_COMMAND = 35
_TRAVEL = 0.3
_PAD = 10e-6
"""How far a probe may be from the middle of its pad."""


class SimulatedElectroglas(Instrument):
    def __init__(self, moved: Callable[[Array | None], None], fine_step: float) -> None:
        """`moved` hears of every motion: where the probes touch, in metres from the start, or None."""
        super().__init__()
        self.moved, self.place, self.pitch = moved, np.zeros(2), np.full(2, 1e-3)
        self.up = self.metric = self.answers_actions = False
        self.error, self.fine_step = 0, fine_step

    def receive(self, message: str) -> None:
        x, y = np.round(self.place / self.pitch).astype(int)
        answers = {"?P": f"X{x}Y{y}", "?S": "SZUW1C1" if self.up else "SZDW1C0", "?E": f"E{self.error}"}
        if message in answers:
            self.replies.append(answers[message])
            self.error *= message != "?E"
        elif (done := self._act(message)) is None:
            self.error = _UNKNOWN_COMMAND
        elif self.answers_actions:
            self.replies.append("MC" if done else "MF")

    def _act(self, message: str) -> bool | None:
        if match := re.fullmatch(r"(SP1|MD|MM)X(-?\d+)Y(-?\d+)", message):
            pair = np.array([int(match[2]), int(match[3])])
            if match[1] != "SP1":
                return self._move(pair * (self.pitch if match[1] == "MD" else self.fine_step))
            if (pair <= 0).any():
                return False
            self.pitch = pair * (1e-6 if self.metric else 2.54e-6)
        elif re.fullmatch("SM15M[01]{9}", message):
            self.answers_actions = message.startswith("SM15M1111")
        elif message in ("SM1U0", "SM1U1"):
            self.metric = message == "SM1U1"
        elif message in ("ZU", "ZD"):
            self._chuck(message == "ZU")
        else:
            return None
        return True

    def _move(self, distance: Array) -> bool:
        self._chuck(False)  # even if the move then fails
        if abs(self.place + distance).max() > _TRAVEL:
            return False
        self.place = self.place + distance
        return True

    def _chuck(self, up: bool) -> None:
        self.up = up
        self.moved(self.place if up else None)


class Station:
    """The plan's instruments at the plan's addresses, with a wafer and an operator."""

    def __init__(self, plan: Plan, folder: Path = Path()) -> None:
        self.plan, self.wafer, settings = plan, Wafer(plan, folder), plan.analyzer
        self.analyzer = (
            SimulatedB1500(self.wafer)
            if settings.kind == "b1500"
            else SimulatedHP4145(self.wafer, settings.kind, settings.on_socket)
        )
        self.prober = SimulatedElectroglas(self._moved, plan.prober.fine_step if plan.prober else FINE_STEP)
        self.moves_while_live = 0
        """On a real wafer, each of these would have risked the device."""
        self._touched: list[Site] = []
        probers = {plan.prober.address: self.prober} if plan.prober else {}
        self.manager = resource_manager({settings.address: self.analyzer, **probers})

    def operator(self, instruction: str, site: Site | None) -> None:
        """Hands can reach any device, and switches only those under the probe card."""
        self.moves_while_live += self.analyzer.live
        self.wafer.under_probes = site if not self.plan.has_prober or site in self._touched else None

    def _moved(self, place: Array | None) -> None:
        self.moves_while_live += self.analyzer.live
        self._touched = []
        if place is not None and self.plan.prober:
            pitch = np.round(self.plan.prober.pitch, 6)
            for device in self.plan.device:
                dies = (place * self.plan.prober.directions - np.array(device.position)) / pitch
                x, y = (np.round(dies).astype(int) + self.plan.dies[0]).tolist()
                if (abs(dies - np.round(dies)) * pitch < _PAD).all():
                    self._touched.append(Site((x, y), device))
        self.wafer.under_probes = next(iter(self._touched), None)
