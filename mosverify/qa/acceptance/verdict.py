"""The checks of `accept`: the typical figures are within their limits, and so are enough Monte Carlo samples."""

import numpy as np

from mosverify.qa.acceptance.figures import Acceptance
from mosverify.qa.listing import ignored_check
from mosverify.statistics.variance import CONFIDENCE
from mosverify.verdict import Case, Check


def judged(outcome: Acceptance) -> list[Check]:
    return [_limits(outcome), *_yield(outcome), *ignored_check(outcome.ignored)]


def _limits(outcome: Acceptance) -> Check:
    limited = [figure for figure in outcome.figures if figure.passed is not None]
    if not limited:
        return Check.not_run("Limits", "The file sets no limits.", len(outcome.figures), "figures")
    missed = [f"{figure.group}.{figure.name}" for figure in limited if not figure.passed]
    text = f"{len(limited) - len(missed)} of {len(limited)} figures are within their limits."
    if missed:
        text += f" Missed: {', '.join(missed)}."
    if outcome.min_yield is None and outcome.yield_percent and _samples_vary(outcome):
        text += f" {_yield_text(outcome)}"
    cases = [Case(f.group, f.name, "" if f.passed else f"{f.value:.4g} {f.unit} misses its limits.") for f in limited]
    return Check("Limits", not missed, text, len(limited), len(limited), "figures", cases=cases)


def _yield(outcome: Acceptance) -> list[Check]:
    """Without a least yield there is a check only if the samples show nothing."""
    least, samples = outcome.min_yield, outcome.samples
    if samples and not _samples_vary(outcome):
        why = "All samples are alike. The library's statistical switches may be off."
        return [Check.not_run("Yield", why, samples, "samples", required=least is not None)]
    if least is None or not outcome.yield_percent:
        return []
    enough, text = outcome.yield_percent.value >= least, _yield_text(outcome)
    text += "" if enough else f" That is under the least yield of {least:g} %."
    return [Check("Yield", enough, text, samples, samples, "samples")]


def _yield_text(outcome: Acceptance) -> str:
    percent = outcome.yield_percent
    assert percent
    interval = f"{100 * CONFIDENCE:g} % interval {percent.low:.4g} to {percent.high:.4g}"
    return f"Of {outcome.samples} samples, {percent.value:.4g} % meet every limit ({interval})."


def _samples_vary(outcome: Acceptance) -> bool:
    sampled = (figure.samples for figure in outcome.figures if figure.samples is not None)
    return any(len(np.unique(samples[np.isfinite(samples)])) > 1 for samples in sampled)
