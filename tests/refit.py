"""Only the junction and leakage stages of a recipe, from a card whose channel is already right."""

from dataclasses import replace

from mosverify.cards.bins import Edges
from mosverify.data.screening.screen import screen
from mosverify.extract.engine.fitting import Method
from mosverify.extract.task.overrides import Overrides
from mosverify.extract.task.parasitics import completed
from mosverify.extract.task.recipe import locate, read_recipe
from mosverify.progress import quiet

PSP = {"TR": 27, "TOXO": 2.4e-9, "TOXOVO": 2.4e-9, "VFBO": -0.85, "NSUBO": 5e23, "LOV": 2e-8, "NOVO": 4e25}


def refit(card, devices):
    recipe = read_recipe(locate(card.model, None), card.model)
    recipe = recipe.model_copy(update={"stage": [stage for stage in recipe.stage if stage.leakage]})
    fit = Method(card.model, recipe, None, Overrides(), card.values, Edges()).fit("x", screen(devices), quiet)
    return replace(fit, card=completed(fit.card, fit.job, fit.state.records))
