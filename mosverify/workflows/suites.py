"""`cmc`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mosverify.osdi.compiler import compile_file
from mosverify.report import cmc as pages
from mosverify.report import junit
from mosverify.simulators.session import Session
from mosverify.verify.cmc.comparison import Comparison, run_case
from mosverify.verify.cmc.spec import read_spec
from mosverify.workflows.result import PathLike, Progress, Result, check_folder, conclude, quiet


@dataclass(frozen=True)
class Suite:
    simulator: str
    matches: int
    differences: int
    comparisons: tuple[Comparison, ...]


def cmc(
    qaspec: PathLike, out: PathLike | None = None, *, osdi: Sequence[PathLike] = (), progress: Progress = quiet
) -> Result[Suite]:
    """Run a Compact Model Coalition QA suite in ngspice, against the folder `reference` beside `qaspec`.

    `osdi` holds compiled models, or their Verilog-A, that the suite needs and does not name itself.
    """
    check_folder(out)
    path = Path(qaspec, "qaSpec") if Path(qaspec).is_dir() else Path(qaspec)
    cases, comparisons = read_spec(path), []
    models = dict.fromkeys([*map(Path, osdi), *(case.verilog_a for case in cases if case.verilog_a)])
    with Session([file if file.suffix == ".osdi" else compile_file(file) for file in models]) as session:
        for i, case in enumerate(cases):
            progress(case.name, i, len(cases))
            comparisons += run_case(session, case, path.parent / "reference")
        simulator = f"ngspice {session.abilities().version}"
    matches = sum(each.passed for each in comparisons)
    outcome = Suite(simulator, matches, len(comparisons) - matches, tuple(comparisons))
    report = pages.report(path.resolve().parent.name, simulator, comparisons)
    return conclude("cmc", outcome, report, out, {"junit.xml": junit.xml("cmc", pages.cases(comparisons))})
