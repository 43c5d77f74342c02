"""The page of `cmc`."""

from collections.abc import Sequence
from functools import partial

from matplotlib.figure import Figure

from mosverify.report.document import Block, Mark, Plot, Report, Section, Table
from mosverify.report.figures import BAD, COLOURS, finish, panels
from mosverify.report.junit import Case
from mosverify.verify.cmc.comparison import RULES, Comparison

_UNITS = {"dc": "A", "ac": "S or F", "noise": "A²/Hz"}
_METHOD = (
    "The standard variant is compared with the reference file, and each other variant with the standard one. "
    "The relative error is |a-b| / (0.5 (|a| + |b| + |a-b|)). DC and AC match at 6 digits or 1e-6, and noise at "
    "5 digits or 1e-5, above floors of 1e-13, 1e-20 and 1e-30. "
    '"As printed": some capacitances equal the reference only when rounded as ngspice prints currents.'
)


def report(name: str, simulator: str, comparisons: Sequence[Comparison]) -> Report:
    failed = [each for each in comparisons if not each.passed]
    variants = list(dict.fromkeys(each.variant for each in comparisons))
    cells = {(each.test, each.variant): _mark(each) for each in comparisons}
    tests = dict.fromkeys(each.test for each in comparisons)
    rows = [(test, *(cells.get((test, variant)) for variant in variants)) for test in tests]
    summary = [Table(f"Results in {simulator}", ("Test", *variants), rows, _METHOD)]
    verdict = f"{len(comparisons) - len(failed)} of {len(comparisons)} comparisons match."
    details = [(c.test, c.variant, c.differing, c.values, c.largest_gap, c.problem or c.worst_point) for c in failed]
    blocks: list[Block] = [
        Table("Each that fails", ("Test", "Variant", "Values off", "Of", "Largest gap", "Worst"), details)
    ]
    if drawn := [each for each in failed if each.differing]:
        caption = "Each value that differs, against its size. Points on a falling line share one absolute error."
        blocks.append(Plot("differences", caption, partial(_plot, drawn)))
    problems = list(dict.fromkeys(f"Not compared: {each.problem.rstrip('.')}." for each in failed if each.problem))
    sections = [Section("Differences", blocks)] * bool(failed)
    return Report(f"CMC suite {name}", not failed, verdict, [*summary, *problems[:10]], sections)


def cases(comparisons: Sequence[Comparison]) -> list[Case]:
    return [Case(each.test, each.variant, each.problem or each.worst_point) for each in comparisons]


def _mark(comparison: Comparison) -> Mark:
    if comparison.passed:
        return Mark("match, as printed" if comparison.as_printed else "match", True)
    return Mark("not compared" if comparison.problem else f"differs by {comparison.worst:.1e}", False)


def _plot(comparisons: Sequence[Comparison]) -> Figure:
    kinds = list(dict.fromkeys(each.kind for each in comparisons))
    figure, axes = panels(len(kinds))
    for panel, kind in zip(axes, kinds, strict=True):
        colours: dict[str, str] = {}
        for each in (each for each in comparisons if each.kind == kind):
            assert each.expected is not None and each.errors is not None
            label = None if each.variant in colours else each.variant
            colour = colours.setdefault(each.variant, COLOURS[len(colours)])
            shown = each.errors > 0
            panel.plot(abs(each.expected[shown]), each.errors[shown].clip(max=2), ".", ms=3, color=colour, label=label)
        panel.axhline(RULES[kind][2], color=BAD, linewidth=1)
        finish(
            panel,
            f"expected ({_UNITS[kind]})",
            "relative error",
            {"noise": "Noise"}.get(kind, kind.upper()),
            log="xy",
            legend=True,
        )
    return figure
