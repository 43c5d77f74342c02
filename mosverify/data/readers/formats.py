"""Which kind of file a path holds, and where the data files of a folder are."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from mosverify.data.readers import spice_raw, tcad
from mosverify.data.readers.sheets import Sheet
from mosverify.errors import InputError

SUFFIXES = (".mdm", ".csv", ".tsv", ".txt", ".dat", ".lvm", ".xls", ".xlsx", ".xlsm", ".ods")
"""Those that are read in a folder. A file that is named may have any."""
SIMULATORS_SUFFIXES = (".plt", ".log", ".raw")
"""Many programs use these, so such a file in a folder is read only if it starts as a simulator's curves do."""
DRAFT_MANIFEST = "manifest_draft"
_START = 50_000  # bytes

SheetReader = Callable[[Path, Mapping[str, str]], list[Sheet]]


def simulator_reader(path: Path) -> SheetReader | None:
    """For a file that a simulator wrote, whatever it is called."""
    try:
        with path.open("rb") as file:
            start = file.read(_START).replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    except OSError:
        return None  # the usual reader says why
    if spice_raw.is_raw(start):
        return spice_raw.read
    if tcad.is_sentaurus(start):
        return tcad.sentaurus
    return tcad.silvaco if path.suffix.lower() == ".log" and tcad.is_silvaco(start) else None


def holds_settings(path: Path) -> bool:
    """Whether its voltages are always those that were set, and never a meter's readings."""
    return path.suffix.lower() == ".mdm" or simulator_reader(path) is not None


def find(paths: Sequence[Path], given_manifest: Path | None) -> tuple[list[Path], list[Path]]:
    """The data files, each once, and the manifests: those beside the data, then the one that was given."""
    files: dict[Path, Path] = {}
    manifests: dict[Path, None] = {}
    given = given_manifest and Path(given_manifest).resolve()
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        inside = sorted(path.rglob("*") if path.is_dir() else path.parent.glob("[Mm]anifest.*"))
        visible = (f for f in inside if not any(p.startswith((".", "~$")) for p in f.parts[len(path.parts) :]))
        known = [f for f in visible if _is_known(f) and f.resolve() != given]
        manifests |= dict.fromkeys(f for f in known if f.stem.lower() == "manifest")
        data = [f for f in known if f not in manifests] if path.is_dir() else [path]
        if not data:
            types = ", ".join([*SUFFIXES, *SIMULATORS_SUFFIXES])
            raise InputError(f"{path} holds no data. The known file types are {types}.")
        files |= {file.resolve(): file for file in data}
    return list(files.values()), [*manifests, *filter(None, [given_manifest])]


def _is_known(file: Path) -> bool:
    if file.is_dir() or re.fullmatch(rf"{DRAFT_MANIFEST}\d*", file.stem):
        return False
    suffix = file.suffix.lower()
    return suffix in SUFFIXES or (suffix in SIMULATORS_SUFFIXES and simulator_reader(file) is not None)
