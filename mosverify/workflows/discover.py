"""`discover`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mosverify.errors import InputError, listed, unknown
from mosverify.files import read_bytes
from mosverify.progress import Progress, quiet
from mosverify.qa.discovery.inventory import Candidate, Inventory, with_tags
from mosverify.qa.discovery.list_text import list_text
from mosverify.qa.discovery.trials import Trials
from mosverify.qa.listing import UncheckedDevice, by_cause
from mosverify.qa.running import Runner
from mosverify.report.document import Block, Mark, Report, Rows, Section, Table
from mosverify.spice.devices import Span
from mosverify.spice.library import matches
from mosverify.spice.loading import Loader
from mosverify.spice.tree import PdkFolder
from mosverify.transistor import Polarity
from mosverify.verdict import Check
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


@dataclass(frozen=True)
class Mosfet:
    """What could not be read is None."""

    device: str
    file: Path
    sections: tuple[str, ...]
    problem: str
    """Why it cannot be run; empty if it ran."""
    polarity: Polarity | None = None
    vdd: float | None = None
    w: Span | None = None
    l: Span | None = None
    parameters: tuple[str, ...] = ()
    vds_max: float | None = None
    """The drain's rating, where it is above `vdd`."""
    corners: dict[str, Path] = field(default_factory=dict)
    """Where they are files and not sections."""


@dataclass(frozen=True)
class Discovery:
    devices: tuple[Mosfet, ...]
    passed_over: dict[str, str]


def discover(
    folder: PathLike,
    out: PathLike,
    *,
    devices: Sequence[str] = (),
    osdi: Sequence[PathLike] = (),
    progress: Progress = quiet,
) -> Result[Discovery]:
    """Find the MOSFETs of a PDK, try each in ngspice, and list them for `check`, `snapshot` and `regress`.

    Parameters
    ----------
    folder : path
        The PDK as it ships, or a part of it. It is only read.
    out : path
        A folder for `devices.toml`, `report.html`, `result.json` and the compiled Verilog-A. An earlier
        `devices.toml` that differs is kept as `devices.toml.1`, or under the next free number.
    devices : sequence of str, default ()
        Names or patterns, such as `"*nfet_01v8"`. Only these are tried and listed.
    osdi : sequence of paths, default ()
        Verilog-A or compiled models that the PDK needs and does not hold, such as BSIM-CMG for level 72.
    progress : callable, optional
        Called with a task's name, the steps done and their number.

    Returns
    -------
    Result
        It has passed if at least one device runs. Each of `data.devices` has a `problem`, which is empty if it ran.

    Raises
    ------
    InputError
        If the folder holds no MOSFET in SPICE syntax, or none that one of `devices` matches.
    SetupError
        Without ngspice, or without OpenVAF where Verilog-A has to be compiled.

    Examples
    --------
    >>> result = workflows.discover("out", "found")
    >>> result.data.devices[0].polarity
    'n'
    """
    check_folder(out)
    for path in osdi:
        read_bytes(Path(path))
    progress("Looking through the folder", 0, 1)
    tree = PdkFolder(Path(folder), skip=Path(out))
    inventory = Inventory(tree, Loader(), progress)
    chosen = _chosen(inventory.candidates(), [devices] if isinstance(devices, str) else devices)
    trials = Trials(inventory, Path(out), list(map(Path, osdi)))
    tried = Runner(progress=progress).for_each(trials.settle, chosen, "Trying the MOSFETs")
    passed_over, candidates = inventory.passed_over, []
    for each in tried:
        if each.is_spare and each.problem and not each.device:
            why = f"no library includes it, and its {each.library.device} cannot be read alone: {each.problem}"
            passed_over[tree.name(Path(each.library.file))] = why
        else:
            candidates.append(each)
    if not candidates:
        spectre = f" {tree.spectre[0]} is Spectre syntax, which is not read." if tree.spectre else ""
        raise InputError(f"{folder} holds no SPICE library with a MOSFET.{spectre} Name the folder with the models.")
    files = {"devices.toml": list_text(with_tags(candidates, tree), tree.root, Path(out))}
    outcome = Discovery(tuple(map(_mosfet, candidates)), passed_over)
    earlier = _earlier(Path(out, "devices.toml"), files["devices.toml"])
    report = _report(candidates, passed_over, tree.root)
    return conclude("discover", outcome, [_judged(candidates, Path(out))], report, out, earlier | files)


