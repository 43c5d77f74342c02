"""The classes of lower layers that are part of the public API."""

from mosverify.data.device import ReadOptions
from mosverify.data.screening.screen import Screen
from mosverify.errors import InputError, InstrumentError, MosverifyError, SetupError, SimulatorError
from mosverify.extract.task.overrides import Overrides
from mosverify.spice.library import Library
from mosverify.transistor import Points

__all__ = [
    "InputError", "InstrumentError", "Library", "MosverifyError", "Overrides", "Points", "ReadOptions", "Screen",
    "SetupError", "SimulatorError",
]  # fmt: skip
