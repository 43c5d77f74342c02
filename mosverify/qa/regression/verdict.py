"""The check of `regress`, and what each device's drift amounts to in words."""

from collections.abc import Mapping, Sequence

import numpy as np

from mosverify.errors import listed
from mosverify.instance import Instance
from mosverify.qa.regression.drift import Drift, Move
from mosverify.verdict import Case, Check


def judged(drifts: Sequence[Drift], left_out: Sequence[str], unproven: Mapping[str, str]) -> Check:
    failed = [drift for drift in drifts if not drift.passed]
    text = "Nothing moved."
    if failed:
        text = f"{len(failed)} of {len(drifts)} differ from the baseline: {listed((d.label for d in failed), 4)}."
        for drift in [drift for drift in failed if drift.problems][:1]:
            text += f" {drift.problems[0]}" if len(failed) == 1 else f" {drift.label}: {drift.problems[0]}"
    if unseen := dict.fromkeys(change.parameter for d in drifts if d.passed for change in d.parameters):
        why = "No recorded point shows it: it is under the tolerance, or acts only where the baseline does not look."
        unproven = {f"the change of {listed(unseen, 4)}": why, **unproven}
    cases = [Case(d.device, d.section or "default", "" if d.passed else "\n".join(story(d, 50))) for d in drifts]
    compared = sum(drift.before is not None for drift in drifts)
    return Check(
        "Baseline",
        not failed,
        text,
        compared,
        len(drifts),
        "corners",
        left_out=left_out,
        unproven=unproven,
        cases=cases,
    )


def story(drift: Drift, most: int) -> list[str]:
    """Sentences on one device in one corner, which list up to `most` things each."""
    if not drift.before:
        return [f"{drift.label}:", *drift.problems]
    moves = listed((f"{place(move)} ({amount(move)})" for move in drift.moved), most, "; ")
    sentences = [f"{drift.label} moved at {moves}." if moves else f"{drift.label}: no fixed point moved."]
    for heading, items in (("In Monte Carlo runs", drift.sigmas), ("Changed", drift.parameters)):
        if items:
            sentences.append(f"{heading}: {listed(map(str, items), most, '; ')}.")
    return [*sentences, *drift.problems]


def place(move: Move) -> str:
    layout = Instance({name: float(f"{x:.4g}") for name, x in move.layout.items()})
    return f"{move.size} {layout.line()}".strip() or "its size"


def amount(move: Move) -> str:
    if np.isnan(move.change):
        return "no solution " + ("now" if np.isnan(move.after) else "in the baseline")
    if move.grid == "one-sigma":
        return f"{move.quantity} {100 * abs(move.before):.3g} % → {100 * abs(move.after):.3g} %"
    return f"{move.quantity} {100 * move.change:+.3g} %"
