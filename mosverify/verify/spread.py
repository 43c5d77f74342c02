"""Whether a library's statistical sections vary in ngspice as was asked."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace

import numpy as np

from mosverify.cards.card import Card
from mosverify.instance import Instance
from mosverify.qa.statistics.monte_carlo import Sampling
from mosverify.qa.statistics.transistors import Probed, sample
from mosverify.quantities.merit import LINEAR_VDS, extrapolated_threshold, threshold_gates
from mosverify.simulators.ngspice import TIGHT_OPTIONS, Ngspice
from mosverify.sizes import size_grid
from mosverify.spice.device import SpiceDevice
from mosverify.statistics.pelgrom import Pelgrom, area
from mosverify.statistics.process import Process
from mosverify.statistics.sampling import Trial, centre_trial, correlation_trial, sigma_trial
from mosverify.transistor import Array, Points, sign, size_label

FIGURES = ("Vth", "gain")
FALSE_ALARM = 2e-6
"""How often a sound library fails one trial. There are at most 50."""
_IN_A_RUN = 20  # instances of each size in a run of tt_mm
_MODEL_ERROR = 0.02  # a factor on the gain does not reach the gate and junction currents
_SOLVER_ERROR = 3e-6
_CLOUD = 400  # points
_CLOUD_SIZES = 20


@dataclass(frozen=True)
class SpreadCheck:
    """Thresholds are in volts. Gains are logarithms, so 0.01 is 1 %."""

    section: str
    card: str
    size: str
    figure: str
    statistic: str
    asked: float
    found: float
    low: float
    high: float
    passed: bool
    values: Array | None = field(default=None, repr=False)
    """Those behind a sigma, for its histogram."""
    is_correlation: bool = field(default=False, repr=False)


@dataclass(frozen=True)
class Subject:
    """A card in the sections of its library."""

    card: Card
    local: Pelgrom
    sections: Mapping[str, SpiceDevice]

    def sizes(self) -> list[Instance]:
        """The smallest, a wide one with fingers and in parallel, and the largest."""
        span = self.card.valid_range()
        fingers = 2 if span.w[1] >= 2 * span.w[0] else 1
        small, _, wide, large = (Instance(w=w, l=l) for w, l in size_grid(span.w, span.l))
        return [small, wide | {"m": 4, "nf": fingers}, large]


class Gauge:
    """Reads an instance's shifts of threshold and gain from two linear currents, against the curve of `tt`.

    A draw only moves and scales that curve. So these are the shifts of `merit.thresholds_and_gains`, which would
    need a gate sweep of ten times as many points in each run.
    """

    def __init__(self, subject: Subject, instance: Instance, temp: float, sigma: float) -> None:
        self.subject, self.instance = subject, instance
        card = subject.card
        way, vdd, gates = sign(card.polarity), card.valid_range().vdd, threshold_gates(card.valid_range().vdd)
        linear = way * card.currents(Points.of(**instance, temp=temp, vd=way * LINEAR_VDS, vg=way * gates))[:, 0]
        vth = float(np.nan_to_num(extrapolated_threshold(gates, linear, LINEAR_VDS)))
        self.reach = max(7 * sigma, 0.02)
        self.gates = vth + 0.15 + self.reach + np.array([0, max(0.5 * (vdd - vth), 0.3)])
        self.volts = way * np.array([(LINEAR_VDS, self.gates[0], 0), (LINEAR_VDS, self.gates[1], 0), (vdd, vdd, 0)])
        self.shifts = np.linspace(-self.reach, self.reach, 201)
        vg = np.append(np.subtract.outer(self.gates, self.shifts), vdd)
        vd = np.append(np.full(len(vg) - 1, LINEAR_VDS), vdd)
        typical = Ngspice(subject.sections["tt"], TIGHT_OPTIONS)
        logs = np.log(abs(typical.currents(Points.of(**instance, temp=temp, vg=way * vg, vd=way * vd))[:, 0]))
        self.low, self.high = logs[:-1].reshape(2, -1)
        self.idsat = logs[-1]

    @property
    def label(self) -> str:
        layout = "".join(f", {name} = {x:g}" for name, x in self.instance.layout.items())
        return size_label(self.instance.w, self.instance.l) + layout

    def probed(self, section: str) -> Probed:
        return Probed(self.subject.sections[section], self.instance, self.volts)

    def read(self, currents: Array) -> Array:
        """Vth, ln gain and ln Idsat less those of `tt`, along the last axis."""
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high, idsat = np.moveaxis(np.log(abs(currents)), -1, 0)
        # The ratio of the two currents does not depend on the gain. A shift beyond the table counts as its end.
        shift = np.interp(high - low, self.high - self.low, self.shifts)
        return np.stack([shift, high - np.interp(shift, self.shifts, self.high), idsat - self.idsat], axis=-1)

    def slack(self, sigmas: Array) -> Array:
        """What the model and the solver may add to each figure's sigma or centre."""
        return _MODEL_ERROR * sigmas[1] * np.array([0.15 + self.reach, 1]) + _SOLVER_ERROR


def prove(subjects: Sequence[Subject], process: Process | None, sampling: Sampling) -> list[SpreadCheck]:
    """Run `tt_mm` and, with a process, `mc`."""
    temp = subjects[0].card.valid_range().usual_temp
    gauges = [[_gauge(subjects, i, size, process) for size in each.sizes()] for i, each in enumerate(subjects)]
    checks = [check for of_one_card in gauges for check in _mismatch(of_one_card, temp, sampling)]
    return checks + (list(_monte_carlo(gauges, process, temp, sampling)) if process else [])


