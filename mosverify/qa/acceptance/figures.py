"""A library's wafer-acceptance figures, typical and by Monte Carlo, held against their limits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mosverify.qa.acceptance.circuits import RING_UNITS, CircuitBench, Inverters, RingOscillator, Waves
from mosverify.qa.acceptance.specification import FigureLimit, Specification
from mosverify.qa.statistics.monte_carlo import Sampling
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice.device import SpiceDevice
from mosverify.statistics.sampling import fraction
from mosverify.statistics.variance import Interval
from mosverify.transistor import Array, Mask, Points, sign


@dataclass(frozen=True)
class Judged:
    group: str
    """n, p or circuit."""
    name: str
    value: float
    unit: str
    target: float | None = None
    min: float | None = None
    max: float | None = None
    passed: bool | None = None
    """None for a figure without limits."""
    mean: float | None = None
    sigma: float | None = None
    yield_percent: Interval | None = None
    """Of the Monte Carlo samples that lie within the limits. One that could not be simulated does not."""
    samples: Array | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Acceptance:
    figures: list[Judged]
    notes: list[str]
    ignored: list[str]
    """Parameters that ngspice does not know."""
    samples: int = 0
    seed: int | None = None
    yield_percent: Interval | None = None
    """Of the samples that meet every limit at once."""
    min_yield: float | None = None


def judge(
    group: str, values: Mapping[str, float], units: Mapping[str, str], spec: Specification, sampled: Mapping[str, Array]
) -> list[Judged]:
    """A figure that could not be simulated misses any limit."""
    limits: dict[str, FigureLimit] = getattr(spec, group)
    judged = []
    for name, value in values.items():
        limit, samples = limits.get(name), sampled.get(name)
        low, high = limit.span(spec.tolerance) if limit else (None, None)
        passed = bool(_within(np.array(value), low, high)) if limit else None
        known = np.zeros(0) if samples is None else samples[np.isfinite(samples)]
        mean, sigma = (float(known.mean()), float(known.std(ddof=1))) if len(known) > 1 else (None, None)
        good = _percent(_within(samples, low, high)) if limit and samples is not None else None
        judged.append(
            Judged(
                group=group,
                name=name,
                value=value,
                unit=units[name],
                target=limit.target if limit else None,
                min=low,
                max=high,
                passed=passed,
                mean=mean,
                sigma=sigma,
                yield_percent=good,
                samples=samples,
            )
        )
    return judged


def overall_yield(figures: Sequence[Judged]) -> Interval | None:
    inside = [_within(f.samples, f.min, f.max) for f in figures if f.samples is not None and f.passed is not None]
    return _percent(np.all(inside, axis=0)) if inside else None


def _within(values: Array, low: float | None, high: float | None) -> Mask:
    return (values >= (-math.inf if low is None else low)) & (values <= (math.inf if high is None else high))


def _percent(good: Mask) -> Interval:
    return fraction(int(good.sum()), len(good)).times(100)


def typical_circuits(n: SpiceDevice, p: SpiceDevice, spec: Specification, notes: list[str]) -> tuple[Waves, Waves]:
    """The inverters and the ring."""
    inverters, ring = _circuits(n, p, spec)
    waves, capacitance, resistance = inverters.typical(), ring.load, 0.0
    for device, width, volts in ((n, ring.wn, sign("n") * spec.vdd), (p, ring.wp, sign("p") * spec.vdd)):
        spice, on = Ngspice(device), Points.of(w=width, l=ring.l, temp=spec.temp, vg=volts, vd=volts)
        capacitance += float(np.trace(spice.capacitances(on)[0, :2, :2]))
        resistance += spec.vdd / abs(float(spice.currents(on)[0, 0])) / 2
    if not 1e-19 < capacitance < 1 or not resistance < 1e12:
        notes.append("The ring cannot run: the devices have no capacitance or no current. Give `load` under [ring].")
        return waves, Waves(dict.fromkeys(RING_UNITS, math.nan))
    return waves, ring.typical(delay=capacitance * resistance)


def sampled_circuits(
    n: SpiceDevice, p: SpiceDevice, spec: Specification, frequency: float, sampling: Sampling, notes: list[str]
) -> dict[str, Array]:
    """`frequency` is the typical ring's. The ring takes long, so it is sampled only if it has a limit."""
    inverters, ring = _circuits(n, p, spec)
    samples = inverters.sampled(sampling)
    if not RING_UNITS.keys() & spec.circuit.keys():
        notes.append("The ring is left out of the Monte Carlo, as it has no limit and takes long.")
    elif math.isnan(frequency):
        samples |= {name: np.full(sampling.samples, np.nan) for name in RING_UNITS}
    else:
        samples |= ring.sampled(sampling, frequency)
    return samples


def _circuits(n: SpiceDevice, p: SpiceDevice, spec: Specification) -> tuple[Inverters, RingOscillator]:
    bench, ring, (w, l) = CircuitBench(n, p, spec.vdd, spec.temp), spec.ring, spec.sizes.inverter or spec.sizes.minimum
    wn = ring.wn or w
    return Inverters(bench, w, l), RingOscillator(bench, wn, ring.wp or 2 * wn, ring.l or l, ring.stages, ring.load)
