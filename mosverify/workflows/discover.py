"""`discover`."""

import json
import os
import textwrap
from dataclasses import dataclass
from pathlib import Path

from mosverify.cards.templating import fill
from mosverify.errors import InputError
from mosverify.progress import Progress, quiet
from mosverify.qa.discovery import Candidate, Search
from mosverify.qa.running import Runner
from mosverify.report.document import Block, Mark, Report, Rows, Section, Table
from mosverify.spice.devices import Span
from mosverify.spice.loaded import FIXED_SIZE
from mosverify.spice.supply import Origin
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


@dataclass(frozen=True)
class Discovery:
    devices: tuple[Mosfet, ...]
    passed_over: dict[str, str]


def discover(folder: PathLike, out: PathLike, *, progress: Progress = quiet) -> Result[Discovery]:
    """Find the MOSFETs of a PDK, try each in ngspice, and list them for `check`, `snapshot` and `regress`.

    Parameters
    ----------
    folder : path
        The PDK as it ships, or a part of it. It is only read.
    out : path
        A folder for `devices.toml`, `report.html`, `result.json` and the compiled Verilog-A. An earlier
        `devices.toml` that differs is kept as `devices.toml.1`, or under the next free number.
    progress : callable, optional
        Called with a task's name, the steps done and their number.

    Returns
    -------
    Result
        It has passed if at least one device runs. Each of `data.devices` has a `problem`, which is empty if it ran.

    Raises
    ------
    InputError
        If the folder holds no MOSFET in SPICE syntax.
    SetupError
        Without ngspice, or without OpenVAF where Verilog-A has to be compiled.

    Examples
    --------
    >>> result = workflows.discover("out", "found")
    >>> result.data.devices[0].polarity
    'n'
    """
    check_folder(out)
    progress("Looking through the folder", 0, 1)
    tree = PdkFolder(Path(folder), skip=Path(out))
    search = Search(tree, Path(out), Runner(progress=progress))
    if not (candidates := search.run()):
        spectre = f" {tree.spectre[0]} is Spectre syntax, which is not read." if tree.spectre else ""
        raise InputError(f"{folder} holds no SPICE library with a MOSFET.{spectre} Name the folder with the models.")
    entries = [_entry(each, tree.root, Path(out)) for each in candidates]
    files = {"devices.toml": fill("devices.toml.j2", folder=_comment(tree.root.resolve().name), entries=entries)}
    outcome = Discovery(tuple(map(_mosfet, candidates)), search.passed_over)
    earlier = _earlier(Path(out, "devices.toml"), files["devices.toml"])
    report = _report(candidates, search.passed_over, tree.root)
    return conclude("discover", outcome, [_judged(candidates, Path(out))], report, out, earlier | files)


def _judged(candidates: list[Candidate], out: Path) -> Check:
    """The list is of use as long as one device runs."""
    faults = [f"{each.library.label} cannot be run. {each.problem}" for each in candidates if each.problem]
    running = len(candidates) - len(faults)
    text = f"{running} of {len(candidates)} MOSFETs can be run. Wrote {out / 'devices.toml'}."
    text += f" Next: mosverify check {out / 'devices.toml'} -o qa" if running else ""
    return Check("Trial runs", not faults, text, running, len(candidates), "devices", not running, faults)


def _earlier(path: Path, text: str) -> dict[str, str | bytes]:
    """A maintainer may have edited it."""
    if not path.is_file() or (content := path.read_bytes()) == text.encode():
        return {}
    return {next(name for i in range(1, 10**6) if not path.with_name(name := f"{path.name}.{i}").exists()): content}


def _mosfet(candidate: Candidate) -> Mosfet:
    library, d = candidate.library, candidate.device
    known = (d.polarity, d.vdd, d.w, d.l, d.spice.takes or ()) if d else ()
    return Mosfet(library.label, Path(library.file), tuple(library.sections), candidate.problem, *known)


