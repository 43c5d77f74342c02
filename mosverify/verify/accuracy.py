"""The check of a card's drain current against measurements, which `extract` and `compare` share."""

import math
from collections.abc import Sequence

from mosverify.errors import InputError, counted, listed
from mosverify.verdict import Check
from mosverify.verify.score import DeviceScore, Summary, summarise, wired_arrays

POOR_FIT = 20.0
"""% of the drain current. A mean or a median above it is called poor. Only the user's own limit lets it pass."""


def check_limit(max_error: float | None) -> None:
    if max_error is not None and not max_error > 0:
        raise InputError(f"--max-error is {max_error:g}. Give a percentage above 0, like 10.")


def accuracy(name: str, scores: Sequence[DeviceScore], measured: int, max_error: float | None) -> Check:
    """`scores` are those of the usable devices, out of all that were `measured`.

    It is required if the user set a limit, and where nothing could be scored.
    """
    errors, arrays = summarise(scores), wired_arrays(scores)
    unscored = [s.label for s in scores if math.isnan(s.errors["id"])]
    covered = len(scores) - len(arrays) - len(unscored)
    mean, median = errors.mean["id"], errors.median["id"]
    holds = max(mean, median) <= POOR_FIT if max_error is None else mean <= max_error
    text = headline(errors)
    if max_error is not None and mean > max_error:
        text += f" The mean is over the limit of {max_error:g} %."
    if max(mean, median) > POOR_FIT:
        text += f" That is a poor fit, over {POOR_FIT:g} %: look at the curves."
    left_out = []
    if measured > len(scores):
        left_out.append(f"Left out as not usable: {counted(measured - len(scores), 'device')}.")
    if arrays:
        names = listed((s.label for s in arrays), 4)
        left_out.append(f"Left out as arrays with so much current that their wiring matters: {names}.")
    if unscored and covered:
        left_out.append(f"Left out as they have no point to score: {listed(unscored, 4)}.")
    required = max_error is not None or not covered
    return Check(name, holds, text, covered, measured, "devices", required, left_out)


def headline(errors: Summary) -> str:
    mean, median = errors.mean["id"], errors.median["id"]
    if math.isnan(mean):
        return "No point could be scored: that takes a usable device that is on, at a Vds of 40 mV or more."
    devices = counted(errors.devices, "device")
    return f"The RMS error of the drain current over {devices} is {mean:.1f} % (mean), {median:.1f} % (median)."
