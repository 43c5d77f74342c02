"""`run.json`: which devices of a folder are finished."""

from pathlib import Path
from typing import Literal

from mosverify.errors import InputError
from mosverify.files import Strict, publish, read_json, validate
from mosverify.measure.plan import Defect, Die, Plan, Site
from mosverify.transistor import Polarity

NAME = "run.json"


class Outcome(Strict):
    die: Die
    device: str
    verdict: Literal["good", "not measured"] | Defect
    polarity: Polarity | None = None
    evidence: str = ""
    files: list[str] = []
    points: int = 0
    flagged: int = 0
    """Points whose status letter is not N."""
    vth: float | None = None
    idsat: float | None = None
    """Both are those of the equivalent n-channel device, and of one finger."""

    @classmethod
    def missed(cls, site: Site, reason: str) -> "Outcome":
        return cls(die=site.die, device=site.device.name, verdict="not measured", evidence=reason)


class _JournalFile(Strict):
    format: Literal[1]
    plan: str
    simulated: bool
    outcomes: list[Outcome]


class Journal:
    def __init__(self, folder: Path, plan: Plan, simulated: bool) -> None:
        self.folder, self.simulated, self._plan = folder, simulated, plan.fingerprint()
        self._outcomes: dict[tuple[Die, str], Outcome] = {}
        self.resumed = (folder / NAME).exists()
        if self.resumed:
            stored = validate(_JournalFile, read_json(folder / NAME), folder / NAME)
            if stored.outcomes and (stored.plan, stored.simulated) != (self._plan, simulated):
                kind = "a simulated run" if stored.simulated else "a real run"
                other = kind if stored.simulated != simulated else "a run of another plan"
                raise InputError(f"{folder} holds {other}, which this one cannot resume. Choose another folder.")
            whole = (o for o in stored.outcomes if all((folder / name).is_file() for name in o.files))
            self._outcomes = {(outcome.die, outcome.device): outcome for outcome in whole}
            for part in folder.glob(".????????????.part"):  # left by a kill
                part.unlink()
        elif any(folder.glob("*.mdm")):
            raise InputError(f"{folder} holds other measurements. Choose another folder.")

    def outcome(self, site: Site) -> Outcome | None:
        return self._outcomes.get((site.die, site.device.name))

    def record(self, outcome: Outcome, files: dict[str, str]) -> None:
        self._outcomes[outcome.die, outcome.device] = outcome
        self.save(files)

    def save(self, files: dict[str, str] | None = None) -> None:
        """The journal lands last, so it never names a file that is not there."""
        outcomes = [outcome for _, outcome in sorted(self._outcomes.items())]
        content = _JournalFile(format=1, plan=self._plan, simulated=self.simulated, outcomes=outcomes)
        publish(self.folder, {**(files or {}), NAME: content.model_dump_json(exclude_defaults=True, indent=1) + "\n"})
