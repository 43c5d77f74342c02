"""The analyzer, the prober and the operator together. Nothing moves while an output is on."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import pyvisa

from mosverify.data.device import Curve, flagged_by
from mosverify.errors import InputError, InstrumentError
from mosverify.measure.analyzer import Analyzer, Staircase
from mosverify.measure.b1500 import B1500
from mosverify.measure.biases import Bias
from mosverify.measure.electroglas import Electroglas
from mosverify.measure.hp4145 import HP4145
from mosverify.measure.link import Link
from mosverify.measure.plan import Plan, PlannedDevice, Site
from mosverify.transistor import TERMINALS

Operator = Callable[[str, Site | None], object]
"""Given an instruction and the device that it is about; returns when that is done."""


class Bench:
    def __init__(self, plan: Plan, analyzer: Analyzer, prober: Electroglas | None, operator: Operator) -> None:
        self.plan, self._analyzer, self._prober, self._operator = plan, analyzer, prober, operator
        self._live = False

    def reach(self, site: Site) -> None:
        self.off()
        wiring = self.plan.wiring(site.device)
        if self._prober:
            self._prober.touch(site.die, site.device.position or (0, 0))
        if self.plan.mode == "semi-automatic":
            self._operator(f"The probes are on {site}. Connect {wiring}.", site)
        elif not self._prober:
            self._operator(f"Put the probes on {site}. Connect {wiring}.", site)

    def measure(self, device: PlannedDevice, bias: Bias) -> Curve:
        smus, limits = self.plan.wiring(device).smus, self.plan.limits
        held = {"s": 0.0, **bias.held}
        if max(*abs(bias.volts), *map(abs, held.values())) > limits.volts:
            raise InputError(f"A sweep would pass the plan's limit of {limits.volts:g} V, and was not started.")
        staircase = Staircase(
            smus[bias.swept],
            bias.volts,
            {smus[terminal]: volts for terminal, volts in held.items() if terminal in smus},
            {smu: limits.compliance[terminal] for terminal, smu in smus.items()},
        )
        self._live = True
        readings = self._analyzer.sweep(staircase)
        columns = {f"v{t}": bias.volts if t == bias.swept else np.full(len(bias.volts), held[t]) for t in TERMINALS}
        columns |= {f"i{terminal}": readings[smu].amperes for terminal, smu in smus.items()}
        status = {f"i{terminal}": readings[smu].status for terminal, smu in smus.items()}
        compliance = {f"i{terminal}": limits.compliance[terminal] for terminal in smus}
        return Curve("iv", f"v{bias.swept}", columns, Path(), compliance, flagged_by(status), status)

    def off(self) -> None:
        for last_try in (False, True):  # the fault that brought us here may spoil the first
            try:
                if self._live:
                    self._analyzer.off()
                self._live = False
            except InstrumentError as error:
                if last_try:
                    raise InstrumentError(f"{error} ITS OUTPUTS MAY STILL BE ON: switch them off by hand.") from None

    def rest(self) -> None:
        """Outputs off and then, only then, the probes clear of the wafer."""
        with _uninterrupted():
            self.off()
            if self._prober:
                with suppress(InstrumentError):
                    self._prober.link.clear()
                    self._prober.separate()


@contextmanager
def open_bench(plan: Plan, manager: pyvisa.ResourceManager, operator: Operator) -> Iterator[Bench]:
    """However the block ends, the outputs end off."""
    with ExitStack() as stack:
        settings = plan.analyzer
        kxci = settings.kind == "keithley4200" and settings.on_socket
        link = Link(manager, "analyzer", settings, "\0" if kxci else "\r\n")
        stack.callback(link.close)
        analyzer = (B1500 if settings.kind == "b1500" else HP4145)(link, settings)
        analyzer.start()
        prober = None
        if plan.has_prober and plan.prober:
            prober = Electroglas(Link(manager, "prober", plan.prober), plan.prober)
            stack.callback(prober.link.close)
            x, y = plan.dies[0]
            operator(f"Put the prober on line, with the probes over position 0,0 of die {x},{y}.", None)
            prober.start((x, y))
        bench = Bench(plan, analyzer, prober, operator)
        stack.callback(bench.rest)
        yield bench


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not cut short the switching off."""
    signals = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, signal.SIG_IGN) for number in signals}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
