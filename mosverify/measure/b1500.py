"""The Keysight B1500A, through FLEX staircase sweeps."""

import re

import numpy as np

from mosverify.measure.analyzer import Reading, Staircase
from mosverify.measure.link import Link
from mosverify.measure.plan import AnalyzerSettings

# Status, slot, kind, value.
_ITEM = re.compile(r"([NTCVXFWE])([A-J])([IV])([-+][\d.]{7}E[-+]\d\d)")
_ERROR = re.compile(r'([-+]?\d+),"(.*)"')
_LINE_CYCLES = {"medium": 1, "long": 10}
_QUEUE_DEPTH = 30


class B1500:
    def __init__(self, link: Link, settings: AnalyzerSettings) -> None:
        self.link, self.settings = link, settings

    def start(self) -> None:
        self.link.clear()
        if "B150" not in (identity := self.link.query("*IDN?")):
            raise self.link.error(f"is no B1500A: it answers {identity[:60]!a}")
        self.off()
        self.link.write("*RST")
        self._set_up()

    def _set_up(self) -> None:
        """A reset undoes these settings, and so does a device clear."""
        self.link.write("FMT 1,1")
        if self.settings.integration in _LINE_CYCLES:
            self.link.write(f"AV -{_LINE_CYCLES[self.settings.integration]}")
        self._check()

    def sweep(self, staircase: Staircase) -> dict[int, Reading]:
        swept, volts, limits = staircase.swept, staircase.volts, staircase.compliance
        smus = ",".join(map(str, staircase.smus))
        self._send(f"CN {smus}")
        # The whole set-up is accepted before any voltage is applied.
        self._send(f"WV {swept},1,0,{volts[0]:.3f},{volts[-1]:.3f},{len(volts)},{limits[swept]:.3E}")
        self._send(f"WT {self.settings.hold:.2f},{self.settings.delay:.3f};WM 1,1;MM 2,{smus}")
        self._send(";".join(f"CMM {n},1;RI {n},0" for n in staircase.smus))
        levels = {swept: 0.0, **staircase.held}
        self._send(";".join(f"DV {n},0,{level:.3f},{limits[n]:.3E}" for n, level in levels.items()))
        self.link.write("BC")
        self.link.write("XE")
        self._wait()
        self._check()
        self.link.command = "XE"
        reply = self.link.read()
        self._send("DZ")
        self.link.command = "XE"
        return self._readings(reply, staircase)

    def _readings(self, reply: str, staircase: Staircase) -> dict[int, Reading]:
        """Items are sorted by their own slot letter, as their order is not documented."""
        by_channel: dict[tuple[int, str], list[tuple[str, str]]] = {}
        for text in reply.split(","):
            item = _ITEM.fullmatch(text)
            if not item or item[4].count(".") != 1 or (item[1] in "WE") != (item[3] == "V"):
                raise self.link.garbled(text)
            by_channel.setdefault((ord(item[2]) - ord("A") + 1, item[3]), []).append((item[1], item[4]))
        expected = [*((n, "I") for n in staircase.smus), (staircase.swept, "V")]
        if {key: len(items) for key, items in by_channel.items()} != dict.fromkeys(expected, len(staircase.volts)):
            raise self.link.garbled(reply)
        forced = np.array([number for _, number in by_channel[staircase.swept, "V"]], float)
        if not np.allclose(forced, staircase.volts, atol=5e-3):
            raise self.link.error("swept other voltages than it was asked to")
        return {n: Reading.of(by_channel[n, "I"], staircase.compliance[n]) for n in staircase.smus}

    def off(self) -> None:
        try:
            self.link.clear()
        finally:
            for command in ("AB", "DZ", "CL", "BC"):
                self.link.write(command)
        self._wait()
        self._errors()  # an abort leaves some
        self._send("CL")
        self._set_up()

    def _send(self, command: str) -> None:
        self.link.write(command)
        self._check()

    def _wait(self) -> None:
        if (reply := self.link.query("*OPC?")) != "1":
            raise self.link.garbled(reply)

    def _check(self) -> None:
        if errors := self._errors():
            raise self.link.error(f"reports error {'; '.join(errors[:3])}")

    def _errors(self) -> list[str]:
        command, errors = self.link.command, []
        for _ in range(_QUEUE_DEPTH + 1):
            if not (error := _ERROR.fullmatch(reply := self.link.query("ERRX?"))):
                raise self.link.garbled(reply)
            if int(error[1]) == 0:
                break
            errors.append(f"{int(error[1])} ({error[2]})")
        self.link.command = command
        return errors
