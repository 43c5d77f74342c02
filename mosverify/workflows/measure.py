"""`measure`."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mosverify.errors import InputError, InstrumentError
from mosverify.files import bundled, read_text
from mosverify.measure import link
from mosverify.measure.bench import Operator, open_bench
from mosverify.measure.journal import Journal, Outcome
from mosverify.measure.plan import Site
from mosverify.measure.plan_checks import read_plan
from mosverify.measure.run import pending, run
from mosverify.measure.simulated.station import Station
from mosverify.measure.simulated.wafer import Planted
from mosverify.progress import Progress, quiet
from mosverify.report.measurement import report
from mosverify.verdict import Check
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


@dataclass(frozen=True)
class Measurement:
    simulated: bool
    devices: list[Outcome]
    """In the order of the run, with those of the runs that this one resumed."""
    notes: list[str]
    """The instruments' faults."""
    planted: Planted | None = None
    """The mismatch and the spread between dies of a simulated wafer."""


def measure(
    plan: PathLike | None,
    out: PathLike,
    *,
    simulate: bool = False,
    analyzer: str | None = None,
    retry_bad: bool = False,
    in_place: bool = False,
    confirm: Callable[[str], object] | None = None,
    progress: Progress = quiet,
) -> Result[Measurement]:
    """Test and sweep each device of the plan, and save it in `out` as MDM. A stopped run in `out` is resumed.

    Parameters
    ----------
    plan : path or None
        The plan, a TOML file. With `simulate`, None is the example wafer.
    out : path
        The folder for the MDM files, `run.json`, `report.html` and `result.json`.
    simulate : bool, default False
        Use simulated instruments and a simulated wafer. No hardware is touched.
    analyzer : str, optional
        "hp4145", "hp4155", "keithley4200" or "b1500", in place of the plan's kind.
    retry_bad : bool, default False
        Test again the devices that an earlier run found defective.
    in_place : bool, default False
        The probes are in place, so skip a new run's first instruction.
    confirm : callable, optional
        It is given each instruction for the operator, and returns when that is done. `input` will do.
    progress : callable, optional
        Called after each device with a line of text, the number done and the total.

    Returns
    -------
    Result
        Its `data.devices` holds each device's verdict, threshold (V) and on-current (A). It has passed if every
        device got a verdict and some are good.

    Raises
    ------
    InputError
        If the plan is wrong, or `out` holds another run.
    SetupError
        If an instrument cannot be opened.
    InstrumentError
        If an instrument fails. The outputs are switched off and the report is written first.

    Examples
    --------
    >>> result = workflows.measure(None, "wafer", simulate=True)
    >>> sum(device.verdict == "good" for device in result.data.devices)
    55
    """
    if plan is None and not simulate:
        raise InputError("Name a plan, or pass --simulate to try the example wafer.")
    path, folder = Path(plan or bundled("reference_data") / "plans" / "wafer.toml"), Path(out)
    checked = read_plan(path, analyzer)
    check_folder(out)
    journal, notes, failure = Journal(folder, checked, simulate), list[str](), None
    if sites := pending(checked, journal, retry_bad):
        if simulate:
            station = Station(checked, path.parent)
            bench = open_bench(checked, station.manager, station.operator)
        else:  # after a stop, the probes are no longer where the run began
            bench = open_bench(checked, link.resource_manager(), _operator(confirm, in_place and not journal.resumed))
        with bench as opened:
            try:
                run(opened, journal, sites, progress, notes)
            except InstrumentError as error:
                failure = error
    outcomes = [journal.outcome(site) or Outcome.missed(site, "") for site in checked.sites()]
    if failure:
        notes.append(f"The run stopped. {failure}")
    pages = report(checked, outcomes, folder, simulate, notes)
    example = {} if plan or (folder / "plan.toml").exists() else {"plan.toml": read_text(path)}
    outcome = Measurement(simulate, outcomes, notes, Planted.of(checked) if simulate else None)
    result = conclude("measure", outcome, [_judged(outcomes, failure)], pages, out, example)
    if failure:
        raise InstrumentError(f"{failure} Finished devices are saved in {out}; run the same command again to resume.")
    return result


def _judged(outcomes: Sequence[Outcome], failure: InstrumentError | None) -> Check:
    counts = Counter(outcome.verdict for outcome in outcomes)
    good, missed = counts["good"], counts["not measured"]
    text = f"{good} of {len(outcomes)} devices are good and saved; {len(outcomes) - good - missed} are defective."
    if missed:
        text += f" {missed} were not measured: run the same command again to resume."
    return Check("Measurement", not (missed or failure), text, good, len(outcomes), "devices")


def _operator(confirm: Callable[[str], object] | None, in_place: bool) -> Operator:
    def ask(instruction: str, site: Site | None) -> None:
        nonlocal in_place
        if in_place:
            in_place = False
        elif confirm:
            confirm(instruction)
        else:
            raise InputError(f'Nobody is there to confirm "{instruction}" Pass `confirm`, such as `input`.')

    return ask
