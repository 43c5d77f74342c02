"""Which measured points a step of a recipe takes."""

from dataclasses import replace

import numpy as np

from mosverify.data.screening.screen import Specimen
from mosverify.extract.task.expressions import evaluate
from mosverify.extract.task.parasitics import diffusion_length
from mosverify.extract.task.recipe import Step
from mosverify.extract.task.state import FitTask
from mosverify.extract.task.targets import Sample, capacitor_sample, junction_sample, transistor_samples
from mosverify.models.junction_sizes import with_junction_sizes
from mosverify.quantities.table import QUANTITIES
from mosverify.transistor import Mask


def chosen(job: FitTask, step: Step) -> list[tuple[int, Specimen]]:
    return [(i, s) for i, s in enumerate(job.screening.kept) if job.selects(step.devices, job.facts.of_device(s))]


def window_of(job: FitTask, step: Step, specimen: Specimen) -> Mask:
    return np.broadcast_to(evaluate(step.points, job.facts.of_points(specimen)), specimen.usable.shape).astype(bool)


def samples_of(job: FitTask, step: Step, specimen: Specimen) -> list[Sample]:
    targets = [name for name in step.targets if QUANTITIES[name].reading in job.model.quantities]
    return transistor_samples(specimen, window_of(job, step, specimen), targets, step.points_per_device)


def card_samples(job: FitTask, step: Step) -> list[Sample]:
    samples = []
    if any(QUANTITIES[name].group in ("channel", "leakage") for name in step.targets):
        samples += [sample for _, specimen in chosen(job, step) for sample in samples_of(job, step, specimen)]
    if job.screening.junctions and any(QUANTITIES[name].group == "leakage" for name in step.targets):
        length = diffusion_length(job.screening)  # as the card will have it
        samples = [replace(sample, points=with_junction_sizes(sample.points, length)) for sample in samples]
    for c in job.screening.capacitors:
        wanted = c.quantity in step.targets and c.quantity in job.model.quantities
        if wanted and job.selects(step.devices, job.facts.of_structure(c.device)):
            samples.append(capacitor_sample(c))
    for j in job.screening.junctions:
        wanted = j.quantity in step.targets and QUANTITIES[j.quantity].reading in job.model.quantities
        if wanted and j.usable.sum() >= 3 and job.selects(step.devices, job.facts.of_structure(j.device)):
            # A gate edge that cannot be told from the rest of the perimeter is fitted as part of it.
            apart = job.facts.process["cj_parts" if j.quantity == "cj" else "diode_parts"] == 3
            samples.append(junction_sample(j if apart else replace(j, gate_edge=0.0), step.points_per_device))
    return samples
