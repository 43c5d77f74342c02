"""`cmc`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mosverify.cores import spread
from mosverify.osdi.compiler import compile_file
from mosverify.progress import Progress, quiet
from mosverify.report import cmc as pages
from mosverify.simulators.session import abilities
from mosverify.verdict import Case, Check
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

    Parameters
    ----------
    qaspec : path
        The suite's `qaSpec` file, or its folder.
    out : path, optional
        A folder for `report.html`, `result.json` and `junit.xml`. By default nothing is written.
    osdi : sequence of paths
        Compiled models, or their Verilog-A, that the suite needs and does not name itself.
    progress : callable, optional
        Called as each test ends, with its name, the number done and the total.

    Returns
    -------
    Result
        Its `data.comparisons` holds each variant of each test. It has passed if all of them match.

    Raises
    ------
    InputError
        If the specification or a reference file cannot be read.
    SetupError
        If ngspice is missing.
    SimulatorError
        If ngspice crashes or hangs.

    Examples
    --------
    >>> from pathlib import Path
    >>> Path("suite/reference").mkdir(parents=True)
    >>> _ = Path("suite/qaSpec").write_text('''
    ... nTypeSelectionArguments nmos level=1 kp=1e-4
    ... keyLetter m
    ... pins d g s b
    ... test output
    ... biases V(g)=2 V(s)=0 V(b)=0
    ... biasSweep V(d)=1,2,1
    ... outputs I(d)
    ... ''')
    >>> _ = Path("suite/reference/output.standard").write_text('''V(d) I(d)
    ... 1 1.5e-4
    ... 2 2e-4
    ... ''')
    >>> workflows.cmc("suite").passed
    True
    """
    check_folder(out)
    path = Path(qaspec, "qaSpec") if Path(qaspec).is_dir() else Path(qaspec)
    cases = read_spec(path)
    models = dict.fromkeys([*map(Path, osdi), *(case.verilog_a for case in cases if case.verilog_a)])
    compiled = tuple(file if file.suffix == ".osdi" else compile_file(file) for file in models)
    finished = iter(range(1, len(cases) + 1))
    by_case = spread(
        lambda case: run_case(case, path.parent / "reference", compiled),
        cases,
        done=lambda i, _: progress(cases[i].name, next(finished), len(cases)),
    )
    comparisons, simulator = [each for results in by_case for each in results], f"ngspice {abilities().version}"
    matches = sum(each.passed for each in comparisons)
    outcome = Suite(simulator, matches, len(comparisons) - matches, tuple(comparisons))
    report = pages.report(path.resolve().parent.name, simulator, comparisons)
    return conclude("cmc", outcome, [_judged(outcome)], report, out)


def _judged(suite: Suite) -> Check:
    comparisons = suite.comparisons
    problems = dict.fromkeys(f"Not compared: {each.problem.rstrip('.')}." for each in comparisons if each.problem)
    return Check(
        "Suite",
        not suite.differences,
        f"{suite.matches} of {len(comparisons)} comparisons match.",
        sum(each.values > 0 for each in comparisons),
        len(comparisons),
        "comparisons",
        left_out=list(problems)[:10],
        cases=[Case(each.test, each.variant, each.problem or each.worst_point) for each in comparisons],
    )
