"""What the hand methods share."""

from collections.abc import Mapping

import numpy as np

from mosverify.data.screening.screen import Specimen
from mosverify.errors import InputError
from mosverify.extract.actions.basic import set_card
from mosverify.extract.task.expressions import evaluate
from mosverify.extract.task.recipe import Step
from mosverify.extract.task.state import FitTask, State, StepRecord
from mosverify.models.base import Model
from mosverify.transistor import Mask


def require(job: FitTask, step: Step, model: Model) -> None:
    if job.model is not model:
        raise InputError(f'the action "{step.action}" is for {model.title}, not {job.model.title}')


def window(job: FitTask, step: Step, specimen: Specimen) -> Mask:
    """The usable points that the step asks for."""
    return specimen.usable & np.asarray(evaluate(step.points, job.facts.of_points(specimen)), bool)


def estimate(job: FitTask, state: State, step: Step, record: StepRecord, values: Mapping[str, float]) -> None:
    """Put values on the card as a `set` step does, within the model's limits and below the user's say."""
    limits = job.model.parameters
    within = {name: float(np.clip(value, limits[name].low, limits[name].high)) for name, value in values.items()}
    set_card(job, state, step.model_copy(update={"values": within}), record)
