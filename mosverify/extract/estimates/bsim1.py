"""The recipe actions of the BSIM1 report: each device's parameters, then their size dependence."""

from dataclasses import replace

import numpy as np

from mosverify.data.screening.screen import Specimen
from mosverify.extract.actions.basic import NO_DATA
from mosverify.extract.actions.minisets import fit_minisets, minisets
from mosverify.extract.estimates.bsim1_checks import LEAST_DEVICES, LEAST_POINTS, Rejected
from mosverify.extract.estimates.bsim1_device import Transfer, electrical_parameters, with_surface_potential
from mosverify.extract.estimates.common import estimate, require, window
from mosverify.extract.estimates.regression import regress
from mosverify.extract.task.recipe import Step
from mosverify.extract.task.state import FitTask, Miniset, State, StepRecord
from mosverify.models.bsim1 import MODEL
from mosverify.models.bsim1.currents import SUBTHRESHOLD_OFF
from mosverify.models.bsim1.scaling import MICRON, STRAIGHT, gain_per_mobility, in_card_terms
from mosverify.quantities.merit import THRESHOLD_CURRENT
from mosverify.transistor import Array, Points

_LINEAR, _SATURATED = 0.05, 0.8  # Vds over the supply
_CLEARLY_BETTER = 0.7
_SUBTHRESHOLD = ("N0", "NB", "ND")