def _chosen(candidates: list[Candidate], patterns: Sequence[str]) -> list[Candidate]:
    names = {each.library.device for each in candidates}
    for pattern in (each for each in patterns if names and not any(matches(name, [each]) for name in names)):
        raise InputError(unknown("MOSFET of this PDK", pattern, names))
    return [each for each in candidates if not patterns or matches(each.library.device, patterns)]


def _judged(candidates: list[Candidate], out: Path) -> Check:
    """The list is of use as long as one device runs."""
    faults = [UncheckedDevice(each.library.label, each.problem, each.cause) for each in candidates if each.problem]
    running = len(candidates) - len(faults)
    text = f"{running} of {len(candidates)} MOSFETs can be run. Wrote {out / 'devices.toml'}."
    text += f" Next: mosverify check {out / 'devices.toml'} -o qa" if running else ""
    left_out = by_cause(faults, "cannot be run")
    for section in dict.fromkeys(name for each in candidates for name in each.left_out):
        names = listed((each.library.label for each in candidates if section in each.left_out), 4)
        left_out.append(f"The section {section} cannot be run for {names}, and is left out. The list says why.")
    return Check("Trial runs", not faults, text, running, len(candidates), "devices", not running, left_out)


def _earlier(path: Path, text: str) -> dict[str, str | bytes]:
    """A maintainer may have edited it."""
    if not path.is_file() or (content := path.read_bytes()) == text.encode():
        return {}
    return {next(name for i in range(1, 10**6) if not path.with_name(name := f"{path.name}.{i}").exists()): content}


def _mosfet(candidate: Candidate) -> Mosfet:
    library, device = candidate.library, candidate.device
    corners = {name: Path(file) for name, file in library.corners.items()}
    mosfet = Mosfet(library.label, Path(library.file), tuple(library.sections), candidate.problem, corners=corners)
    if not device:
        return mosfet
    return replace(
        mosfet,
        polarity=device.polarity,
        vdd=device.vdd,
        w=device.w,
        l=device.l,
        parameters=device.spice.takes or (),
        vds_max=device.drain_rating or None,
    )


def _report(candidates: list[Candidate], passed_over: dict[str, str], root: Path) -> Report:
    rows: Rows = []
    for each in candidates:
        library, d = each.library, each.device
        facts = (None, None, None)
        if d:
            supply, sizes = ("?" if source.guessed else "" for source in (d.vdd_source, d.size_source))
            drain = f", drain {d.drain_rating:g} V" if d.drain_rating else ""
            facts = (d.polarity, f"{d.vdd:g} V{supply}{drain}", f"{d.size_range}{sizes}")  # type: ignore[assignment]
        runs = Mark("NO" if each.problem else "yes", not each.problem)
        rows.append(
            (
                library.label,
                str(Path(library.file).relative_to(root)),
                " ".join([*library.corners, *library.sections]),
                *facts,
                runs,
            )
        )
    columns = ("Device", "Library", "Corners", "Type", "Supply", "Sizes", "Runs")
    summary: list[Block] = [Table("MOSFETs", columns, rows)]
    if any(each.device and (each.device.vdd_source.guessed or each.device.size_source.guessed) for each in candidates):
        summary.append("A ? marks a guess. Correct it in devices.toml if you know better.")
    if passed_over:
        summary.append(f"Passed over, each with its reason in the report: {listed(passed_over, 4)}.")
    others = [
        Table(
            "Not read, or not taken for MOSFETs",
            ("Name", "Why"),
            list(passed_over.items()),
            folded=len(passed_over) > 20,
        )
    ]
    return Report("A PDK's MOSFETs", summary, [Section("Passed over", others)] if passed_over else [])