def _comment(text: str) -> str:
    """A name from a file must not end the comment."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _origin(origin: Origin) -> str:
    if not origin.guessed:
        return f"from {origin.source}"
    return f"A GUESS by {origin.source}" if origin.source else "A GUESS"


def _entry(candidate: Candidate, root: Path, out: Path) -> dict[str, list[str]]:
    """The comments and the lines of one `[[libraries]]` table."""
    library, d = candidate.library, candidate.device

    def relative(path: PathLike) -> str:
        try:
            return Path(os.path.relpath(Path(path).resolve(), out.resolve())).as_posix()
        except ValueError:  # another drive
            return Path(path).resolve().as_posix()

    def line(key: str, value: object, why: str = "") -> str:
        why = why.replace(f"{root}{os.sep}", "")
        return f"{key} = {json.dumps(value, ensure_ascii=False)}" + (f"  # {_comment(why)}" if why else "")

    given = {"sections": list(library.sections), "includes": list(map(relative, library.includes))}
    given |= {"osdi": list(map(relative, library.osdi))}
    lines = [line("file", relative(library.file)), line("devices", [library.device])]
    lines += [line("tag", library.tag, "another library has a device of this name")] if library.tag else []
    lines += [line(key, value, candidate.why.get(key, "")) for key, value in given.items() if value]
    lines += [line("compat", library.compat, candidate.why["compat"])] if library.compat else []
    comments = [library.label]
    if d:
        model = ", ".join(part for part in (d.family, d.bins and f"{len(d.bins)} bins") if part)
        comments = [f"{library.label}: {d.polarity}-channel (from {d.polarity_source}){model and ', '}{model}."]
        source = "" if d.size_source == FIXED_SIZE else f", {_origin(d.size_source)}"
        comments.append(f"Sizes: {d.size_range}{source}.".replace(f"{root}{os.sep}", ""))
        comments.append(f"Instance parameters: {' '.join(d.spice.takes or ())}.")
        comments += [f"Switches: {' '.join(d.switches)}."] if d.switches else []
        lines.append(line("vdd", d.vdd, _origin(d.vdd_source)))
        if d.size_source.guessed:
            least = f"{d.w[0] * 1e6:g}u/{d.l[0] * 1e6:g}u"
            lines.append("# " + line("least_size", least, "A GUESS: put the design rules' W/L here"))
    comments += candidate.remarks + ([f"CANNOT BE RUN. {candidate.problem}"] if candidate.problem else [])
    wrapped = [part for text in comments for part in textwrap.wrap(_comment(text), 116, break_long_words=False)]
    return {"comments": wrapped, "lines": lines}


def _report(candidates: list[Candidate], passed_over: dict[str, str], root: Path) -> Report:
    rows: Rows = []
    for each in candidates:
        library, d = each.library, each.device
        facts = (None, None, None)
        if d:
            supply, sizes = ("?" if source.guessed else "" for source in (d.vdd_source, d.size_source))
            facts = (d.polarity, f"{d.vdd:g} V{supply}", f"{d.size_range}{sizes}")  # type: ignore[assignment]
        runs = Mark("NO" if each.problem else "yes", not each.problem)
        rows.append(
            (library.label, str(Path(library.file).relative_to(root)), " ".join(library.sections), *facts, runs)
        )
    columns = ("Device", "Library", "Sections", "Type", "Supply", "Sizes", "Runs")
    summary: list[Block] = [Table("MOSFETs", columns, rows)]
    if any(each.device and (each.device.vdd_source.guessed or each.device.size_source.guessed) for each in candidates):
        summary.append("A ? marks a guess. Correct it in devices.toml if you know better.")
    others = [Table("Not taken for MOSFETs", ("Name", "Why"), list(passed_over.items()), folded=len(passed_over) > 20)]
    return Report("A PDK's MOSFETs", summary, [Section("Passed over", others)] if passed_over else [])
