"""`cmc`."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mosverify.osdi.compiler import compile_file
from mosverify.progress import Progress, quiet
from mosverify.report import cmc as pages
from mosverify.report import junit
from mosverify.simulators.session import Session
from mosverify.simulators.workers import Local
from mosverify.verify.cmc.comparison import CaseResult, run_case
from mosverify.verify.cmc.spec import read_spec
from mosverify.workflows.result import PathLike, Result, check_folder, conclude


@dataclass(frozen=True)
class Suite:
    simulator: str
    matches: int
    differences: int
    comparisons: tuple[CaseResult, ...]


def cmc(
    qaspec: PathLike, out: PathLike | None = None, *, osdi: Sequence[PathLike] = (), progress: Progress = quiet
) -> Result[Suite]:
    """Run a Compact Model Coalition QA suite in ngspice, against the folder `reference` beside `qaspec`.

    `osdi` holds compiled models, or their Verilog-A, that the suite needs and does not name itself.
    """
    check_folder(out)
    path = Path(qaspec, "qaSpec") if Path(qaspec).is_dir() else Path(qaspec)
    cases = read_spec(path)
    comparisons: list[CaseResult] = []
    models = dict.fromkeys([*map(Path, osdi), *(case.verilog_a for case in cases if case.verilog_a)])
    compiled = tuple(file if file.suffix == ".osdi" else compile_file(file) for file in models)
    with closing(Local()) as workers:
        running = [workers.submit(partial(run_case, case, path.parent / "reference"), compiled) for case in cases]
        abilities = workers.submit(Session.abilities, compiled)
        for i, (case, future) in enumerate(zip(cases, running, strict=True)):
            progress(case.name, i, len(cases))
            comparisons += future.result()
        simulator = f"ngspice {abilities.result().version}"
    matches = sum(each.passed for each in comparisons)
    outcome = Suite(simulator, matches, len(comparisons) - matches, tuple(comparisons))
    report = pages.report(path.resolve().parent.name, simulator, comparisons)
    return conclude("cmc", outcome, report, out, {"junit.xml": junit.xml("cmc", pages.cases(comparisons))})
