"""How far the square law holds: its error away from the operating point, λ, and the Early voltages."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from mosverify.cards.card import Card
from mosverify.data.screening.screen import Specimen
from mosverify.data.sweeps import Sweeps
from mosverify.extract.estimates.square_law import lab_device, operating_point
from mosverify.extract.task.samples import chosen
from mosverify.extract.task.state import FitTask, State
from mosverify.transistor import Array, Indices, Mask

PARAMETERS = ("VTO", "KP", "GAMMA", "LAMBDA")
WHOLE_RANGE = "All sizes and biases"

_RINGS = (0, 0.03, 0.07, 0.15, 0.3, 0.6, 2)  # of the supply
_LAMBDA_VDS = (0.3, 0.5, 0.7, 0.9)  # of the supply
_LAMBDA_SPAN = 0.08  # of the supply, to each side


@dataclass(frozen=True)
class Annulus:
    """The points in strong inversion whose distance from the operating point is within two limits (V)."""

    distance: tuple[float, float]
    points: int
    errors: dict[str, float]
    """RMS error of Id (%), by method."""


@dataclass(frozen=True)
class Modulation:
    """λ = gds / Id of one length, along the output curve that is nearest to the operating point."""

    l: float
    vgs: float
    vds: list[float]
    lambdas: list[float]
    """NaN outside saturation."""


@dataclass(frozen=True)
class Study:
    """Voltages are those of the equivalent n-channel device."""

    device: str
    vgs: float
    vds: float
    methods: dict[str, dict[str, float | None]]
    """None for a parameter that the data does not give."""
    away: list[Annulus]
    modulation: list[Modulation]
    early_voltages: tuple[tuple[float, float], ...]
    """(Vgs, VA) of each output curve."""
    specimen: Specimen = field(repr=False)
    currents: dict[str, Array] = field(repr=False)
    """By method, at the specimen's points."""


def study(card: Card, job: FitTask, state: State) -> Study | None:
    """None if the recipe has no ratio method, which is what names the device and the point."""
    step = next((s for stage in job.recipe.stage for s in stage.step if s.action == "ratio_method"), None)
    if step is None or not chosen(job, step):
        return None
    specimen, vdd = lab_device(job, step), job.screening.vdd
    s, (vgs, vds) = specimen.sweeps, operating_point(job.facts.process)
    cards = state.cards | ({} if state.values in state.cards.values() else {WHOLE_RANGE: state.values})
    plain = replace(card.pieces()[0], name=card.name)
    currents = {name: s.direction * replace(plain, values=v).currents(s.points)[:, 0] for name, v in cards.items()}
    from_data = {*job.overrides.start, *(name for record in state.records for name in record.parameters)}
    peers = {p.l: p for p in job.screening.kept[::-1] if (p.w, p.temp) == (specimen.w, specimen.temp)}
    curves = [(p, output_curve(p.sweeps, vgs)) for _, p in sorted((peers | {specimen.l: specimen}).items())]
    return Study(
        device=f"{specimen.label} ({specimen.device.size})",
        vgs=vgs,
        vds=vds,
        methods={
            name: {key: values[key] if key in from_data else None for key in PARAMETERS}
            for name, values in cards.items()
        },
        away=_rings(specimen, currents, np.hypot(s.vgs - vgs, s.vds - vds), vdd * np.array(_RINGS)),
        modulation=[_modulation(p, at, vdd) for p, at in curves if len(at)],
        early_voltages=specimen.figures.early_voltages,
        specimen=specimen,
        currents=currents,
    )


def compared(specimen: Specimen) -> Mask:
    """The square law has no weak inversion, and the lab has no body bias."""
    return specimen.usable & specimen.sweeps.on & (abs(specimen.sweeps.vsb) < 1e-3)


def output_curves(s: Sweeps) -> list[Indices]:
    """Those without body bias that reach strong inversion, by rising Vgs."""
    curves = [at for _, at in s.each("vd") if abs(s.vsb[at]).max() < 1e-3 and s.on[at[-1]]]
    return sorted(curves, key=lambda at: s.vgs[at[-1]])


def output_curve(s: Sweeps, vgs: float) -> Indices:
    return min(output_curves(s), key=lambda at: abs(s.vgs[at[-1]] - vgs), default=np.zeros(0, int))


def _rings(specimen: Specimen, currents: dict[str, Array], distance: Array, edges: Array) -> list[Annulus]:
    rings = []
    for low, high in pairwise(edges):
        if (inside := compared(specimen) & (distance >= low) & (distance < high)).any():
            ratios = {name: model[inside] / specimen.sweeps.current[inside] for name, model in currents.items()}
            errors = {name: 100 * float(np.sqrt(np.mean((ratio - 1) ** 2))) for name, ratio in ratios.items()}
            rings.append(Annulus((float(low), float(min(high, distance[inside].max()))), int(inside.sum()), errors))
    return rings


def _modulation(specimen: Specimen, at: Indices, vdd: float) -> Modulation:
    """Each slope is that of a line through the neighbouring points, since a measured gds is noisy."""
    s, levels = specimen.sweeps, [round(share * vdd, 6) for share in _LAMBDA_VDS]
    vgs, span = float(s.vgs[at[-1]]), max(_LAMBDA_SPAN * vdd, float(np.diff(s.vds[at]).max(initial=0)))
    at = at[specimen.usable[at] & ~(s.vds[at] < vgs - specimen.figures.vth)]
    lambdas = []
    for vds in levels:
        near = at[abs(s.vds[at] - vds) <= span + 1e-6]
        surrounded = len(near) > 1 and s.vds[near].min() <= vds <= s.vds[near].max()
        slope, current = np.polyfit(s.vds[near] - vds, s.current[near], 1) if surrounded else (np.nan, 1)
        lambdas.append(float(slope / current))
    return Modulation(specimen.l, vgs, levels, lambdas)