def cloud(
    subjects: Sequence[Subject], i: int, sizes: Sequence[Instance], process: Process | None, sampling: Sampling
) -> Array:
    """Vth and ln Idsat of one card at measured sizes, less those of `tt`: shape (points, 2)."""
    chosen = sorted(set(sizes), key=area)
    gauges = [_gauge(subjects, i, size, process) for size in chosen[:: math.ceil(len(chosen) / _CLOUD_SIZES)]]
    probed = [gauge.probed("mc" if process else "tt_mm") for gauge in gauges]
    seeds, temp = sampling.seeds(min(_CLOUD // len(gauges), 200)), subjects[0].card.valid_range().usual_temp
    sampled = sample(probed, temp, sampling, seeds, "Monte Carlo at the measured sizes", TIGHT_OPTIONS)
    return np.vstack([gauge.read(currents) for gauge, currents in zip(gauges, sampled, strict=True)])[:, [0, 2]]


def _gauge(subjects: Sequence[Subject], i: int, size: Instance, process: Process | None) -> Gauge:
    sigma = math.hypot(
        subjects[i].local.sigmas(area(size))[0], process.sigmas(i, size.w, size.l)[0, 0] if process else 0
    )
    return Gauge(subjects[i], size, subjects[0].card.valid_range().usual_temp, sigma)


def _mismatch(gauges: Sequence[Gauge], temp: float, sampling: Sampling) -> Iterator[SpreadCheck]:
    """The sigma is taken within each run, so instances that share a draw fail."""
    runs = math.ceil(sampling.samples / _IN_A_RUN)
    probed = [gauge.probed("tt_mm") for gauge in gauges for _ in range(_IN_A_RUN)]
    sampled = sample(probed, temp, sampling, sampling.seeds(runs), "Monte Carlo of tt_mm", TIGHT_OPTIONS)
    for gauge, currents in zip(gauges, np.split(np.array(sampled), len(gauges)), strict=True):
        sigmas, shifts = gauge.subject.local.sigmas(area(gauge.instance)), gauge.read(currents)
        for k, (sigma, slack) in enumerate(zip(sigmas, gauge.slack(sigmas), strict=True)):
            values, within = shifts[..., k].ravel(), math.sqrt(shifts[..., k].var(axis=0, ddof=1).mean())
            trial = sigma_trial(within, runs * (_IN_A_RUN - 1), sigma, FALSE_ALARM, slack)
            yield _check("tt_mm", gauge, k, "sigma", trial, values)
            yield _check("tt_mm", gauge, k, "centre", centre_trial(values, sigma, FALSE_ALARM, slack))


def _monte_carlo(
    gauges: Sequence[Sequence[Gauge]], process: Process, temp: float, sampling: Sampling
) -> Iterator[SpreadCheck]:
    """The largest size has a twin. Their difference shows whether the process draws only once a run."""
    probed = [gauge.probed("mc") for small, _, large in gauges for gauge in (small, large, large)]
    sampled = sample(probed, temp, sampling, sampling.seeds(), "Monte Carlo of mc", TIGHT_OPTIONS)
    largest, degrees_of_freedom = [], sampling.samples - 1
    for i, (small, _, large) in enumerate(gauges):
        for gauge, currents in ((small, sampled[3 * i]), (large, sampled[3 * i + 1])):
            size, shifts = gauge.instance, gauge.read(currents)
            local, weights = gauge.subject.local.sigmas(area(size)), process.at(i, size.w, size.l)[0]
            sigmas = np.hypot(local, np.linalg.norm(weights, axis=1))
            for k, (sigma, slack) in enumerate(zip(sigmas, gauge.slack(sigmas), strict=True)):
                trial = sigma_trial(shifts[:, k].std(ddof=1), degrees_of_freedom, sigma, FALSE_ALARM, slack)
                yield _check("mc", gauge, k, "sigma", trial, shifts[:, k])
                yield _check("mc", gauge, k, "centre", centre_trial(shifts[:, k], sigma, FALSE_ALARM, slack))
        apart = (shifts - large.read(sampled[3 * i + 2])).std(axis=0, ddof=1) / math.sqrt(2)
        for k, slack in enumerate(large.slack(local)):
            trial = sigma_trial(apart[k], degrees_of_freedom, local[k], FALSE_ALARM, slack)
            yield _check("mc", large, k, "sigma within a run", trial)
        largest.append((shifts, weights, sigmas))
    if len(largest) == 2:
        (n, n_weights, n_sigmas), (p, p_weights, p_sigmas) = largest
        for k in (k for k in range(2) if n_weights[k].any() and p_weights[k].any()):
            asked = float(n_weights[k] @ p_weights[k] / (n_sigmas[k] * p_sigmas[k]))
            trial = correlation_trial(n[:, k], p[:, k], asked, FALSE_ALARM, _MODEL_ERROR)
            check = _check("mc", gauges[0][2], k, f"correlation with {gauges[1][2].subject.card.name}", trial)
            yield replace(check, is_correlation=True)


def _check(
    section: str, gauge: Gauge, figure: int, statistic: str, trial: Trial, values: Array | None = None
) -> SpreadCheck:
    asked, simulated, low, high = map(float, astuple(trial))
    return SpreadCheck(
        section=section,
        card=gauge.subject.card.name,
        size=gauge.label,
        figure=FIGURES[figure],
        statistic=statistic,
        asked=asked,
        found=simulated,
        low=low,
        high=high,
        passed=bool(trial.passed),
        values=values,
    )
