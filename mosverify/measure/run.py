"""A run over a wafer: device by device, each saved as soon as it is done."""

import math
import time
from collections.abc import Sequence
from functools import partial

from mosverify.data.device import Device
from mosverify.data.figures import figures
from mosverify.data.readers import mdm_writer
from mosverify.data.sweeps import Sweeps
from mosverify.errors import InstrumentError
from mosverify.measure import biases
from mosverify.measure.bench import Bench
from mosverify.measure.diagnosis import diagnose
from mosverify.measure.electroglas import DieNotReached
from mosverify.measure.journal import Journal, Outcome
from mosverify.measure.plan import Plan, Site
from mosverify.progress import Progress

_ATTEMPTS = 2


def pending(plan: Plan, journal: Journal, retry_bad: bool = False) -> list[Site]:
    def is_finished(outcome: Outcome | None) -> bool:
        return outcome is not None and (
            outcome.verdict == "good" or not (retry_bad or outcome.verdict == "not measured")
        )

    return [site for site in plan.sites() if not is_finished(journal.outcome(site))]


def run(bench: Bench, journal: Journal, sites: Sequence[Site], progress: Progress, notes: list[str]) -> None:
    """A bad device or an unreachable die is recorded and passed over. A failing instrument ends the run."""
    total, started = len(bench.plan.dies) * len(bench.plan.device), time.monotonic()
    unreachable, failed_before = {}, False
    journal.save()
    for count, site in enumerate(sites, 1):
        try:
            if site.die not in unreachable:
                bench.reach(site)
        except DieNotReached as error:
            unreachable[site.die] = str(error)
        if site.die in unreachable:
            outcome, files = Outcome.missed(site, unreachable[site.die]), dict[str, str]()
        else:
            outcome, files = _attempt(bench, site, journal.simulated, notes)
        journal.record(outcome, files)
        bench.off()
        failed = outcome.verdict == "not measured" and site.die not in unreachable
        if failed and failed_before:
            raise InstrumentError(f"{outcome.evidence} That is two devices in a row.")
        failed_before, left = failed, len(sites) - count
        time_left = f"; {_duration((time.monotonic() - started) / count * left)} left" if left else ""
        progress(f"{site}: {outcome.verdict}{time_left}", total - left, total)


def _duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    return f"{seconds:.0f} s" if seconds < 90 else f"{minutes} min" if minutes < 90 else f"{seconds / 3600:.1f} h"


def _attempt(bench: Bench, site: Site, simulated: bool, notes: list[str]) -> tuple[Outcome, dict[str, str]]:
    for _ in range(_ATTEMPTS):
        try:
            return _measure(bench, site, simulated)
        except InstrumentError as error:
            bench.off()
            notes.append(f"{site}: {(reason := str(error))}")
    return Outcome.missed(site, reason), {}


def _measure(bench: Bench, site: Site, simulated: bool) -> tuple[Outcome, dict[str, str]]:
    plan, planned = bench.plan, site.device
    polarity, defect, evidence = diagnose(partial(bench.measure, planned), plan, planned)
    outcome = partial(Outcome, die=site.die, device=planned.name, polarity=polarity)
    if defect or not polarity:
        return outcome(verdict=defect or "not measured", evidence=evidence), {}
    curves = tuple(bench.measure(planned, bias) for bias in biases.sweeps(plan, planned, polarity))
    device = Device(
        planned.name,
        planned.instance,
        plan.temperature,
        curves,
        polarity,
        site.die,
        plan.wafer,
        plan.tox,
        pair=planned.pair or "",
    )
    header = {"PROCESS": plan.process, "LOT": plan.lot, "OPERATOR": plan.operator, "ANALYZER": plan.analyzer.kind}
    header["SUPPLY"] = f"{plan.vdd:g}"
    if simulated:
        header["COMMENT"] = "Simulated by mosverify. Nothing was measured."
    files = mdm_writer.files(device, "simulated" if simulated else f"{plan.lot}_{plan.wafer}", header)
    merits = figures(Sweeps.of(device), biases.millivolts(plan.vdd) / 1000)
    vth, idsat = (value if math.isfinite(value) else None for value in (merits.vth, merits.idsat))
    points, flagged = sum(map(len, curves)), sum(int(c.flagged.sum()) for c in curves if c.flagged is not None)
    return outcome(verdict="good", files=list(files), points=points, flagged=flagged, vth=vth, idsat=idsat), files
