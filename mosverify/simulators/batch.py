"""What VACASK and gnucap share: each is a program that is run on a deck."""

import os
import shutil
import signal
import subprocess
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mosverify.cards import dialects
from mosverify.cards.card import Card
from mosverify.cards.templating import fill
from mosverify.errors import SetupError, SimulatorError
from mosverify.files import publish
from mosverify.simulators.limits import hung, time_limit
from mosverify.transistor import Array, Points


class BatchSimulator(ABC):
    """A card in a simulator. Raises `NoSuchCard` if the simulator lacks its model."""

    name: str
    program: str
    arguments: Sequence[str]
    template: str
    install_hint: str
    chooses_bins = True

    def __init__(self, card: Card, options: Mapping[str, float]) -> None:
        self.card, self.options = card, options
        self.ignored: set[str] = set()
        """Parameters that the simulator did not know, and went on without."""
        pieces = [card] if self.chooses_bins else card.pieces()
        self._files = {piece.name: dialects.files(piece, self.name) for piece in pieces}

    @classmethod
    @abstractmethod
    def version(cls) -> str: ...

    @abstractmethod
    def _read(self, folder: Path, printed: str, lanes: str, count: int) -> Array:
        """Currents into the terminals, shape (count, 4 * lanes). NaN where there is no answer."""

    def currents(self, points: Points) -> Array:
        return self._simulate(points, lanes="0", frequency=None)

    def _simulate(self, points: Points, lanes: str, frequency: float | None) -> Array:
        """One run for each instance and temperature. Each letter of `lanes` names an instance."""
        result = np.full((len(points), 4 * len(lanes)), np.nan)
        for instance, group in points.instances("temp"):
            card = self.card if self.chooses_bins else next(self.card.split(points[group[:1]]))[0]
            files = self._files[card.name]
            deck = fill(
                self.template,
                card=files[dialects.FILE_NAMES[self.name].format(card.name)],
                name=card.name, instance=instance, temp=points.temp[group[0]], volts=points[group].voltages(),
                lanes=lanes, frequency=frequency, options=self.options,
            )  # fmt: skip
            with tempfile.TemporaryDirectory(prefix="mosverify-") as scratch:
                publish(Path(scratch), {**files, "deck": deck})
                printed = self._run([*self.arguments, "deck"], scratch)
                result[group] = self._read(Path(scratch), printed, lanes, len(group))
        return result

    @classmethod
    def _run(cls, arguments: Sequence[str], folder: str) -> str:
        wanted = os.environ.get(f"MOSVERIFY_{cls.name.upper()}", cls.program)
        if not (program := shutil.which(wanted)):
            raise SetupError(f"{cls.name} is not installed: {wanted} was not found. {cls.install_hint}")
        try:
            run = subprocess.run(
                [Path(program).absolute(), *arguments],
                cwd=folder,
                env=os.environ | {"HOME": folder},  # so that no personal start-up file changes a result
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                timeout=time_limit(),
            )
        except subprocess.TimeoutExpired:
            raise hung(cls.name, "a run", time_limit()) from None
        except OSError as error:
            raise SetupError(f"{program} cannot be started: {error.strerror}. {cls.install_hint}") from None
        if run.returncode < 0:
            raise SimulatorError(f"{cls.name} crashed ({signal.strsignal(-run.returncode)}).")
        return run.stdout.decode(errors="replace")

    def _refusal(self, printed: str) -> SimulatorError:
        last = "\n".join("  " + line[:200] for line in printed.strip().splitlines()[-6:])
        return SimulatorError(f"{self.name} gave no results. " + (f"It says:\n{last}" if last else "It says nothing."))
