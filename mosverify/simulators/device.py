"""A device as a simulator is told about it."""

import os
from dataclasses import dataclass
from pathlib import Path

from mosverify.errors import InputError, SimulatorError

DEFAULT_TIME_LIMIT = 120.0
AC_FREQUENCY = 1e3
"""Hz at which capacitances are measured."""


@dataclass(frozen=True)
class SpiceDevice:
    definitions: str
    """SPICE text that defines the device. It includes no file and holds no `.control` block."""
    name: str
    letter: str = "x"
    """`x` for a subcircuit, `m` for a bare built-in model, `n` for a bare OSDI model."""
    osdi: tuple[Path, ...] = ()
    unit: float = 1.0
    """Metres in one unit of `w` and `l`: 1e-6 for a library that sets `.option scale=1u`."""
    hspice: bool = False
    instance: str = ""
    """More instance parameters, such as `m=3`."""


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
