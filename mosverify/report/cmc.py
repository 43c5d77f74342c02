"""The page of `cmc`. It has no plot, as matplotlib would take as long to load as the suite takes to run."""

from collections.abc import Sequence

from mosverify.report.document import Block, Mark, Report, Section, Table
from mosverify.verify.cmc.comparison import CaseResult

_METHOD = (
    "The standard variant is compared with the reference file, and each other variant with the standard one. "
    "The relative error is |a-b| / (0.5 (|a| + |b| + |a-b|)). DC and AC match at 6 digits or 1e-6, and noise at "
    "5 digits or 1e-5, above floors of 1e-13, 1e-20 and 1e-30. "
    '"As printed": some capacitances equal the reference only when rounded as ngspice prints currents.'
)


def report(name: str, simulator: str, comparisons: Sequence[CaseResult]) -> Report:
    failed = [each for each in comparisons if not each.passed]
    variants = list(dict.fromkeys(each.variant for each in comparisons))
    cells = {(each.test, each.variant): _mark(each) for each in comparisons}
    tests = dict.fromkeys(each.test for each in comparisons)
    rows = [(test, *(cells.get((test, variant)) for variant in variants)) for test in tests]
    summary = [Table(f"Results in {simulator}", ("Test", *variants), rows, _METHOD)]
    details = [(c.test, c.variant, c.differing, c.values, c.largest_gap, c.problem or c.worst_point) for c in failed]
    blocks: list[Block] = [
        Table("Each that fails", ("Test", "Variant", "Values off", "Of", "Largest gap", "Worst"), details)
    ]
    sections = [Section("Differences", blocks)] if failed else []
    return Report(f"CMC suite {name}", summary, sections)


def _mark(comparison: CaseResult) -> Mark:
    if comparison.passed:
        return Mark("match, as printed" if comparison.as_printed else "match", True)
    return Mark("not compared" if comparison.problem else f"differs by {comparison.worst:.1e}", False)
