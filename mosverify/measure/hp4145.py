"""The HP 4145 command set: 4145A/B, 4155/4156 in 4145 syntax, and the Keithley 4200 through KXCI."""

import re

from mosverify.measure.analyzer import Reading, Staircase
from mosverify.measure.link import Link
from mosverify.measure.plan import AnalyzerSettings

_DATA_READY, _SYNTAX_ERROR, _ILLEGAL_PROGRAM, _BUSY, _SELF_TEST, _EMERGENCY = 1, 2, 8, 16, 32, 128
_FAULTS = {
    _SYNTAX_ERROR: "a syntax error",
    _ILLEGAL_PROGRAM: "an illegal program",
    _SELF_TEST: "a failed self-test",
    _EMERGENCY: "an emergency",
}
# Plus may be a space, and the width depends on the model and its ROM.
_ITEM = re.compile(r"\s*([LVXCTN])([-+ ]?\d+\.\d+E[-+]\d{2,3})\s*")


class HP4145:
    def __init__(self, link: Link, settings: AnalyzerSettings) -> None:
        self.link, self.settings = link, settings

    def start(self) -> None:
        self.link.clear()
        if self.settings.kind == "hp4155":
            self._enter_4145_syntax()
        if self.settings.kind == "keithley4200":
            self._write("EM 0,0")
        self.off()
        self._write("DE VS1;VS2;VM1;VM2")  # a 4200 may lack these units, and say so
        self._status()
        self._send(f"IT{('short', 'medium', 'long').index(self.settings.integration or 'medium') + 1};DR0;BC")

    def _enter_4145_syntax(self) -> None:
        language = self.link.query("CMD?")
        if language == "1":
            self.link.write(":PAGE")
        if language != "2":
            self.link.write(":SYST:LANG COMP")
            for _ in self.link.patiently():
                if self.link.query("CMD?") == "2":
                    return

    def sweep(self, staircase: Staircase) -> dict[int, Reading]:
        smus, volts, limits = staircase.smus, staircase.volts, staircase.compliance
        channels = (f"CH{n},'V{n}','I{n}',1,{1 if n == staircase.swept else 3}" for n in smus)
        self._send("DE " + ";".join(channels))
        sources = [f"VR1,{volts[0]:.3f},{volts[-1]:.3f},{volts[1] - volts[0]:.3f},{limits[staircase.swept]:.3E}"]
        sources += [f"VC{n},{level:.3f},{limits[n]:.3E}" for n, level in staircase.held.items()]
        self._send(f"SS {';'.join(sources)};HT {self.settings.hold:.2f};DT {self.settings.delay:.3f}")
        self._send("SM DM2;LI " + ",".join(f"'I{n}'" for n in smus))
        self._write("BC")
        self._write("MD ME1")
        for _ in self.link.patiently():
            status = self._checked_status()
            if status & _DATA_READY or (self.link.is_socket and status == 0):
                break
        return {n: self._reading(n, len(volts), limits[n]) for n in smus}

    def _reading(self, smu: int, count: int, compliance: float) -> Reading:
        reply = self.link.query(f"DO 'I{smu}'")
        items = [_ITEM.fullmatch(item) for item in reply.rstrip(",").split(",")]
        if len(items) != count or not all(items):
            raise self.link.garbled(reply)
        return Reading.of([(item[1], item[2]) for item in items if item], compliance)

    def off(self) -> None:
        try:
            self.link.clear()
        finally:
            self._write("MD ME4")
        for _ in self.link.patiently():
            if not self._status() & _BUSY:
                break
        self._send("DE CH1;CH2;CH3;CH4")

    def _write(self, command: str) -> None:
        self.link.write(command)
        if self.link.is_socket and (reply := self.link.read()) != "ACK":
            raise self.link.garbled(reply)

    def _send(self, command: str) -> None:
        self._write(command)
        self._checked_status()

    def _status(self) -> int:
        if not self.link.is_socket:
            return self.link.serial_poll()
        command, reply = self.link.command, self.link.query("SP")
        if not re.fullmatch("[0-9]{1,3}", reply):
            raise self.link.garbled(reply)
        self.link.command = command
        return int(reply)

    def _checked_status(self) -> int:
        status = self._status()
        if faults := [text for bit, text in _FAULTS.items() if status & bit]:
            raise self.link.error(f"reports {' and '.join(faults)}")
        return status
