"""Runs a recipe, for any model."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pydantic
from threadpoolctl import threadpool_limits

from mosverify import __version__
from mosverify.errors import InputError
from mosverify.extract import actions, methods
from mosverify.extract.expressions import evaluate
from mosverify.extract.state import Action, Job, State, StepRecord
from mosverify.files import cache_directory, publish

CARD_ACTIONS: dict[str, Action] = {
    "set": actions.set_card,
    "fit": actions.fit_card,
    "check": actions.fit_card,
    "rules": actions.fit_rules,
    **methods.CARD_ACTIONS,
}
DEVICE_ACTIONS: dict[str, Action] = {
    "set": actions.set_minisets,
    "restart": actions.restart_minisets,
    "fit": actions.fit_minisets,
    "check": actions.fit_minisets,
    **methods.DEVICE_ACTIONS,
}


class _Saved(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(ser_json_inf_nan="constants")
    state: State


def run(job: Job, progress: Callable[[str, int, int], None]) -> tuple[State, int]:
    """The final state, and how many steps were taken over from an interrupted run of the same job."""
    job.check(list(CARD_ACTIONS), list(DEVICE_ACTIONS))
    steps = list(job.recipe.sequence(from_scratch=job.start is None))
    last_fit = max(
        (i for i, (stage, step, _) in enumerate(steps) if step.action == "fit" and not stage.each_device), default=-1
    )
    checkpoint = cache_directory("unfinished") / f"{_fingerprint(job)}.json"
    state = _restore(checkpoint) or job.initial_state()
    resumed = len(state.records)
    with threadpool_limits(1):  # one summation order, so that the same inputs give the same card
        for i, (stage, step, title) in list(enumerate(steps))[resumed:]:
            progress(title, i, len(steps))
            if i == last_fit:
                step = step.model_copy(
                    update={"parameters": list(dict.fromkeys([*step.parameters, *job.overrides.free]))}
                )
            record = StepRecord(stage.title, title, stage.each_device, card_before=dict(state.values), step=step)
            try:
                if evaluate(step.needs, job.facts.process):
                    (DEVICE_ACTIONS if stage.each_device else CARD_ACTIONS)[step.action](job, state, step, record)
                else:
                    record.skipped = f"it needs {step.needs}"
            except InputError as error:
                raise InputError(
                    f'In the step "{title}", {error}. Check the sizes, and any --set, --fix or --bound. '
                    f"{job.model.complaint()}".rstrip()
                ) from None
            state.records.append(replace(record, card_after=dict(state.values)))
            publish(checkpoint.parent, {checkpoint.name: _Saved.model_construct(state=state).model_dump_json()})
    checkpoint.unlink(missing_ok=True)
    return state, resumed


def _fingerprint(job: Job) -> str:
    """Of everything that the fit depends on."""
    described = (__version__, job.model.name, job.model.form, job.recipe, job.overrides, job.start, job.facts)
    digest = hashlib.sha256(repr(described).encode())
    for s in job.screening.kept:
        for array in (*s.sweeps.points.columns().values(), s.usable, *map(s.sweeps.column, ("id", "ib", "ig"))):
            digest.update(array.tobytes())
    for c in job.screening.capacitors:
        digest.update(c.capacitance.tobytes() + c.points.vg.tobytes() + c.points.l.tobytes() + c.points.w.tobytes())
    return digest.hexdigest()[:32]


def _restore(checkpoint: Path) -> State | None:
    try:
        return _Saved.model_validate(json.loads(checkpoint.read_text())).state
    except (OSError, ValueError):
        return None
