"""A simulated wafer under the probes: transistors with junctions, noise, compliance and planted defects."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from mosverify.cards.card import Card
from mosverify.catalog import find_model, load_card
from mosverify.measure.plan import Plan, Site
from mosverify.statistics.pelgrom import Pelgrom, area
from mosverify.transistor import TERMINALS, Array, Points, Polarity, sign

_D, _G, _S, _B = range(4)
# Terminals and ohms.
_SHORTS = {"gate short": (_G, _S, 2e3), "shorted junction": (_B, _D, 300.0), "shorted channel": (_D, _S, 20.0)}
_JUNCTION_KNEE, _JUNCTION_OHMS, _THERMAL_VOLTAGE = 0.7, 200.0, 0.026
_NOISE_SHARE, _NOISE_FLOOR = 5e-4, 5e-13
_DIE_VTH = 0.003  # of the supply
# MOS Model 9's default parameters describe such a process.
_MODEL_VDD, _MODEL_LEAST_SIZE = 5.0, 1.2e-6


@dataclass(frozen=True)
class Planted:
    """The variation of a simulated wafer, in the units of the plan's keys."""

    avt: float
    abeta: float
    die_vth: float
    die_gain: float
    correlation: float

    @classmethod
    def of(cls, plan: Plan) -> "Planted":
        given = plan.simulation
        avt = round(plan.tox * 1e9, 9) if given.avt is None else given.avt
        die_vth = _DIE_VTH * plan.vdd if given.die_vth is None else given.die_vth
        return cls(avt, given.abeta, die_vth, given.die_gain, given.correlation)


class Wafer:
    def __init__(self, plan: Plan, folder: Path) -> None:
        """`folder` holds the parameter files that the plan names."""
        self.plan, self.planted = plan, Planted.of(plan)
        self.under_probes: Site | None = None
        self._cards = {card.polarity: card for card in (load_card(folder / path) for path in plan.simulation.cards)}
        self._defects = {(defect.die, defect.device): defect.kind for defect in plan.simulation.defects}

    def answer(self, volts: Mapping[int, Array], compliance: Mapping[int, float]) -> dict[int, tuple[Array, str]]:
        """Each SMU's currents and status letters. The same question always gets the same noise."""
        site, count = self.under_probes, len(next(iter(volts.values())))
        currents = {smu: np.zeros(count) for smu in volts}
        if site:
            wired = self.plan.wiring(site.device).smus
            bias = np.column_stack([volts.get(wired.get(terminal, 0), np.zeros(count)) for terminal in TERMINALS])
            by_terminal = zip(TERMINALS, self._currents(site, bias).T, strict=True)
            currents |= {wired[terminal]: column for terminal, column in by_terminal if wired.get(terminal) in volts}
        load = np.array([abs(currents[smu]) / compliance[smu] for smu in volts])
        excess, limiting = np.maximum(load.max(axis=0), 1), load.argmax(axis=0)
        random = self._random(str(site), (np.round([volts[smu] for smu in sorted(volts)], 4) + 0.0).tolist())
        answers = {}
        for smu in sorted(volts):
            noise = random.normal(size=(2, count))
            letters = np.where(excess == 1, "N", np.where(limiting == list(volts).index(smu), "C", "T"))
            amperes = currents[smu] / excess * (1 + _NOISE_SHARE * noise[0]) + _NOISE_FLOOR * noise[1]
            answers[smu] = amperes, "".join(letters)
        return answers

    def _random(self, *about: object) -> np.random.Generator:
        return np.random.default_rng([self.plan.simulation.seed, zlib.crc32(repr(about).encode())])

    def _currents(self, site: Site, bias: Array) -> Array:
        defect = self._defects.get((site.die, site.device.name))
        polarity: Polarity = "n" if (site.device.type != "p") != (defect == "wrong type") else "p"
        currents = np.zeros_like(bias) if defect == "open channel" else self._channel(site, polarity, bias)
        junctions = {"no junction": (), "open channel": (_S,)}.get(defect or "", (_D, _S))
        flows = [(_B, end, _diode(sign(polarity), bias[:, _B] - bias[:, end])) for end in junctions]
        if defect in _SHORTS:
            start, end, ohms = _SHORTS[defect]
            flows.append((start, end, (bias[:, start] - bias[:, end]) / ohms))
        for start, end, amperes in flows:
            currents[:, start] += amperes
            currents[:, end] -= amperes
        return currents

    def offsets(self, site: Site, polarity: Polarity) -> Array:
        """Of the threshold (V) and of the logarithm of the gain: the die's, plus the device's own."""
        planted = self.planted
        of_n, of_polarity = (self._random(site.die, each).normal(size=2) for each in ("n", polarity))
        shared = planted.correlation
        die = of_n if polarity == "n" else shared * of_n + math.sqrt(1 - shared**2) * of_polarity
        sigmas = Pelgrom(planted.avt, planted.abeta).sigmas(area(site.device.instance))
        local = self._random(site.die, site.device.name, "mismatch").normal(size=2)
        return die * (planted.die_vth, planted.die_gain / 100) + local * sigmas

    def _channel(self, site: Site, polarity: Polarity, bias: Array) -> Array:
        plan, device, turn = self.plan, site.device, sign(polarity)
        shift, gain = self.offsets(site, polarity)
        card, wider, longer = self._cards.get(polarity), 1.0, 1.0
        if card is None:  # shrink the default process to the plan's supply and sizes
            card = _default_card(polarity, plan.vdd)
            wider = max(1, 2 * _MODEL_LEAST_SIZE / min(d.w for d in plan.device))
            longer = max(1, _MODEL_LEAST_SIZE / min(d.l for d in plan.device))
            shift -= {"enhancement": 0, "zero": 0.15, "depletion": 0.55}[device.threshold] * plan.vdd
        vd, vg, vs, vb = bias.T
        # The junctions take over where the bulk is forward biased.
        vb = turn * np.minimum(turn * vb, np.minimum(turn * vd, turn * vs))
        one = device.instance | {"w": device.w * wider, "l": device.l * longer, "m": 1}
        points = Points.of(**one, temp=plan.temperature, vd=vd, vg=vg - turn * shift, vs=vs, vb=vb)
        card.check_sizes(points)
        return np.nan_to_num(card.currents(points)) * device.m * math.exp(gain) * longer / wider


def _diode(turn: float, volts: Array) -> Array:
    """Exponential below its knee, and a resistor above it."""
    soft = _THERMAL_VOLTAGE * np.logaddexp(0, (turn * volts - _JUNCTION_KNEE) / _THERMAL_VOLTAGE)
    return turn * soft / _JUNCTION_OHMS


@cache
def _default_card(polarity: Polarity, vdd: float) -> Card:
    model = find_model("mm9")
    values = model.defaults(polarity)
    by_supply = ("VTOR", "SLVTO", "SWVTO", "KOR", "SLKO", "SWKO", "KR", "SLK", "SWK")
    values |= {name: values[name] * min(1, vdd / _MODEL_VDD) for name in by_supply}
    values["A2R"] *= max(1, vdd / _MODEL_VDD)  # no avalanche runaway at a high supply
    return Card("simulated", model, polarity, values)
