"""Runs a recipe, for any model."""

from dataclasses import replace

from mosverify.cores import one_blas_thread
from mosverify.errors import InputError
from mosverify.extract import estimates
from mosverify.extract.actions import basic, minisets
from mosverify.extract.actions.physical import keep_physical
from mosverify.extract.engine.checkpoints import Checkpoints
from mosverify.extract.engine.undo import Guard
from mosverify.extract.task.expressions import evaluate
from mosverify.extract.task.state import Action, FitTask, State, StepRecord
from mosverify.progress import Progress

CARD_ACTIONS: dict[str, Action] = {
    "set": basic.set_card,
    "fit": basic.fit_card,
    "check": basic.fit_card,
    "physical": keep_physical,
    "rules": minisets.fit_rules,
    **estimates.CARD_ACTIONS,
}
DEVICE_ACTIONS: dict[str, Action] = {
    "set": minisets.set_minisets,
    "restart": minisets.restart_minisets,
    "fit": minisets.fit_minisets,
    "check": minisets.fit_minisets,
    **estimates.DEVICE_ACTIONS,
}


def run(job: FitTask, progress: Progress, checkpoints: Checkpoints | None) -> tuple[State, int]:
    """The final state, and how many steps were taken over from another run of the same job."""
    job.check(list(CARD_ACTIONS), list(DEVICE_ACTIONS))
    steps = list(job.recipe.sequence(from_scratch=job.start is None))
    fits = [i for i, (stage, step, _) in enumerate(steps) if step.action == "fit" and not stage.each_device]
    last_fit = max([i for i in fits if "id" in steps[i][1].targets] or fits, default=-1)
    state = (checkpoints and checkpoints.restore(job)) or job.initial_state()
    resumed, guard = len(state.records), Guard(job)
    with one_blas_thread():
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
            fitted = [s.converged for s in (record.solution, *record.device_solutions.values()) if s and s.variables]
            record.converged = all(fitted) if fitted else None
            state.records.append(replace(record, card_after=dict(state.values)))
            guard.undo_if_ruinous(state, [later for stage, later, _ in steps[i + 1 :] if not stage.each_device])
            if checkpoints:
                checkpoints.save(job, state)
    return state, resumed
