"""Which measured points a step of a recipe takes."""

import numpy as np

from mosverify.data.screening.screen import Specimen
from mosverify.extract.expressions import evaluate
from mosverify.extract.recipe import Step
from mosverify.extract.state import FitTask
from mosverify.extract.targets import Sample, capacitor_sample, transistor_samples
from mosverify.quantities.table import QUANTITIES


def chosen(job: FitTask, step: Step) -> list[tuple[int, Specimen]]:
    return [(i, s) for i, s in enumerate(job.screening.kept) if job.selects(step.devices, job.facts.of_device(s))]


def samples_of(job: FitTask, step: Step, specimen: Specimen) -> list[Sample]:
    window = np.broadcast_to(evaluate(step.points, job.facts.of_points(specimen)), specimen.usable.shape).astype(bool)
    targets = [name for name in step.targets if QUANTITIES[name].reading in job.model.quantities]
    return transistor_samples(specimen, window, targets, step.points_per_device)


def card_samples(job: FitTask, step: Step) -> list[Sample]:
    samples = [sample for _, specimen in chosen(job, step) for sample in samples_of(job, step, specimen)]
    for c in job.screening.capacitors:
        wanted = c.quantity in step.targets and c.quantity in job.model.quantities
        if wanted and job.selects(step.devices, job.facts.of_structure(c.device)):
            samples.append(capacitor_sample(c))
    return samples
