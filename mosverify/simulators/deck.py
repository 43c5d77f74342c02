"""The one way into ngspice: a circuit, and the commands to run on it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from mosverify.errors import SimulatorError
from mosverify.simulators.limits import time_limit
from mosverify.simulators.session import borrowed
from mosverify.spice.library import Compat

_FATAL = re.compile(r"(?i)^\s*(fatal\b|error\b|.*circuit not parsed|.*cannot recover)")
_FATAL_PARAMETER = re.compile(r"detected during \S+ parameter checking")
_USUAL = re.compile(r"\s*(Note: .*ompatibility mode|Circuit: |Doing analysis at|No. of Data Rows|Using \w+ .*Solver)")
_IGNORED = re.compile(r"(?i)(?:unrecognized|unknown) parameter \(([^)]*)\)")


class Analysis(NamedTuple):
    """Any command of ngspice, and the vectors to fetch from the newest plot after it."""

    command: str
    vectors: Sequence[str] = ()


@dataclass(frozen=True)
class Output:
    vectors: list[Any]
    """`vectors[i][k]` is vector k of analysis i, or None if it is missing. An analysis that fails has none."""
    log: list[str]

    @property
    def ignored(self) -> set[str]:
        """Parameters that ngspice did not know, and went on without."""
        return set(_IGNORED.findall("\n".join(self.log)))

    def last_words(self) -> str:
        return last_words(self.log)


def last_words(log: Sequence[str]) -> str:
    """What ngspice said, from its first word of a fault."""
    lines = [" ".join(line.split()) for line in log if line.strip() and not _USUAL.match(line)]
    first = next((i for i, line in enumerate(lines) if re.search("(?i)error|fatal|could not", line)), -3)
    return " ".join(line[:160] for line in list(dict.fromkeys(lines[first:]))[:5])


class DeckRefused(SimulatorError):
    """ngspice cannot read the circuit. Any other `SimulatorError` is a crash or a hang."""


@dataclass(frozen=True)
class Deck:
    text: str
    """It includes no file, and holds no `.control` block."""
    analyses: Sequence[Analysis]
    osdi: tuple[Path, ...] = ()
    compat: Compat | None = None
    reuse: bool = False
    """Skip the loading if a process holds this text already, in whatever state earlier commands left it."""

    def run(self) -> Output:
        """In a warm process, from any thread."""
        with borrowed(self.osdi, self.compat, self.text if self.reuse else "") as session:
            if not session.circuit:
                session.load(self.text)
            log, vectors = session.load_log, list[Any]()
            if not (refused := any(map(_FATAL.match, log))):
                more, vectors = session.ask(self.analyses, time_limit())
                log = log + more
                if refused := any(map(_FATAL_PARAMETER.search, more)):  # later analyses would run unchecked
                    session.unload()
            if any("cannot recover" in line for line in log):
                session.close()
        output = Output(vectors, log)
        if refused:
            said = output.last_words()
            raise DeckRefused(f"ngspice cannot read the circuit. It says: {said}").caused_by(said)
        return output

    def with_osdi(self, osdi: tuple[Path, ...]) -> Self:
        return replace(self, osdi=osdi)