def sequence(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Section A.2.9, from the largest device down: the first good one gives PHIF2 to the rest."""
    require(job, step, MODEL)
    phi = state.values["PHI"] if job.held("PHI") or "PHI" in job.overrides.start else None
    for specimen, miniset in _largest_first(job, state, step):
        facts = job.facts.of_device(specimen) | {"vdd": state.values["VDD"]}
        try:
            parameters = electrical_parameters(*_curves(job, step, specimen), facts, phi)
        except Rejected as reason:
            miniset.rejected = str(reason)
            record.notes.append(f"{specimen.label} gives no parameters: {reason}.")
            continue
        if phi is None:
            phi = parameters["PHI"]
            record.notes.append(f"PHIF2 is {phi:.3f} V, from {specimen.label} ({specimen.device.size}).")
        miniset.values |= parameters
        miniset.fitted = sorted({*miniset.fitted, *parameters})
        record.parameters = list(parameters)
        record.structures += 1
    record.skipped = None if record.structures else "no device passed the checks"


def _largest_first(job: FitTask, state: State, step: Step) -> list[tuple[Specimen, Miniset]]:
    return sorted(minisets(job, state, step), key=lambda pair: 1 / pair[0].w + 1 / pair[0].l)


def _curves(job: FitTask, step: Step, specimen: Specimen) -> tuple[list[Transfer], list[Transfer]]:
    """Those at the two lowest Vds, and those nearest to 0.9 and 1 times the supply."""
    s, vdd = specimen.sweeps, job.screening.vdd
    acceptable = specimen.usable & (s.current > THRESHOLD_CURRENT * specimen.w / specimen.l)
    chosen = acceptable & window(job, step, specimen)
    curves = []
    for (vsb, vds), at in s.transfers.items():
        # The report's program picked five points that conduct. On a fixed grid of five, two may be off.
        enough = len(at) >= LEAST_POINTS and acceptable[at].sum() >= min(LEAST_POINTS, len(at) - 2)
        if vsb >= 0 and enough and chosen[at].sum() >= 3:
            curves.append(Transfer(vds, 0.0 - vsb, s.vgs[at[chosen[at]]], s.current[at[chosen[at]]]))
    levels = sorted({curve.vds for curve in curves})
    low = [vds for vds in levels if vds <= max(_LINEAR * vdd, s.linear_vds) and vds < _SATURATED * vdd][:2]
    high = [vds for vds in levels if vds >= _SATURATED * vdd]
    for region, in_region in (("the linear region", low), ("saturation", high)):
        if not in_region:
            raise Rejected(f"too few points: no curve in {region} has {LEAST_POINTS} currents above 0.1 µA W/L")
    high = [min(high, key=lambda vds: abs(vds - share * vdd)) for share in (0.9, 1)]
    return [curve for curve in curves if curve.vds in low], [curve for curve in curves if curve.vds in high]


def subthreshold_switch(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Turn SPICE's subthreshold current off if the largest devices fit clearly better without it.

    It adds 4.5 β Vt² in strong inversion too, so data that never reaches weak inversion still tells the two apart.
    """
    require(job, step, MODEL)
    devices = _largest_first(job, state, step)
    if not devices or job.held("N0") or "N0" in job.overrides.start:
        record.skipped = "N0 was given" if devices else NO_DATA
        return
    specimens, largest = zip(*devices[:LEAST_DEVICES], strict=True)
    few = replace(job, screening=replace(job.screening, specimens=specimens))

    def error(n0: float) -> float:
        trial, outcome = {i: Miniset(m.values | {"N0": n0}) for i, m in enumerate(largest)}, StepRecord("", "")
        fit_minisets(few, replace(state, minisets=trial), step, outcome)
        return step.weighted(outcome.after)

    record.structures = len(specimens)
    if error(SUBTHRESHOLD_OFF) < _CLEARLY_BETTER * error(state.values["N0"]):
        estimate(job, state, step, record, {"N0": SUBTHRESHOLD_OFF})
        for _, miniset in devices:
            miniset.values["N0"] = SUBTHRESHOLD_OFF
        record.notes.append("The data shows no subthreshold current, so N0 = 200 turns it off.")


def size_dependence(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Appendix 1: MU0, ΔL and ΔW from BETA0, then P0 + PL / Leff + PW / Weff for the others."""
    require(job, step, MODEL)
    good = [(specimen, miniset) for specimen, miniset in minisets(job, state, step) if "BETA0" in miniset.fitted]
    if len(good) < LEAST_DEVICES:
        record.skipped = f"only {len(good)} good devices, and it needs {LEAST_DEVICES}" if good else NO_DATA
        return
    drawn = Points.of(w=[s.w for s, _ in good], l=[s.l for s, _ in good])
    twins = [at for _, at in drawn.groups("w", "l")]  # a repeated size counts once, by its median
    sizes = drawn[[at[0] for at in twins]]
    table = {name: np.array([m.values[name] for _, m in good]) for name in MODEL.miniset_names}
    table = {name: np.array([np.median(column[at]) for at in twins]) for name, column in table.items()}

    anchors = dict(state.anchors)
    _gain_and_offsets(job, state, step, record, sizes, table["BETA0"])
    card, singular = state.values, set()
    slopes = {"L": 1 / (sizes.l / MICRON - card["DL"]), "W": 1 / (sizes.w / MICRON - card["DW"])}
    for name, column in in_card_terms(table, card, sizes).items():
        if name != "MUZ" and (name not in _SUBTHRESHOLD or all(name in m.fitted for _, m in good)):
            terms = {name: 1.0} | {size + name: slope for size, slope in slopes.items()}
            held = {key: card[key] * term for key, term in terms.items() if job.held(key)}
            free = {key: term for key, term in terms.items() if key not in held}
            fitted = regress(column - sum(held.values()), free)
            singular |= {key[0] for key in free.keys() - fitted.keys()}
            estimate(job, state, step, record, {key: round(fitted.get(key, 0.0), 12) + 0.0 for key in free})
    record.notes += [
        f"The fit is singular in 1/{size}eff: those terms are 0. Measure more sizes." for size in sorted(singular)
    ]
    record.structures = len(good)
    state.anchors = anchors  # these lines scatter, so later fits start from them but are not regularized to them


def _gain_and_offsets(job: FitTask, state: State, step: Step, record: StepRecord, sizes: Points, beta: Array) -> None:
    """Equation A1.2, weighted by 1/L: otherwise the scatter of the long devices sets ΔL."""
    card, w, l = state.values, sizes.w / MICRON, sizes.l / MICRON
    varied = {"DL": len({*l}) > 1, "DW": len({*w}) > 1}
    free = [name for name in varied if varied[name] and not job.held(name)]
    terms = {"gain": (w - card["DW"]) / beta, "DL": np.ones(len(l)), "DW": -1 / beta}
    fitted = regress(l - card["DL"], {name: terms[name] for name in ("gain", *free)}, 1 / l)
    for name, size in (("DL", "l"), ("DW", "w")):
        if name in fitted:
            offset = card[name] + fitted[name] / (fitted["gain"] if name == "DW" else 1)
            least = min(getattr(specimen, size) for specimen in job.screening.kept) / MICRON
            if offset >= least or fitted["gain"] <= 0:
                record.notes.append(
                    f"Δ{size.upper()} = {-offset:.3g} µm leaves no effective size at {least:g} µm, so it was not used."
                )
            else:
                limits = job.variable(name, state)
                estimate(job, state, step, record, {name: min(max(offset, limits.low), limits.high)})
    mobilities = beta / gain_per_mobility(card["TOX"], w - card["DW"], l - card["DL"])
    estimate(job, state, step, record, {"MUZ": mobilities.mean()})


def card_terms(job: FitTask, state: State, step: Step, record: StepRecord) -> None:
    """Restate each device's parameters with the final card's PHI, ΔL and ΔW, so that the two can be compared."""
    require(job, step, MODEL)
    for specimen, miniset in minisets(job, state, step):
        miniset.values |= with_surface_potential(miniset.values, state.values["PHI"], specimen.sweeps.vsb.max())
        terms = in_card_terms(miniset.values, state.values, Points.of(w=specimen.w, l=specimen.l))
        miniset.values |= {form: terms[name].item() for form, name in STRAIGHT.items()}
        miniset.fitted = sorted({*miniset.fitted, *STRAIGHT})
        record.structures += 1
    record.parameters, record.skipped = list(STRAIGHT), None if record.structures else NO_DATA
