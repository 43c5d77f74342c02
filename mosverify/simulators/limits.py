"""How long a simulator may run."""

import os

from mosverify.errors import InputError, SimulatorError

DEFAULT_TIME_LIMIT = 120.0


def time_limit() -> float:
    """Seconds that one simulator run may take."""
    text = os.environ.get("MOSVERIFY_TIME_LIMIT", str(DEFAULT_TIME_LIMIT))
    try:
        seconds = float(text)
    except ValueError:
        seconds = 0
    if not 0 < seconds < 1e6:
        raise InputError(f"MOSVERIFY_TIME_LIMIT is {text!r}. Set it to a number of seconds above 0.")
    return seconds


def hung(simulator: str, what: str, seconds: float) -> SimulatorError:
    return SimulatorError(
        f"{simulator} hung: {what} ran past the time limit of {seconds:g} s, and was stopped. "
        "Set MOSVERIFY_TIME_LIMIT to allow more."
    )
