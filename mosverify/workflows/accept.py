"""`accept`."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mosverify.data.monitors import ACCEPTANCE_UNITS
from mosverify.errors import InputError
from mosverify.files import bundled
from mosverify.progress import Progress, quiet
from mosverify.qa.acceptance import circuits
from mosverify.qa.acceptance.figures import Acceptance, Judged, judge, overall_yield, sampled_circuits, typical_circuits
from mosverify.qa.acceptance.monitor_sweeps import MonitorSweeps, sampled_figures
from mosverify.qa.acceptance.specification import Specification, read_specification
from mosverify.qa.acceptance.verdict import judged
from mosverify.qa.statistics.monte_carlo import Sampling
from mosverify.report.acceptance import report
from mosverify.simulators.library import LibraryDevice, load_devices
from mosverify.simulators.ngspice import Ngspice
from mosverify.spice.library import Library
from mosverify.transistor import Polarity, size_label
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


def accept(
    spec: PathLike,
    out: PathLike | None = None,
    *,
    file: PathLike | None = None,
    n: str | None = None,
    p: str | None = None,
    sections: Sequence[str] = (),
    includes: Sequence[PathLike] = (),
    osdi: Sequence[PathLike] = (),
    compat: str | None = None,
    progress: Progress = quiet,
    samples: int | None = None,
    seed: int = 1,
    min_yield: float | None = None,
    scheduler: str | None = None,
    params: Mapping[str, float] | None = None,
) -> Result[Acceptance]:
    """Simulate a library's wafer-acceptance figures, and hold them against their targets.

    Parameters
    ----------
    spec : path
        A TOML file of sizes and targets, or the name of a bundled example: "mosis_c5" or "mosis_018".
    out : path, optional
        The folder for `report.html`, `result.json` and, with `samples`, `samples.csv`.
    file, n, p, sections, includes, osdi, compat, params : optional
        The library, its n- and p-channel device, and how it loads. Each replaces its entry in `[library]`.
    progress : callable, optional
        Called with a line of text, the number of parts done and the total.
    samples : int, optional
        Also make this many Monte Carlo runs, for each figure's mean, sigma and yield. It takes a section with
        random draws, such as `mc`.
    seed : int, default 1
        The same seed gives the same samples, on any number of cores.
    min_yield : float, optional
        Fail if fewer samples than this, in %, meet every limit.
    scheduler : str, optional
        The address of a Dask cluster for the Monte Carlo runs.

    Returns
    -------
    Result
        Its `data.figures` holds each figure with its unit and limits. It has passed if the typical figures are within
        their limits, the yield is enough, and ngspice ignored no parameter.

    Raises
    ------
    InputError
        If the file is wrong, a device or size is not in the library, or `samples` is given and nothing is random.
    SimulatorError
        If ngspice cannot run the library.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("spec.toml").write_text('''
    ... format = 1
    ... vdd = 3.3
    ... sizes = { minimum = [0.5e-6, 0.35e-6], short = [10e-6, 0.35e-6], large = [10e-6, 10e-6] }
    ... n = { vth_large = { min = 0.5, max = 0.7 } }
    ... ''')
    >>> workflows.accept("spec.toml", file="out/nch.lib", n="nch").passed
    True
    """
    check_folder(out)
    sampling = None if samples is None else Sampling(samples, seed, scheduler, progress)
    example = bundled("reference_data") / "acceptance" / f"{Path(spec).name}.toml"
    path = example if example.is_file() and not Path(spec).exists() else Path(spec)
    wanted = read_specification(path)
    _check_sampling(sampling, min_yield, scheduler, wanted)
    in_spec = wanted.library
    names = {polarity: name for polarity, name in (("n", n or in_spec.n), ("p", p or in_spec.p)) if name}
    for group, needs in (("n", "n"), ("p", "p"), ("circuit", "np")):
        if getattr(wanted, group) and (lacking := sorted(set(needs) - names.keys())):
            raise InputError(f"{path} has [{group}] targets but no {lacking[0]}-channel device. Pass --{lacking[0]}.")
    if not (names and (file or in_spec.file)):
        raise InputError(f"{path} names no library or no device. Add a [library] table, or pass --lib with --n or --p.")
    includes, osdi = (
        given or [path.parent / x for x in kept] for given, kept in ((includes, in_spec.includes), (osdi, in_spec.osdi))
    )
    library = Library(
        file or path.parent / str(in_spec.file), next(iter(names.values())), sections or in_spec.sections,
        includes, osdi, compat or in_spec.compat, wanted.vdd, params=params or in_spec.params,  # type: ignore[arg-type]
    )  # fmt: skip
    devices = _checked(dict(zip(names, load_devices(library, list(names.values())), strict=True)), wanted, path)
    if sampling and not any(device.is_random for device in devices.values()):
        raise InputError(f"Nothing in {library.file} is random here. Choose a statistical --section, such as mc.")

    drawn = {polarity: device.at_random() for polarity, device in devices.items()} if sampling else {}
    typical, notes, ignored, waves = {}, list[str](), set[str](), tuple[circuits.Waves, ...]()
    for polarity, device in devices.items():
        progress(f"Sweeping {device.name}", 0, 1)
        typical[polarity] = MonitorSweeps(wanted, polarity).typical(spice := Ngspice(device.spice))
        ignored |= spice.ignored
    sampled = sampled_figures(drawn, wanted, sampling) if sampling else {}
    figures = [f for x in devices for f in judge(x, typical[x], ACCEPTANCE_UNITS, wanted, sampled.get(x, {}))]
    if len(devices) == 2:
        progress("Simulating the circuits", 0, 1)
        waves = typical_circuits(devices["n"].spice, devices["p"].spice, wanted, notes)
        values = waves[0].figures | waves[1].figures
        spread = (
            sampled_circuits(drawn["n"], drawn["p"], wanted, values["ring_frequency"], sampling, notes)
            if sampling
            else {}
        )
        figures += judge("circuit", values, circuits.UNITS, wanted, spread)
    notes += _lost_samples(figures)
    outcome = Acceptance(
        figures,
        notes,
        sorted(ignored),
        samples or 0,
        sampling.seed if sampling else None,
        overall_yield(figures),
        min_yield,
    )
    pages = report(wanted.title, {polarity: device.label for polarity, device in devices.items()}, outcome, waves)
    return conclude(
        "accept", outcome, judged(outcome), pages, out, {"samples.csv": _table(figures, sampling)} if sampling else {}
    )


def _check_sampling(
    sampling: Sampling | None, min_yield: float | None, scheduler: str | None, spec: Specification
) -> None:
    if not sampling and (min_yield is not None or scheduler):
        raise InputError("--min-yield and --scheduler are for Monte Carlo runs. Give their number with --samples.")
    if min_yield is not None and not (0 <= min_yield <= 100 and (spec.n or spec.p or spec.circuit)):
        raise InputError("--min-yield takes a percentage from 0 to 100, and a file that sets limits.")


def _checked(devices: Mapping[str, LibraryDevice], spec: Specification, path: Path) -> dict[Polarity, LibraryDevice]:
    for polarity, device in devices.items():
        if device.polarity != polarity:
            raise InputError(
                f"{device.name} is {device.polarity}-channel, but was given as the {polarity}-channel device."
            )
        for w, l in (spec.sizes.minimum, spec.sizes.short, spec.sizes.large):
            if not device.covers(w, l):
                raise InputError(f"{path}: no bin of {device.label} holds {size_label(w, l)}. Change [sizes].")
    return {device.polarity: device for device in devices.values()}


def _lost_samples(figures: Sequence[Judged]) -> list[str]:
    sampled = [(f, f.samples) for f in figures if f.samples is not None and math.isfinite(f.value)]
    lost = [f"{f.group}.{f.name} in {count}" for f, samples in sampled if (count := np.isnan(samples).sum())]
    return [f"Some samples lack a figure, and count as misses: {', '.join(lost)}."] if lost else []


def _table(figures: Sequence[Judged], sampling: Sampling) -> str:
    """A row for each sample, with the seed that ngspice had."""
    columns = {f"{f.group}.{f.name}": f.samples for f in figures if f.samples is not None}
    rows = (
        [str(seed), *(f"{x:.7g}" for x in row)] for seed, *row in zip(sampling.seeds(), *columns.values(), strict=True)
    )
    return "".join(",".join(row) + "\n" for row in (["seed", *columns], *rows))
