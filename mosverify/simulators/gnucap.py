"""gnucap, which has its own code for SPICE's levels 1 and 4. It is asked for DC currents only."""

import re
import tempfile
from pathlib import Path

import numpy as np

from mosverify.simulators.batch import BatchSimulator
from mosverify.spice.expressions import number
from mosverify.transistor import Array


class Gnucap(BatchSimulator):
    name = "gnucap"
    program = "gnucap"
    arguments = ("-b",)
    template = "gnucap.ckt.j2"
    install_hint = "Install the packages gnucap and gnucap-default-plugins0."
    chooses_bins = False

    @classmethod
    def version(cls) -> str:
        with tempfile.TemporaryDirectory() as scratch:
            match = re.search(r"main version: (?:master )?(.+)", cls._run([], scratch))
        return match[1] if match else "unknown"

    def _read(self, folder: Path, printed: str, lanes: str, count: int) -> Array:
        self.ignored.update(re.findall(r"bad parameter (\w+) ignored", printed))
        answers = re.split(r"(?m)^# +id?\(.*$", printed)[1:]
        if len(answers) != count:
            raise self._refusal(printed)
        result = np.full((count, 4), np.nan)
        for row, answer in zip(result, answers, strict=True):
            values = [number(word) for word in answer.lower().split()[1:]]
            if len(values) == 3 and None not in values:  # a point that fails has a message beside it
                row[:3] = values
        result[:, 3] = -result[:, :3].sum(axis=1)  # its probe of the bulk has another sign convention
        return -result if "i(vd)" in printed else result
